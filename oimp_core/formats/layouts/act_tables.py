"""Tables with a row for each act: a post, its author, and a user who reposted it, commented on it, and so on."""

import re
from itertools import chain

from ..kinds import CODES, OWN_POST, kind_named
from ..names import author_in, media_link
from ..options import ReadOptions
from . import doubts, headers
from .candidates import Account, Candidates, Doubt
from .comment_tables import accounts_of_comments, are_comments_on, has_comments
from .roles import Act, Roles
from .time_columns import TimeColumns, When, time_columns

_NO_AUTHOR = "it does not say who wrote the posts. Add a column author, or give a table of the posts beside it"
FLAGS = {"true": True, "t": True, "1": True, "1.0": True, "yes": True, "y": True, "x": True}
FLAGS |= dict.fromkeys(("false", "f", "0", "0.0", "no", "n"), False)


def post_column(columns: Candidates) -> int | None:
    """A link comes first on Instagram, whose ids it does not hold."""
    named, link = columns.best(headers.OWN_ID), columns.links(headers.ANY_LINK)
    actor = next(filter(None, map(columns.account, (*headers.ACTORS.values(), headers.ENGAGER))), Account()).who().at
    if actor is not None and "." in columns.header[actor]:  # the acts are nested in their post's own record
        places = [named, columns.own_id(), link, columns.best(headers.MEDIA)]
    else:
        has_own_id = columns.best(headers.BARE_ID) is not None
        is_about_media = not has_own_id or has_comments(columns) or columns.best(headers.KIND) is not None
        media = [at for at in columns.all(headers.MEDIA) if is_about_media or are_comments_on(columns, at)]
        places = [named, *media, None if has_own_id and not has_comments(columns) else link]
    on_instagram = columns.links((*headers.OWN_ID, *headers.ANY_LINK), media_link) if columns.rows else None
    found = next((at for at in places if at is not None), None)
    return found if found is None or on_instagram is None else on_instagram


def roles(
    columns: Candidates, post: int | None, options: ReadOptions, *, is_json: bool, by_retweet_id: bool
) -> Roles | None:
    """`by_retweet_id` is for a table in which what starts with "retweet" describes the retweet."""
    if post is None:
        return None
    found = Roles(columns.map, post=post)
    actors = _actors(columns)
    author, user, doubt = _accounts(columns, post, actors, by_retweet_id=by_retweet_id)
    found.author, found.user = author.who(), user.who()
    find_kinds(columns, found, options)
    if found.kind == "comment" and options.rules >= 3 and not {"author", "user"} <= columns.mapped.keys():
        (author, user), doubt = accounts_of_comments(columns, post), None
        found.author, found.user = author.who(), user.who()
    says_what_they_did = bool(actors or found.kinds is not None or found.acts or found.kind != "repost")
    if not author and user and (says_what_they_did or "user" in columns.mapped or columns.repeats(post, found.user.at)):
        links = columns.all(headers.POST, "post") + columns.all((*headers.OWN_ID, *headers.MEDIA, *headers.ANY_LINK))
        found.author_link = next((at for at in links if columns.mostly(at, author_in)), None)
        found.lack = Doubt(_NO_AUTHOR) if found.author_link is None else None
        if found.lack and columns.rows and not says_what_they_did:
            return None
    elif not author and user and not columns.rows and re.search("url|link|^post$", columns.names[post]):
        return found  # its links may name the authors
    elif not author or not (user or is_json) or (not says_what_they_did and _is_one_tweet(columns, post, author, user)):
        return None
    if doubt:
        columns.doubt(doubt, {"post": post})
    if not user:
        doubts.check_no_other_user(columns, post)
    doubts.check_not_counts(columns, found, is_plain_user=not says_what_they_did)
    doubts.check_one_author(
        columns,
        found,
        needs_proof=bool(user) and user == columns.account(headers.RETWEET.account) and not by_retweet_id,
    )
    return found


def _accounts(
    columns: Candidates, post: int, actors: dict[str, Account], *, by_retweet_id: bool
) -> tuple[Account, Account, str | None]:
    """The author and the user by their headers, and a doubt that these leave."""
    author, plain = columns.account(headers.AUTHOR, "author"), columns.account(headers.USER)
    of_retweet = columns.account(headers.RETWEET.account)
    actor = columns.account(headers.RETWEETER, "user") or next(iter(actors.values()), columns.account(headers.ENGAGER))
    actor = actor or (of_retweet if by_retweet_id and not (author and plain) else Account())
    user = actor or plain or of_retweet or columns.account(headers.OTHER_USER)
    original = columns.account(headers.RETWEETED.account) or columns.account(headers.ORIGINAL.account)
    is_sure = columns.is_one_of(post, (*headers.POST, "postid")) or "post" in columns.mapped or columns.repeats(post)
    if original and user and not (author or is_sure):
        return (
            original,
            user,
            f"{columns.quoted(post)} may be the id of the retweet itself, and not of the retweeted post",
        )
    return author or original or (plain if actor else Account()) or columns.account(headers.OTHER_AUTHOR), user, None


def _is_one_tweet(columns: Candidates, post: int, author: Account, user: Account) -> bool:
    """Whether `author` and `user` are one account, as in a table of tweet_id, author_id and username."""
    if (
        columns.is_one_of(post, headers.POST)
        or {"post", "author", "user"} & columns.mapped.keys()
        or columns.repeats(post)
    ):
        return False
    return bool(user) and columns.are_one(author, user, is_likely=(author.id is None) != (user.id is None))


def _actors(columns: Candidates) -> dict[str, Account]:
    return {kind: account for kind, each in headers.ACTORS.items() if (account := columns.account(each))}


def find_kinds(columns: Candidates, found: Roles, options: ReadOptions) -> None:
    """By what the user has said, a column for each kind, a column of kinds, or else the headers. Times follow."""
    acts, actors = [] if "kind" in columns.map.named else _acts(columns, found), _actors(columns)
    if columns.map.kind:
        found.kind = columns.map.kind
    elif len(acts) > 1 or any(act.kind in columns.mapped for act in acts):
        found.acts = acts
    elif len(actors) > 1 and not {"user", "kind"} & columns.mapped.keys():
        found.acts = [Act(kind, account.who()) for kind, account in actors.items()]
    elif (kinds := _kind_column(columns, found)) is not None:
        are_comments = set(map(kind_named, filter(None, columns.values(kinds)))) == {"comment"}
        found.kinds, found.kind = kinds, "comment" if are_comments else found.kind
    elif acts and acts[0].flag is not None:
        found.acts = acts
    elif options.rules >= 3:  # before that, any table without such columns held reposts
        found.kind = _kind_by_headers(columns, found, acts)
    found.times = time_columns(columns, None, are_comments=found.kind == "comment")
    if own_times := [act.time for act in found.acts if act.time is not None]:  # so any other time is the post's
        others = (each for each in (found.times.published, found.times.time) if each.day not in (None, *own_times))
        found.times = TimeColumns(published=next(others, When()))


def _kind_by_headers(columns: Candidates, found: Roles, acts: list[Act]) -> str:
    for kind, account in headers.ACTORS.items():
        if found.user.at is not None and columns.is_one_of(found.user.at, [*chain(*account)]):
            return kind
    if acts:
        return acts[0].kind
    is_whole = None not in (found.author.at, found.user.at)
    are_comments = has_comments(columns, found.user.at) or (not is_whole and are_comments_on(columns, found.post))
    return "comment" if are_comments else "repost"


def _acts(columns: Candidates, found: Roles) -> list[Act]:
    """Columns such as `liked_at` and `is_repost`."""
    acts: dict[str, Act] = {}
    for at, name in enumerate(columns.names):
        told = next((kind for kind in CODES if columns.mapped.get(kind) == at), None)
        word = re.fullmatch("(?:is|has|did)?(.+?)(at|on|time|date|timestamp|datetime|ts)?(?:utc)?", name)
        kind = told or (word and at not in columns.mapped.values() and kind_named(word[1]))
        if not word or kind not in CODES or (kind in acts and not told):
            continue
        values = {value.lower() for value in columns.values(at) if value}
        if values and values <= FLAGS.keys():
            if told or re.match("(is|has|did).*|.*ed$", name) or len(_flags(columns)) > 1:
                acts[kind] = Act(kind, found.user, flag=at)
        elif told or word[2]:
            acts[kind] = Act(kind, found.user, time=at)
    # A lone `retweeted` or `is_retweet` is about the tweet, as Twitter's API has it.
    flags = [act for act in acts.values() if act.flag is not None and act.kind not in columns.mapped]
    is_about_tweet = flags and columns.best(("favorited", "truncated")) is not None
    return [] if is_about_tweet or (len(acts) == len(flags) == 1 and flags[0].kind != "like") else list(acts.values())


def _flags(columns: Candidates) -> list[int]:
    singular = (at for at, name in enumerate(columns.names) if kind_named(name) in CODES and not name.endswith("s"))
    return [at for at in singular if columns.mostly(at, lambda value: value.lower() in FLAGS)]


def _kind_column(columns: Candidates, found: Roles) -> int | None:
    """A column `type` may be about anything, so its values must show that it is about the acts."""
    for at in columns.all(headers.KIND, "kind"):
        users = zip(columns.values(at), columns.values(found.user.at), strict=False)
        authors = columns.values(found.author.at)
        words = {word for row, (word, user) in enumerate(users) if word and user and authors[row : row + 1] != [user]}
        kinds = {columns.map.words.get(word.casefold()) or kind_named(word) for word in words}
        is_sure = columns.is_one_of(at, headers.SURE_KIND)
        if "kind" in columns.mapped or (not columns.rows and is_sure):
            return at
        if OWN_POST in kinds and authors and not (is_sure or columns.varying(found.post, at)[0]):
            continue  # it says what the post is
        if kinds - {None} or (is_sure and len(words) > 1):
            return at
    return None
