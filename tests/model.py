"""A live campaign's reach and money, as the manual tells them. It shares no code with the product."""

import math
from dataclasses import dataclass, field, replace
from decimal import Decimal

from tests import brute


@dataclass(eq=False)
class Booking:
    who: str
    round: int | None  # None for a package's post that is not booked yet
    fee: Decimal
    part: tuple | None = None  # of a package


@dataclass(eq=False)
class Payment:
    booking: Booking
    post: str
    day: int
    by_user: bool = False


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
    stopped: bool = False
    posts: dict = field(default_factory=dict)  # post -> (author, day), for all that are known
    waiting: list = field(default_factory=list)  # rows of (due round, post, users, whether it was to count on closing)
    seen: list = field(default_factory=list)  # the posts that a closed round has had
    replaced: set = field(default_factory=set)  # the posts without an id, for which the user has given one since
    ignored: set = field(default_factory=set)
    plays: dict = field(default_factory=dict)  # (author, day) -> users
    void: set = field(default_factory=set)  # the plays whose posts are all ignored
    seeds: list = field(default_factory=list)
    bookings: list = field(default_factory=list)  # the open and the reserved
    lapsed: list = field(default_factory=list)
    paid: list = field(default_factory=list)
    settled: list = field(default_factory=list)
    declined: set = field(default_factory=set)
    removed: set = field(default_factory=set)
    silent: dict = field(default_factory=dict)
    rests_until: dict = field(default_factory=dict)
    pauses: list = field(default_factory=list)  # (influencer, first round, whether paused)

    def __post_init__(self):
        self.fill(self.seats)

    @property
    def spent(self):
        return sum(each.booking.fee for each in self.paid)

    @property
    def left(self):
        return self.budget - self.spent - sum(each.fee for each in self.bookings)

    @property
    def open(self):
        return [each for each in self.bookings if each.round]

    def own(self, who):
        return [each for each in self.bookings if each.who == who]

    def status(self):
        return {
            "round": None if self.ended else self.round,
            "reach": brute.reach(self.plays.items()),
            "ask": [who for who in self.seeds if any(each.round == self.round for each in self.own(who))],
            "spent": float(self.spent),
            "committed": float(sum(each.fee for each in self.bookings)),
            "budget": float(self.budget),
            "settled": float(
                sum(each.booking.fee for each in self.paid) - sum(each.booking.fee for each in self.owed())
            ),
        }

    # Rounds

    def export(self, posts):
        for post, who, day, users in posts:
            if who not in self.removed:
                self.posts[post] = who, day
                self.waiting.append([max(day, self.closed + 1), post, users, None])
        while self.closed + 1 < max(day for _, _, day, _ in posts):
            self.close()

    def close(self):
        self.closed += 1
        for row in (row for row in self.waiting if row[0] == self.closed):
            row[3] = row[1] not in self.ignored | self.replaced and self.posts[row[1]][0] not in self.removed
        if not self.ended:
            self.count()
        elif self.bookings:
            self.pay(self.closed, self.new_plays(self.closed))

    def rows(self, round):
        return [(post, users) for due, post, users, counts in self.waiting if due == round and counts]

    def new_plays(self, round):
        """Each with its new posts."""
        fresh = sorted(
            {post for post, _ in self.rows(round)} - {*self.seen}, key=lambda post: (post[0] != "p", len(post), post)
        )
        plays = sorted({self.posts[post] for post in fresh} - (self.plays.keys() - self.void))
        return {play: [post for post in fresh if self.posts[post] == play] for play in plays}

    def count(self):
        new = self.new_plays(self.round)
        self.pay(self.round, new)
        self.void -= new.keys()
        for post, users in sorted(self.rows(self.round), key=lambda row: (len(row[0]), row[0])):
            self.plays.setdefault(self.posts[post], set()).update(users)
            self.seen += [post] * (post not in self.seen)
        for who in self.fees:
            if who in {who for who, _ in new}:
                self.silent[who] = self.rests_until[who] = 0
            elif who in self.seeds:
                self.silent[who] = self.silent.get(who, 0) + 1
                if self.silent[who] >= 2:
                    self.rests_until[who] = self.round + 5 * 2 ** (self.silent[who] - 2)
        self.round += 1
        self.seeds, self.declined = [], set()
        for who, _, _ in (each for each in self.pauses if each[1:] == (self.round, False)):
            self.rests_until[who] = 0
        self.decide()

    def pay(self, round, new_plays):
        for (who, day), posts in new_plays.items():
            if any(each.by_user and each.post in posts for each in self.paid):
                continue
            own = [each for each in self.open if each.who == who]
            single = [each for wanted in (day, day - 1) for each in own if each.round == wanted and not each.part]
            if fitting := single or sorted(
                (each for each in own if each.part and each.round <= day), key=lambda each: (each.round, each.part)
            ):
                self.bookings.remove(fitting[0])
                self.paid.append(Payment(fitting[0], posts[0], day))
        for each in self.open:
            if each.round < round and (self.ended or not each.part):
                self.bookings.remove(each)
                self.lapsed.append(each)

    def decide(self):
        members = [who for who in self.fees if who not in self.removed]
        can_pay = [who for who in members if self.played(who) < self.max_plays and self.fees[who] <= self.left]
        self.ended = self.stopped or self.round > self.rounds or not (can_pay or self.bookings)
        if self.ended:
            for each in self.bookings:
                each.round = each.round or self.round - 1
        elif self.round > self.closed:
            self.fill_round()

    # Whom to book

    def played(self, who):
        return sum(author == who for author, _ in self.plays.keys() - self.void)

    def plays_left(self, who):
        unseen = sum(each.by_user and each.post not in self.seen for each in self.paid if each.booking.who == who)
        return self.max_plays - self.played(who) - len(self.own(who)) - unseen

    def is_paused(self, who, round):
        return [False, *(paused for other, since, paused in self.pauses if other == who and since <= round)][-1]

    def is_cooling(self, who):
        posts = (self.posts[post] for post in self.delivered(self.ignored))
        recent = any(author == who and day + self.cooldown >= self.round for author, day in posts)
        return bool(self.cooldown) and (recent or any(each.round for each in self.own(who)))

    def may_book(self, who, fee):
        is_booked = any(each.round == self.round for each in self.own(who))
        is_out = self.ended or is_booked or who in self.removed or self.is_cooling(who)
        return not is_out and self.plays_left(who) > 0 and fee <= self.left

    def add(self, booking):
        booking.round = self.round
        self.bookings = [each for each in self.bookings if each is not booking] + [booking]
        self.seeds += [booking.who] * (booking.who not in self.seeds)

    def fill_round(self):
        self.book_packages()
        self.fill(self.seats - len(self.seeds))

    def book_packages(self):
        for each in [each for each in self.bookings if not each.round]:
            if not (each.who in self.seeds or self.is_paused(each.who, self.round) or self.is_cooling(each.who)):
                self.add(each)

    def fill(self, seats):
        spreads = [(who, users) for (who, _), users in self.plays.items()]
        terms = brute.terms_of_index(list(self.fees), spreads, self.round)
        for _ in range(seats):
            free = [
                who
                for who, fee in self.fees.items()
                if self.may_book(who, fee) and who not in (*self.declined, *self.seeds)
                if not self.is_paused(who, self.round) and not any(each.part for each in self.own(who))
            ]
            if free:
                rested = [who for who in free if self.rests_until.get(who, 0) < self.round]
                best = max(rested, key=lambda who: sum(terms[who]) / float(self.fees[who]), default=free[0])
                self.add(Booking(best, None, self.fees[best]))

    # Which payment is for which post

    def delivered(self, ignored):
        known = dict.fromkeys([*self.seen, *(each.post for each in self.paid)])
        return [post for post in known if post not in ignored | self.replaced]

    def paid_posts(self, ignored):
        """Payment -> post, for the payments that still have one."""
        named = {each: each.post for each in self.paid if each.by_user and each.post not in ignored}
        free = [post for post in self.delivered(ignored) if post not in named.values()]
        for each in [each for each in self.paid if not each.by_user] + [each for each in named if each.post[0] == "p"]:
            if same_round := [post for post in free if self.posts[post] == self.posts[each.post]]:
                named[each] = same_round[0]
                free.remove(same_round[0])
        return named

    def owed(self):
        settled, owed = list(self.settled), []
        for each in self.paid:
            booking = each.booking
            key = booking.who, booking.round, booking.fee, booking.part
            settled.remove(key) if key in settled else owed.append(each)
        return owed

    def listed(self):
        """An unnamed post is not listed once it is ignored, or a real one has taken its place."""
        paid = self.paid_posts(self.ignored).values()
        return [post for post in self.posts if post[0] != "p" or post in paid]

    # The commands. Each says whether it is allowed.

    def cancel(self, who, bookings, replaces=True):
        self.bookings = [each for each in self.bookings if each not in bookings]
        if any(each.round == self.round for each in bookings):
            self.seeds.remove(who)
            self.declined.add(who)
            self.fill(int(replaces))

    def latest(self, who):
        return max(reversed(self.own(who)), key=lambda each: each.round or 0, default=None)

    def decline(self, who):
        if latest := self.latest(who):
            self.cancel(who, [each for each in self.own(who) if each.part] if latest.part else [latest])
        return bool(latest)

    def remove(self, who):
        is_paid = any(each.booking.who == who for each in self.paid)
        if allowed := not (self.ended or is_paid or who in self.removed or len(self.removed) == len(self.fees) - 1):
            self.removed.add(who)
            self.lapsed = [each for each in self.lapsed if each.who != who]
            self.cancel(who, self.own(who), replaces=len(self.seeds) <= self.seats)
        return allowed

    def book(self, who, fee):
        latest = self.latest(who)
        if fee is not None and latest and (latest.round == self.round or self.ended):
            booking = next(each for each in self.own(who) if each.round == latest.round)
            if allowed := fee <= self.left + booking.fee:
                booking.fee = fee
        elif allowed := self.may_book(who, fee := self.fees[who] if fee is None else fee):
            self.add(Booking(who, None, fee))
        return allowed

    def package(self, who, posts, price):
        replaced = [each for each in self.own(who) if each.part] or [each for each in [self.latest(who)] if each]
        fits = posts <= self.plays_left(who) + len(replaced) and price <= self.left + sum(each.fee for each in replaced)
        if allowed := fits and not (self.ended or who in self.removed):
            cents = [len(range(nth, int(price * 100), posts)) for nth in range(posts)]
            rounds = sorted(each.round for each in replaced if each.round) + [None] * posts
            self.bookings = [each for each in self.bookings if each not in replaced]
            self.bookings += [Booking(who, rounds[n], Decimal(cents[n]) / 100, (n, posts)) for n in range(posts)]
            if self.round in rounds[posts:]:
                self.seeds.remove(who)
            self.book_packages()
        return allowed

    def posted(self, who, post, unnamed):
        paid = self.paid_posts(self.ignored).values()
        own = [each for each in self.lapsed + self.bookings if each.who == who]
        booking = min(own, key=lambda each: each.round or math.inf, default=None)
        unnamed_ones = [each for each, its in self.paid_posts(self.ignored).items() if its[0] == "p"]
        if post and post not in paid and (same := [e for e in unnamed_ones if self.posts[e.post] == self.posts[post]]):
            self.replaced.add(same[-1].post)
            same[-1].post = post
            self.ignored.discard(post)
            self.read_again(post)
            return True
        if not booking or post in paid or (booking in self.lapsed and booking.fee > self.left):
            return False
        counted = [each for each in self.listed() if each not in self.ignored and (each in self.seen or not self.ended)]
        fitting = [each for each in counted if each not in paid and self.posts[each][0] == who]
        fitting = [each for each in fitting if booking.round and self.posts[each][1] >= booking.round]
        post = post or min(fitting, key=lambda each: (self.posts[each][1], each), default=unnamed)
        _, day = self.posts.setdefault(post, (who, self.closed + 1))
        self.read_again(post)
        self.ignored.discard(post)
        self.void.discard((who, day))
        (self.lapsed if booking in self.lapsed else self.bookings).remove(booking)
        self.paid.append(Payment(replace(booking, round=booking.round or self.round), post, day, by_user=True))
        return True

    def read_again(self, post):
        users = {user for _, other, users, _ in self.waiting for user in users if other == post}
        self.waiting.append([max(self.posts[post][1], self.closed + 1), post, users, None])

    def ignore(self, post):
        if post in self.ignored:
            return False
        self.ignored.add(post)
        kept = self.paid_posts(self.ignored)
        for each in [each for each in self.paid if each not in kept]:
            self.paid.remove(each)
            is_open = self.closed < self.round and (each.booking.part or each.booking.round >= self.round - 1)
            (self.bookings if is_open else self.lapsed).append(each.booking)
        others = [
            each
            for each in self.seen
            if self.posts[each] == self.posts[post] and each not in self.ignored | self.replaced
        ]
        if post in self.seen and not others:
            self.void.add(self.posts[post])
        return True

    def settle(self, who):
        owed = [each.booking for each in self.owed() if each.booking.who == who]
        self.settled += [(who, each.round, each.fee, each.part) for each in owed]
        return bool(owed)

    def end(self):
        if allowed := not self.ended:
            self.stopped = True
            self.close()
        return allowed

    def set(self, who=None, fee=None, budget=None, rounds=None, max_plays=None, cooldown=None):
        if (budget and budget < self.budget - self.left) or (rounds and rounds < self.round - self.ended):
            return False
        if fee and who in self.removed:
            return False
        self.fees |= {who: fee} if fee else {}
        self.budget, self.rounds, self.max_plays = (
            budget or self.budget,
            rounds or self.rounds,
            max_plays or self.max_plays,
        )
        self.cooldown, self.stopped = self.cooldown if cooldown is None else cooldown, self.stopped and not rounds
        if not self.ended:
            self.fill_round()
            return True
        self.decide()
        while not self.ended and self.round <= self.closed:
            self.count()
        return True

    def toggle(self, who):
        if allowed := not self.ended and self.round < self.rounds and who not in self.removed:
            self.pauses.append((who, self.round + 1, not self.is_paused(who, math.inf)))
        return allowed
