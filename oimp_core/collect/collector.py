"""Lists each account's posts, and then asks who reposted those whose count has changed."""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from copy import deepcopy
from dataclasses import dataclass, field
from functools import partial
from typing import TypeVar

import msgspec
from msgspec.structs import replace

from ..errors import counted, excerpt
from ..formats.times import iso
from .logbook import End, Known, Logbook, PostLine, PostListing
from .network import Account, Bill, Fault, Halt, Network, Page, Period, Post, Reposter, Unavailable, time_of

# An interrupted listing is resumed if it is younger than this, and started again otherwise.
_FRESH_MS, _FRESH_IF_PAID_MS = 3_600_000, 86_400_000
_MAX_BARREN_PAGES = 500  # in a row

T = TypeVar("T")


class AccountSummary(msgspec.Struct):
    """One account in the period, with what earlier runs collected."""

    account: str  # as it was given
    id: str | None = None
    handle: str | None = None
    posts: int = 0
    reposters: int = 0  # summed over its posts
    shown: int = 0  # the reposts that the service counts for them
    problem: str | None = None
    deleted_posts: list[str] = []


@dataclass
class Collector:
    network: Network
    logbook: Logbook
    period: Period
    tell: Callable[[str], None]
    name_user: Callable[[Reposter, str], Reposter | None] = lambda user, author: user
    is_for_campaign: bool = False
    summaries: list[AccountSummary] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)
    halt: str | None = None
    complete_to_ms: int | None = None  # if nothing failed
    progress: tuple[int, int] = (0, 0)  # posts done, of those to do
    _wanted: Period = field(default_factory=Period)

    def collect(self, accounts: Sequence[str]) -> None:
        self.summaries = [AccountSummary(given) for given in dict.fromkeys(accounts)]
        self.network.keep_bill(bill := deepcopy(self.logbook.bill))
        try:
            self._tell_cost(self.network.cost_of_listing(len(self.summaries)))
            resumed = {summary.account: self._unfinished(summary.account) for summary in self.summaries}
            began_ms = min([int(time.time() * 1000), *(each.began_ms for each in resumed.values() if each)])
            mark_ms = min(began_ms, self.period.until_ms or began_ms)
            # For a campaign, skip posts published after the collection began: their times could close a round before
            # every account's posts for that round are in.
            self._wanted = Period(self.period.since_ms, mark_ms) if self.is_for_campaign else self.period
            were_listed = [self._list(summary, resumed[summary.account], began_ms) for summary in self.summaries]
            self._fetch_all()
            if any(were_listed) and not self.faults:
                self.complete_to_ms = mark_ms
        except Halt as halt:
            self.halt = halt.args[0]
        finally:
            self._count()
        paid = Bill(bill.day, new) if (new := bill.items - self.logbook.paid_on(bill.day)) else None
        if self.logbook.listings:
            self.logbook.add(End(is_complete=self.complete_to_ms is not None, paid=paid))

    def _list(self, summary: AccountSummary, listing: PostListing | None, began_ms: int) -> bool:
        try:
            account = listing.account if listing else self.network.account(summary.account)
            is_repeated = any(each.id == account.id for each in self.summaries)
            summary.id, summary.handle = account.id, account.handle
            if is_repeated:
                return True
            if not (listing and listing.is_whole):
                listing = self._list_posts(summary, account, listing, began_ms)
        except (Unavailable, Fault) as trouble:
            self._note(summary, summary.account, trouble)
            return False
        self.tell(f"{summary.account}: {counted(len(self._posts_of(summary)), 'post')}")
        if self.network.most_posts and listing.count >= self.network.most_posts - 100:
            self.tell(f"{summary.account}: the service lists only the latest {self.network.most_posts:,} posts.")
        return True

    def _unfinished(self, given: str) -> PostListing | None:
        """The interrupted listing to resume, if any. After a failure, a free one starts again, to be up to date."""
        listing, charges = self.logbook.listings.get(given), self.network.charges
        if not listing or not (self.logbook.was_cut_off or charges):
            return None
        is_fresh = time.time() * 1000 - listing.began_ms < (_FRESH_IF_PAID_MS if charges else _FRESH_MS)
        covers = listing.period.until_ms == self.period.until_ms and not listing.period.is_after(
            self.period.since_ms or 0
        )
        return listing if is_fresh and covers else None

    def _list_posts(
        self, summary: AccountSummary, account: Account, resumed: PostListing | None, began_ms: int
    ) -> PostListing:
        listing = resumed or PostListing(given=summary.account, account=account, period=self.period, began_ms=began_ms)
        if self.network.charges and not resumed:  # so that the account is not looked up twice
            self.logbook.add(listing)
        wanted, listed = self._wanted, set[str]()
        fetch = partial(self.network.posts, account, listing.period)
        is_empty = wanted.until_ms is not None and wanted.is_after(wanted.until_ms - 1)
        for page in [Page[Post]([], None)] if is_empty else self._pages(fetch, listing.cursor):
            posts = [post for post in page.items if wanted.holds(post.published_ms)]
            listed.update(post.id for post in posts)
            listing = replace(
                listing, cursor=page.cursor, is_whole=not page.cursor, count=listing.count + len(page.items)
            )
            self.logbook.add(*filter(None, (self._news_of(post, account) for post in posts)), listing)
        if not resumed and listing.count < (self.network.most_posts or float("inf")) - 100:
            for known in self._posts_of(summary):
                if known.line.post not in listed and wanted.holds(time_of(known.line.published)):
                    self._note_gone(summary, known, "it is no longer listed")
        return listing

    def _news_of(self, post: Post, account: Account) -> PostLine | None:
        hashtags, links = (_texts(each) for each in post.labels[:2])
        known = self.logbook.posts.get(account.id, {}).get(post.id)
        line = PostLine(
            post=post.id,
            author=account.id,
            handle=account.handle,
            published=known.line.published if known else iso(post.published_ms),
            hashtags=hashtags,
            links=links,
            ref=post.ref,
            shown=post.shown,
            earlier=list(post.earlier),
        )
        if not known:
            return line
        old = known.line
        line = replace(line, network=old.network, total=len(known.users))
        line = replace(line, earlier_read=old.earlier_read, earlier_listed=old.earlier_listed)
        if not old.is_gone and (old.ref, old.earlier) == (line.ref, line.earlier):
            line = replace(line, fetched_at_count=old.fetched_at_count, cursor=old.cursor)
        return None if line == known.line else line

    def _fetch_all(self) -> None:
        summaries = {summary.id: summary for summary in reversed(self.summaries) if not summary.problem}
        due = [(t, known) for t in reversed(summaries.values()) for known in self._posts_of(t) if _is_due(known.line)]
        self._tell_cost(self.network.cost_of_reposters(sum(known.line.shown or 0 for _, known in due)))
        if self.network.charges and (edited := sum(_has_unread_version(known.line) for _, known in due)):
            self.tell(f"That leaves out who reposted earlier versions of {counted(edited, 'edited post')}.")
        for done, (summary, known) in enumerate(due):
            self.progress = done, len(due)
            try:
                self._fetch(known.line)
            except Unavailable as trouble:
                self._note_gone(summary, known, str(trouble))
            except Fault as trouble:
                self._note(summary, known.line.post, trouble)
        self.progress = len(due), len(due)

    def _fetch(self, line: PostLine) -> None:
        """Always read the whole list, since new reposters do not always come first."""
        while _has_unread_version(line):
            line = self._fetch_earlier(line)
        if not _is_due(line):
            return
        count = line.fetched_at_count if line.cursor else line.shown
        for page in self._pages(partial(self.network.reposters, line.ref), line.cursor):
            line = self._save(replace(line, fetched_at_count=count), page)
        if count != line.shown:  # the repost count changed after this list was started
            self._fetch(line)
        elif line.shown and not line.total:
            self.tell(f"{line.post}: none of its {counted(line.shown, 'repost')} is listed. It may have been deleted.")

    def _fetch_earlier(self, line: PostLine) -> PostLine:
        """Read the list of the next earlier version. Once is enough, since new reposts go to the latest version."""
        ref, read = line.earlier[line.earlier_read], line.earlier_read
        try:
            for page in self._pages(partial(self.network.reposters, ref), line.cursor):
                listed = line.earlier_listed + len(page.items)
                line = self._save(replace(line, earlier_read=read + (not page.cursor), earlier_listed=listed), page)
        except Unavailable as trouble:
            self.tell(f"{line.post}: the reposts of its version {ref} are left out: {str(trouble).rstrip('.')}.")
            line = self._save(replace(line, earlier_read=read + 1), Page([], None))
        return line

    def _save(self, line: PostLine, page: Page[Reposter]) -> PostLine:
        known = self.logbook.posts[line.author][line.post].users
        named = filter(None, (self.name_user(user, line.author) for user in page.items))
        users = {id: handle for id, handle in named if id not in known}
        self.logbook.add(line := replace(line, users=users, total=len(known) + len(users), cursor=page.cursor))
        return line

    def _pages(self, fetch: Callable[[str | None], Page[T]], cursor: str | None) -> Iterator[Page[T]]:
        """Only a missing cursor ends a list: more pages can follow a short or empty one."""
        try:
            page = fetch(cursor)
        except Fault:
            if not cursor:
                raise
            page = fetch(cursor := None)  # a cursor from an earlier run may have expired
        # Bluesky answers an expired cursor with an empty last page.
        if cursor and not (page.items or page.cursor or self.network.charges):
            page = fetch(cursor := None)
        seen, barren = {cursor}, 0
        while True:
            if page.cursor and page.cursor in seen:
                yield page
                raise Fault(f"the service repeats the cursor {excerpt(page.cursor)}, so its list would never end")
            yield page
            if not page.cursor:
                return
            if (barren := 0 if page.items else barren + 1) > _MAX_BARREN_PAGES:
                raise Fault(f"the service has given {_MAX_BARREN_PAGES} empty pages in a row, and may never end")
            seen.add(page.cursor)
            page = fetch(page.cursor)

    def _posts_of(self, summary: AccountSummary) -> list[Known]:
        posts = self.logbook.posts.get(summary.id or "", {}).values()
        return [known for known in posts if self.period.holds(time_of(known.line.published))]

    def _note(self, summary: AccountSummary, what: str, trouble: Exception) -> None:
        cause = str(trouble).rstrip(".")
        if cause not in self.faults:  # report a host that is down only once
            self.tell(f"{what}: {cause}.")
        summary.problem = summary.problem or cause
        if isinstance(trouble, Fault):
            self.faults.append(cause)

    def _note_gone(self, summary: AccountSummary, known: Known, cause: str) -> None:
        if not known.line.is_gone:
            self.tell(f"{known.line.post} is deleted or hidden: {cause.rstrip('.')}. Its collected reposts are kept.")
            self.logbook.add(
                replace(self.logbook.posts[known.line.author][known.line.post].line, is_gone=True, cursor=None)
            )

    def _tell_cost(self, estimate: str | None) -> None:
        if estimate:
            self.tell(estimate)

    def _count(self) -> None:
        for summary in self.summaries:
            posts = self._posts_of(summary)
            summary.posts, summary.reposters = len(posts), sum(len(known.users) for known in posts)
            summary.shown = sum(map(_shown, posts))
            summary.deleted_posts = [known.line.post for known in posts if known.line.is_gone]


def _is_due(line: PostLine) -> bool:
    has_changed = line.shown is None or line.shown not in (0, line.fetched_at_count)
    return not line.is_gone and (bool(line.cursor) or has_changed or _has_unread_version(line))


def _has_unread_version(line: PostLine) -> bool:
    return line.earlier_read < len(line.earlier)


def _shown(known: Known) -> int:
    return len(known.users) if known.line.shown is None else known.line.shown + known.line.earlier_listed


def _texts(labels: Iterable[object]) -> list[str]:
    return list(dict.fromkeys(label for label in labels if label and isinstance(label, str)))
