import io
from datetime import UTC, datetime

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from oimp_core import InputError
from tests.synthetic import Read

BIG = "1152921504606846977"
CLEAN = f"post,author,user,time\n{BIG},7,,2024-03-01T09:30:00Z\n{BIG},7,zoë,2024-03-20T09:30:00Z\n"
TRIPLES = [(BIG, "7", None), (BIG, "7", "zoë")]
TIMES = [datetime(2024, 3, day, 9, 30, tzinfo=UTC) for day in (1, 20)]
HEADER, *BODY = CLEAN.splitlines(keepends=True)

SPELLINGS = {
    "bom and crlf": "\ufeff" + CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "cp1252": CLEAN.encode("cp1252"),
    "semicolons": "sep=;\n" + CLEAN.replace(",", ";"),
    "pipes": CLEAN.replace(",", " | "),
    "header": " Tweet ID ,INFLUENCER,Retweeter,Created At\n" + "".join(BODY),
    "title": "Spring export, by post\n,,,\n" + CLEAN,
    "empty rows": HEADER + "\n,,,\n".join(BODY) + "\n \n",
    "header again": HEADER + HEADER.join(BODY),
    "quoted": "".join('"' + line.replace(",", '", "') + '"\n' for line in CLEAN.splitlines()),
    "more columns": "".join(f'{n or ""},{line},"a\n""b""",\n' for n, line in enumerate(CLEAN.splitlines())).replace(
        '"a\n""b"""', "note", 1
    ),
    "ids kept as text": CLEAN.replace(BIG, f'"=""{BIG}"""', 1)
    .replace(f"\n{BIG}", f"\n'{BIG}")
    .replace(",7,,", ",7.0,NA,"),
    "no last newline": CLEAN.rstrip(),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_files_as_people_save_them(name):
    read = Read(SPELLINGS[name])
    assert (read.triples, read.times, read.rejects) == (TRIPLES, TIMES, [])


@pytest.mark.parametrize(
    "spelling",
    ["%d/%m/%Y %H:%M", "%m/%d/%y %I:%M %p", "%d.%m.%Y %H:%M", "%Y/%m/%d %H:%M UTC", "%d %B %Y, %H:%M", "%Y%m%d%H%M%S", "%Y-%m-%d 11:30+02:00", "%a, %d %b %Y %H:%M:%S GMT"],
)  # fmt: skip
def test_date_spellings(spelling):
    assert (
        Read("post;author;user;time\n" + "".join(f"1;2;3;{time.strftime(spelling)}\n" for time in TIMES)).times == TIMES
    )


@pytest.mark.parametrize("scale", [1, 1.0, 1000, 10**6, 10**9])
def test_epoch_times(scale):
    assert Read(f"{HEADER}1,2,3,{int(TIMES[0].timestamp()) * scale}\n").times == TIMES[:1]


def test_day_and_month_are_never_guessed():
    content = f"{HEADER}1,2,3,01/03/2024 09:30\n"
    with pytest.raises(InputError, match=r"input, line 2: .*--date-order"):
        Read(content)
    assert Read(content, date_order="dmy").times == TIMES[:1]
    assert Read(content, date_order="mdy").times[0].month == 1


@pytest.mark.parametrize("ruined", ["1.15292E+18", '"1,15292E+18"', "1.152921504606847e18", "1152921504606846976.0"])
def test_ruined_ids_are_refused_or_set_aside(ruined):
    content = f"{CLEAN}{ruined},7,8,\n"
    with pytest.raises(InputError, match=r"line 4: the post id .* spreadsheet.*--skip-ruined-ids"):
        Read(content)
    read = Read(content, skip_ruined_ids=True)
    assert (read.triples, [line for line, _ in read.rejects]) == (TRIPLES, [4])


def test_ids_print_as_they_came():
    ids = ["007", "-5", "+5", "0x1F", "9223372036854775808", "0"]
    assert [user for _, _, user in Read("post,author,user\n" + "".join(f"1,2,{each}\n" for each in ids)).triples] == ids


def test_a_bad_row_costs_only_itself():
    read = Read(HEADER + '1,2,"3,\n1,2\n1,2,3,4,5\n,2,3,\n1,2,3,March\n' + "".join(BODY))
    causes = ["never closed", "2 cells", "5 cells", "post id is missing", "'March' is not a time"]
    assert (read.triples, [line for line, _ in read.rejects]) == (TRIPLES, [2, 3, 4, 5, 6])
    assert all(cause in reason for cause, (_, reason) in zip(causes, read.rejects, strict=True))


def test_a_legacy_code_page_is_noted_and_can_be_named():
    content = "post,author,user\n1,2,Жук\n".encode("cp1251")
    assert "--encoding" in Read(content).summary.notes[0].reason
    assert Read(content, encoding="cp1251").triples == [("1", "2", "Жук")]


def test_other_headers_can_be_mapped():
    assert Read("A,user,C\n1,2,3\n", columns={"post": "a", "author": "User", "user": "C"}).triples == [("1", "2", "3")]


def workbook(*rows):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Read me"])
    sheet = book.create_sheet("Data")
    for row in (["Export"], [], [None, "Post", "Author", "User", "Time"], *([None, *row] for row in rows)):
        sheet.append(row)
    book.save(file)
    return file.getvalue()


def test_a_workbook():
    read = Read(workbook([BIG, 7, None, TIMES[0].replace(tzinfo=None)], [], [BIG, 7.0, "zoë", "2024-03-20 09:30"]))
    assert (read.triples, read.times, read.rejects) == (TRIPLES, TIMES, [])
    assert "left out: Sheet" in read.summary.notes[0].reason
    with pytest.raises(InputError, match=r"input\[Data\], line 4: .*spreadsheet"):
        Read(workbook([int(BIG), 7, 8]))


def parquet(**columns):
    pq.write_table(pa.table(columns), file := io.BytesIO())
    return file.getvalue()


def test_parquet_of_any_column_types():
    read = Read(
        parquet(post=[int(BIG)] * 2, author=[7.0, 7.0], user=pa.array([None, "zoë"]).dictionary_encode(), time=TIMES)
    )
    assert (read.triples, read.times) == (TRIPLES, TIMES)
    with pytest.raises(InputError, match="a float"):
        Read(parquet(post=[float(BIG)], author=[1], user=[2]))


@pytest.mark.parametrize(
    ("spelled", "meant"),
    [
        ("7,000", "7000"),
        ("1e+05", "100000"),
        ("1.001E+03", "1001"),
        ("7.001.002", "7001002"),
        ("7\u00a0001", "7001"),
        ("7,001.00", "7001"),
        ("\uff17", "7"),
        ("zoe\u0308", "zoë"),
    ],
)
def test_ids_that_were_formatted(spelled, meant):
    assert Read(f"post;author;user\n1;2;{spelled}\n").triples == [("1", "2", meant)]


@pytest.mark.parametrize("cell", ["Total", "#DIV/0!", "inf", "7.000", "\x1b[32m7"])
def test_cells_that_are_no_ids_are_rejected(cell):
    read = Read(f"post;author;user\n{cell};2;3\n")
    assert (read.triples, len(read.rejects)) == ([], 1)


def test_dates_that_lost_their_format():
    assert Read(workbook([1, 2, 3, 45352 + 9.5 / 24])).times == TIMES[:1]
