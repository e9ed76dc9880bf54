"""Buying plays greedily, each time the one that adds the most people for its fee, and the fee at which each drops out.

A further play of one author counts for less where their mean is in doubt. That spreads the risk: it costs under 1% of
the reach on real logs, and makes the forecast surer.
"""

import heapq
from collections import Counter
from collections.abc import Iterator, Mapping
from copy import copy
from dataclasses import dataclass, field, replace
from itertools import islice
from math import sqrt
from typing import NamedTuple

import numpy as np

from .. import money
from ..ids import Floats, Ints
from .prospects import View

LEAST_GAIN = 0.1  # people; money is left over rather than spent on less
_ROUNDING = 1e-12  # of the budget: fees of 0.1 must fit three times into 0.3
_STEPS = 6000  # of shopping, for all influencers together
_FEWEST_STEPS = 8
_BISECTIONS = 10
_EVERYONE = slice(None)


@dataclass
class Market:
    view: View
    fees: Floats  # of one purchase
    most_plays: Ints  # of each author
    lots: Ints  # the plays in one purchase: more than 1 for a package
    forced: Mapping[int, int] = field(default_factory=dict)  # plays that are bought first, whatever they bring

    def as_seen_in(self, part: View, authors: Ints | slice = _EVERYONE) -> "Market":
        """For a trial on some of the posts, whose authors are these of the market's.

        Real fees follow the whole history, and would give the other posts away: whoever looks cheap did badly in them.
        So each author gets the fee of the one whose rank by retweets they have in this part.
        """
        lots, fees = self.lots[authors], np.empty(len(part.means))
        ranked = np.argsort((self.view.means * self.view.posts)[authors], kind="stable")
        fees[np.argsort(part.means * self.view.posts[authors], kind="stable")] = (self.fees[authors] / lots)[ranked]
        return Market(part, fees * lots, self.most_plays[authors], lots)

    def cost(self, plays: Mapping[int, int]) -> float:
        return money.add(*(self.fees[who] for who, count in plays.items() for _ in range(count // self.lots[who])))


class Purchase(NamedTuple):
    """One play."""

    author: int
    gain: float


class Offer(NamedTuple):
    gain: float
    merit: float  # by which it won


class Basket:
    """Plays in the order of their purchase, and each user's chance that all of them miss."""

    def __init__(self, view: View) -> None:
        self.view, self.purchases, self.plays = view, list[Purchase](), Counter[int]()
        self._missed = np.ones(0, np.float32)  # half the memory to go through, which is most of the time

    @property
    def reach(self) -> float:
        return sum(purchase.gain for purchase in self.purchases)

    def gain(self, author: int, plays: int = 1) -> float:
        prospect = self.view[author]
        if (known := len(self._missed)) < self.view.authors.users:
            missed, self._missed = self._missed, np.ones(self.view.authors.users + known // 4, np.float32)
            self._missed[:known] = missed
        gain, missed = prospect.gain(bought := self.plays[author], self._missed), self._missed
        if plays > 1:
            before = missed[prospect.users]
            for nth in range(bought + 1, bought + plays):
                missed[prospect.users] *= prospect.miss(nth - 1)
                gain += prospect.gain(nth, missed)
            missed[prospect.users] = before
        return gain

    def add(self, author: int, gain: float | None = None) -> None:
        self.purchases.append(Purchase(author, self.gain(author) if gain is None else gain))
        prospect = self.view[author]
        self._missed[prospect.users] *= prospect.miss(self.plays[author])
        self.plays[author] += 1

    def with_plays(self, plays: Mapping[int, int]) -> "Basket":
        for author, count in plays.items():
            for _ in range(count):
                self.add(author)
        return self

    def without(self, author: int) -> "Basket":
        """A copy. The gains of the other purchases stay as they were noted."""
        rest, prospect = Basket(self.view), self.view[author]
        rest.purchases = [purchase for purchase in self.purchases if purchase.author != author]
        rest.plays, rest._missed = self.plays.copy(), self._missed.copy()
        for plays in range(rest.plays.pop(author, 0)):
            rest._missed[prospect.users] /= prospect.miss(plays)
        return rest


class Shopping:
    """The lazy greedy rule. A gain can only fall, so only whoever leads by their last known gain is looked at again."""

    def __init__(self, market: Market, budget: float) -> None:
        self.market, self.budget, self.basket, self.spent = market, budget, Basket(market.view), 0.0
        self._fees: list[float] = market.fees.tolist()
        self._lots: list[int] = market.lots.tolist()
        self._cheapest = min(self._fees)
        self.basket.with_plays(market.forced)
        self.spent += market.cost(market.forced)
        bounds = market.view.expected * market.lots / market.fees
        order = np.argsort(-bounds, kind="stable")
        order = order[(market.view.expected[order] >= LEAST_GAIN) & (market.fees[order] <= self.left)]
        self._queue: list[tuple[float, int]] = list(zip((-bounds[order]).tolist(), order.tolist(), strict=True))

    @property
    def left(self) -> float:
        return self.budget * (1 + _ROUNDING) - self.spent

    def buy(self, author: int, gain: float | None = None) -> None:
        for _ in range(lot := self._lots[author]):
            self.basket.add(author, gain if lot == 1 else None)
        self.spent += self._fees[author]

    def gain(self, author: int) -> float:
        """Of their next purchase."""
        return self.basket.gain(author, self._lots[author])

    def offers(self) -> Iterator[Offer]:
        """Buys each offer once the caller has seen it."""
        queue, fees, basket = self._queue, self._fees, self.basket
        while queue and self._cheapest <= self.left:
            author = queue[0][1]
            is_open = (
                fees[author] <= self.left
                and basket.plays[author] + self._lots[author] <= self.market.most_plays[author]
            )
            if not is_open or (gain := self.gain(author)) < LEAST_GAIN:
                heapq.heappop(queue)
                continue
            merit = gain / (1 + basket.plays[author] * basket.view.doubt[author]) / fees[author]
            heapq.heapreplace(queue, (-merit, author))
            if queue[0][1] == author:
                yield Offer(gain, merit)
                self.buy(author, gain)

    def finish(self) -> "Shopping":
        for _ in self.offers():
            pass
        return self

    def without(self, author: int) -> "Shopping":
        """A copy in which they were never on offer, and their money is back."""
        rest = copy(self)
        rest.basket = self.basket.without(author)
        rest.spent -= self.basket.plays[author] // self._lots[author] * self._fees[author]
        rest._queue = [entry for entry in self._queue if entry[1] != author]
        heapq.heapify(rest._queue)
        return rest


def largest_single(market: Market, budget: float) -> int | None:
    """The author of the one affordable purchase that reaches the most."""
    is_open = (market.fees <= budget * (1 + _ROUNDING) - market.cost(market.forced)) & (
        market.lots <= market.most_plays
    )
    gains = market.view.expected * market.lots * is_open
    gains[list(market.forced)] = 0
    return int(gains.argmax()) if gains.max() >= LEAST_GAIN else None


def begun_with(market: Market, budget: float, first: int | None) -> Shopping:
    shopping = Shopping(market, budget)
    if first is not None:
        shopping.buy(first)
    return shopping


def best_buy(market: Market, budget: float) -> tuple[Shopping, int | None]:
    """Cheap plays can use up the money for a large one. So if the largest was left out, starting with it is tried too.

    Also returns the author who was put first, if that won.
    """
    greedy, largest = Shopping(market, budget).finish(), largest_single(market, budget)
    if largest is None or greedy.basket.plays[largest]:
        return greedy, None
    other = begun_with(market, budget, largest).finish()
    return (other, largest) if other.basket.reach > greedy.basket.reach else (greedy, None)


def drop_out_fees(plan: Shopping, first: int | None) -> dict[int, float]:
    """Shops again without each of them, and notes the highest fee at which they would have won any step.

    In a large plan only the last steps are taken again, which makes the fees estimates. Each is for a purchase.
    """
    market, bought = plan.market, plan.basket
    chosen = [author for author in bought.plays if author not in market.forced]
    kept = max(
        sum(bought.plays[author] // market.lots[author] for author in chosen)
        - max(_STEPS // max(len(chosen), 1), _FEWEST_STEPS),
        0,
    )
    start = begun_with(market, plan.budget, first)
    # The last offer is seen and not bought.
    steps = [(start.left, offer.merit) for offer in islice(start.offers(), int(kept) + bool(kept))]
    money_then, merits = np.array(steps).reshape(-1, 2).T
    fees = {}
    for author in chosen:
        rest = start.without(author)
        in_kept_steps = np.minimum(money_then, rest.gain(author) / merits).max(initial=0)
        fees[author] = _highest_bid(rest, author, max(float(in_kept_steps), float(market.fees[author])))
    if not kept and (largest := largest_single(market, plan.budget)) in fees:
        fees[largest] = _by_planning_again(market, plan.budget, largest, market.fees[largest])
    return fees


def _highest_bid(rest: Shopping, author: int, highest: float) -> float:
    for offer in rest.offers():
        if rest.left <= highest or (own := rest.gain(author)) < LEAST_GAIN:
            return highest
        highest = max(highest, min(rest.left, own / offer.merit))
    return max(highest, rest.left) if rest.gain(author) >= LEAST_GAIN else highest


def _by_planning_again(market: Market, budget: float, author: int, low: float) -> float:
    """The largest single play has a second way into the plan, by being bought first."""

    def stays(fee: float) -> bool:
        fees = market.fees.copy()
        fees[author] = fee
        return bool(best_buy(replace(market, fees=fees), budget)[0].basket.plays[author])

    if stays(high := budget):
        return budget
    for _ in range(_BISECTIONS):
        middle = sqrt(low * high)
        low, high = (middle, high) if stays(middle) else (low, middle)
    return low
