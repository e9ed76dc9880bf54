"""The step that shows how a file is read, the rate card, and the page's words."""

import ast
import re
from pathlib import Path

import pytest

from oimp_core.formats.options import ReadOptions
from oimp_core.logs.preview import preview_of
from oimp_core.selection.rate_card import Mends, Offer, read_rate_card, typed_table
from oimp_core.stored import to_csv
from oimp_pipelines.web.file_templates import TEMPLATES
from oimp_pipelines.web.importing import answered, grids_of
from oimp_pipelines.web.wording import in_page_words
from tests.synthetic import jsonl, tweet

ROOT = Path(__file__).parents[3]


@pytest.fixture
def read(tmp_path):
    def read(content, *answers):
        """The preview and its first grid, after the user has sent each of these forms."""
        (path := tmp_path / "file").write_bytes(content if isinstance(content, bytes) else content.encode())
        known, found = [], preview_of([str(path)], ReadOptions())
        for values in answers:
            known += answered(found, known, {f"t0-{name}": value for name, value in values.items()})
            found = preview_of([str(path)], ReadOptions(tables=tuple(known)))
        return found, next(grids_of(found, known), None)

    return read


def test_a_guess_is_shown_and_used_only_once_it_is_sent(read):
    table = "Clip,Maker,Fan\n1,101,7\n1,101,8\n2,102,7\n3,101,9\n"
    found, grid = read(table)
    assert (grid.roles, found.people, len(found.questions)) == (["post", "author", "user"], 0, 1)
    found, grid = read(table, {"kind": "like"})
    assert (found.kinds, found.people, found.posts, found.questions, grid.kind) == ({"like": 4}, 3, 3, [], "like")


def test_a_role_can_be_moved_and_a_recognised_column_can_be_left_unused(read):
    table = "post,author,user,time,Seen,At\n1,101,7,2020-01-01,2024-03-01,09:30\n1,101,8,2020-01-01,2024-03-02,10:00\n"
    assert read(table)[0].first.startswith("2020")
    assert read(table, {"role-3": ""})[0].first is None
    found, grid = read(table, {"role-4": "time", "role-5": "clock"})
    assert found.first == "2024-03-01T09:30:00Z" and grid.roles[3] == ""
    assert read(table, {"role-3": ""}, {"role-3": "time"})[0].first.startswith("2020")


def test_unknown_words_and_unclear_dates_are_asked_one_after_the_other(read):
    table = "post,author,user,action,time\n1,101,7,repost,01/02/2024\n1,101,8,zap,01/02/2024\n1,101,9,peek,01/03/2024\n"
    assert read(table)[0].questions[0].words == ("zap", "peek")
    words = {"word-0": "repost", "word-1": "other"}
    assert read(table, words)[0].questions[0].about == "date_order"
    found, _ = read(table, words, {"dates": "dmy"})
    assert (found.kinds, found.first[:10], found.questions) == ({"repost": 2}, "2024-02-01", [])


def test_a_posts_text_is_shown_but_never_that_of_a_comment_on_it(read):
    post = tweet(1, 101, 5) | {"text": "Look\n at this"}
    assert read(jsonl(post))[0].texts == {"1": "Look at this"}
    table = "post,author,user,kind,text\n1,101,7,comment,Nice\n2,101,,post,Mine\n2,101,8,comment,Hm\n"
    assert read(table)[0].texts == {"2": "Mine"}


@pytest.mark.parametrize(
    "name, kinds", [("export", {"repost": 3}), ("history", {"repost": 4}), ("orders", {"order": 3})]
)
def test_a_template_is_read_without_a_question(read, name, kinds):
    found, grid = read(to_csv(TEMPLATES[name][0], TEMPLATES[name][1:]))
    assert (found.kinds, found.questions, found.rejected) == (kinds, [], 0) and all(grid.roles)


@pytest.mark.parametrize(
    "table, mends, fees",
    [
        (to_csv(TEMPLATES["fees"][0], TEMPLATES["fees"][1:]).decode(), Mends(), ["€200", "€700 for 3 posts"]),
        ("@anna,200\n@ben,1200.50\n", Mends({"id": 0, "fee": 1}), ["200", "1200.50"]),
        ("Rates\nWer;Netto;Fee\n@anna;1.200,00 €;9\n@ben;90,50;9\n", Mends({"id": 0, "fee": 1}), ["€1200", "€90.50"]),
        (
            "id,fee\nanna,1,200\nben,soon\nchris,?\n",
            Mends({}, {2: {0: "anna", 1: "1200"}, 3: {1: "80"}}, [4]),
            ["1200", "80"],
        ),
    ],
)
def test_a_rate_card_is_mended_in_place(tmp_path, table, mends, fees):
    (path := tmp_path / "card.csv").write_text(table, "utf-8")
    assert [each.fee for each in read_rate_card(str(path), mends).offers] == fees
    if mends != Mends():
        card = read_rate_card(str(path), Mends())
        assert not card.offers and (card.problem or any(row.faults for row in card.rows))


def test_a_typed_package_is_a_package():
    [member], currency, _ = typed_table([Offer("anna", fee=" €700 for 3 posts", codes="A1 A2")])
    assert (member.fee, member.package, member.codes, currency) == (233.33, (3, 700), ["a1", "a2"], "€")


def messages_in(path):
    """Each string of the source, with X for what is filled in."""
    tree = ast.parse(path.read_text("utf-8"))
    inner = {id(part) for node in ast.walk(tree) if isinstance(node, ast.JoinedStr) for part in node.values}
    inner |= {id(node.value) for node in ast.walk(tree) if isinstance(node, ast.Expr)}  # docstrings
    for node in (each for each in ast.walk(tree) if id(each) not in inner):
        if isinstance(node, ast.JoinedStr):
            yield "".join(part.value if isinstance(part, ast.Constant) else "X" for part in node.values)
        elif isinstance(node, ast.Constant) and isinstance(node.value, str):
            yield re.sub(r"\{(--[\w-]+|oimp \w+)\}", r"\1", re.sub(r"\{(:\w*)?\}", "X", node.value))


@pytest.mark.parametrize(
    "module",
    [
        *(f"oimp_core/views/{name}" for name in ("status", "input_warnings", "narration", "posts", "reasons")),
        *(f"oimp_core/planning/{name}" for name in ("cautions", "planner", "left_out")),
        *(
            f"oimp_core/formats/layouts/{name}"
            for name in ("doubts", "table", "orders", "kind_columns", "time_columns")
        ),
        "oimp_core/campaign/amendments",
        "oimp_core/selection/resolver",
    ],
)
def test_no_message_reaches_the_page_with_an_option_or_a_command(module):
    texts = [
        in_page_words(f"The cause. {each[0].upper()}{each[1:]}")
        for each in messages_in(ROOT / f"{module}.py")
        if " " in each
    ]
    assert (
        texts
        and [each for each in texts if re.search(r"--[a-z]|toml|oimp (set|take|run|post)|max_plays|roster", each)] == []
    )


def test_the_users_own_text_is_left_as_it_is():
    text = "the roster.csv of @roster has '--fee' and #plays, in my plays list.csv."
    assert in_page_words(text, names=["my plays list.csv"]) == "T" + text[1:]
