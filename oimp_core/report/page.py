"""A report: one HTML file that needs no network and no script."""

from functools import cache

import jinja2

from .. import files
from ..errors import InputError
from ..live import settings as toml
from ..live.position import Position
from ..live.status import status_of
from ..planning.folder import read_plan
from ..selection.overlap import overlap_of
from ..simulation import about
from .campaign import live_content
from .content import Content
from .plan import plan_content
from .simulation import simulation_content


def content_of(folder: str) -> Content:
    if files.exists(f"{folder}/{toml.NAME}"):
        settings = toml.load_settings(folder)
        position = Position.read(folder, settings)
        content = live_content(folder, settings, position, status_of(folder, settings, position=position))
        content.overlap = overlap_of(toml.load_history(folder), content.leaders)
        return content
    if not files.exists(f"{folder}/{about.NAME}"):
        raise InputError(
            f"{folder} holds no campaign and no results. Give a folder of init, plan, replay, compare or simulate."
        )
    facts = about.read_about(folder)
    return plan_content(read_plan(folder), facts) if facts.kind == "plan" else simulation_content(folder, facts)


@cache
def templates(*more_packages: str) -> jinja2.Environment:
    """The report's templates, and those of other packages that build on them."""
    loader = jinja2.ChoiceLoader([jinja2.PackageLoader(package) for package in (*more_packages, __package__)])
    return jinja2.Environment(
        loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, auto_reload=False
    )


def report_of(folder: str) -> bytes:
    return templates().get_template("report.html.jinja").render(c=content_of(folder)).encode("utf-8", "replace")


def write_report(folder: str) -> str:
    files.write(path := f"{folder}/report.html", report_of(folder))
    return path
