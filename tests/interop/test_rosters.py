"""Rosters in workbooks that openpyxl writes."""

import datetime
import zipfile

import openpyxl
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904, CALENDAR_WINDOWS_1900, to_excel

LAST_DAY = datetime.date(2060, 2, 1)
HEADER = ["Member", "Group", "Until"]


@pytest.fixture
def uni(town):
    town.server("uni", "issuer", "[issuer]")
    return town


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    return book


def load(uni, book, *flags, exits=0):
    if book:
        book.save(uni.home / "roster.xlsx")
    return uni.obol("issuer", "import", "uni.toml", "roster.xlsx", *flags, exits=exits).stderr


def listed(uni, key):
    return [entry[key] for entry in uni.json("issuer", "list", "uni.toml")]


@pytest.mark.parametrize("epoch", [CALENDAR_WINDOWS_1900, CALENDAR_MAC_1904])
def test_cells_of_every_type_read_as_they_look(uni, epoch):
    evening = datetime.datetime.combine(LAST_DAY, datetime.time(23, 30))
    rows = [
        ["Spring roster"],
        [],
        [None, *HEADER, "Detail"],
        [None, " A@Example.org\xa0", "Student", LAST_DAY, "Zoë & 李"],
        [None, "b@example.org", "staff", evening, 20600042],
        [],
        [None, "c@example.org", "staff", to_excel(LAST_DAY, epoch), 0.1 + 0.7],
        [None, "d@example.org", "staff", "1 Feb 2060", True],
    ]
    book = workbook(Notes=[["Total", "=COUNTA(Roster!B:B)"]], Roster=rows)
    book.epoch = epoch
    load(uni, book)
    assert listed(uni, "member") == [f"{name}@example.org" for name in "abcd"]
    assert listed(uni, "until") == ["2060-02-01"] * 4
    details = [claims["detail"] for claims in listed(uni, "claims")]
    assert details == ["Zoë & 李", "20600042", "0.8", "TRUE"]


def test_a_choice_of_sheets_is_asked_for(uni):
    book = workbook(
        Spring=[HEADER, ["a@example.org", "student"]], Autumn=[HEADER, ["b@example.org", "staff"]]
    )
    assert '"Spring", "Autumn" all fit; choose one with --sheet' in load(uni, book, exits=1)
    assert 'no sheet "Winter"' in load(uni, book, "--sheet", "Winter", exits=1)
    load(uni, book, "--sheet", "autumn")
    assert listed(uni, "member") == ["b@example.org"]
    book["Autumn"].sheet_state = "hidden"
    load(uni, book, "--replace")
    assert listed(uni, "member") == ["a@example.org"]


def test_bad_rows_have_the_numbers_that_the_sheet_shows(uni):
    rows = [HEADER, ["a@example.org", "student"], [], ["b@example.org", "staff", "#N/A"]]
    assert 'line 4: "#N/A" is not a date' in load(uni, workbook(Roster=rows), exits=1)
    assert listed(uni, "member") == []


def test_a_formula_that_was_never_calculated_is_not_an_empty_last_day(uni):
    rows = [HEADER, ["a@example.org", "student", "=DATE(2060,2,1)"]]
    assert "line 2 has a formula with no result" in load(uni, workbook(Roster=rows), exits=1)

    # Excel stores an empty result as a string.
    path = uni.home / "roster.xlsx"
    with zipfile.ZipFile(path) as saved:
        parts = {name: saved.read(name) for name in saved.namelist()}
    with zipfile.ZipFile(path, "w") as calculated:
        for name, part in parts.items():
            calculated.writestr(name, part.replace(b'<c r="C2"', b'<c r="C2" t="str"'))
    load(uni, None)
    assert listed(uni, "until") == [None]


@pytest.mark.parametrize("zip64", [False, True])
def test_a_workbook_is_measured_unpacked(uni, monkeypatch, zip64):
    if zip64:
        monkeypatch.setattr(zipfile, "ZIP64_LIMIT", 100)
    book = workbook(Roster=[HEADER] + [["a@example.org", "student"]] * 5000)
    message = load(uni, book, "--max-bytes", "200000", exits=1)
    assert (uni.home / "roster.xlsx").stat().st_size < 200000
    assert "unpacks to" in message
    load(uni, book)
    assert listed(uni, "member") == ["a@example.org"]


def test_a_workbook_that_understates_its_size_or_is_cut_short_is_refused(uni):
    path = uni.home / "roster.xlsx"
    workbook(Roster=[HEADER] + [["a@example.org", "student"]] * 5000).save(path)
    saved = bytearray(path.read_bytes())
    name = b"xl/worksheets/sheet1.xml"
    # The size stands before the name, in the part's own header and in the directory.
    for size in (saved.index(name) - 8, saved.rindex(name) - 22):
        saved[size : size + 4] = (50000).to_bytes(4, "little")
    path.write_bytes(saved)
    assert "larger than its declared" in load(uni, None, exits=1)
    path.write_bytes(saved[:2000])
    assert "damaged or incomplete" in load(uni, None, exits=1)
    assert listed(uni, "member") == []
