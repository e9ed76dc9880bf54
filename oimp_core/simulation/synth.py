"""A seeded, synthetic dump with all the fields of Twitter's v1.1 stream. No account, name or sentence in it is real."""

import heapq
import json
import random
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np
from isal import igzip

from ..errors import InputError
from ..ids import Floats, Ints, distinct
from ..stored import to_json

_TWITTER_EPOCH_MS = 1_288_834_974_657
_SYLLABLES = ["ba", "de", "ki", "lo", "mu", "na", "po", "ra", "si", "tu", "ve", "zo", "an", "el", "ix", "or"]
_HASHTAGS = ["Synthetic", "SyntheticLaunch", "SyntheticNews", "SyntheticSport"]
_SITE = "https://example.invalid"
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
LABEL = "SYNTHETIC.json"
START_MS = 1_704_067_200_000  # 2024-01-01
_COMMUNITIES = 12
_DUPLICATE_SHARE = 0.01
_DELETE_SHARE = 0.03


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


@dataclass
class Audience:
    users: Ints
    chances: Floats  # that each retweets a post of average appeal


def make_audiences(rng: np.random.Generator, authors: int, users: int) -> list[Audience]:
    """Sizes are heavy-tailed. Audiences overlap, since each draws mostly on the most active users of one community."""
    audiences = []
    for size in np.minimum(40 * (1 + rng.pareto(0.9, authors)), users // 6 + 2).astype(int).tolist():
        community = np.where(rng.random(size) < 0.8, rng.integers(_COMMUNITIES), rng.integers(_COMMUNITIES, size=size))
        rank = (rng.random(size) ** 2 * (users // _COMMUNITIES)).astype(np.int64)
        members = distinct(authors + rank * _COMMUNITIES + community)
        # Log-normal, with a spread between authors; over all pairs the ninth decile is near 0.045.
        chances = np.exp(rng.normal(-4.72 + rng.normal(0, 0.55), 1.15, len(members)))
        audiences.append(Audience(members, np.minimum(chances, 0.9)))
    return audiences


def lines(tweets: int, authors: int, seed: int) -> Iterator[bytes]:
    """That many lines, in the order of their times, as a stream's collector would have written them."""
    rng = np.random.default_rng(seed)
    audiences = make_audiences(rng, authors, users=max(authors * 150, 120))
    activity = np.cumsum(rng.lognormal(0, 0.6, authors))
    writer = Writer(rng)
    coming: list[tuple[int, int, bytes]] = []  # retweets: time, user, the original
    now, written = START_MS, 0
    while True:
        now += 1 + int(rng.exponential(86_400_000 / authors))
        batch = []
        while coming and coming[0][0] <= now:
            batch.append(writer.retweet(*heapq.heappop(coming)))
        author = int(np.searchsorted(activity, rng.random() * activity[-1]))
        post = writer.post(now, author)
        batch.append(post + b"\n")
        audience, appeal = audiences[author], rng.lognormal(-0.4, 0.9)
        retweeters = audience.users[rng.random(len(audience.users)) < audience.chances * appeal]
        delays = rng.lognormal(14, 1.5, len(retweeters)).astype(np.int64) + 1000  # the median is 20 minutes
        for user, delay in zip(retweeters.tolist(), delays.tolist(), strict=True):
            heapq.heappush(coming, (now + delay, user, post))
        for line, luck in zip(batch, rng.random(len(batch)).tolist(), strict=True):
            extra = [line] if luck < _DUPLICATE_SHARE else [writer.delete(now)] if luck > 1 - _DELETE_SHARE else []
            for output in (line, *extra):
                yield output
                if (written := written + 1) == tweets:
                    return


def claim_folder(folder: Path, item: str, shape: dict[str, int]) -> None:
    """Labels it as synthetic, and removes what an earlier run wrote there."""
    if folder.is_file() or (folder.exists() and any(folder.iterdir()) and not (folder / LABEL).exists()):
        raise InputError(f"{folder} is in use, and oimp synth did not write it. Give --out a new or empty folder.")
    folder.mkdir(parents=True, exist_ok=True)
    for old in [*folder.glob("synthetic-*.jsonl*"), *folder.glob("synthetic-*.csv")]:
        old.unlink()
    notice = f"Generated by oimp synth. No account or {item} in this folder is real."
    (folder / LABEL).write_bytes(to_json({"info": notice, "version": 1, "synthetic": True} | shape))


def write_dump(
    folder: Path,
    *,
    tweets: int,
    authors: int | None = None,
    seed: int = 0,
    parts: int = 1,
    compress: bool = False,
    progress: Callable[[int], None] = lambda _: None,
) -> list[Path]:
    authors = authors or max(tweets // 250, 5)
    claim_folder(folder, "tweet", {"lines": tweets, "authors": authors, "seed": seed})
    source, paths, parts = lines(tweets, authors, seed), [], min(parts, tweets)
    for part in range(parts):
        paths.append(folder / f"synthetic-{part:04}.jsonl{'.gz' if compress else ''}")
        left = tweets * (part + 1) // parts - tweets * part // parts
        with open(paths[-1], "wb") as raw, igzip.IGzipFile("", "wb", 2, raw, mtime=0) if compress else raw as file:
            while block := [next(source) for _ in range(min(left, 1000))]:
                file.write(b"".join(block))
                left -= len(block)
                progress(len(block))
    return paths


def is_synthetic(inputs: Sequence[str]) -> bool:
    """Whether an input is a folder that `oimp synth` wrote, or a file in one."""
    return any((Path(given) / LABEL).exists() or (Path(given).parent / LABEL).exists() for given in inputs)
