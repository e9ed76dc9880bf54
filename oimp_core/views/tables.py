"""`payments.csv` and `rounds.csv`, which are made from the records."""

import msgspec

from .. import files, money
from ..stored import to_csv
from .state import CampaignState

_HEADER = ("influencer", "handle", "fee", "currency", "post", "round", "posted_round")


def write_tables(state: CampaignState) -> None:
    if state.stored_intake:  # rounds.csv is also the sign that a campaign has been run
        files.write(state.store.payments_path, payments_csv(state))
        state.store.records.write_table(state.records)


def payments_csv(state: CampaignState) -> bytes:
    handles, currency = state.handles, state.settings.currency
    rows = (
        (who, handles.get(who), money.plain(fee), currency, " ".join(posts), round, posted_round)
        for who, round, fee, posts, posted_round in map(msgspec.structs.astuple, state.payments)
    )
    return to_csv(_HEADER, rows)
