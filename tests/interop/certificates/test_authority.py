"""Requests that OpenSSL makes, and what OpenSSL thinks of the authority's work."""

import pytest

REQUEST = "req -new -noenc -keyout bob.key -out bob.csr -subj /CN=bank.localhost"


def sign(town, exits=0, out="bob"):
    line = f"authority issue ca --role person --name bob --csr bob.csr --out {out}"
    return town.obol(*line.split(), exits=exits).stderr


@pytest.mark.parametrize(
    "options", ["ed25519", "rsa:2048 -newhdr", "ec -pkeyopt ec_paramgen_curve:P-384 -outform DER"]
)
def test_a_request_gives_only_its_key(town, openssl, options):
    wishes = (
        "-addext basicConstraints=critical,CA:TRUE -addext extendedKeyUsage=serverAuth "
        "-addext subjectAltName=DNS:bank.localhost,email:alice@example.org"
    )
    openssl(f"{REQUEST} {wishes} -newkey {options}")
    key = (town.home / "bob.key").read_bytes()
    sign(town)
    text = openssl("x509 -in bob.pem -noout -text")
    assert "bob@example.org" in text and "CA:FALSE" in text
    assert not any(wish in text for wish in ("bank.localhost", "alice", "Server Authentication"))
    assert openssl("x509 -in bob.pem -noout -pubkey") == openssl("pkey -in bob.key -pubout")
    assert (town.home / "bob.key").read_bytes() == key


def test_a_weak_or_altered_request_is_refused(town, openssl):
    openssl(f"{REQUEST} -newkey rsa:1024")
    assert "RSA of 2048" in sign(town, exits=1)
    openssl(f"{REQUEST} -newkey ed25519 -outform DER")
    request = town.home / "bob.csr"
    request.write_bytes(request.read_bytes().replace(b"bank", b"shop"))
    assert "signature is wrong" in sign(town, exits=1)
    assert not (town.home / "bob.pem").exists()


def test_a_request_renews_until_its_key_is_revoked(town, openssl):
    openssl(f"{REQUEST} -newkey ed25519")
    sign(town)
    sign(town)
    assert "it exists" in sign(town, exits=1, out="ca/anchor")
    town.obol("authority", "revoke", "ca", "bob@example.org")
    assert "was revoked" in sign(town, exits=1)


def test_openssl_accepts_an_intermediate_and_its_crls(town, openssl):
    town.obol(
        "authority", "init", "sub", "--realm", "example.org", "--under", "ca", "--name", "sub"
    )
    town.obol(
        "authority",
        "issue",
        "sub",
        "--role",
        "merchant",
        "--name",
        "shop.localhost",
        "--out",
        "shop",
    )
    verify = (
        "verify -x509_strict -CAfile ca/anchor.pem -untrusted shop.pem -crl_check_all "
        "-CRLfile ca/crl.pem -CRLfile sub/crl.pem -purpose sslserver shop.pem"
    )
    assert "OK" in openssl(verify)
    town.obol("authority", "revoke", "ca", "sub")
    with pytest.raises(AssertionError, match="certificate revoked"):
        openssl(verify)


NEW_KEY = "req -x509 -noenc -newkey ec -pkeyopt ec_paramgen_curve:P-256"


def test_a_ca_whose_name_repeats_an_attribute_issues_nothing(town, openssl):
    openssl(f"{NEW_KEY} -keyout ca/anchor.key -out ca/anchor.pem -subj /DC=org/DC=example/CN=CA")
    issue = "authority issue ca --role person --name bob --out bob"
    assert "repeats an attribute" in town.obol(*issue.split(), exits=1).stderr


def test_a_chain_keeps_the_link_from_a_cas_old_key_to_its_new_one(town, openssl):
    openssl(f"{NEW_KEY} -keyout old.key -out old.pem -subj /CN=CA")
    openssl(f"{NEW_KEY} -keyout new.key -out new.pem -subj /CN=CA -CA old.pem -CAkey old.key")
    person = "-addext basicConstraints=CA:FALSE -addext subjectAltName=email:bob@example.org"
    openssl(
        f"{NEW_KEY} -keyout bob.key -out bob.pem -subj /CN=Bob -CA new.pem -CAkey new.key {person}"
    )
    old, new, bob = ((town.home / f"{name}.pem").read_text() for name in ("old", "new", "bob"))
    (town.home / "all.pem").write_text(old + new + bob)
    init = (
        "wallet init --cert all.pem --key bob.key --trust old.pem --bank b.localhost --account bob"
    )
    town.obol(*init.split())
    assert (town.home / "alice.wallet/identity.pem").read_text() == bob + new
