"""A fee is for one post."""

import pytest

from oimp_core import InputError
from oimp_core.formats.amounts import split_amount
from oimp_core.formats.options import ReadOptions
from oimp_core.selection.roster_file import read_roster


def fees(tmp_path, content):
    (path := tmp_path / "fees.csv").write_text(content, "utf-8")
    return [member.fee for member in read_roster(str(path), ReadOptions(), print).members]


@pytest.mark.parametrize(
    "content",
    [
        "id;fee\n7;1.5k\n8;€0,8K\n",
        "id;fee\n7;€1,500\n8;800\nTotal;2300\n",
        "id;name;Fee (EUR)\n7;a;1.500\n8;b;800\n;;2300\n",
        "id;Fee (USD '000)\n7;1.5\n8;0.8\n",
        "id;Price in k€\n7;1,5\n8;0,8\n",
        "id;Cost (thousands)\n7;1.5\n8;0.8\nSumme;2.3\n",
        "id;Fee (₹ lakh)\n7;0.015\n8;0.008\nGesamt;0.023\nAverage;0.0115\n",
        "id;Fee per booking;Payment type;Scope\n7;1500;PayPal;Q3 2024\n8;800;bank;1 post within 48h\n",
        "id;Contract rate 2024;Posts\n7;1500;1400\n8;800;340\n",
        "id;fee_cents\n7;150000\n8;80000\n",
        "id;Posts;Package price\n7;3;4500\n8;1;800\n",
        "id;Price for 2 posts\n7;3000\n8;1600\n",
        "id;fee\n7;€4500 for 3 posts\n8;800 per video\n",
        "id;fee\n7;€4500\xa0for\xa03\xa0posts\n8;800\n",
        "id;Rate type;Rate;Number of posts\n7;package;3000;2\n8;per post;800;5\n",
        "id;Posts;Fee;Rate per order;Package price\n7;3;1500;12;4000\n8;9;800;10;5000\n",
        "id;Deliverables;Fee per post\n7;3 posts;1500\n8;2 posts;800\n",
    ],
)
def test_fees_are_converted_to_one_post(tmp_path, content):
    assert fees(tmp_path, content) == [1500, 800]


@pytest.mark.parametrize(
    "content",
    [
        "id;Rate per order\n7;12\n",
        "id;Price per 1,000 views\n7;12\n",
        "id;Rate/sale\n7;12\n",
        "id;Monthly fee\n7;1200\n",
        "id;Commission rate\n7;12\n",
        "id;fee\n7;12 per order\n",
        "id;fee;Unit\n7;12;CPM\n",
        "id;fee;Type\n7;12;affiliate\n",
        "id;Package price\n7;900\n",
        "id;Rate;Deal type\n7;8;Affiliate\n",
        "id;Fee;Notes\n7;900;per month\n",
        "id;Deliverables;Price\n7;3 posts + 2 stories;900\n",
        "id;Fee (KWD)\n7;1.200\n",
        "id;Fee (USD '000)\n7;1.200\n",
    ],
)
def test_what_is_no_fee_for_one_post_is_refused(tmp_path, content):
    with pytest.raises(InputError, match=r"one post|unclear"):
        fees(tmp_path, content)


def test_all_bad_cells_are_told_at_once(tmp_path):
    with pytest.raises(
        InputError, match=r"line 2: the fee 'tbd'.*line 3: .*spreadsheet.*line 5: .*two currencies.*line 6: it has 3"
    ):
        fees(tmp_path, "id,fee\n7,tbd\n1.2E+18,5\n8,€5\n9,$5\n10,5,x\n")


def test_a_currency_with_two_decimals_settles_the_thousands():
    assert [split_amount(each).value(".") for each in ("€8,000", "8.000 EUR", "$1.200", "1.200")] == [
        8000,
        8000,
        1200,
        1.2,
    ]
