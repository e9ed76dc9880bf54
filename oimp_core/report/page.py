"""A report: one HTML file that needs no network and no script."""

from functools import cache

import jinja2

from .. import files
from ..errors import InputError
from ..planning.plan import read_plan
from ..selection.overlap import overlap_of
from ..simulation import about
from ..views.state import CampaignState
from ..views.status import status_of
from .campaign import live_content
from .content import Content
from .results import plan_content, simulation_content


def content_of(subject: str | CampaignState) -> Content:
    """Of a live campaign, or of a folder of results."""
    if isinstance(subject, CampaignState):
        content = live_content(subject, status_of(subject))
        content.overlap = overlap_of(subject.store.history(), content.leaders)
        return content
    if not files.exists(f"{subject}/{about.NAME}"):
        raise InputError(
            f"{subject} holds no campaign and no results. Give a folder of init, plan, replay, compare or simulate."
        )
    facts = about.read_about(subject)
    return plan_content(read_plan(subject), facts) if facts.kind == "plan" else simulation_content(subject, facts)


@cache
def templates(*more_packages: str) -> jinja2.Environment:
    """The report's templates, and those of other packages that build on them."""
    loader = jinja2.ChoiceLoader([jinja2.PackageLoader(package) for package in (*more_packages, __package__)])
    return jinja2.Environment(
        loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, auto_reload=False
    )


def report_of(subject: str | CampaignState) -> bytes:
    return templates().get_template("report.html.jinja").render(c=content_of(subject)).encode("utf-8", "replace")


def write_report(folder: str, campaign: CampaignState | None = None) -> str:
    files.write(path := f"{folder}/report.html", report_of(campaign or folder))
    return path
