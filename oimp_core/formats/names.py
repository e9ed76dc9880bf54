"""Ids, handles and links to posts, as people and spreadsheets write them."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from hashlib import blake2b
from urllib.parse import quote, unquote

from ..errors import excerpt
from .options import RULES

MAX_ID_LENGTH = 512
_EXACT_IN_SPREADSHEETS = 10**15
_ROUNDED = re.compile(r"\d+([.,]\d+[eE]\+?|[eE]\+)\d+|\d{16,}[.,]0+")
_GROUPED_DIGITS = re.compile(r"([1-9]\d{0,2}([,. '\u2019])\d{3}(?:\2\d{3})*)(?:(?!\2)[.,]0+)?")
_WHOLE_NUMBER = re.compile(r"(\d+)[.,]0+")
_NO_ID = re.compile(r"(?i)#[a-z/0]+[!?]|[+-]?inf(inity)?|(grand |sub)?total:?|```.*|.*[\x00-\x1f].*", re.S)
_TEXT_FORMULA = re.compile(r'="(.*)"|\'(\d+)')
_X = r"(?i:(?:https?://)?(?:www\.|mobile\.|m\.)?(?:twitter|x|fxtwitter|vxtwitter|fixupx|fixvx)\.com)/(?:#!/)?"
_BLUESKY = r"(?i:(?:https?://)?(?:www\.|staging\.)?bsky\.app)/profile/"
_X_POST = re.compile(rf"{_X}(?:i/web/|[^/]+/)?status(?:es)?/(\d+)([/?#].*)?")
_BLUESKY_POST = re.compile(rf"(?:{_BLUESKY}|at://)([^/]+)/(?:app\.bsky\.feed\.)?post/([^/?#]+)([/?#].*)?")
_PROFILE = re.compile(rf"(?:{_X}@?(\w+)|{_BLUESKY}([^/?#]+))/?([?#].*)?")
_MASTODON_ACCOUNT = re.compile(r"https?://[^/]+/(@|users/)[^/]+/?")
_INSTAGRAM, _TIKTOK, _YOUTUBE = (
    rf"(?i:(?:https?://)?(?:www\.|m\.)?{host})/"
    for host in (r"instagram\.com", r"tiktok\.com", r"youtu(?:be\.com|\.be)")
)
_MORE_SITES = f"{_INSTAGRAM}|{_TIKTOK}|{_YOUTUBE}"
# Their group `id` is the post, and `by` its author, if the link names one.
_MORE_POSTS = tuple(
    re.compile(rf"{link}([/?#&.].*)?")
    for link in (
        rf"{_INSTAGRAM}(?:(?!share/)(?P<by>[\w.]+)/)?(?:p|reels?|tv)/(?P<id>[\w-]+)",
        rf"{_TIKTOK}(?:@(?P<by>[\w.]*)/(?:video|photo)|v|embed(?:/v2)?)/(?P<id>\d+)",
        rf"{_YOUTUBE}(?P<by>)(?:watch\?(?:.*?&)?v=|shorts/|live/|embed/|(?<=\.be/))(?P<id>[\w-]+)",
    )
)
_MORE_PROFILES = re.compile(
    rf"(?:{_INSTAGRAM}@?([\w.]+)|(?:{_TIKTOK}|{_YOUTUBE})@([\w.%-]+)|{_YOUTUBE}channel/([\w-]+))"
    r"(?:/(?:videos|shorts|featured|about|reels)?)?(?:[?#].*)?"
)
_PROFILE_PAGES = {
    _X: "https://x.com/",
    _BLUESKY: "https://bsky.app/profile/",
    _INSTAGRAM: "https://www.instagram.com/",
    _TIKTOK: "https://www.tiktok.com/@",
    _YOUTUBE: "https://www.youtube.com/@",
}
_TRACKING = re.compile(r"[?&](?:utm_\w+|fbclid|gclid|rcm)=[^&#]*(?:&(?:utm_\w+|fbclid|gclid|rcm)=[^&#]*)*$")
EMAIL = r"^[^@\s/]+@[^@\s/]+$"
PROFILE_START = f"^(?:{_X}|{_BLUESKY}|{_INSTAGRAM}|{_TIKTOK}|{_YOUTUBE}@)"
# How the ids start that the release after each would read as other ids.
RENAMED_AFTER = {1: rf"^(@.|{_X}|{_BLUESKY})", 2: rf"^(http.*[?&]|{_MORE_SITES}|[\pL\pN_.-]*\p{{Lu}}[\pL\pN_.-]*$)"}
# An id that matches USUAL and not UNUSUAL needs no cleaning, and is not a link. Both patterns are for Arrow's RE2.
_REST = r"[\w:/.@~=+-]*"
USUAL = (
    rf"^(?:(?:@?[B-Zb-z_]|@?[Aa](?:[^t\W]|t\w|t?$)|\d+[A-DF-Za-df-z_@:/=]|\d+[Ee]\d*[A-Za-z]){_REST}"
    r"|at://did:[\w:.-]+/app\.bsky\.feed\.post/[\w.~:-]+)$"
)
UNUSUAL = rf"^(?:(?i:inf|infinity|(?:sub)?total:?)$|{_X}|{_BLUESKY}|{_MORE_SITES})"


class RuinedId(ValueError):
    def __init__(self, text: str) -> None:
        super().__init__(f"{excerpt(text)} was rounded by a spreadsheet or a float, and its last digits are lost")


def clean_id(text: str) -> str:
    """Undo what spreadsheets do to an id, where that can be undone."""
    text = unicodedata.normalize("NFKC", text).strip().rstrip("\0")
    if formula := _TEXT_FORMULA.fullmatch(text):
        text = formula[1] or formula[2] or ""
    if power := re.fullmatch(r"\d(?:\.(\d+))?[eE]\+?(\d\d?)", text):
        # Nothing is lost if every digit is there, or in R's way of writing 100000.
        is_whole = int(power[2]) <= len(power[1] or "") or re.fullmatch(r"\de\+0\d", text)
        if (
            is_whole
            and float(text).is_integer()
            and float(text) < _EXACT_IN_SPREADSHEETS
            and ("." in text or "+" in text)
        ):
            return str(int(float(text)))
    if _ROUNDED.fullmatch(text):
        raise RuinedId(text)
    grouped, whole = _GROUPED_DIGITS.fullmatch(text), _WHOLE_NUMBER.fullmatch(text)
    if grouped and whole and "." in text:
        raise ValueError(f"{excerpt(text)} could be {whole[1]} or {whole[1]}000; save ids as plain digits")
    if number := grouped or whole:
        return re.sub(r"\D", "", number[1])
    if _NO_ID.fullmatch(text):
        raise ValueError(
            f"{excerpt(text)} looks like a total, a spreadsheet's error value or text with a control character"
        )
    if not text or len(text) > MAX_ID_LENGTH:
        raise ValueError(f"has {len(text)} characters; an id has 1 to {MAX_ID_LENGTH}")
    return text


def post_named(text: str, rules: int = RULES) -> str:
    """A link to a post on X, Bluesky, Instagram, TikTok or YouTube means that post."""
    if link := _X_POST.fullmatch(text):
        return link[1]
    if link := _BLUESKY_POST.fullmatch(text):
        owner = unquote(link[1])
        return f"at://{owner if owner.startswith('did:') else plain_handle(owner)}/app.bsky.feed.post/{link[2]}"
    if rules < 3:
        return text
    return link["id"] if (link := media_link(text)) else _TRACKING.sub("", text) if text.startswith("http") else text


def media_link(text: str) -> re.Match[str] | None:
    """Whether it links to a post on Instagram, TikTok or YouTube."""
    return next(filter(None, (site.fullmatch(text) for site in _MORE_POSTS)), None)


def is_post_link(text: str) -> bool:
    return bool(_X_POST.fullmatch(text) or _BLUESKY_POST.fullmatch(text) or media_link(text))


def author_in(link: str) -> str | None:
    """The DID or the @handle that a link to a post holds."""
    name: str | None
    if post := _BLUESKY_POST.fullmatch(link):
        name = unquote(post[1])
    elif _X_POST.fullmatch(link):
        name = (owner := re.match(rf"{_X}(?!i/|user/|twitter/)(\w+)/status", link)) and owner[1]
    else:
        name = (post := media_link(link)) and post["by"]
    return None if not name else name if name.startswith("did:") else f"@{name}"


def account_named(text: str, *, is_handle: bool = False, rules: int = RULES) -> tuple[str, str | None]:
    """The account's id, and its handle as spelt if the text is one: behind an @, in a link, or by its column."""
    if link := _PROFILE.fullmatch(text):
        text, is_handle = link[1] or unquote(link[2]), True
    elif rules >= 3 and (link := _MORE_PROFILES.fullmatch(text)):
        text, is_handle = unquote(link[1] or link[2] or link[3]), not link[3]
    if text.startswith(("did:", "http://", "https://")) or not (is_handle or text.startswith("@")) or text == "@":
        return text, None
    return plain_handle(text), text.removeprefix("@")


def link_to(post: str, *, is_on_x: bool) -> str | None:
    """The address of a post whose id says where it is."""
    if link := _BLUESKY_POST.fullmatch(post):
        return f"https://bsky.app/profile/{link[1]}/post/{link[2]}"
    if post.isdigit() and is_on_x:
        return f"https://x.com/i/status/{post}"
    return post if post.startswith(("https://", "http://")) else None


def profile_link(account: str, handle: str | None, network: str | None, posts: Iterable[str]) -> str | None:
    """Only where the id, the links to their posts or the campaign's network say where the account is."""
    if _MASTODON_ACCOUNT.fullmatch(account):
        return account
    if account.startswith("did:"):
        return f"https://bsky.app/profile/{quote(account, safe=':')}"
    name, links = quote(handle or (account.removeprefix("@") if may_be_handle(account) else ""), safe=""), list(posts)
    sites = {site for site in _PROFILE_PAGES if any(re.match(site, link) for link in links)}
    site = sites.pop() if len(sites) == 1 else {"x": _X, "bluesky": _BLUESKY}.get(network or "")
    if site == _X and account.isdigit():
        return f"https://x.com/i/user/{account}"
    return _PROFILE_PAGES[site] + name if site and name else None


def customer_id(text: str) -> str:
    """A number stays as it is. All else may name a person, and is hashed: an address or a name in any letter case."""
    text = unicodedata.normalize("NFKC", text).strip()
    if re.fullmatch(r"\d+|customer:[0-9a-f]{24}", text) or _ROUNDED.fullmatch(text):
        return text
    text = " ".join(text.casefold().split()) if re.search(r"[@\s]", text) else text
    return f"customer:{blake2b(text.encode('utf-8', 'replace'), digest_size=12).hexdigest()}"


def codes_in(cell: str) -> list[str]:
    """The discount codes or tracking parameters in a cell, in lower case."""
    text = unicodedata.normalize("NFKC", cell).casefold()
    if named := re.findall(r"""\bcode["']?: ?["']?([^|;,"']+)""", text):  # as WooCommerce's plug-ins list coupons
        return [code.strip() for code in named]
    if "=" in text:
        return [unquote(value) for value in re.findall(r"=([^&#,;\s]+)", text)]
    codes: list[str] = []
    for part in filter(None, (each.strip(" \t\r\"'[]") for each in re.split(r"[,;|\n]| / ", text))):
        words = part.split()  # "ANNA10 ANNA20" are two, but "Summer Sale" and "ANNA 10" are one
        codes += (
            words
            if re.search(r"\d", part) and all(re.search(r"[^\W\d]", word) for word in words)
            else [" ".join(words)]
        )
    return codes


def network_of(accounts: Sequence[str]) -> str | None:
    """The network, if the ids alone show it. A number or a plain handle could belong to any network."""
    if all(account.startswith("did:") for account in accounts):
        return "bluesky"
    return "mastodon" if all(_MASTODON_ACCOUNT.fullmatch(account) for account in accounts) else None


def may_be_handle(id: str) -> bool:
    """False for numbers, DIDs and addresses."""
    return not id.isdigit() and ":" not in id


def plain_handle(text: str) -> str:
    return text.removeprefix("@").lower()


def number_as_id(value: float) -> str:
    """A spreadsheet keeps 15 digits, so a longer number is spelled in the way that `clean_id` refuses."""
    if abs(value) >= _EXACT_IN_SPREADSHEETS:
        return f"{value:.14E}"
    return str(int(value)) if value == int(value) else str(value)
