"""The actions themselves, without a command line or a page."""

import sys
from collections import Counter
from contextlib import nullcontext
from pathlib import Path

import pytest

from oimp_core.errors import InputError
from oimp_pipelines.actions import campaign, deals, posts, roster, running
from oimp_pipelines.actions.base import Context, request_type
from oimp_pipelines.actions.synthetic import DemoRequest, demo_campaign
from tests.story import drop, paid_campaign, rows


class Quiet(Context):
    def tell(self, text, level="info"):
        pass

    def progress(self, label, measure, *, in_bytes=False):
        return nullcontext()


def act(action, folder, **values):
    return action(request_type(action).of({"folder": str(folder), **values}), Quiet())


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file() and "lock" not in path.name}


@pytest.fixture
def folder(oimp, tmp_path):
    """In round 2, with 102 booked and 103 paused."""
    folder = paid_campaign(oimp, tmp_path / "spring", "--budget", 2000)
    oimp("pause", folder, 103)
    drop(folder, "first.csv", rows((1, 101, 7, 5), (1, 101, 8, 6)))
    oimp("close", folder)
    (tmp_path / "second.csv").write_text(rows((2, 102, 9, 30), (1, 101, 5, 31), (9, 99, "", 50)) + "no row\n")
    return folder


@pytest.mark.slow
def test_a_dry_run_writes_nothing_and_gives_what_the_real_run_gives_once(folder):
    week = [
        (deals.book, {"influencer": "@synthetic_a", "fee": "120"}),
        (deals.decline, {"influencer": "102"}),
        (deals.set_terms, {"budget": "1800", "rounds": 9}),
        (roster.resume, {"influencer": "103"}),
        (roster.add, {"influencer": "104", "fee": "10"}),
        (roster.pause, {"influencer": "101"}),
        (running.take, {"exports": [str(folder.with_name("second.csv"))]}),
        (posts.ignore, {"post": "1"}),
        (posts.posted, {"influencer": "101", "post": "1"}),
        (deals.settle, {"influencer": "101"}),
        (deals.book, {"influencer": "103", "fee": "100", "posts": 2}),
        (roster.remove, {"influencer": "104"}),
        (running.close, {}),
        (running.end, {}),
        (campaign.undo, {}),
    ]
    for action, values in week:
        before = contents(folder)
        tried = act(action, folder, dry_run=True, **values)
        assert (tried.is_dry_run, contents(folder)) == (True, before), action
        done = act(action, folder, revision=tried.revision, **values)
        assert (done.is_dry_run, done) == (False, tried), action
        assert (after := contents(folder)) != before, action
        with pytest.raises(InputError, match="has changed") as refusal:
            act(action, folder, revision=tried.revision, **values)
        assert (refusal.value.field, contents(folder)) == ("revision", after), action


def test_a_refusal_has_its_field_and_is_the_same_in_a_dry_run(folder):
    mistakes = [
        (deals.book, {"influencer": "101", "fee": "1.200"}, "fee"),
        (deals.book, {"influencer": "101", "fee": "$5"}, "fee"),
        (deals.set_terms, {"budget": "lots"}, "budget"),
        (deals.set_terms, {"rounds": 0}, "rounds"),
        (roster.pause, {"influencer": "999"}, "influencer"),
        (roster.pause, {"influencer": "101", "from_round": 1}, "from_round"),
        (roster.add, {"influencer": "104"}, "fee"),
        (running.close, {"round": 7}, "round"),
        (running.take, {"exports": [str(folder / "campaign.toml")]}, "exports"),
    ]
    before = contents(folder)
    for action, values, field in mistakes:
        refusals = []
        for dry_run in (True, False):
            with pytest.raises(InputError) as refusal:
                act(action, folder, dry_run=dry_run, **values)
            refusals.append((refusal.value.field, str(refusal.value)))
        assert (refusals[0], refusals[0][0]) == (refusals[1], field)
    assert contents(folder) == before


@pytest.mark.parametrize("action", [campaign.status, campaign.list_steps, campaign.report])
def test_a_view_reads_no_file_twice(folder, action):
    opened, watched = Counter(), [str(folder)]

    def watch(event, args):
        if event == "open" and watched and str(args[0]).startswith(watched[0]) and args[1] in ("r", "rb"):
            opened[args[0]] += 1

    sys.addaudithook(watch)
    act(action, folder)
    watched.clear()  # a hook cannot be removed
    assert opened[f"{folder}/outcomes/000001.json"] == 1
    assert {path: count for path, count in opened.items() if count > 1} == {}


@pytest.mark.slow
def test_the_demos_campaign_is_kept_when_its_export_has_been_moved(tmp_path):
    campaigns, export = demo_campaign(request := DemoRequest(str(tmp_path)), Quiet())
    Path(export).rename(tmp_path / "campaigns/spring/inbox/week-7.csv")
    before = contents(tmp_path)
    assert (demo_campaign(request, Quiet()), contents(tmp_path)) == ((campaigns, None), before)
