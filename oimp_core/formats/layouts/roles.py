"""Which column of a table plays which role. Where the headers leave a doubt, the first rows must settle it."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from ...errors import InputError, Message, described, excerpt
from ..events import NeedsOption
from ..options import ReadOptions
from ..records.tables import are_row_numbers
from . import headers
from .candidates import Account, Candidates, TimeColumns, time_columns
from .cells import Cells

NAME = "table"


class Unclear(InputError):
    def __init__(self, doubt: str) -> None:
        super().__init__(
            Message(
                "{}. Say which column is which with {--columns} post=...,author=...,user=..., where post is the "
                "retweeted post, author wrote it and user retweeted it. If each row is a tweet, add id=... for its "
                "own id.",
                doubt,
            )
        )


class Who(NamedTuple):
    """The column that names an account, and the one with its handle, which may be the same."""

    at: int | None = None
    handle: int | None = None

    @classmethod
    def of(cls, account: Account, *, by_handle: bool = False) -> "Who":
        return cls(account.handle if by_handle or account.id is None else account.id, account.handle)


@dataclass
class Roles:
    """A row is a retweet if it has a `post` and a `user`. Without a post, it is a post of its own: `id`, by `user`."""

    name: str = NAME
    useless: str | None = None  # why nothing can be read from it
    post: int | None = None
    references: int | None = None  # in place of `post`
    author: Who = field(default_factory=Who)
    user: Who = field(default_factory=Who)
    id: int | None = None
    type: int | None = None  # says whether `post` was retweeted, or only quoted or answered
    flag: int | None = None  # says whether the row is a retweet
    needs_user: bool = False  # if False, a row without a user records the `post` itself
    ids_behind_x: bool = False
    versions: int | None = None
    hashtags: int | None = None
    texts: list[int] = field(default_factory=list)
    times: TimeColumns = field(default_factory=TimeColumns)
    notes: list[str] = field(default_factory=list)

    def headers(self, header: Sequence[str]) -> dict[str, str]:
        post = self.references if self.post is None else self.post
        places = {"post": [post], "author": [self.author.at], "user": [self.user.at], "id": [self.id]}
        places |= {"time": [*self.times.time[:3]], "published": [*self.times.published[:3]]}
        places |= {
            "handle": [None if self.author.handle == self.author.at else self.author.handle],
            "type": [self.type],
        }
        named = {role: " + ".join(header[at].strip() for at in each if at is not None) for role, each in places.items()}
        return {role: name for role, name in named.items() if name}


def roles_of(
    header: Sequence[str], options: ReadOptions, sample: Cells | None, *, is_json: bool = False
) -> Roles | None:
    """None if this is not the header of a log. Without a sample, ambiguous headers raise no error."""
    columns = Candidates(header, options, sample)
    tool = headers.tool_of(columns.names)
    roles = _Finder(columns, bool(tool), is_json).find()
    if tool and tool.useless and not (roles and roles.post is not None):
        return Roles(tool.name, tool.useless)
    if roles:
        roles.name = tool.name if tool and not tool.useless else NAME
        roles.hashtags = columns.best(headers.HASHTAGS, "hashtags")
        roles.texts = columns.all(headers.TEXT, "text")
        if (handle := columns.mapped.get("handle")) is not None:
            roles.author = Who(roles.author.at, handle)
    return roles


def roles_in_file(sample: Cells, file: str, options: ReadOptions, *, is_json: bool = False) -> Roles | None:
    """`roles_of`, with the file's name added to an `Unclear` error."""
    try:
        return roles_of(sample.header, options, sample, is_json=is_json)
    except Unclear as doubt:
        raise NeedsOption.at(file, described(doubt)) from None


class _Finder:
    def __init__(self, columns: Candidates, is_known_tool: bool, is_json: bool) -> None:
        self._columns, self._is_known_tool, self._is_json = columns, is_known_tool, is_json
        self._author, self._user = columns.account(headers.AUTHOR, "author"), columns.account(headers.USER)
        self._retweeter = columns.account(headers.RETWEETER, "user")
        self._type = columns.best(headers.TYPE)
        ids = columns.all((*headers.OWN_ID, *headers.BARE_ID), "id")
        self._id = next((at for at in ids if not are_row_numbers(columns.values(at))), ids[0] if ids else None)

    def find(self) -> Roles | None:
        columns = self._columns
        post = columns.best(headers.POST, "post")
        kinds = (headers.RETWEETED, headers.ORIGINAL, headers.REFERENCED, headers.RETWEET)
        if post is not None:
            link = next((kind for kind in kinds if columns.is_one_of(post, kind.id) and "post" in columns.mapped), None)
            return (
                self._of_tweets(link or kinds[0], post) if link or "id" in columns.mapped else self._of_retweets(post)
            )
        for link in kinds:
            at = columns.best(link.id)
            if at is None or (link is headers.REFERENCED and self._type is None and "parent" in columns.names[at]):
                continue
            if link is headers.REFERENCED and self._type is None:
                self._doubt(f"{self._name(at)} may hold quotes and replies too, and no column gives the type")
            if link is not headers.RETWEET or self._is_known_tool or self._is_the_original(at):
                return self._of_tweets(link, at)
            by_name = columns.account(link.account)
            self._retweeter = self._retweeter or (Account() if self._author and self._user else by_name)
            return self._of_retweets(self._id)
        if (references := columns.best(headers.REFERENCES)) is not None and self._id is not None:
            return self._of_tweets(headers.RETWEETED, None, references)
        post = columns.best(headers.OWN_ID)
        return (self._of_retweets(post) if post is not None else None) or self._of_posts()

    def _of_retweets(self, post: int | None) -> Roles | None:
        """Each row has a post, its author and a user."""
        columns = self._columns
        named_as_original = columns.account(headers.RETWEETED.account) or columns.account(headers.ORIGINAL.account)
        user = self._retweeter or self._user or columns.account(headers.RETWEET.account)
        author = self._author or named_as_original or (self._user if self._retweeter else Account())
        if post is None or not author or not (user or self._is_json):
            return None
        if user is self._user and author is self._author and self._is_a_tweet_by_one(post, author, user):
            return None
        roles = Roles(post=post, author=Who.of(author), user=Who.of(user), times=time_columns(columns, None))
        is_sure = columns.is_one_of(post, (*headers.POST, "postid")) or "post" in columns.mapped
        if user and author is named_as_original and not is_sure and not self._repeats(post):
            self._doubt(f"{self._name(post)} may be the id of the retweet itself, and not of the retweeted post")
        self._check_not_swapped(roles, needs_proof=not (self._retweeter or self._user) and bool(user))
        return roles

    def _of_tweets(self, link: headers.Link, post: int | None, references: int | None = None) -> Roles | None:
        """A column links the row to the post that it retweets."""
        columns = self._columns
        kinds, ids_first = (link, headers.RETWEETED, headers.ORIGINAL), self._id is not None
        original = next(
            (found for kind in kinds if (found := columns.account(kind.account, ids_first=True))), Account()
        )
        if original:
            self._author = columns.account(headers.AUTHOR, "author", ids_first=ids_first)
            self._user = columns.account(headers.USER, ids_first=ids_first)
        user = self._retweeter or self._user or self._author
        has_one_account = not self._retweeter and self._user.id is None
        if self._author.id is not None and has_one_account and "author" not in columns.mapped:
            user = Account(self._author.id, self._user.handle if self._author.handle is None else self._author.handle)
        elif user.id is not None and user.handle is None and original and self._author.id is None:
            user = Account(user.id, self._author.handle)
        author = (
            Account() if self._author.id == user.id and self._author.handle in (None, user.handle) else self._author
        )
        if "author" in columns.mapped:
            original = Account()
        is_guessed = not (original or author) and bool(original := columns.account(headers.RETWEET.account))
        if not user or (self._id is None and not (original or author)):
            return None
        roles = Roles(post=post, references=references, id=self._own_id(post), user=Who.of(user))
        roles.author, roles.times = (
            Who.of(original or author),
            time_columns(columns, link if roles.id is not None else None),
        )
        has_posts = None in columns.values(post)
        if not original and "author" not in columns.mapped and self._are_one(author, user, is_likely=has_posts):
            roles.author = Who()  # the row's own author, twice
        if roles.id is not None:
            self._complete(roles, link, user, original)
        self._check_not_swapped(roles, needs_proof=is_guessed)
        return roles

    def _complete(self, roles: Roles, link: headers.Link, user: Account, original: Account) -> None:
        columns = self._columns
        roles.needs_user, roles.versions = bool(original or roles.author.at is None), columns.best(headers.VERSIONS)
        roles.flag = columns.best(headers.FLAG)
        if (
            link is not headers.RETWEETED
            and any(re.match("(?i)retweet|repost|rt$|quot|repl", v or "") for v in columns.values(self._type))
        ) or link is headers.REFERENCED:
            roles.type = self._type
        roles.ids_behind_x = self._are_behind_x(roles.id)
        # An account must have one name, whether it posts or is retweeted.
        if not original or (
            original.id is not None and user.id is not None and columns.are_alike(original.id, user.id)
        ):
            return
        handle = original.id if original.handle is None else original.handle
        if user.handle is not None and not (handle == original.id and columns.are_numbers(handle)):
            roles.author, roles.user = Who(handle, handle), Who.of(user, by_handle=True)
        elif not (user.id is not None and original.id is None and not columns.are_numbers(user.id)):
            roles.notes.append(
                f"{self._name(roles.author.at)} and {self._name(roles.user.at)} name accounts in different ways, such "
                "as by handle and by id. So a retweeted post's author is known only if that post has a row of its own."
            )
            roles.author = Who(None, original.handle)

    def _of_posts(self) -> Roles | None:
        """Tweets with no column for a retweeted post.

        Without a text column, a table is more likely a retweet log with unknown headers.
        """
        columns, accounts = self._columns, [each for each in (self._user, self._author) if each]
        is_by_id = any(each.id is not None for each in accounts)  # a profile, too, has an id, a handle and a time
        has_more = columns.all(headers.TEXT[:2], "text") or (self._is_json and is_by_id and columns.all(headers.TIME))
        if (
            self._id is None
            or not accounts
            or self._retweeter
            or not has_more
            or self._repeats(self._id, accounts[0].id)
        ):
            return None
        user = Who.of(next((each for each in accounts if each.id is not None), accounts[0]))
        roles = Roles(id=self._id, user=user, times=time_columns(columns, headers.RETWEETED))
        roles.ids_behind_x = self._are_behind_x(roles.id)
        return roles

    def _is_a_tweet_by_one(self, post: int, author: Account, user: Account) -> bool:
        """Whether `author` and `user` are one account, as in a table of tweet_id, author_id and username."""
        columns = self._columns
        if columns.is_one_of(post, headers.POST) or {"post", "author"} & columns.mapped.keys() or self._repeats(post):
            return False
        return columns.has_rows and self._are_one(author, user, is_likely=(author.id is None) != (user.id is None))

    def _are_one(self, one: Account, other: Account, *, is_likely: bool) -> bool:
        """Whether the two columns' values pair up one to one. Unless `is_likely`, a pair must also repeat."""
        rows = list(zip(*(self._columns.values(Who.of(each).at) for each in (one, other)), strict=False))
        pairs = set(rows)
        if not rows or any(None in pair for pair in pairs):
            return False
        go_together = all(len({pair[side] for pair in pairs}) == len(pairs) for side in (0, 1))
        return go_together and (is_likely or 1 < len(pairs) < len(rows) or all(a == b for a, b in pairs))

    def _are_behind_x(self, ids: int | None) -> bool:
        return all(re.fullmatch(r"x\d+", value or "") for value in self._columns.values(ids)[:10])

    def _own_id(self, link: int | None) -> int | None:
        """The column of the rows' own ids. Row numbers count as ids only if the link column refers to them."""
        ids, links = self._columns.values(self._id), set(self._columns.values(link))
        return None if len(ids) > 1 and are_row_numbers(ids) and links.isdisjoint(ids) and any(links) else self._id

    def _is_the_original(self, link: int) -> bool:
        """Whether a column such as retweet_id holds the original's id, not the retweet's own.

        The sample decides: an original is older than its retweets, and may appear in many rows.
        """
        columns = self._columns
        pairs = {
            (own, to) for own, to in zip(columns.values(self._id), columns.values(link), strict=False) if own and to
        }
        if self._id is None:
            self._doubt(f"{self._name(link)} may be the id of the retweet itself, or of the retweeted post")
        if not pairs:
            return not (self._retweeter or (self._author.id is not None and self._user.id is not None))
        owns, links = (len({pair[side] for pair in pairs}) for side in (0, 1))
        if owns != links:
            return links < owns
        # Only Twitter's ids are known to grow with time.
        if all(re.fullmatch(r"x?\d{15,19}", each) for pair in pairs for each in pair):
            older = {int(to.lstrip("x")) < int(own.lstrip("x")) for own, to in pairs}
            if len(older) == 1:
                return older.pop()
        if not self._retweeter:
            self._doubt(f"either of {self._name(self._id)} and {self._name(link)} could be the retweeted post")
        return False

    def _repeats(self, post: int, other: int | None = None) -> bool:
        """Whether some post has several rows or, given `other`, several different values in that column."""
        posts = self._columns.values(post)
        others = range(len(posts)) if other is None else self._columns.values(other)
        return len(set(zip(posts, others, strict=True))) > len(set(posts))

    def _check_not_swapped(self, roles: Roles, *, needs_proof: bool) -> None:
        """A post has one author, and may have many retweeters."""
        columns = self._columns
        is_told = {"author", "user"} & columns.mapped.keys() or self._is_known_tool
        if is_told or roles.author.at is None or roles.user.at is None or columns.names[roles.author.at] == "author":
            return
        several = []
        for at in (roles.author.at, roles.user.at):
            accounts = defaultdict(set)
            for post, account in zip(columns.values(roles.post), columns.values(at), strict=False):
                if post and account:
                    accounts[post].add(account.lstrip("@").lower())
            several.append(sum(len(each) > 1 for each in accounts.values()))
        if several[0] > several[1] or (needs_proof and not several[1]):
            one, other = self._name(roles.author.at), self._name(roles.user.at)
            self._doubt(f"{one} and {other} could be author and retweeter either way round")

    def _doubt(self, doubt: str) -> None:
        if self._columns.has_rows:
            raise Unclear(doubt)

    def _name(self, at: int | None) -> str:
        return excerpt(self._columns.header[at or 0].strip())
