"""One self-contained HTML page."""

from collections.abc import Mapping, Sequence
from importlib.resources import files as resources

import jinja2

from .. import files
from ..campaign.folder import RecordFolder
from ..campaign.records import Outcome
from ..simulation.about import read_about
from .charts import reach_curves


def write_report(folder: str, others: Mapping[str, Sequence[int]]) -> None:
    about = read_about(folder)
    curves = {str(about.settings["policy"]): [outcome.reach for outcome in RecordFolder(folder).all(Outcome)], **others}
    template = jinja2.Template(resources(__package__).joinpath("report.html.jinja").read_text("utf-8"), autoescape=True)
    files.write(
        f"{folder}/report.html", template.render(about=about, curves=curves, chart=reach_curves(curves)).encode()
    )
