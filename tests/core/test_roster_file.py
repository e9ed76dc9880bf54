import openpyxl
import pytest

from oimp_core import InputError
from oimp_core.formats.options import ReadOptions
from oimp_core.selection.roster_file import read_roster

BIG = "1152921504606846977"


def listing(path, content=None):
    if content is not None:
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_roster(str(path), ReadOptions(), print)


def read(path, content=None):
    return [(member.id, member.handle, member.fee) for member in listing(path, content).members]


@pytest.mark.parametrize(
    "content",
    [
        f"7\n{BIG}\n",
        f"\ufeff 7 \r\n\r\n# a comment\r\n{BIG}\r\n7",
        f"7\r{BIG}\r".encode("utf-16"),
        f'"7",,\n="{BIG}",,\n',
        f"Influencers\n7\n{BIG}\n",
        f"Our spring list\n\nNotes;User ID\ncaf\xe9;7.0\n;\n'x';{BIG}\n".encode("cp1252"),
        f'{{"influencers": [{{"influencer": "7"}}, {{"influencer": "{BIG}"}}], "covered": 3}}',
    ],
)
def test_spellings_of_one_roster(tmp_path, content):
    assert read(tmp_path / "roster", content) == [("7", None, None), (BIG, None, None)]


def test_a_workbook_with_handles_and_fees(tmp_path):
    book = openpyxl.Workbook()
    for row in (["Influencers"], [], ["Handle", "ID", "Fee"], ["@ana", 7, 12.5], ["bo", BIG, "$1,200.00"]):
        book.active.append(row)
    book.save(tmp_path / "roster.xlsx")
    assert read(tmp_path / "roster.xlsx") == [("7", "ana", 12.5), (BIG, "bo", 1200)]
    book.active.append(["cy", int(BIG), 1])
    book.save(tmp_path / "roster.xlsx")
    with pytest.raises(InputError, match=r"line 6: .* rounded by a spreadsheet"):
        read(tmp_path / "roster.xlsx")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "names no influencer"),
        ("7\n1.15292E+18\n", "line 2: .* formatted as text"),
        ("7,8\n", "line 1 has several cells"),
        ("My own list\n7\n", "line 1: 'My own list' is not an id"),
        ("id;fee\n7;1.200\n", "line 2: the fee '1.200' is unclear"),
        ("id,handle\n,ana\n7,bo\n", "line 2: the id"),
        ("id,fee\n101,1,200\n", "line 2: it has 3 cells"),
        ("id,fee,\n101,1,200\n", "line 2: the fee '1,200' has a comma"),
        ("id,fee,notes\n101,1,200,\n", "line 2: the fee '1,200' has a comma"),
        ("id;fee\n7;€ 5\n8;$6\n", "line 3: .* two currencies"),
        ("id;Fee (USD)\n7;€ 5\n", "line 2: .* two currencies"),
        ("id;fee;currency\n7;5;USD\n8;5;CAD\n", "line 3: .* two currencies"),
        ("id;fee\n7;1.200\n8;3.50\n9;4,50\n", "line 2: .* could be 1200 or 1.2"),
        ("id;fee\n7;ask them\n", "line 2: the fee 'ask them' is not an amount"),
        ("id;fee\n7;1.2q\n", "is not an amount"),
        ("id;fee\n7;100-200\n", "is not an amount"),
        ("id;fee\n7;12 34\n", "is not an amount"),
        ("id;fee\n7;-5\n", "above 0"),
        ("id;fee\n7;0\n", "is no price"),
        ("id;fee\n7;5\n7;6\n", "line 3: '7' is listed again, with another fee"),
        ("id;Video fee;Story fee\n7;5;6\n", "both 'Video fee' and 'Story fee'"),
        (b"PK\x03\x04junk", "cut short or corrupt"),
    ],
)
def test_faults_are_named(tmp_path, content, cause):
    with pytest.raises(InputError, match=f"roster: .*{cause}"):
        read(tmp_path / "roster", content)


@pytest.mark.parametrize(
    ("header", "cells", "fees", "currency"),
    [
        ("Fee (€)", ["€ 200,00", "1.200", "1.200,50", "90,-"], [200, 1200, 1200.5, 90], "€"),
        ("Price per post", ["1 100", "USD 310", "$5", "1,200.00 usd", ""], [1100, 310, 5, 1200, None], "USD"),
        ("rate_GBP", ["1,200", "12.5", "£.50", "n/a"], [1200, 12.5, 0.5, None], "GBP"),
        ("Agreed cost", ["CHF 1'200.50", "1\u202f000\u00a0CHF", "Fr. 80.-"], [1200.5, 1000, 80], "CHF"),
        ("costPerPost", ["1.200.000", "1.500", "Rp 50.000"], [1_200_000, 1500, 50_000], "Rp"),
        ("Fees", ["₹1,20,000", "0.125", "1e3", "200/post"], [120_000, 0.125, 1000, 200], "₹"),
        ("Fee", ["1.200", "2.50"], [1.2, 2.5], None),
    ],
)
def test_fees_as_people_write_them(tmp_path, header, cells, fees, currency):
    lines = "".join(f"{101 + at};4,5%;{cell}\n" for at, cell in enumerate(cells))
    found = listing(tmp_path / "roster", f"Account ID;Engagement rate;{header}\n{lines}")
    assert ([member.fee for member in found.members], found.currency) == (fees, currency)


@pytest.mark.parametrize(
    ("header", "unused"),
    [
        ("#,id,Username", "'#'"),
        (",User ID,Twitter handle", "column 1"),
        ("ID,Twitter ID,Screen name", "'ID'"),
        ("ID,Account,@", "'ID'"),
        ("Campaign ID,influencer_id,Name", "'Campaign ID'"),
    ],
)
def test_row_numbers_are_no_ids_and_unused_columns_are_named(tmp_path, capsys, header, unused):
    content = f"Influencers,,,\n{header},fee\n1,783214,@ana,5\n2,{BIG},bo\n"
    assert read(tmp_path / "roster", content) == [("783214", "ana", 5), (BIG, "bo", None)]
    assert capsys.readouterr().out.endswith(f"not used: {unused}.\n")


def test_handles_stand_in_for_ids_that_are_row_numbers(tmp_path):
    assert read(tmp_path / "roster", "ID,Username\n1,ana\n2,bo\n") == [("ana", "ana", None), ("bo", "bo", None)]


def test_a_number_in_a_workbook_is_never_in_doubt(tmp_path):
    book = openpyxl.Workbook()
    for row in (["id", "fee"], [7, 1.125], [8, 0.1 + 0.2], [9, "1.200"], [10, "3,50"]):
        book.active.append(row)
    book.save(tmp_path / "roster.xlsx")
    assert [fee for _, _, fee in read(tmp_path / "roster.xlsx")] == [1.125, 0.3, 1200, 3.5]
