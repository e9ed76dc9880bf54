"""Stand-ins on loopback for the three networks' APIs, with their known traps. All accounts are synthetic."""

import itertools
import json
import random
import re
import threading
import time
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

from tests.synthetic import START

TEXT = "a synthetic sentence that must never be stored"
TOKEN = "synthetic-token-0123456789"


@dataclass
class Post:
    number: int
    author: int
    hours: float  # after START
    users: list = field(default_factory=list)
    tag: str | None = None
    link: str | None = None
    unlisted: int = 0  # reposts that are counted, but cannot be listed
    state: str = "public"  # or: private, vanishing (listed, but deleted before its reposters are asked for)
    earlier: list = field(default_factory=list)  # on X, the versions that this one has replaced, oldest first

    @property
    def time(self):
        return (START + timedelta(hours=self.hours)).isoformat(timespec="milliseconds").replace("+00:00", "Z")

    @property
    def shown(self):
        return len(self.users) + self.unlisted


class Service:
    """Accounts are numbers. `mishaps` are (a pattern of paths, a reply or a function), each used once."""

    unknown, suspended, private = 404, 403, 401
    now = None  # what the server's clock shows, if not the time

    def __init__(self):
        self.posts, self.mishaps, self.requests, self._numbers = [], [], [], itertools.count(9000)
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), self._handler())
        self.url = f"http://127.0.0.1:{self._server.server_port}"
        threading.Thread(target=self._server.serve_forever, args=[0.01], daemon=True).start()

    def close(self):
        self._server.shutdown()
        self._server.server_close()

    def post(self, author, hours, users=(), **more):
        self.posts.append(Post(next(self._numbers), author, hours, list(users), **more))
        return self.posts[-1]

    def timeline(self, author):
        return sorted((post for post in self.posts if post.author == author), key=lambda post: -post.hours)

    def find(self, number):
        return next((post for post in self.posts if post.number == int(number) and post.state != "vanishing"), None)

    def reposters(self, post):
        """New ones are not first."""
        return random.Random(len(post.users)).sample(post.users, len(post.users))

    def asked(self, pattern):
        return [path for path, _ in self.requests if re.search(pattern, path)]

    def _handler(self):
        service = self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                service.requests.append((self.path, dict(self.headers)))
                address = urlsplit(self.path)
                mishap = next((each for each in service.mishaps if re.search(each[0], self.path)), None)
                reply = mishap and service.mishaps.pop(service.mishaps.index(mishap))[1]
                reply = reply() if callable(reply) else reply
                status, headers, body = reply or service.answer(
                    address.path, dict(parse_qsl(address.query)), self.headers
                )
                content = body if isinstance(body, bytes) else json.dumps(body).encode()
                self.send_response(status)
                for name, value in (headers | {"Content-Length": len(content)}).items():
                    self.send_header(name, str(value))
                self.end_headers()
                self.wfile.write(content)

            def handle(self):
                try:
                    super().handle()
                except ConnectionError:
                    return

            def date_time_string(self, timestamp=None):
                return super().date_time_string(service.now)

            def log_message(self, *_):
                pass

        return Handler


def page_of(items, cursor, limit):
    """The first page is short, and the second is empty and yet has a successor."""
    place, _, is_gap = (cursor or "0").partition("-")
    if is_gap:
        return [], place
    stop = int(place) + (limit if cursor else max(limit - 3, 1))
    return items[int(place) : stop], None if stop >= len(items) else f"{stop}{'' if cursor else '-gap'}"


class Bluesky(Service):
    name, posts_path, reposters_path = "bluesky", "getAuthorFeed", "getRepostedBy"

    def id(self, account):
        return f"did:plc:synthetic{account}"

    def handle(self, account):
        return f"synthetic{account}.test"

    def forms(self, account):
        return [
            f"@{self.handle(account).upper()}",
            self.id(account),
            f"https://bsky.app/profile/{self.handle(account)}",
        ]

    def post_id(self, post):
        return f"at://{self.id(post.author)}/app.bsky.feed.post/{post.number}"

    def rate_limit(self, until):
        return 429, {"RateLimit-Reset": int(until)}, {"error": "RateLimitExceeded", "message": "Rate Limit Exceeded"}

    def answer(self, path, query, headers):
        if int(query.get("limit", 1)) > 100:
            return 400, {}, {"error": "InvalidRequest", "message": "limit can not be greater than 100"}
        if path.endswith("getRepostedBy"):
            if not (post := self.find(query["uri"].rpartition("/")[2])):
                return 400, {}, {"error": "NotFound", "message": "Post not found"}
            users, cursor = page_of(self.reposters(post), query.get("cursor"), int(query["limit"]))
            return 200, {}, {"repostedBy": list(map(self._profile, users))} | ({"cursor": cursor} if cursor else {})
        account = int(re.search(r"synthetic(\d+)", query["actor"])[1])
        if account in (self.unknown, self.suspended):
            return (
                400,
                {},
                {"error": "AccountTakedown" if account == self.suspended else "InvalidRequest", "message": "No"},
            )
        if path.endswith("getProfile"):
            return 200, {}, self._profile(account)
        feed = []
        for post in self.timeline(account):  # before each, a repost of an ancient post, at times their own
            reason = {"$type": "app.bsky.feed.defs#reasonRepost", "indexedAt": post.time}
            ancient = Post(1, account if post.number % 2 else 77, -99_999, [5])
            feed += [{"post": self._view(ancient), "reason": reason}, {"post": self._view(post)}]
        items, cursor = page_of(feed, query.get("cursor"), int(query["limit"]))
        return 200, {}, {"feed": items} | ({"cursor": cursor} if cursor else {})

    def _profile(self, account):
        labels = [{"val": "!no-unauthenticated"}] * (account == self.private)
        return {"did": self.id(account), "handle": self.handle(account), "description": TEXT, "labels": labels}

    def _view(self, post):
        features = [{"tag": post.tag}] * bool(post.tag) + [{"uri": post.link}] * bool(post.link)
        made_up = ("1970-01-01T00:00:00Z", "2099-01-01T00:00:00Z", "soon")[post.number % 3]
        record = {"text": f"{TEXT} \ud83d", "createdAt": made_up, "facets": [{"features": features}]}
        view = {"uri": self.post_id(post), "author": self._profile(post.author), "record": record}
        return view | {"indexedAt": post.time, "repostCount": post.shown}


class Mastodon(Service):
    name, posts_path, reposters_path = "mastodon", r"/statuses\?", "reblogged_by"
    next_host = "https://synthetic.example"  # a server names itself in its links, whatever it was asked by
    needs_token = gives_one_page = False
    scopes = ("read:accounts", "read:statuses")  # of the token
    pageless = ()  # accounts on other software, whose `url` is null
    gives_uris = True  # as from Mastodon 4.2

    def id(self, account):
        return f"https://{'synthetic' if account < 1000 else 'other'}.example/@user{account}"

    def handle(self, account):
        return f"user{account}@{'synthetic' if account < 1000 else 'other'}.example"

    def forms(self, account):
        return [f"@{self.handle(account)}", self.id(account), f"https://synthetic.example/users/user{account}"]

    def post_id(self, post):
        return f"https://synthetic.example/users/user{post.author}/statuses/{post.number}"

    def rate_limit(self, until):
        return (
            429,
            {"X-RateLimit-Reset": datetime.fromtimestamp(until, UTC).isoformat()},
            {"error": "Too many requests"},
        )

    def answer(self, path, query, headers):
        if self.needs_token and headers.get("Authorization") != f"Bearer {TOKEN}":
            return 401, {}, {"error": f"The access token {headers.get('Authorization')} is invalid"}
        scope = "read:statuses" if path.endswith("statuses") else "read:accounts"
        if headers.get("Authorization") and scope not in self.scopes:
            return 403, {}, {"error": "This action is outside the authorized scopes"}
        number = int(re.search(r"\d+", query.get("acct") or path.removeprefix("/api/v1"))[0])
        if path.endswith("lookup"):
            if number in (self.unknown, self.private):
                return 404, {}, {"error": "Record not found"}
            return 200, {}, self._account(number) | {"suspended": number == self.suspended}
        if path.endswith("reblogged_by"):
            if not (post := self.find(number)):
                return 404, {}, {"error": "Record not found"}
            items, most = list(map(self._account, self.reposters(post))), 80
        else:
            items, most = list(map(self._status, self.timeline(number - 500))), 40
            if items:  # not every server heeds exclude_reblogs
                items.insert(1, items[0] | {"id": "1", "uri": "https://boost.example/1", "reblog": items[0]})
        page, cursor = page_of(items, query.get("max_id"), min(int(query["limit"]), most))
        links = [f'<{self.next_host}{path}?min_id=0>; rel="prev"']
        links += [f'<{self.next_host}{path}?limit={most}&max_id={cursor}>; rel="next"'] * bool(cursor)
        return 200, {} if self.gives_one_page and most == 80 else {"Link": ", ".join(links)}, page

    def _account(self, account):
        acct = self.handle(account).removesuffix("@synthetic.example")
        url = None if account in self.pageless else self.id(account)
        uri = {"uri": self.id(account).replace("/@", "/users/")} if self.gives_uris else {}
        return {"id": str(500 + account), "acct": acct, "url": url, "note": TEXT} | uri

    def _status(self, post):
        link = f'<a href="{post.link}"><span>https://</span>cut</a>' if post.link else ""
        tags = [{"name": post.tag, "url": f"https://synthetic.example/tags/{post.tag}"}] * bool(post.tag)
        link += "".join(f' <a href="{tag["url"]}" class="mention hashtag" rel="tag">#{post.tag}</a>' for tag in tags)
        link += f' <span class="h-card"><a href="{self.id(77)}" class="u-url mention">@<span>user77</span></a></span>'
        status = {"id": str(post.number), "uri": self.post_id(post), "created_at": post.time, "reblog": None}
        status |= {"visibility": "private" if post.state == "private" else "public", "tags": tags}
        status |= {"mentions": [{"id": "577", "acct": "user77", "url": self.id(77)}]}
        return status | {"content": f"<p>{TEXT} {link}</p>", "reblogs_count": post.shown}


class X(Service):
    name, posts_path, reposters_path = "x", r"/tweets\?", "retweeted_by"
    spelling, billed = "tweet", 0  # in tenths of a cent
    cap = (
        429,
        {"x-rate-limit-reset": 2**31},
        {"title": "UsageCapExceeded", "type": "https://api.x.com/2/problems/usage-capped"},
    )

    def __init__(self):
        super().__init__()
        self._paid = set()

    def edit(self, post, hours, users=()):
        """The new version has a new id, its own time and its own reposts. Only it is listed."""
        post.earlier = [*post.earlier, replace(post)]
        post.number, post.hours, post.users = next(self._numbers), hours, list(users)

    def find(self, number):
        versions = (each for post in self.posts for each in post.earlier)
        return next((each for each in versions if each.number == number), None) or super().find(number)

    def id(self, account):
        return str(2**60 + account)

    def handle(self, account):
        return f"Synthetic{account}"

    def forms(self, account):
        return [f"@{self.handle(account)}", self.id(account), f"https://x.com/{self.handle(account)}?s=20"]

    def post_id(self, post):
        return str((post.earlier[0] if post.earlier else post).number)

    def rate_limit(self, until):
        return 429, {"x-rate-limit-reset": int(until)}, {"title": "Too Many Requests"}

    def answer(self, path, query, headers):
        if headers.get("Authorization") != f"Bearer {TOKEN}":
            return 401, {}, {"title": "Unauthorized", "detail": f"{headers.get('Authorization')} is not valid"}
        number = int(re.search(r"\d+", path.removeprefix("/2"))[0])
        number %= 2**64 if path.endswith("retweeted_by") else 2**60
        is_timeline = path.endswith("/tweets")
        if not (5 if is_timeline else 1) <= (limit := int(query.get("max_results", 10))) <= 100:
            return 400, {}, {"title": "Invalid Request", "detail": "max_results is out of range"}
        if path.endswith("retweeted_by") and (post := self.find(number)):
            items, price = list(map(self._user, self.reposters(post))), 10
        elif number in (self.unknown, self.suspended) or path.endswith("retweeted_by"):
            return 200, {}, {"errors": [{"title": "Forbidden" if number == self.suspended else "Not Found Error"}]}
        elif is_timeline:
            since, until = query.get("start_time", "0")[:19], query.get("end_time", "9")[:19]
            items, price = [self._tweet(each) for each in self.timeline(number)[:3200] if since <= each.time < until], 5
        else:
            self._bill(10, [self._user(number)])
            return 200, {}, {"data": self._user(number) | {"protected": number == self.private}}
        page, cursor = page_of(items, query.get("pagination_token"), limit)
        self._bill(price, page)
        reply = {"meta": {"result_count": len(page)} | ({"next_token": cursor} if cursor else {})}
        return 200, {}, reply | ({"data": page, "errors": [{"title": "Not Found Error"}]} if page else {})

    def _bill(self, price, items):
        """Each item once a UTC day."""
        new = {((self.now or time.time()) // 86_400, price, each["id"]) for each in items} - self._paid
        self._paid |= new
        self.billed += price * len(new)

    def _user(self, account):
        return {"id": self.id(account), "username": self.handle(account), "name": TEXT}

    def _tweet(self, post):
        entities = {"hashtags": [{"tag": post.tag}] * bool(post.tag), "urls": [{"expanded_url": post.link}]}
        word, count = self.spelling, {"tweet": "retweet_count", "post": "repost_count"}[self.spelling]
        tweet = {"id": str(post.number), "text": TEXT, "created_at": post.time, "public_metrics": {count: post.shown}}
        versions = [str(each.number) for each in (*post.earlier, post)]
        return tweet | {f"edit_history_{word}_ids": versions, f"note_{word}": {"entities": entities}}


def stall(seconds):
    """A mishap: the usual answer, but late."""
    return lambda: time.sleep(seconds)
