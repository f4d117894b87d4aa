"""Identities in the forms that OpenSSL writes."""

import pytest

LEGACY = "-provider legacy -provider default"
P256 = "ec -pkeyopt ec_paramgen_curve:P-256"
PKCS12 = "pkcs12 -export -in alice.pem -inkey alice.key -out held"


@pytest.fixture
def alice(town, openssl):
    """Makes her key with OpenSSL, and has an intermediate certify it."""

    def certify(key=P256):
        town.obol(
            "authority", "init", "sub", "--realm", "example.org", "--under", "ca", "--name", "sub"
        )
        openssl(f"req -new -newkey {key} -noenc -keyout alice.key -subj /CN=a -out alice.csr")
        issue = "authority issue sub --role person --name alice --csr alice.csr --out alice"
        town.obol(*issue.split())

    return certify


def init(town, files, password=None, exits=0):
    if password is not None:
        (town.home / "password").write_text(f"\ufeff{password}\r\n", encoding="utf-8")
        files += " --password-file password"
    rest = f"--trust ca/anchor.pem --bank {town.url('bank')} --account alice"
    done = town.obol("wallet", "init", *files.split(), *rest.split(), exits=exits)
    if exits == 0:
        assert "alice@example.org" in done.stderr
        town.obol("cert", "verify", "alice.wallet/identity.pem", "--anchor", "ca/anchor.pem")
    else:
        assert not (town.home / "alice.wallet").exists()
    return done.stderr


@pytest.mark.parametrize(
    ("key", "convert"),
    [
        ("ed25519", "pkey -outform DER"),
        (P256, "ec"),
        (P256, "ec -outform DER"),
        (P256, "ec -no_public"),
        ("ec -pkeyopt ec_paramgen_curve:P-384", "pkcs8 -topk8 -nocrypt -outform DER"),
        ("rsa:2048", "rsa -traditional"),
        ("rsa:2048", "rsa -traditional -outform DER"),
        ("rsa:2048", "pkey -text"),
    ],
)
def test_plain_keys(town, openssl, alice, key, convert):
    alice(key)
    openssl(f"{convert} -in alice.key -out held")
    init(town, "--cert alice.pem --key held")


@pytest.mark.parametrize(
    "convert",
    [
        "pkcs8 -topk8",
        "pkcs8 -topk8 -outform DER",
        "pkcs8 -topk8 -scrypt",
        "pkcs8 -topk8 -v2 des3 -v2prf hmacWithSHA1",
        "pkcs8 -topk8 -v1 PBE-SHA1-3DES",
        "pkcs8 -topk8 -v1 PBE-SHA1-2DES",
        f"pkcs8 -topk8 -v1 PBE-SHA1-RC2-128 {LEGACY}",
        f"pkcs8 -topk8 -v1 PBE-MD5-DES {LEGACY}",
        f"pkcs8 -topk8 -v1 PBE-SHA1-DES {LEGACY}",
        "ec -aes128",
        "ec -aes192",
        "ec -aes256",
        "ec -des3",
        f"ec -des {LEGACY}",
    ],
)
def test_encrypted_keys(town, openssl, alice, convert):
    alice()
    openssl(f"{convert} -in alice.key -out held -passout 'pass:κλειδί 1'")
    files = "--cert alice.pem --key held"
    assert "--password-file" in init(town, files, exits=1)
    assert "the password is wrong" in init(town, files, "another", exits=1)
    init(town, files, "κλειδί 1")


@pytest.mark.parametrize(
    ("options", "password"),
    [
        ("", "secret"),
        ("", "pässwörd 🔑"),
        ("-legacy", "secret"),
        ("-legacy", "pässwörd 🔑"),
        ("-legacy -descert -keyex -CSP Provider -LMK -name Zoë", "secret"),
        ("-macalg sha512 -keypbe aes-128-cbc -certpbe NONE", "secret"),
        ("-nomac", "secret"),
    ],
)
def test_pkcs12(town, openssl, alice, options, password):
    alice()
    openssl(f"{PKCS12} {options} -passout 'pass:{password}'")
    assert "--password-file" in init(town, "--cert held", exits=1)
    assert "the password is wrong" in init(town, "--cert held", "another", exits=1)
    assert "stays encrypted" in init(town, "--cert held", password)


@pytest.mark.parametrize("options", ["", "-legacy", "-keypbe NONE -certpbe NONE"])
def test_pkcs12_with_an_empty_password(town, openssl, alice, options):
    alice()
    openssl(f"{PKCS12} {options} -passout pass:")
    assert "stays encrypted" not in init(town, "--cert held")


def test_pkcs12_from_a_program_that_takes_utf8_for_latin1(town, openssl, alice):
    alice()
    openssl(f"{PKCS12} -legacy -passout pass:{'Zoé'.encode().decode('latin-1')}")
    init(town, "--cert held", "Zoé")


def elements(der):
    while der:
        size = der[1] & 0x7F if der[1] & 0x80 else 0
        end = 2 + size + (int.from_bytes(der[2 : 2 + size], "big") if size else der[1])
        yield der[0], der[2 + size : end], der[:end]
        der = der[end:]


def indefinite(der):
    """The same value as Firefox writes it: lengths left open, and long strings in pieces."""
    ber = b""
    for tag, content, whole in elements(der):
        if tag & 0x20:
            ber += bytes([tag, 0x80]) + indefinite(content) + b"\0\0"
        elif tag == 4 and len(content) > 100:
            pieces = [content[at : at + 100] for at in range(0, len(content), 100)]
            ber += b"\x24\x80" + b"".join(bytes([4, len(one)]) + one for one in pieces) + b"\0\0"
        else:
            ber += whole
    return ber


def test_pkcs12_in_ber(town, openssl, alice):
    alice()
    openssl(f"{PKCS12} -legacy -passout pass:secret")
    held = town.home / "held"
    held.write_bytes(indefinite(held.read_bytes()))
    openssl("pkcs12 -legacy -in held -noout -passin pass:secret")
    init(town, "--cert held", "secret")


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (f"{PKCS12} -nokeys", "holds no private key"),
        (f"{PKCS12} -nocerts", "holds no certificate"),
        (f"{PKCS12} -legacy -keypbe PBE-SHA1-RC4-128", "unsupported scheme"),
    ],
)
def test_pkcs12_that_gives_no_identity(town, openssl, alice, make, message):
    alice()
    openssl(f"{make} -passout pass:secret")
    assert message in init(town, "--cert held", "secret", exits=1)


def test_bags_within_bags_are_named_as_such(town, openssl, alice):
    alice()
    openssl(f"{PKCS12} -nomac -passout pass:secret")
    held, bag_types = town.home / "held", bytes.fromhex("2a864886f70d010c0a01")
    held.write_bytes(held.read_bytes().replace(bag_types + b"\x02", bag_types + b"\x06"))
    assert "bags within bags" in init(town, "--cert held", "secret", exits=1)


@pytest.mark.parametrize(
    "make", [PKCS12, "pkcs8 -topk8 -in alice.key -outform DER -v1 PBE-SHA1-3DES -out held"]
)
def test_too_many_rounds_are_refused(town, openssl, alice, make):
    alice()
    openssl(f"{make} -iter 65536 -passout pass:secret")
    held = town.home / "held"
    held.write_bytes(held.read_bytes().replace(b"\x02\x03\x01\x00\x00", b"\x02\x03\x7f\xff\xff"))
    assert "limit of 5000000" in init(town, "--cert alice.pem --key held", "secret", exits=1)


@pytest.mark.parametrize("form", ["PEM", "DER"])
def test_pkcs7_bundles(town, openssl, alice, form):
    alice()
    openssl(f"crl2pkcs7 -nocrl -certfile ca/anchor.pem -certfile alice.pem -outform {form} -out b")
    town.obol("cert", "verify", "b", "--anchor", "ca/anchor.pem")
    init(town, "--cert b --key alice.key")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_one_untidy_file(town, openssl, alice, encoding):
    alice()
    sources = ("ca/anchor.pem", "sub/anchor.pem", "alice.pem")
    parts = [openssl(f"x509 -text -in {name}") for name in sources]
    parts.insert(1, openssl("ecparam -name P-256"))
    parts.insert(2, openssl("ec -in alice.key -aes256 -passout pass:secret"))
    text = "friendlyName: Zoë\n" + "".join(parts)
    (town.home / "held").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    init(town, "--cert held", "secret")


def test_a_purchase_between_holders_of_pkcs12(town, openssl):
    town.bank()
    town.shop("shop", '[[merchant.offer]]\npath = "/**"\nprice = "0.50"')
    town.stock("shop", "/a", "goods")
    town.kill("shop")
    openssl("pkcs12 -export -legacy -in shop.pem -inkey shop.key -out shop.p12 -passout pass:one")
    (town.home / "shop.password").write_text("one\n")
    config = town.home / "shop.toml"
    text = config.read_text().replace('"shop.key"', '"shop.p12"')
    config.write_text(f'key_password_file = "shop.password"\n{text}')
    town.start("shop")

    town.certify("person", "alice", "alice")
    town.obol("bank", "open", "bank.toml", "alice", "--holder", "alice@example.org")
    town.obol("bank", "deposit", "bank.toml", "alice", "1", "--ref", "first")
    openssl(f"{PKCS12} -passout pass:two")
    init(town, "--cert held", "two")
    get = ("get", town.url("shop", "/a"), "--max-price", "1", "--password-file", "password")
    assert town.obol(*get).stdout == "goods"
