"""Statements that Obol and a library of someone else's must read alike."""

import datetime
import io
import random
from decimal import Decimal

import mt940
import ofxparse
import pytest


@pytest.fixture
def bank(town):
    town.bank()
    town.obol("bank", "open", "bank.toml", "alice", "--holder", "alice@example.org")
    return town


def payments(bank):
    """Forty, in and out, across New Year. Every other one has Alice's reference."""
    reference = bank.obol("bank", "reference", "bank.toml", "alice").stdout.strip()
    chance = random.Random(1)
    for number in range(40):
        day = datetime.date(2024, 12, 20) + datetime.timedelta(days=number)
        amount = Decimal(chance.randint(1, 500_000) * chance.choice([1, 1, -1])).scaleb(-2)
        yield f"B{number}", day, amount, reference if number % 2 else "Miete für Januar"


def assert_agrees(bank, file, theirs):
    """`theirs` is the id, day, amount and text of each payment, as the library read them."""
    (bank.home / "export").write_bytes(file)
    summary = bank.json("bank", "import", "bank.toml", "export")
    assert len(theirs) == 40
    money_in = [payment for payment in theirs if payment[2] > 0]
    hers = [amount for _, _, amount, text in money_in if "RF" in text]
    assert (summary["deposits"], summary["notes"]) == (len(hers), [])
    assert Decimal(bank.balance()) == sum(hers) > 0

    waiting = [
        (row["reference"], row["day"], Decimal(row["amount"]), row["text"].split(" | ")[0])
        for row in bank.json("bank", "unmatched", "bank.toml")
    ]
    assert sorted(waiting) == sorted(payment for payment in money_in if "RF" not in payment[3])
    assert bank.json("bank", "import", "bank.toml", "export")["deposits"] == 0


def marked(amount):
    return "D" if amount < 0 else "C", str(abs(amount)).replace(".", ",")


@pytest.mark.parametrize("encoding", ["utf-8", "latin-1", "utf-16"])
def test_mt940_is_read_as_the_mt940_package_reads_it(bank, encoding):
    lines = [":20:STARTUMS", ":25:12030000/202051", ":28C:1/1", ":60F:C241219USD0,00"]
    total = Decimal()
    for bank_id, day, amount, text in payments(bank):
        total += amount
        mark, digits = marked(amount)
        value_day = day - datetime.timedelta(days=2)
        lines.append(f":61:{value_day:%y%m%d}{day:%m%d}{mark}D{digits}NTRFNONREF//{bank_id}")
        lines += [f":86:166?00GUTSCHRIFT?20{text[:8]}?2", f"1{text[8:]}?32Payer"]
    mark, digits = marked(total)
    text = "\r\n".join([*lines, f":62F:{mark}250131USD{digits}", "-", ""])

    theirs = [
        (data["bank_reference"], str(data["entry_date"]), data["amount"].amount, data["purpose"])
        for data in (entry.data for entry in mt940.models.Transactions().parse(text))
    ]
    assert_agrees(bank, text.encode(encoding), theirs)


@pytest.mark.filterwarnings("ignore:::ofxparse")
@pytest.mark.parametrize("has_end_tags", [False, True])
def test_ofx_is_read_as_ofxparse_reads_it(bank, has_end_tags):
    def values(**named):
        return "".join(
            f"<{name}>{value}</{name}>" if has_end_tags else f"<{name}>{value}\r\n"
            for name, value in named.items()
        )

    text = (
        "OFXHEADER:100\r\nDATA:OFXSGML\r\nVERSION:102\r\nENCODING:USASCII\r\nCHARSET:1252\r\n\r\n"
    )
    text += f"<OFX><BANKMSGSRSV1><STMTTRNRS><STMTRS>{values(CURDEF='USD')}<BANKTRANLIST>"
    for bank_id, day, amount, memo in payments(bank):
        posted = f"{day:%Y%m%d}120000.000[-5:EST]"
        fields = values(TRNTYPE="XFER", DTPOSTED=posted, TRNAMT=amount, FITID=bank_id, MEMO=memo)
        text += f"<STMTTRN>{fields}</STMTTRN>"
    file = f"{text}</BANKTRANLIST></STMTRS></STMTTRNRS></BANKMSGSRSV1></OFX>".encode("cp1252")

    statement = ofxparse.OfxParser.parse(io.BytesIO(file)).account.statement
    theirs = [(t.id, str(t.date.date()), t.amount, t.memo) for t in statement.transactions]
    assert_agrees(bank, file, theirs)
