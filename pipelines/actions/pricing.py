"""Who can be asked, and at what price: from the user's roster, fees and budget, and from the logs."""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Literal, NamedTuple

import msgspec

from oimp_core import files
from oimp_core.errors import InputError, Message, printable
from oimp_core.formats import amounts
from oimp_core.formats.layouts import collected
from oimp_core.formats.names import EMAIL, customer_id, plain_handle
from oimp_core.formats.options import ReadOptions
from oimp_core.logs.cascades import Candidate, read_indexes
from oimp_core.policies.pool import Pool, pool_of
from oimp_core.selection.rate_card import typed_table
from oimp_core.selection.resolver import RosterResolver
from oimp_core.selection.roster import described
from oimp_core.selection.roster_file import Excluded, RosterRow, RosterTable, owners_of, read_roster, read_users
from oimp_core.simulation import about
from oimp_core.simulation.synth import is_synthetic
from oimp_core.views.state import CampaignState

from ..batch.request import BatchRequest
from .base import Context, option
from .logs import surveyed
from .options import BookingOptions, PriceOptions

if TYPE_CHECKING:
    from ..batch.jobs import Survey


def price_of(
    text: str | None, field: str, currency: str | None, *, may_be_zero: bool = False
) -> tuple[float | None, str | None]:
    """The amount, and the currency that is known after it."""
    if text is None:
        return None, currency
    try:
        written = amounts.split_amount(text)
        currency = amounts.one_currency([currency, *written.currencies])
        return written.value(may_be_zero=may_be_zero), currency
    except ValueError as error:
        advice = "{}: {}. Write it like 1200 or 12.50, in the campaign's currency."
        raise InputError(Message(advice, option(field), error)) from None


def new_currency(state: CampaignState, currency: str | None) -> str | msgspec.UnsetType:
    """For a change, if it is the first to name the campaign's currency."""
    return msgspec.UNSET if state.currency or not currency else currency


def hashed(customers: Sequence[str]) -> list[str]:
    """For a list that is to be stored."""
    return [customer_id(each) if re.match(EMAIL, each) else each for each in customers]


def excluding(batch: BatchRequest, path: str | None, context: Context) -> tuple[BatchRequest, list[str]]:
    """The request without the retweets of the users in that file, and those users."""
    users = read_users(path, batch.options, context.note) if path else []
    users = hashed(users) if {"order", "click"} & {*batch.options.count} else users
    without = Excluded.of(users)
    options = replace(batch.options, excluded_handles=without.handles)
    return replace(batch, excluded_users=without.keys, options=options), users


class RosterChoice(NamedTuple):
    found: "Survey"  # its roster holds those who are in the logs
    members: list[RosterRow]  # all who may be asked, with their fees
    candidates: list[Candidate]  # those of them who are in the logs
    everyone: list[Candidate]  # all the logs' candidates, whether they may be asked or not

    @property
    def fees(self) -> dict[str, float]:
        return {member.id: member.fee for member in self.members if member.fee}

    @property
    def network(self) -> str | None:
        return collected.network_among(self.found.summary.formats)

    def pool_for(self, *policies: str) -> Pool | None:
        return pool_of(self.everyone) if "fitted" in policies else None

    def facts(
        self, kind: Literal["replay", "compare", "plan"], inputs: Sequence[str], settings: dict[str, object]
    ) -> about.About:
        return about.About(
            kind=kind,
            synthetic=is_synthetic(inputs),
            inputs=[printable(os.path.basename(files.slashed(given).rstrip("/"))) for given in inputs],
            settings=settings,
            roster=described(self.found.roster),
            handles={member.id: member.handle for member in self.members if member.handle},
            fees=self.fees,
            summary=self.found.summary,
        )


class Pricing:
    """What the options about money come to. They are read before the logs, which may take long."""

    def __init__(
        self,
        given: PriceOptions,
        context: Context,
        roster: str | RosterTable | None = None,
        options: ReadOptions | None = None,
    ) -> None:
        self._context, self._fees_file, options = context, given.fees, options or ReadOptions()
        self.max_plays, self.cooldown = given.max_plays, given.cooldown if isinstance(given, BookingOptions) else 0
        own = read_roster(roster, options, context.note) if isinstance(roster, str) else roster
        prices = read_roster(given.fees, options, context.note) if given.fees else None
        if prices and not any(member.fee for member in prices.members):
            raise InputError(f"{given.fees} gives no fee. Head its columns id and fee.", field="fees")
        if given.offers_are_roster:
            own = typed_table(given.offers)
        elif any(each.fee.strip() for each in given.offers):
            prices = typed_table(given.offers)
        self.own = own
        try:
            currency = amounts.one_currency(each.currency for each in (own, prices) if each)
        except ValueError as error:
            named = roster if isinstance(roster, str) else "the plan"
            raise InputError(f"{named} and {given.fees}: {error}. Give all fees in one.", field="fees") from None
        self.default_fee, currency = price_of(given.default_fee, "default_fee", currency)
        self.budget, self.currency = price_of(given.budget, "budget", currency)
        self.resolver = RosterResolver(own and own.members, prices and prices.members, self.default_fee, context.note)
        self.has_fees = bool(prices or self.default_fee or (own and any(each.fee for each in own.members)))

    def settings(self) -> dict[str, object]:
        return {
            "fees": self._fees_file and os.path.basename(self._fees_file),
            "default_fee": self.default_fee,
            "budget": self.budget,
            "currency": self.currency,
            "max_plays": self.max_plays,
            "cooldown": self.cooldown or None,
        }

    def with_codes(self, batch: BatchRequest) -> BatchRequest:
        """So that orders and clicks among the logs can be read."""
        members = self.resolver.with_codes()
        if not members or (batch.options.count and {"order", "click"}.isdisjoint(batch.options.count)):
            return batch
        options = replace(batch.options, codes=owners_of({each.id: each.codes for each in members}))
        handles = {each.id: plain_handle(each.handle or each.id) for each in members}
        return replace(batch, options=options, handles=handles)

    @contextmanager
    def choose_roster(
        self,
        batch: BatchRequest,
        min_posts: int,
        k: int,
        if_absent: str = "They are left out.",
        *,
        or_fewer: bool = False,
    ) -> Iterator[RosterChoice]:
        """Read the logs, and take the user's roster or choose one. Cascades can be fetched until the block ends."""
        batch = self.with_codes(batch)
        wanted = self.own.members if self.own else self.resolver.with_codes() if batch.options.codes else []
        batch = replace(
            batch, wanted_authors=[*batch.wanted_authors, *(name for m in wanted for name in (m.id, m.handle) if name)]
        )
        with surveyed(batch, self._context, min_posts, 0 if self.own else k, or_fewer=or_fewer) as found:
            candidates = read_indexes(found.indexes)
            if self.own:
                found.roster, members = self.resolver.own_among(candidates, if_absent)
            else:
                found.roster, members = self.resolver.among(candidates, found.roster)
            if not found.roster:
                raise InputError("the logs hold no post by anyone on the roster. Check its ids against oimp inspect.")
            ids = {member.id for member in members}
            own = [each for each in candidates if each.author in ids]
            is_by_code = found.summary.formats.keys() & {"orders", "clicks"}  # so nothing is known of other authors
            yield RosterChoice(found, members, own, own if is_by_code else candidates)
