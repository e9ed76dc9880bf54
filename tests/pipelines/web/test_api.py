"""Every action of the page, by JSON."""

import io

import jsonschema
import openpyxl
import pytest

from oimp_pipelines.actions.collect import collect
from oimp_pipelines.web import api, campaign_forms
from tests.story import issued, reach_of, rows
from tests.synthetic import make_log, table_of

SPRING = "/api/campaigns/spring"


@pytest.fixture
def ask(served):
    """Checks each body and each answer against the API's description."""
    description = served.client.get("/openapi.json").json()

    def check(value, part):
        jsonschema.validate(
            value, part["content"]["application/json"]["schema"] | {"components": description["components"]}
        )

    def ask(path, status=200, **body):
        answer = served.client.post(path, json=body)
        assert answer.status_code == status, answer.text
        operation = description["paths"][path.replace("spring", "{id}")]["post"]
        check(answer.json(), operation["responses"][str(status)])
        if status == 200:
            check(body, operation["requestBody"])
        return answer.json()

    return ask


def upload(served, name, text):
    return served.client.post("/api/uploads", params={"name": name}, content=text).json()["id"]


def test_every_form_of_a_campaign_has_its_action_in_the_api():
    assert {form.action for form in campaign_forms.FORMS.values()} == {*api.ACTIONS.values(), collect}


@pytest.mark.slow
def test_a_dry_run_changes_nothing_and_its_revision_holds_only_until_something_changes(served, spring, ask):
    export = upload(served, "week.csv", rows((1, 101, 7, 5), (2, 101, 8, 6), (2, 101, 9, 7), (9, 99, "", 25)))
    before, week = issued(spring), {"exports": [export], "ignore": ["2"]}
    tried = ask(f"{SPRING}/actions/take", **week, dry_run=True)
    assert [(each["post"], each["state"], each["paid"]) for each in tried["posts"]] == [
        ("1", "counted", 200),
        ("2", "ignored", 0),
    ]
    assert (tried["closed_rounds"], tried["status"]["reach"], issued(spring)) == ([1], 1, before)
    ask(f"{SPRING}/actions/book", influencer="@synthetic_a", fee="0")
    assert "has changed" in ask(f"{SPRING}/actions/take", 409, **week, revision=tried["revision"])["error"]
    done = ask(
        f"{SPRING}/actions/take", **week, revision=ask(f"{SPRING}/actions/take", **week, dry_run=True)["revision"]
    )
    assert (done["status"]["spent"], reach_of(spring)) == (0, [1])
    assert served.client.get(f"{SPRING}/revision").json() == {"revision": done["revision"]}


@pytest.mark.parametrize(
    "name, body",
    [
        ("decline", {"influencer": "101"}),
        ("posted", {"influencer": "101"}),
        ("ignore", {"post": "5", "unseen": True}),
        ("set", {"budget": "1200", "tag": ["#spring"]}),
        ("add", {"influencer": "104", "fee": "10"}),
        ("remove", {"influencer": "103"}),
        ("end", {}),
        ("configure", {"title": "Autumn", "count": ["comment"], "excluded_users": ["@bot"]}),
    ],
)
def test_an_action_writes_only_without_dry_run(served, spring, ask, name, body):
    def written():
        return {path: path.read_bytes() for path in spring.rglob("*") if path.is_file() and "lock" not in path.name}

    before, tried = written(), ask(f"{SPRING}/actions/{name}", **body, dry_run=True)
    assert tried["dry_run"] and tried["lines"] and written() == before
    ask(f"{SPRING}/actions/{name}", 409, **body, revision="9-9-9-9")
    assert not ask(f"{SPRING}/actions/{name}", **body, revision=tried["revision"])["dry_run"] and written() != before


def test_a_request_can_name_no_place(served, spring, ask):
    for body in ({"exports": [str(spring / "campaign.toml")]}, {"exports": [".."]}):
        ask(f"{SPRING}/actions/take", 404, **body)
    ask(f"{SPRING}/actions/configure", 404, logo=str(spring / "campaign.toml"))
    ask(f"{SPRING}/actions/pause", 422, influencer="101", folder="/")
    ask(f"{SPRING}/actions/collect", 422, service="http://127.0.0.1:1")
    for key in ("out", "fees", "influencers", "exclude_users"):
        ask("/api/plans", 422, inputs=[], **{key: str(spring)})
    for key in ("policy", "source", "sink", "history"):
        ask("/api/campaigns", 422, title="x", start="2024-03-01", **{key: "os:getcwd"})


def test_from_uploads_to_a_plan_a_campaign_and_its_reports(served, spring, ask):
    log = make_log(authors=6)
    history = upload(served, "old.csv", table_of(log))
    assert ask("/api/previews", files=[history])["authors"] == 6
    card = upload(
        served, "fees.csv", "id,Fee (€)\n" + "".join(f"{who},{'?' * (not n)}71\n" for n, who in enumerate(log))
    )
    assert [each["line"] for each in ask("/api/rate-cards", file=card)["rows"] if each["faults"]] == [2]
    offers = ask("/api/rate-cards", file=card, mends={"cells": {"2": {"1": "333"}}})["offers"]
    first = next(iter(log))
    plan = ask("/api/plans", inputs=[history], offers=offers, budget="1000", **{"with": [f"{first}=2"]})
    start = {"title": "Summer", "start": "2024-03-01", "plan": plan["id"], "books_choices": True}
    tried = ask("/api/campaigns", **start, dry_run=True)
    assert served.client.get("/api/campaigns").json() == {"campaigns": ["spring"]}
    status = ask("/api/campaigns", **start)["status"]
    assert status == tried["status"]
    assert [each["fee"] for each in status["bookings"] + status["reserved"] if each["influencer"] == first] == [
        333,
        333,
    ]
    for path in (f"/api/plans/{plan['id']}/report", "/api/campaigns/summer/report"):
        team, client = (served.client.get(path, params={"for": reader}).text for reader in ("team", "client"))
        assert "€333" in team and "€333" not in client and "€666" not in client
    assert served.client.delete(f"/api/uploads/{history}").status_code == 204
    ask("/api/previews", 404, files=[history])


def test_a_rate_card_may_be_a_workbook_of_numbers_and_a_gift_is_explained(served, ask):
    book, content = openpyxl.Workbook(), io.BytesIO()
    for row in (["Creator", "Fee"], ["@a", 180.5], [102, 1200], ["@c", "gifted"], ["@d", 0]):
        book.active.append(row)
    book.save(content)
    card = upload(served, "fees.xlsx", content.getvalue())
    faults = [" ".join(each["faults"]) for each in ask("/api/rate-cards", file=card)["rows"]]
    assert ["gifted post" in each for each in faults] == [False, False, True, True]
    offers = ask("/api/rate-cards", file=card, mends={"left_out": [4, 5]})["offers"]
    assert [(each["id"].lstrip("@"), float(each["fee"])) for each in offers] == [("a", 180.5), ("102", 1200)]
