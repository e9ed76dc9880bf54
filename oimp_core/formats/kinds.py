"""The kinds of activation: the words for them in files, which of them count, and what people call them."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping
from functools import lru_cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..errors import InputError, counted, excerpt
from .events import POST, RETWEET, with_columns

_VERBS = {"repost": "reposted", "comment": "commented", "like": "liked", "click": "clicked", "order": "ordered"}
CODES = {kind: code for code, kind in enumerate(_VERBS, RETWEET)}  # in the events' column `kind`
OWN_POST, OTHER = "post", "other"  # for a row that is the post itself, and for an act that never counts
_WORDS = {
    "repost": "(?:re(?:post|tweet|blog|share|skeet)|boost|share|recast|repin)(?:s|ed|d|ged)?|rt"
    "|geteilt|comparti(?:do|r|lhado)|partagé?e?",
    "comment": "comment(?:s|ed)?|repl(?:y|ies|ied|iedto)|kommenti?[ae]re?t?|coment[aá]rio|commentaire",
    "like": "(?:like|favou?rite|fave?|upvote|heart|love|react|reaction)(?:s|d|ed)?|gefälltmir|megusta|jaime",
    "click": "(?:link|url)?click(?:s|ed|through)?",
    "order": "(?:order|purchase|sale|conversion|checkout)(?:s|d|ed)?|buy|bought",
    OWN_POST: "(?:original)?(?:post|tweet)(?:ed)?|original|publish(?:ed)?|toplevel|video|photo|image|reel|story|status",
    OTHER: "(?:quote|view|impression|follow|mention|save|bookmark|play|watch|visit|open|subscribe|block|mute|report"
    "|dislike|downvote|delete|remove|undo|cancel(?:le)?|refund|no|not|un(?:like|follow|retweet|repost))(?:s|d|ed|tweet)?|retweetwithcomment",
}


@lru_cache(4096)
def kind_named(word: str) -> str | None:
    """A kind, OWN_POST or OTHER, for a word such as `Retweeted`, `post_like` or `app.bsky.feed.repost`."""
    text = re.sub("(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", word).rstrip(".").rpartition(".")[2])
    parts = re.findall(r"[^\W_]+", text.casefold())
    whole, *of_parts = (
        next((kind for kind, words in _WORDS.items() if re.fullmatch(words, part)), None)
        for part in ("".join(parts), *parts)
    )
    if whole or OTHER in of_parts:
        return whole or OTHER
    acts = {kind for kind in of_parts if kind in CODES}
    return acts.pop() if len(acts) == 1 else None


def parse_kinds(given: str | Iterable[str]) -> tuple[str, ...]:
    words = " ".join([given] if isinstance(given, str) else given).replace(",", " ").split()
    for word in words:
        if kind_named(word) not in CODES:
            raise InputError(f"count: {excerpt(word)} is no kind of activation. Use {', '.join(CODES)}.", field="count")
    return tuple(kind for kind in CODES if kind in map(kind_named, words))


def by_default(found: Collection[str]) -> tuple[str, ...]:
    """Reposts if there are any, or else the one kind that there is. Nothing if the user has to choose."""
    return ("repost",) if "repost" in found or not found else tuple(found) if len(found) == 1 else ()


def tally(codes: np.ndarray) -> dict[str, int]:
    highest = codes.max(initial=0)
    present = (kind for kind, code in CODES.items() if code <= highest)
    return {kind: count for kind in present if (count := int(np.count_nonzero(codes == CODES[kind])))}


def only_counted(events: pa.Table, kinds: Collection[str]) -> pa.Table:
    """These kinds become RETWEET rows. The others become POST rows, since they still show that the post exists."""
    codes = events["kind"].to_numpy()
    if "repost" in kinds and codes.max(initial=0) <= RETWEET:
        return events
    is_act, counts = codes >= RETWEET, np.isin(codes, [CODES[kind] for kind in kinds])
    users = {name: pc.if_else(is_act & ~counts, None, events[name]) for name in ("user", "user_text")}
    return with_columns(
        events, kind=pa.array(np.where(is_act, np.where(counts, RETWEET, POST), codes), pa.int8()), **users
    )


def acted(kinds: Collection[str]) -> str:
    """As in "people who reposted or liked"."""
    return " or ".join(verb for kind, verb in _VERBS.items() if kind in (kinds or ["repost"]))


def plural(kinds: Collection[str]) -> str:
    """As in "reposts and likes"."""
    return " and ".join(f"{kind}s" for kind in CODES if kind in (kinds or ["repost"]))


def listed(found: Mapping[str, int]) -> str:
    """As in "40 reposts, 1 like"."""
    return ", ".join(counted(found[kind], kind) for kind in CODES if kind in found)


def mismatch(of_history: Collection[str], of_campaign: Collection[str]) -> str:
    return (
        f"The history counts people who {acted(of_history)}, but the campaign counts people who {acted(of_campaign)}. "
        "These may be other people, in other numbers, so the first estimates and any plan can be far off."
    )
