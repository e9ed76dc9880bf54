"""The headers that tables use. To support another tool's table, add a pattern or an entry of `TOOLS`."""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from ..times import NAMES, PLACE

# Headers are matched in lower case, without spaces, punctuation and what stands in brackets.
_POST, _WHO = "(?:tweet|status|post)", "(?:user|author|account)"
# "username" is last: beside a screen name, user.name is the display name.
_HANDLES = ("screenname", "handle", "username")
_ACTOR = "(?:user|author|owner|actor|account|from)"
_UNIT = f"(?:{NAMES.lower()}|ms|iso|unix|epoch)?"
_WHEN = f"(?:createdat|timestamp|datetime|time|date){_UNIT}"

# For each thing, its headers, best first.
POST = ("post", "cascade(?:id)?")  # never the row's own id
OWN_ID = (f"{_POST}?idstr", "postid", "tweetid", "statusid", f"{_POST}(?:url|link)")
BARE_ID = ("id", "restid", r"id[xy\d]")
MEDIA = ("(?:video|media|reel|photo|aweme|content|page)(?:weburl|url|link|id)", "(?:post)?shortcode", "video|reel")
ANY_LINK = ("url|uri|link|permalink|webpageurl|query",)  # a post's only if its values are links to posts
REFERENCES = ("referenced(?:tweets|posts)",)  # the API's list, in one cell
TYPE = (f"(?:source|referenced?|ref){_POST}?s?0?type", "(?:tweet|post|engagement)type", "type|kind|contenttype")
FLAG = ("is(?:retweet|repost|rt)",)
VERSIONS = ("edithistory(?:tweet|post)ids",)
HASHTAGS = ("hashtags", "hashtag", "entitieshashtags")
TEXT = (
    *(
        "(?:tweet|full|post)?text",
        "(?:raw)?content|body|tweet|caption",
        "(?:extendedtweetfull|notetweet|retweetedstatusfull|retweetedstatus|retweet)text",
    ),
    *("links?|urls?|entitiesurls|urlsexpandedurl",),
)

TIME = (f"time{_UNIT}", f"timestamp{_UNIT}", f"createdat{_UNIT}", f"datetime{_UNIT}", f"date{_UNIT}")
OTHER_TIME = (
    f"created?(?:on|time|date)?{_UNIT}|creation(?:time|date)|dateandtime|datecreated|eventtime|when|ts|day|hour",
    "local(?:time|date)",
)
RETWEET_TIME = (f"(?:retweeted|reposted|shared)(?:at|on){_UNIT}", f"(?:retweet|repost|rt|share){_WHEN}")
ORDER_TIME = (
    f"(?:order|purchase|click|visit|event)(?:{_WHEN}|e?d(?:at|on))",
    *TIME,
    *OTHER_TIME,
    "(?:processed|paid)(?:at|date)",
)
PUBLISHED = ("published(?:at)?", "posttime")
POST_TIME = (f"(?:posted|tweeted|published)(?:at|on|time|date)?{_UNIT}", f"{_POST}{_WHEN}", "(?:date|time)posted")
COMMENT = ("comment(?:text|body|content|message|id|url|link)?|cid|textdisplay|textoriginal",)
# Lists inside a post's record, whose items' keys follow these in a header.
ACTS = "(?:latest|top)?comments|replies|likes|reposts|retweets|shares|reblogs|engagements|interactions|reactions"
ACT_TIME = (f"(?:{ACTS}|comment)(?:{_WHEN}|createtime|publishedat|at)",)
_ACT = f"(?:{ACTS})?(?:engagement|interaction|action|activity|event|reaction|act)"
SURE_KIND = (f"{_ACT}(?:type|kind)(?:code|id)?|(?:inter)?action|aktion|acci[oó]n",)  # whatever its words are
KIND = (*SURE_KIND, f"{_ACT}(?:name)?", f"(?:{ACTS})?(?:kind|type|verb|relation(?:ship)?|typ|tipo|art)")
_TOTAL = "(?:like|repost|retweet|share|comment|view|impression|click|favou?rite|quote|engagement|reaction|play|order)"
TOTALS = (
    f"(?:total|num(?:ber)?(?:of)?|n|publicmetrics|{_POST}|metrics|stats)?(?:{_TOTAL}s|replies|reach|rts)(?:total|count)?"
    f"|.*(?:{_TOTAL}|reply|digg)s?(?:count|cnt|number|total)|(?:total|num(?:ber)?(?:of)?|unique).+s|count|total|n",
)
ZONE = ("timezone|tz|zone|utcoffset",)


class AccountHeaders(NamedTuple):
    bare: tuple[str, ...]  # these may hold ids or handles
    id: tuple[str, ...]
    handle: tuple[str, ...]


def _account(words: str, *more_handles: str) -> AccountHeaders:
    who = f"(?:{words})(?:user)?"
    return AccountHeaders((who,), (f"{who}idstr", f"{who}d?id"), (*(who + each for each in _HANDLES), *more_handles))


AUTHOR = _account(f"{_POST}?author|influencer", "handle")


def _actor(people: str, lists: str) -> AccountHeaders:
    """By a word for the people, or by the key of a list of their acts."""
    return _account(f"(?:{people})1?|(?:{lists}){_ACTOR}", *(f"(?:{lists}){each}" for each in _HANDLES))


RETWEETER = _account("retweeter|reposter|(?:retweeted|reposted|shared)by")
# Those whose header says what they did.
ACTORS = {
    "repost": _actor("(?:retweeter|reposter|sharer)s?|(?:retweeted|reposted|shared)by", "reposts|retweets|shares"),
    "comment": _actor("commenters?|commentedby", "(?:latest|top)?comments?|replies"),
    "like": _actor("likers?|likedby", "likes"),
}
ENGAGER = _actor("engag(?:er|ing)", "engagements|interactions|reactions")
# These are tried only if no header above fits.
OTHER_AUTHOR = _account(f"(?:{_POST}|video|media|content)?(?:creator|owner|uploader)|poster|postedby|engagedwith")
OTHER_USER = _account("actor|fan|viewer|visitor|customer|buyer|clicker|participant|person|users|people")
USER = _account(f"(?:from|{_POST})?user|account", "screenname", "username", "fromusername")


class Link(NamedTuple):
    """The columns that describe a tweet which the row links to. Their headers share a prefix, `start`."""

    start: str
    more_ids: str = "(?!)"

    @property
    def id(self) -> tuple[str, ...]:
        return f"{self._whole}idstr", f"{self._whole}id", f"{self._whole}(?:url|link)|{self.more_ids}"

    @property
    def account(self) -> AccountHeaders:
        who = f"{self._whole}{_WHO}"
        return AccountHeaders(
            (who,), (f"{who}idstr", f"{who}id"), tuple(f"{self._whole}{_WHO}?{each}" for each in _HANDLES)
        )

    @property
    def time(self) -> tuple[str, ...]:
        return (f"{self._whole}(?:createdat|timestamp){_UNIT}", f"(?:{self.start}){_POST}{_WHEN}")

    @property
    def _whole(self) -> str:
        return f"(?:{self.start})(?:{_POST}s?)?0?"


RETWEETED = Link(
    "referenced(?:tweets|posts)retweeted|retweeted|reposted|reblogged|(?:retweet|repost|rt)of",
    "(?:twitter|x)?(?:retweet|repost|rt)of",
)
ORIGINAL = Link(f"original|orig|source(?={_POST})", f"original{_POST}")  # may be a quoted post; a type column tells
REFERENCED = Link("referenced|retweetorquote|parent|target")  # usable only with a type column
RETWEET = Link("retweet|reweet|rt|repost|reblog")  # some tools mean the original, others the retweet
REPLIED = Link("inreplyto|referenced(?:tweets|posts)repliedto")
# What a post may hold or point to, and still be a post of its own.
HARMLESS = re.compile(
    "quot|repl|comment|conversation|thread|root|parent|pinned|edit|version|user|author|account|owner|media|place|card"
    "|entit|attach|embed|poll|mention|related|next|prev|child|legacy|raw"
)


class Tool(NamedTuple):
    """A table that is known by its headers. In all of these, what starts with "retweet" describes the original."""

    name: str
    headers: str
    useless: str | None = None


_NO_LINKS = "DMI-TCAT and 4CAT leave the retweeted post's id out of their CSV. Export the data as JSON."
TOOLS = (
    Tool("twarc-csv", "id authorid referencedtweetsretweetedid"),
    Tool("twarc-csv", "id authorid referencedtweets"),
    Tool("twarc1-csv", "id userid tweettype retweetorquoteid"),
    Tool("information-operations", "tweetid userid retweettweetid"),
    Tool("rtweet", "statusid userid retweetstatusid"),
    Tool("academictwitter", "tweetid authorid sourcetweettype sourcetweetid"),
    Tool("minet", "id userid retweetedid timestamputc"),
    Tool("hydrator", "id userscreenname reweetid"),
    Tool("hydrator", "id userscreenname retweetid retweetscreenname"),
    Tool("tcat-or-4cat-csv", "id fromusername text", _NO_LINKS),
    Tool("tcat-or-4cat-csv", "id threadid body author", _NO_LINKS),
)


@lru_cache(8192)
def squeezed(header: str) -> str:
    header = re.sub(r"^(?:(?:snippet|topLevelComment)[./])+|[./]value$|(?<=[./])node[./]", "", header)  # APIs' wrapping
    without_unit = re.sub(rf"\(.*?\)|\[.*?\]|{PLACE}|(?i:UTC|GMT) ?[+-][\d:]+", "", header) or header
    return re.sub(r"[\W_]", "", without_unit.casefold())


def is_plural_header(header: str) -> bool:
    return bool(re.search("(ers|users|people|fans|ids|by)$", squeezed(header)))


def tool_of(names: Sequence[str]) -> Tool | None:
    return next((tool for tool in TOOLS if set(tool.headers.split()) <= set(names)), None)
