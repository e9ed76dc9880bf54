"""`payments.csv` and `rounds.csv`, which are made from the records."""

from .. import files, money
from ..campaign.folder import RecordFolder
from ..stored import to_csv
from .journal import Journal
from .position import Position
from .settings import Settings
from .status import handles_of

_HEADER = ("influencer", "handle", "fee", "currency", "post", "round", "posted_round")


def write_tables(folder: str, settings: Settings) -> None:
    if not Journal(folder).load_state():  # rounds.csv is also the sign that a campaign has been run
        return
    position = Position.read(folder, settings)
    files.write(f"{folder}/payments.csv", payments_csv(folder, settings, position))
    RecordFolder(folder).write_rounds_csv(position.outcomes)


def payments_csv(folder: str, settings: Settings, position: Position) -> bytes:
    handles = handles_of(folder, settings)
    rows = (
        (
            each.influencer,
            handles.get(each.influencer),
            money.plain(each.fee),
            settings.currency,
            " ".join(each.posts),
            each.round,
            each.posted_round,
        )
        for each in position.payments
    )
    return to_csv(_HEADER, rows)
