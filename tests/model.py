"""A live campaign's reach and money, as docs/live.md tells them. It shares no code with the product."""

import math
from dataclasses import dataclass, field
from decimal import Decimal

from tests import brute


@dataclass
class Model:
    fees: dict
    budget: Decimal
    rounds: int
    seats: int
    max_plays: float = math.inf
    cooldown: int = 0
    round: int = 1  # the one that is open, or would be next
    closed: int = 0  # after the end, rounds go on closing
    ended: bool = False
    waiting: list = field(default_factory=list)  # rows of (due round, post, author, day, users)
    plays: dict = field(default_factory=dict)  # (author, day) -> users
    bookings: list = field(default_factory=list)  # (influencer, round, fee)
    paid: list = field(default_factory=list)  # (influencer, fee, round, day of the post)
    declined: set = field(default_factory=set)
    silent: dict = field(default_factory=dict)
    rests_until: dict = field(default_factory=dict)
    pauses: list = field(default_factory=list)  # (influencer, first round, whether paused)

    def __post_init__(self):
        self.fill(self.seats)

    @property
    def spent(self):
        return sum(fee for _, fee, _, _ in self.paid)

    @property
    def left(self):
        return self.budget - self.spent - sum(fee for _, _, fee in self.bookings)

    @property
    def ask(self):
        return [who for who, round, _ in self.bookings if round == self.round]

    def status(self):
        return {
            "round": None if self.ended else self.round,
            "reach": brute.reach(self.plays.items()),
            "ask": self.ask,
            "spent": float(self.spent),
            "committed": float(sum(fee for _, _, fee in self.bookings)),
            "budget": float(self.budget),
        }

    def export(self, posts):
        self.waiting += [(max(day, self.closed + 1), post, who, day, users) for post, who, day, users in posts]
        while self.closed + 1 < max(day for _, _, day, _ in posts):
            self.close()

    def close(self):
        self.closed += 1
        if self.ended:
            self.settle(self.closed, self.new_plays(self.closed))
        else:
            self.count()

    def count(self):
        new, asked = self.new_plays(self.round), self.ask
        for due, _, who, day, users in self.waiting:
            if due <= self.round:
                self.plays.setdefault((who, day), set()).update(users)
        self.settle(self.round, new)
        for who in self.fees:
            if who in {who for who, _ in new}:
                self.silent[who] = self.rests_until[who] = 0
            elif who in asked:
                self.silent[who] = self.silent.get(who, 0) + 1
                if self.silent[who] >= 2:
                    self.rests_until[who] = self.round + 5 * 2 ** (self.silent[who] - 2)
        self.round += 1
        self.declined = set()
        for who, _, _ in (each for each in self.pauses if each[1:] == (self.round, False)):
            self.rests_until[who] = 0
        self.decide()

    def decide(self):
        can_pay = [who for who in self.fees if self.played(who) < self.max_plays and self.fees[who] <= self.left]
        self.ended = self.round > self.rounds or not (can_pay or self.bookings)
        if not self.ended and self.round > self.closed:
            self.fill(self.seats)

    def new_plays(self, round):
        return sorted({(who, day) for due, _, who, day, _ in self.waiting if due <= round} - self.plays.keys())

    def settle(self, round, new_plays):
        for who, day in new_plays:
            if fitting := [each for each in self.bookings if each[0] == who and each[1] in (day, day - 1)]:
                self.bookings.remove(fitting[-1])
                self.paid.append((who, fitting[-1][2], fitting[-1][1], day))
        self.bookings = [each for each in self.bookings if each[1] == round]

    def played(self, who):
        return sum(author == who for author, _ in self.plays)

    def is_paused(self, who, round):
        return [False, *(paused for other, since, paused in self.pauses if other == who and since <= round)][-1]

    def may_book(self, who, fee):
        own = sum(other == who for other, _, _ in self.bookings)
        recent = any(author == who and day + self.cooldown >= self.round for author, day in self.plays)
        too_soon = self.cooldown and (own or recent)
        return not (
            self.ended or who in self.ask or too_soon or self.played(who) + own >= self.max_plays or fee > self.left
        )

    def fill(self, seats):
        terms = brute.terms_of_index(
            list(self.fees), [(who, users) for (who, _), users in self.plays.items()], self.round
        )
        for _ in range(seats):
            free = [
                who
                for who, fee in self.fees.items()
                if self.may_book(who, fee) and who not in self.declined and not self.is_paused(who, self.round)
            ]
            if free:
                rested = [who for who in free if self.rests_until.get(who, 0) < self.round]
                best = max(rested, key=lambda who: sum(terms[who]) / float(self.fees[who]), default=free[0])
                self.bookings.append((best, self.round, self.fees[best]))

    # The commands. Each says whether it is allowed.

    def decline(self, who):
        if own := [each for each in self.bookings if each[0] == who]:
            self.bookings.remove(own[-1])
            if own[-1][1] == self.round:
                self.declined.add(who)
                self.fill(1)
        return bool(own)

    def book(self, who, fee):
        if allowed := self.may_book(who, fee or self.fees[who]):
            self.bookings.append((who, self.round, fee or self.fees[who]))
        return allowed

    def set(self, who=None, fee=None, budget=None, rounds=None):
        if (budget and budget < self.budget - self.left) or (rounds and rounds < self.round - self.ended):
            return False
        self.fees |= {who: fee} if fee else {}
        self.budget, self.rounds = budget or self.budget, rounds or self.rounds
        if not self.ended:
            self.fill(self.seats - len(self.ask))
            return True
        self.decide()
        while not self.ended and self.round <= self.closed:
            self.count()
        return True

    def toggle(self, who):
        if allowed := not self.ended and self.round < self.rounds:
            self.pauses.append((who, self.round + 1, not self.is_paused(who, math.inf)))
        return allowed
