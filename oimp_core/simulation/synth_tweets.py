"""Spells synthetic tweets with all the fields, and so the size, of those from the v1.1 streaming API."""

import json
import random
import time
from functools import lru_cache

import numpy as np

_TWITTER_EPOCH_MS = 1_288_834_974_657
_SYLLABLES = ["ba", "de", "ki", "lo", "mu", "na", "po", "ra", "si", "tu", "ve", "zo", "an", "el", "ix", "or"]
_HASHTAGS = ["Synthetic", "SyntheticLaunch", "SyntheticNews", "SyntheticSport"]
_SITE = "https://example.invalid"


def _template(fields: dict[str, object]) -> str:
    """JSON in which "<name>" has become a slot for raw JSON, and "...%(name)s..." one inside a string."""
    text = json.dumps(fields, separators=(",", ":")).replace("/", "\\/")
    return text.replace('"<', "%(").replace('>"', ")s")


_USER = _template(
    {
        "id": "<id>",
        "id_str": "%(id)s",
        "name": "Synthetic %(number)s",
        "screen_name": "synthetic_%(number)s",
        "location": "%(place)s",
        "url": None,
        "description": "%(about)s",
        "translator_type": "none",
        **dict.fromkeys(("protected", "verified", "geo_enabled", "contributors_enabled", "is_translator"), False),
        **{f"{name}_count": f"<{name}>" for name in ("followers", "friends", "listed", "favourites", "statuses")},
        "created_at": "%(joined)s",
        **dict.fromkeys(("utc_offset", "time_zone", "lang", "following", "follow_request_sent", "notifications")),
        **{
            f"profile_{name}_color": "C0DEED"
            for name in ("background", "link", "sidebar_border", "sidebar_fill", "text")
        },
        "profile_background_image_url": f"{_SITE}/images/themes/theme1/bg.png",
        "profile_background_image_url_https": f"{_SITE}/images/themes/theme1/bg.png",
        "profile_image_url": f"{_SITE}/profile_images/%(picture)s_normal.jpg",
        "profile_image_url_https": f"{_SITE}/profile_images/%(picture)s_normal.jpg",
        "profile_banner_url": f"{_SITE}/profile_banners/%(id)s/%(statuses)s",
        **dict.fromkeys(("profile_background_tile", "profile_use_background_image"), True),
        **dict.fromkeys(("default_profile", "default_profile_image"), False),
    }
)
_BEFORE_ORIGINAL = {
    "created_at": "%(created)s",
    "id": "<id>",
    "id_str": "%(id)s",
    "text": "%(text)s",
    "source": "oimp synth (synthetic data, not from any real client or account)",
    "truncated": False,
    **{f"in_reply_to_{name}": None for name in ("status_id", "status_id_str", "user_id", "user_id_str", "screen_name")},
    "user": "<user>",
    **dict.fromkeys(("geo", "coordinates", "place", "contributors")),
}
_AFTER_ORIGINAL = {
    "is_quote_status": False,
    **{f"{name}_count": 0 for name in ("quote", "reply", "retweet", "favorite")},
    "entities": {"hashtags": "<hashtags>", "urls": [], "user_mentions": [], "symbols": []},
    **dict.fromkeys(("favorited", "retweeted"), False),
    "filter_level": "low",
    "lang": "und",
    "timestamp_ms": "%(time)s",
}
_POST = _template(_BEFORE_ORIGINAL | _AFTER_ORIGINAL)
_RETWEET = _template(_BEFORE_ORIGINAL | {"retweeted_status": "<original>"} | _AFTER_ORIGINAL) + "\n"
_DELETE = _template(
    {"delete": {"status": {"id": "<id>", "id_str": "%(id)s", "user_id": "<user>", "user_id_str": "%(user)s"}}}
)


def user_id(number: int) -> int:
    """Old accounts have short ids, and new ones ids above 2^53."""
    return 10_000 + number * 7919 if number % 3 else 10**18 + number * 1_000_000_007


def _created_at(time_ms: int) -> str:
    day, month, date, clock, year = time.asctime(time.gmtime(time_ms // 1000)).split()  # in English, in any locale
    return f"{day} {month} {int(date):02} {clock} +0000 {year}"


class Writer:
    def __init__(self, rng: np.random.Generator) -> None:
        self._random = random.Random(int(rng.integers(2**62)))
        words = ["".join(self._random.choices(_SYLLABLES, k=self._random.randint(1, 4))) for _ in range(200_000)]
        self._prose = " ".join(words)
        self._serial = 0
        self._user = lru_cache(50_000)(self._spell_user)

    def post(self, time_ms: int, author: int) -> bytes:
        text = self._words(self._random.getrandbits(30), self._random.randint(30, 110)) + " \\ud83e\\uddea"
        hashtags = "[]"
        if self._random.random() < 0.4:
            tag = self._random.choice(_HASHTAGS)
            text, hashtags = f"#{tag} {text}", f'[{{"text":"{tag}","indices":[0,{len(tag) + 1}]}}]'
        return (_POST % self._fields(time_ms, author, text, hashtags)).encode()

    def retweet(self, time_ms: int, user: int, original: bytes) -> bytes:
        post = original.decode()
        start, name = post.index('"text":"') + 8, post.index('"screen_name":"') + 15
        text = f"RT @{post[name : post.index(chr(34), name)]}: {post[start : post.index(chr(34), start)]}"
        return (_RETWEET % (self._fields(time_ms, user, text, "[]") | {"original": post})).encode()

    def delete(self, time_ms: int) -> bytes:
        fields = {"id": self._new_id(time_ms - 10**9), "user": user_id(self._random.getrandbits(20))}
        return (_DELETE % fields).encode() + b"\n"

    def _fields(self, time_ms: int, user: int, text: str, hashtags: str) -> dict[str, object]:
        return {
            "created": _created_at(time_ms),
            "id": self._new_id(time_ms),
            "text": text,
            "user": self._user(user),
            "hashtags": hashtags,
            "time": time_ms,
        }

    def _new_id(self, time_ms: int) -> int:
        self._serial += 1
        return (time_ms - _TWITTER_EPOCH_MS) << 22 | (self._serial * 2_654_435_761) % (1 << 22)

    def _words(self, where: int, length: int) -> str:
        start = where % (len(self._prose) - length)
        return self._prose[start : start + length]

    def _spell_user(self, number: int) -> str:
        bits = (number + 1) * 0x9E3779B97F4A7C15 % 2**64
        return _USER % {
            "id": user_id(number),
            "number": number,
            "place": self._words(bits >> 7, 12),
            "about": self._words(bits >> 20, 40 + bits % 120),
            "joined": _created_at(1_200_000_000_000 + bits % 500_000_000_000),
            "picture": f"{bits}/{bits >> 30:x}",
            "followers": bits % 9973,
            "friends": bits % 1999,
            "listed": bits % 53,
            "favourites": bits % 49_999,
            "statuses": bits % 99_991,
        }
