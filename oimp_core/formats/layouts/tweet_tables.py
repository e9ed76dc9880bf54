"""Tables with a row for each tweet. A column links a retweet to its original, and any other row is a post."""

import re

from ..kinds import OWN_POST, kind_named
from ..names import author_in, media_link
from ..options import ReadOptions
from ..records.tables import are_row_numbers
from . import doubts, headers
from .candidates import Account, Candidates, NoLog, Who
from .headers import Link
from .roles import Act, Roles
from .time_columns import time_columns

LINKS = (headers.RETWEETED, headers.ORIGINAL, headers.REFERENCED, headers.RETWEET)  # the surest first


def link_column(columns: Candidates) -> tuple[Link, int] | None:
    has_type = any(
        columns.is_one_of(at, headers.TYPE) or not columns.rows or columns.mostly(at, kind_named)
        for at in columns.all((*headers.TYPE, *headers.KIND))
    )
    for link in LINKS:
        if (at := columns.best(link.id)) is None:
            continue
        if link is headers.REFERENCED:
            if re.match("parent|target", columns.names[at]) and not (has_type and _is_about_posts(columns)):
                continue
            if not has_type:
                doubt = f"{columns.quoted(at)} may hold quotes and replies too, and no column gives the type"
                columns.doubt(doubt, {"post": at})
        return link, at
    return None


def _is_about_posts(columns: Candidates) -> bool:
    """In a table of comments, a parent is another comment."""
    return not columns.actors() and columns.best(headers.COMMENT) is None and columns.own_id() is not None


def is_the_original(columns: Candidates, link: int) -> bool:
    """Whether a column such as retweet_id holds the original's id, not the retweet's own.

    The sample decides: an original is older than its retweets, and may appear in many rows.
    """
    id, has_retweeter = columns.own_id(), bool(columns.account(headers.RETWEETER, "user"))
    is_nested = [id is not None and bool(re.search("[./]", columns.header[at or 0])) for at in (id, link)]
    if headers.tool_of(columns.names) or is_nested == [False, True]:
        return True
    if id is None:
        columns.doubt(f"{columns.quoted(link)} may be the id of the retweet itself, or of the retweeted post")
    pairs = {(own, to) for own, to in zip(columns.values(id), columns.values(link), strict=False) if own and to}
    if not pairs:
        accounts = columns.account(headers.AUTHOR, "author"), columns.account(headers.USER)
        return not (has_retweeter or all(each.id is not None for each in accounts))
    owns, links = (len({pair[side] for pair in pairs}) for side in (0, 1))
    if owns != links:
        return links < owns
    # Only Twitter's ids are known to grow with time.
    if all(re.fullmatch(r"x?\d{15,19}", each) for pair in pairs for each in pair):
        older = {int(to.lstrip("x")) < int(own.lstrip("x")) for own, to in pairs}
        if len(older) == 1:
            return older.pop()
    if not has_retweeter:
        doubt = f"either of {columns.quoted(id)} and {columns.quoted(link)} could be the retweeted post"
        columns.doubt(doubt, {"id": id, "post": link})
    return False


def roles(columns: Candidates, link: Link, post: int | None, options: ReadOptions) -> Roles | None:
    """Without a `post`, the link is in the API's list of references."""
    id = columns.links(headers.ANY_LINK) if (id := columns.own_id()) is None else id
    original = (
        Account() if "author" in columns.mapped else _account_of(columns, link, headers.RETWEETED, headers.ORIGINAL)
    )
    user, author = _own_accounts(columns, has_original=bool(original), ids_first=id is not None)
    is_guessed = not (original or author) and bool(original := columns.account(headers.RETWEET.account))
    if not user or (id is None and not (original or author)):
        return None
    found = Roles(columns.map, post=post, user=user.who(), author=(original or author).who())
    found.references = columns.best(headers.REFERENCES) if post is None else None
    found.id = None if _only_numbers_rows(columns, id, post) else id
    found.times = time_columns(columns, link if found.id is not None else None)
    if not original and "author" not in columns.mapped:
        if columns.are_one(author, user, is_likely=None in columns.values(post)):
            found.author = Who()  # the row's own author, twice
        if found.author.at is None and not columns.are_numbers(found.user.at) and columns.mostly(post, author_in):
            found.author_link, found.user = post, Who(found.user.at, found.user.at)
    found.needs_user = found.id is not None and bool(original or found.author.at is None)
    if found.id is not None:
        _add_details(columns, found, link, options)
        _name_accounts_alike(columns, found, user, original)
    doubts.check_one_author(columns, found, needs_proof=is_guessed)
    return found


def roles_of_posts(columns: Candidates, options: ReadOptions, *, is_json: bool) -> Roles | None:
    """Tweets with no column for a retweeted post.

    Without a text column, a table is more likely a retweet log with unknown headers.
    """
    # Comments name their post by its link, and Instagram's links do not hold its ids.
    is_instagram = columns.rows and "shortcode" in columns.names and "id" not in columns.mapped
    link = columns.links(headers.ANY_LINK, media_link) if is_instagram else None
    id = next((at for at in (link, columns.own_id(), columns.links(headers.ANY_LINK)) if at is not None), None)
    accounts = [
        each for each in (columns.account(headers.USER, "user"), columns.account(headers.AUTHOR, "author")) if each
    ]
    accounts = accounts or list(filter(None, [columns.account(headers.OTHER_AUTHOR)]))
    if id is None or not accounts:
        return None
    is_told = "id" in columns.mapped and bool({"user", "author"} & columns.mapped.keys())
    is_by_id = any(each.id is not None for each in accounts)  # a profile, too, has an id, a handle and a time
    has_more = columns.all(headers.TEXT[:2], "text") or (is_json and is_by_id and columns.all(headers.TIME))
    if not is_told and (
        not has_more or columns.account(headers.RETWEETER, "user") or columns.repeats(id, accounts[0].id)
    ):
        return None
    user = accounts[0] if is_told else next((each for each in accounts if each.id is not None), accounts[0])
    found = Roles(
        columns.map, id=id, user=user.who(by_handle=link is not None and user.handle is not None), needs_user=True
    )
    found.times = time_columns(columns, headers.RETWEETED)
    _add_details(columns, found, None, options)
    if not is_told:
        doubts.check_no_other_link(columns, found)
        doubts.check_no_other_user(columns, id)
        found.lack = NoLog(totals) if (totals := doubts.totals_in(columns)) else None
    return found


def _account_of(columns: Candidates, *links: Link) -> Account:
    return next(filter(None, (columns.account(link.account, ids_first=True) for link in links)), Account())


def _own_accounts(columns: Candidates, *, has_original: bool, ids_first: bool) -> tuple[Account, Account]:
    """Who wrote the row's tweet, and a second account if the row has one, which then wrote the original."""
    retweeter, ids_first = columns.account(headers.RETWEETER, "user"), ids_first and has_original
    author = columns.account(headers.AUTHOR, "author", ids_first=ids_first)
    plain = columns.account(headers.USER, ids_first=ids_first)
    user = retweeter or plain or author
    # One account may have its id under `author_id`, and its handle under `username`, or the other way round.
    if author.id is not None and not retweeter and plain.id is None and "author" not in columns.mapped:
        user = Account(author.id, plain.handle if author.handle is None else author.handle)
    elif user.id is not None and user.handle is None and has_original and author.id is None:
        user = Account(user.id, author.handle)
    return user, Account() if author.id == user.id and author.handle in (None, user.handle) else author


def _only_numbers_rows(columns: Candidates, id: int | None, link: int | None) -> bool:
    """Row numbers count as ids only if the link column refers to them."""
    ids, links = columns.values(id), set(columns.values(link))
    return len(ids) > 1 and are_row_numbers(ids) and links.isdisjoint(ids) and any(links)


def _add_details(columns: Candidates, found: Roles, link: Link | None, options: ReadOptions) -> None:
    found.versions, found.flag = columns.best(headers.VERSIONS), columns.best(headers.FLAG)
    found.ids_behind_x = all(re.fullmatch(r"x\d+", value or "") for value in columns.values(found.id)[:10])
    found.type = _type_column(columns, found, link)
    found.kind = columns.map.kind or found.kind
    if "comment" in options.count and (replied := columns.best(headers.REPLIED.id)) is not None:
        author = _account_of(columns, headers.REPLIED).who(by_handle=found.user.at == found.user.handle)
        found.acts.append(Act("comment", found.user, post=replied, author=author))


def _type_column(columns: Candidates, found: Roles, link: Link | None) -> int | None:
    """One that tells retweets from the other rows with a link. Its words must show that, unless the link needs one."""
    if "kind" in columns.mapped or link is headers.REFERENCED:
        return columns.best((*headers.TYPE, *headers.KIND), "kind")
    for at in columns.all((*headers.TYPE, *headers.KIND)) if found.references is None else ():
        words = set(filter(None, columns.values(at)))
        linked = {
            word for word, post in zip(columns.values(at), columns.values(found.post), strict=False) if word and post
        }
        kinds = {columns.map.words.get(word.casefold()) or kind_named(word) for word in linked}
        if ("repost" in kinds and kinds - {"repost", OWN_POST, None}) or kinds == {"like"}:
            return at
        is_type = link is not headers.RETWEETED and columns.is_one_of(at, headers.TYPE)
        if is_type and any(re.match("(?i)retweet|repost|rt$|quot|repl", each) for each in words):
            return at
    return None


def _name_accounts_alike(columns: Candidates, found: Roles, user: Account, original: Account) -> None:
    """An account must have one name, whether it posts or is retweeted."""
    if not original or (original.id is not None and user.id is not None and columns.are_alike(original.id, user.id)):
        return
    handle = original.id if original.handle is None else original.handle
    if user.handle is not None and not (handle == original.id and columns.are_numbers(handle)):
        found.author, found.user = Who(handle, handle), user.who(by_handle=True)
    elif not (user.id is not None and original.id is None and not columns.are_numbers(user.id)):
        found.notes.append(
            f"{columns.quoted(found.author.at)} and {columns.quoted(found.user.at)} name accounts in different ways, "
            "such as by handle and by id. So a retweeted post's author is known only if that post has a row of its own."
        )
        found.author = Who(None, original.handle)
