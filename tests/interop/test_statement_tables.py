"""Statements in workbooks that openpyxl and odfpy write."""

import datetime

import openpyxl
import pytest
from odf import office, opendocument, style, table, text

HEADER = ["Date", "Account", "Amount", "D/C", "Description"]


@pytest.fixture
def bank(town):
    town.bank()
    town.obol("bank", "open", "bank.toml", "alice", "--holder", "alice@example.org")
    return town


def cell(shown="", **attributes):
    made = table.TableCell(**attributes)
    if shown:
        made.addElement(text.P(text=shown))
    return made


def row(*cells, **attributes):
    made = table.TableRow(**attributes)
    for each in cells:
        made.addElement(cell(each) if isinstance(each, str) else each)
    return made


def payment(account, amount, *rest, **attributes):
    day = cell("01/02/30", valuetype="date", datevalue="2030-02-01")
    return row(day, account, cell("rounded", valuetype="float", value=amount), *rest, **attributes)


def save(bank, *rows):
    """The rows, and a hidden sheet that has the same header."""
    book = opendocument.OpenDocumentSpreadsheet()
    hidden = style.Style(name="hidden", family="table")
    hidden.addElement(style.TableProperties(display="false"))
    book.automaticstyles.addElement(hidden)
    for sheet, below in [
        (table.Table(name="Old", stylename=hidden), [payment("alice", 99, "C")]),
        (table.Table(name="New"), rows),
    ]:
        for each in [row(*HEADER), *below]:
            sheet.addElement(each)
        book.spreadsheet.addElement(sheet)
    book.save(str(bank.home / "in.ods"))


def test_the_same_payments_are_one_in_ods_and_xlsx(bank):
    words = cell("Smith & Söhne")
    comment = office.Annotation()
    comment.addElement(text.P(text="a comment"))
    words.insertBefore(comment, words.firstChild)
    save(
        bank,
        payment("alice", 0.1 + 0.7, "C", numberrowsrepeated=2),
        row(cell(numbercolumnsrepeated=1024), numberrowsrepeated=1000),
        payment("alice", 5, "D"),
        payment("", 7, "C", words),
        row(cell(numbercolumnsrepeated=16384), numberrowsrepeated=1_000_000),
    )
    assert bank.json("bank", "import", "bank.toml", "in.ods")["total"] == "1.60"
    [waiting] = bank.json("bank", "unmatched", "bank.toml")
    assert (waiting["day"], waiting["text"]) == ("2030-02-01", "Smith & Söhne")

    book = openpyxl.Workbook()
    book.active.append(HEADER)
    for amount, way in [(0.8, "C"), (0.8, "C"), (5, "D"), (3, "C")]:
        book.active.append([datetime.date(2030, 2, 1), "alice", amount, way])
    book.save(bank.home / "in.xlsx")
    summary = bank.json("bank", "import", "bank.toml", "in.xlsx")
    assert (summary["total"], summary["already_made"]) == ("3.00", 2)


@pytest.mark.parametrize(
    ("bad_row", "cause"),
    [
        (lambda: payment("alice", 1, "C", numberrowsrepeated=10**9), "repeated too many times"),
        (lambda: row(cell("x", numbercolumnsrepeated=10**9)), "too wide"),
        (lambda: row(cell(formula="of:=1+1")), "line 2 has a formula with no result"),
    ],
)
def test_an_ods_that_cannot_be_read_in_full_is_refused(bank, bad_row, cause):
    save(bank, bad_row())
    assert cause in bank.obol("bank", "import", "bank.toml", "in.ods", exits=1).stderr
