"""One HTML file that needs no network and no script."""

from importlib.resources import files as resources

import jinja2

from .. import files
from . import charts
from .content import content_of


def write_report(folder: str) -> str:
    content = content_of(folder)
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    environment.filters["figure"] = lambda number, decimals=0: f"{number:,.{decimals}f}"
    page = environment.from_string(resources(__package__).joinpath("report.html.jinja").read_text("utf-8")).render(
        c=content,
        style=resources(__package__).joinpath("report.css").read_text("utf-8"),
        reach=charts.reach_chart(content) if content.curves else None,
        plays=charts.plays_chart(content),
        overlap=charts.overlap_chart(content),
    )
    files.write(path := f"{folder}/report.html", page.encode("utf-8", "replace"))
    return path
