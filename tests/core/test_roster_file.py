import openpyxl
import pytest

from oimp_core import InputError
from oimp_core.formats.options import ReadOptions
from oimp_core.live.roster_file import read_roster

BIG = "1152921504606846977"


def read(path, content=None):
    if content is not None:
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    return [(member.id, member.handle, member.fee) for member in read_roster(str(path), ReadOptions(), print)]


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
        ("My own list\n7\n", "line 1: 'My own list' is no id"),
        ("id;fee\n7;1.200\n", "line 2: the fee '1.200' is unclear"),
        ("id,handle\n,ana\n", "line 2: the id"),
        (b"PK\x03\x04junk", "no workbook"),
    ],
)
def test_faults_are_named(tmp_path, content, cause):
    with pytest.raises(InputError, match=f"roster: .*{cause}"):
        read(tmp_path / "roster", content)
