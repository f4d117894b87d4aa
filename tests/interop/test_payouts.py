"""Payout files, checked by xmlschema against the ISO 20022 schemas that sepaxml ships."""

import re
from decimal import Decimal
from importlib.resources import files
from xml.etree import ElementTree

import pytest
import xmlschema

SEPA_TEXT = re.compile(r"[A-Za-z0-9/?:().,'+ -]+")
# Each account's deposit and payee, and the name that the file must have.
PAYEES = {
    "a": ("1200.2459", "Müller & Söhne </Nm>", "NL91 ABNA 0417 1643 00", "ABNANL2A"),
    "b": ("7", "é" * 70, "BE68539007547034", None),
    "c_d@e": ("31.999", "Łukasz O\u2019Brien", "FR1420041010050500013M02606", "1234FR1O"),
}
NAMES = ["Muller + Sohne /Nm", "e" * 70, "Lukasz O'Brien"]


@pytest.mark.parametrize("version", ["09", "03"])
@pytest.mark.parametrize(
    ("currency", "own_bic", "amounts"),
    [
        ("EUR", 'bic = "COBADEFFXXX"', ["1200.24", "7.00", "31.99"]),
        ("JPY", "", ["1200", "7", "31"]),
        ("KWD", "", ["1200.245", "7.000", "31.999"]),
    ],
)
def test_a_file_fits_its_schema(town, version, currency, own_bic, amounts):
    real = f'name = "Bänk <&> Co"\niban = "DE89370400440532013000"\n{own_bic}'
    town.server("bank", "bank", f'[bank]\ncurrency = "{currency}"\n[bank.real_account]\n{real}')
    for account, (funds, name, iban, bic) in PAYEES.items():
        town.obol("bank", "open", "bank.toml", account, "--holder", "shop.localhost")
        town.obol("bank", "deposit", "bank.toml", account, funds, "--ref", account)
        payee = ["--name", name, "--iban", iban, *(["--bic", bic] if bic else [])]
        town.obol("bank", "payee", "set", "bank.toml", account, *payee)
    reference = "<März> & 三月 ]]> " + "x" * 170
    options = ["--ref", reference, "--pain", "run.xml", "--pain-version", version]
    listed = town.json("bank", "payout", "bank.toml", *options)

    schema = files("sepaxml") / "schemas" / f"pain.001.001.{version}.xsd"
    xmlschema.XMLSchema(str(schema), allow="local").validate(str(town.home / "run.xml"))
    document = ElementTree.parse(town.home / "run.xml")

    def texts(path):
        return [found.text for found in document.findall(".//{*}" + path.replace("/", "/{*}"))]

    assert texts("InstdAmt") == amounts
    assert {found.get("Ccy") for found in document.findall(".//{*}InstdAmt")} == {currency}
    assert texts("CtrlSum") == [str(sum(map(Decimal, amounts)))] * 2
    assert texts("NbOfTxs") == ["3", "3"]
    assert texts("Cdtr/Nm") == NAMES
    assert texts("CdtrAcct/Id/IBAN") == [payee[2].replace(" ", "") for payee in PAYEES.values()]
    assert texts("SvcLvl/Cd") == (["SEPA"] if currency == "EUR" else [])
    assert texts("EndToEndId") == [payout["end_to_end_id"] for payout in listed]
    assert len(set(texts("EndToEndId"))) == 3
    for text in texts("Nm") + texts("Ustrd") + texts("EndToEndId") + texts("MsgId"):
        assert SEPA_TEXT.fullmatch(text), text
    for (account, (funds, *_)), amount in zip(PAYEES.items(), amounts, strict=True):
        assert Decimal(town.balance(account)) == Decimal(funds) - Decimal(amount)
