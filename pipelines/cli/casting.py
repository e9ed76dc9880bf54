"""The options that say who can be asked, at what price and how often."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, NamedTuple

from typer import Option

from oimp_core.errors import InputError
from oimp_core.formats import amounts
from oimp_core.formats.layouts import collected
from oimp_core.formats.options import ReadOptions
from oimp_core.limits import MAX_ROUNDS
from oimp_core.logs.shelf import Candidate, read_indexes
from oimp_core.policies.pool import Pool, pool_of
from oimp_core.selection.casting import Casting
from oimp_core.selection.roster_file import Excluded, Listed, Listing, read_roster, read_users

from ..batch.request import Request
from .terminal import PAGE, note, warn

if TYPE_CHECKING:
    from ..batch.jobs import Survey

OwnRoster = Annotated[str | None, Option(metavar="FILE", help="Your own roster: an id on each line, or a table.")]
ExcludeUsers = Annotated[str | None, Option(metavar="FILE", help="Staff and bots, who never count.")]


def excluding(request: Request, path: str | None) -> tuple[Request, list[str]]:
    """The request without the retweets of the users in that file, and those users."""
    users = read_users(path, request.options, note) if path else []
    without = Excluded.of(users)
    options = replace(request.options, excluded_handles=without.handles)
    return replace(request, excluded_users=without.keys, options=options), users


class Price(NamedTuple):
    amount: float | None
    currency: str | None


def price_of(text: str | None, option: str, currency: str | None, *, was_a_float: bool = False) -> Price:
    """An option that took only plain numbers in the first release must still read 1.200 as it did then."""
    if text is None:
        return Price(None, currency)
    try:
        written = amounts.split_amount(text)
        currency = amounts.one_currency([currency, *written.currencies])
        try:
            return Price(written.value(), currency)
        except amounts.Ambiguous:
            if PAGE.is_reading or not was_a_float or "," in text or written.currencies:
                raise
            warn(f"Warning: {option} {text} is taken as {float(text):g}. Write thousands without a dot.")
            return Price(written.value("."), currency)
    except ValueError as error:
        raise InputError(f"{option}: {error}. Write it like 1200 or 12.50, in the campaign's currency.") from None


class Cast(NamedTuple):
    found: "Survey"  # its roster holds those who are in the logs
    members: list[Listed]  # all who may be asked, with their fees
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


@dataclass
class Pricing:
    fees: Annotated[str | None, Option(metavar="FILE", help="A table of id and fee.")] = None
    default_fee: Annotated[str | None, Option(metavar="F", help="For those who have no fee.")] = None
    budget: Annotated[str | None, Option(metavar="B", help="For all fees. If no one has a fee, a play costs 1.")] = None
    max_plays: Annotated[int | None, Option(min=1, max=MAX_ROUNDS, help="Of one influencer.")] = None

    def read(self, influencers: str | Listing | None = None, options: ReadOptions | None = None) -> "Purse":
        """Before the logs are read, which may take long."""
        own, prices = (
            read_roster(given, options or ReadOptions(), note) if isinstance(given, str) else given
            for given in (influencers or None, self.fees or None)
        )
        if prices and not any(member.fee for member in prices.members):
            raise InputError(f"{self.fees} gives no fee. Head its columns id and fee.")
        try:
            currency = amounts.one_currency(each.currency for each in (own, prices) if each)
        except ValueError as error:
            roster = influencers if isinstance(influencers, str) else "the plan"
            raise InputError(f"{roster} and {self.fees}: {error}. Give all fees in one.") from None
        default_fee, currency = price_of(self.default_fee, "--default-fee", currency)
        budget, currency = price_of(self.budget, "--budget", currency, was_a_float=isinstance(self, Paying))
        return Purse(self, own, prices, default_fee, budget, currency)


@dataclass
class Paying(Pricing):
    cooldown: Annotated[int, Option(min=0, max=MAX_ROUNDS, help="Rounds between one influencer's plays.")] = 0


@dataclass
class Purse:
    """What the options of `Pricing` or `Paying` come to."""

    given: Pricing
    own: Listing | None
    prices: Listing | None
    default_fee: float | None
    budget: float | None
    currency: str | None

    @property
    def cooldown(self) -> int:
        return self.given.cooldown if isinstance(self.given, Paying) else 0

    @property
    def has_fees(self) -> bool:
        return bool(self.prices or self.default_fee or (self.own and any(each.fee for each in self.own.members)))

    @cached_property
    def casting(self) -> Casting:
        return Casting(self.own and self.own.members, self.prices and self.prices.members, self.default_fee, note)

    def settings(self) -> dict[str, object]:
        return {
            "fees": self.given.fees and os.path.basename(self.given.fees),
            "default_fee": self.default_fee,
            "budget": self.budget,
            "currency": self.currency,
            "max_plays": self.given.max_plays,
            "cooldown": self.cooldown or None,
        }

    @contextmanager
    def cast(
        self, request: Request, min_posts: int, k: int, if_absent: str = "They are left out.", *, or_fewer: bool = False
    ) -> Iterator[Cast]:
        """Read the logs, and take the user's roster or choose one. Cascades can be fetched until the block ends."""
        from .logs import surveyed

        if self.own:
            names = [name for each in self.own.members for name in (each.id, each.handle) if name]
            request = replace(request, wanted_authors=names)
        with surveyed(request, min_posts, 0 if self.own else k, or_fewer=or_fewer) as found:
            candidates = read_indexes(found.indexes)
            if self.own:
                found.roster, members = self.casting.own_among(candidates, if_absent)
                if not found.roster:
                    raise InputError(
                        "the logs hold no post by anyone on the roster. Check its ids against oimp inspect."
                    )
            else:
                found.roster, members = self.casting.among(candidates, found.roster)
            ids = {member.id for member in members}
            yield Cast(found, members, [each for each in candidates if each.author in ids], candidates)
