"""Credentials in the sd-jwt reference implementation, and receipts in jwcrypto."""

import base64
import json

import pytest
from cryptography import x509
from jwcrypto.jwk import JWK
from jwcrypto.jws import JWS, InvalidJWSSignature
from sd_jwt.verifier import SDJWTVerifier


def decode(part):
    return json.loads(base64.urlsafe_b64decode(part + "=="))


def encode(value):
    return base64.urlsafe_b64encode(json.dumps(value).encode()).decode().rstrip("=")


def key_in(town, header, name):
    """The key of the certificate in x5c, if the town's authority issued that for the name."""
    leaf = x509.load_der_x509_certificate(base64.b64decode(header["x5c"][0]))
    leaf.verify_directly_issued_by(
        x509.load_pem_x509_certificate((town.home / "ca/anchor.pem").read_bytes())
    )
    names = leaf.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
    assert names.get_values_for_type(x509.DNSName) == [name]
    return JWK.from_pyca(leaf.public_key())


def with_payload(compact, **changes):
    header, payload, rest = compact.split(".", 2)
    return f"{header}.{encode(decode(payload) | changes)}.{rest}"


@pytest.mark.parametrize("key_type", ["p256", "p384", "ed25519", "rsa"])
def test_a_credential_shows_only_what_was_disclosed(town, key_type):
    town.bank()
    town.person("alice", "1")
    name = ("--name", "uni.localhost", "--out", "uni", "--key-type", key_type)
    town.obol("authority", "issue", "ca", "--role", "issuer", *name)
    town.configure("uni", "uni", town.port("uni"), "uni.db", "[issuer]")
    town.start("uni")
    claims = ("--claim", "year=2", "--claim", "school=Études", "--claim", "born=2004-05-06")
    town.obol("issuer", "add", "uni.toml", "alice@example.org", "--group", "student", *claims)

    def export(*claims, **options):
        disclosed = [word for claim in claims for word in ("--claim", claim)]
        membership = ("--issuer", town.url("uni"), "--group", "student")
        return town.obol("wallet", "credential", *membership, *disclosed, **options).stdout.strip()

    def verify(credential, key=None):
        verifier = SDJWTVerifier(
            credential, lambda issuer, header: key or key_in(town, header, issuer)
        )
        return verifier.get_verified_payload()

    credential = export("year", "school")
    payload = verify(credential)
    assert (payload["sub"], payload["group"]) == ("alice@example.org", "student")
    assert payload["detail"] == {"year": "2", "school": "Études"}
    assert verify(export())["detail"] == {}
    export("grade", exits=1)

    # The reference implementation passes over a disclosure that was not signed.
    assert verify(export() + encode(["salt", "year", "4"]) + "~")["detail"] == {}
    with pytest.raises(InvalidJWSSignature):
        verify(with_payload(credential, group="staff"))
    with pytest.raises(InvalidJWSSignature):
        verify(credential, JWK.from_pem((town.home / "bank.pem").read_bytes()))


def test_a_receipt_verifies_under_the_banks_key_alone(market):
    market.obol("get", market.url("shop", "/papers/a.txt"), "--max-price", "1", "-o", "out")
    [order] = market.json("wallet", "orders")
    header = decode(order["receipt"].split(".")[0])
    bank = key_in(market, header, "bank.localhost")

    def verify(receipt, key):
        signed = JWS()
        signed.deserialize(receipt, key)
        return json.loads(signed.payload)

    receipt = verify(order["receipt"], bank)
    assert header["typ"] == "obol-receipt+jws"
    assert (receipt["outcome"], receipt["price"], receipt["id"]) == ("paid", "0.50", order["order"])
    assert not {"account", "balance"} & receipt.keys()
    with pytest.raises(InvalidJWSSignature):
        verify(with_payload(order["receipt"], price="0.01"), bank)
    with pytest.raises(InvalidJWSSignature):
        verify(order["receipt"], JWK.from_pem((market.home / "shop.pem").read_bytes()))
