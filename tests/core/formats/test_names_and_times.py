from datetime import UTC, date, datetime, time, timedelta, timezone

import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from oimp_core import InputError
from oimp_core.formats.times import parse_times
from tests.core.formats.test_tables import parquet
from tests.synthetic import Read

NINE = datetime(2024, 3, 14, 9, tzinfo=UTC)
ADDRESS = "at://did:plc:Abc/app.bsky.feed.post/3kX"


@pytest.mark.parametrize(
    ("link", "post"),
    [
        ("https://twitter.com/a/status/77", "77"),
        ("HTTP://WWW.X.COM/A_b/status/77/photo/1", "77"),
        ("mobile.twitter.com/a/statuses/77?s=20&t=x", "77"),
        ("https://x.com/i/web/status/77#m", "77"),
        ("https://bsky.app/profile/did:plc:Abc/post/3kX?ref=a", ADDRESS),
        ("https://bsky.app/profile/Ana.example/post/3kX", ADDRESS),
        (ADDRESS, ADDRESS),
        ("https://notx.com/a/status/77", "https://notx.com/a/status/77"),
        ("Post-A", "Post-A"),
    ],
)
def test_a_link_means_its_post(link, post):
    content = f"post,author,user\n{link},did:plc:Abc,3\n"
    assert (Read(content).triples[0][0], Read(content, exact_names=True).triples[0][0]) == (post, link)


@pytest.mark.parametrize(
    ("header", "spelt", "meant"),
    [
        ("user", "@Ana_B", "ana_b"),
        ("user", "Ana_B", "Ana_B"),
        ("user", "https://x.com/Ana_B?s=1", "ana_b"),
        ("user", "https://a.example/@Ana", "https://a.example/@Ana"),
        ("Retweeter handle", "Ana_B", "ana_b"),
        ("username", "@Ana@A.example", "ana@a.example"),
        ("screen_name", "did:web:Abc", "did:web:Abc"),
    ],
)
def test_handles_ignore_the_at_and_case_and_other_ids_are_exact(header, spelt, meant):
    assert Read(f"post,author,{header}\n1,2,{spelt}\n").triples == [("1", "2", meant)]


def table(header, *cells, **options):
    return Read(f"post;author;user;{header}\n" + "".join(f"1;2;3;{cell}\n" for cell in cells), **options)


@pytest.mark.parametrize(
    ("header", "cell"),
    [
        ("date;time", "2024-03-14;09:00"),
        ("Time;Date", "9:00:00 AM;14 March 2024"),
        ("Date;Time (CET)", "14.03.2024;10:00"),
        ("date;time", "45365;0.375"),
        ("date;time", "2024-03-14 00:00:00;09:00"),
        ("date;time", "2024-03-14;2024-03-14 09:00"),
        ("date;time;timezone", "2024-03-14;11:00:00;+0200"),
        ("Retweet date;Retweet time", "2024-03-14;09:00"),
        ("Time (UTC)", "2024-03-14 09:00"),
        ("time_utc", "2024-03-14 09:00"),
        ("Timestamp [UTC-7]", "2024-03-14 02:00"),
        ("Created at (Europe/Berlin)", "2024-03-14 10:00"),
        ("time (europe/berlin)", "2024-03-14 10:00"),
        ("Time (America/New York)", "2024-03-14 05:00"),
        ("Time (US/Pacific)", "2024-03-14 02:00"),
        ("Time (+05:30)", "2024-03-14 14:30"),
        ("POSTED AT", "2024-03-14 09:00"),
        ("Time (Unix Time)", "1710406800"),
        ("Time (PDT)", "2024-03-14T09:00Z"),
        ("Posted at", "2024-03-14 09:00"),
        ("Posted at;Retweeted at", "2020-01-01;2024-03-14 09:00"),
        ("time", "2024-03-14 10:00:00 CET"),
        ("time", "Mar 14, 2024 2:00 AM PDT"),
        ("time", "2024-03-14 18:00 (JST)"),
        ("time", "2024-03-14T10:00[Europe/Berlin]"),
        ("time", "45365,375"),
        ("time", "14.03.24 09:00"),
    ],
)
def test_times(header, cell):
    read = table(header, cell)
    assert (read.times, read.rejects) == ([NINE], [])


def test_typed_dates_and_clocks():
    assert Read(parquet(post=[1], author=[2], user=[3], date=[date(2024, 3, 14)], time=[time(9)])).times == [NINE]


def test_day_numbers_among_written_times_but_not_among_seconds():
    read = table("time", "45365.375", "2024-03-14 09:00", "12")
    assert (read.times, [line for line, _ in read.rejects]) == ([NINE] * 2, [4])
    assert {each.year for each in table("time", "45365", "12").times} == {1970}


@pytest.mark.parametrize(
    "cells", [["24-03-14 09:00"], ["24-03-14 09:00", "24-03-15"], ["24/03/14 9:00"], ["24.03.14 09:00", "24.03.15"]]
)
def test_short_years_are_never_guessed(cells):
    with pytest.raises(InputError, match=r"line 2: .*--date-order ymd or dmy"):
        table("time", *cells)
    assert table("time", *cells, date_order="ymd").times[0] == NINE
    assert table("time", *cells, date_order="dmy").times[0] == NINE.replace(2014, 3, 24)


def test_short_years_that_the_other_rows_settle():
    assert table("time", "14/03/24 09:00", "15/03/24").times[0] == NINE


@pytest.mark.parametrize("zone", ["CST", "IST", "BST"])
def test_a_zone_with_several_meanings_is_not_guessed(zone):
    assert "several meanings" in table("time", f"2024-03-14 09:00 {zone}").rejects[0][1]


@pytest.mark.parametrize("zone", ["IST", "PT", "Europe/Berlim", "Mars/Olympus", "Pacific Time", "Berlin time", "XYZT"])
def test_an_unknown_zone_in_the_header_never_becomes_utc(zone):
    with pytest.raises(InputError, match=f"the time zone '{zone}' in its header is unknown"):
        table(f"Time ({zone})", "2024-03-14 09:00")
    assert table(f"Time ({zone})", "2024-03-14T14:30+05:30").times == [NINE]


@pytest.mark.parametrize(
    ("header", "cell"), [("Zeitpunkt", "14.03.2024 09:00"), ("time;seen", "1710406800;2024-03-14")]
)
def test_a_column_of_times_that_was_not_used_is_named(header, cell):
    assert f"not used: '{header.split(';')[-1]}'" in table(header, cell).summary.notes[0].reason


@given(st.lists(st.none() | st.datetimes(datetime(1990, 1, 1), datetime(2090, 1, 1)), min_size=1), st.integers(-48, 56))
def test_twitters_times_are_read_as_python_reads_them(moments, quarters):
    zone = timezone(timedelta(minutes=15 * quarters))
    moments = [each and each.replace(microsecond=0, tzinfo=zone) for each in moments]
    texts = pa.array(["cut off", *(each and f"{each:%a %b %d %H:%M:%S %z %Y}" for each in moments)], pa.string())
    assert parse_times(texts[1:], None, None).to_pylist() == moments
