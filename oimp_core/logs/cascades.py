"""An author's cascades as packed arrays, and the scratch files from which one author's can be fetched alone."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

import msgspec
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .. import files, wire
from ..ids import MISSING, Ints, distinct, joined, key_of, stable_order


class Cascades(msgspec.Struct):
    """Posts are in the order of their keys, so that the order of the input does not matter."""

    author: str
    handle: str | None
    posts: np.ndarray
    times: np.ndarray  # of each post, or MISSING
    bounds: np.ndarray  # post i activated users[bounds[i] : bounds[i + 1]]
    users: np.ndarray
    post_texts: dict[int, str]

    @classmethod
    def of(cls, author: str, posts: Mapping[str, Iterable[str | int]]) -> "Cascades":
        """From {post: users}."""
        texts = {key_of(str(post)): post for post in posts}
        keys = sorted(texts)
        groups = [
            distinct(np.array([key_of(str(user)) for user in posts[texts[key]] if str(user) != author], np.int64))
            for key in keys
        ]
        bounds = np.cumsum([0, *map(len, groups)])
        named = {key: text for key, text in texts.items() if key < 0}
        return cls(author, None, np.array(keys, np.int64), np.full(len(keys), MISSING), bounds, joined(groups), named)

    def cascade(self, number: int) -> Ints:
        return self.users[self.bounds[number] : self.bounds[number + 1]]

    def sizes(self) -> Ints:
        return np.asarray(self.bounds[1:] - self.bounds[:-1])

    def post_id(self, number: int) -> str:
        key = int(self.posts[number])
        return self.post_texts.get(key, str(key))

    def only(self, posts: np.ndarray) -> "Cascades":
        """Those of the posts where the mask is set."""
        sizes = self.sizes()
        bounds = np.concatenate(([0], sizes[posts].cumsum()))
        users = self.users[posts.repeat(sizes)]
        return Cascades(self.author, self.handle, self.posts[posts], self.times[posts], bounds, users, self.post_texts)

    def support(self) -> Ints:
        return distinct(self.users)


def filled(column: pa.ChunkedArray) -> Ints:
    """Keys or times as plain integers, with MISSING for null."""
    values: Ints = column.cast(pa.int64()).fill_null(MISSING).to_numpy()
    return values


def candidates_in(
    posts: pa.Table, activations: pa.Table, min_posts: int, wanted: Sequence[str] = ()
) -> Iterator[Cascades]:
    """The tables must hold every row of their authors. Ids and handles in `wanted` are exempt from `min_posts`."""
    counts = pc.value_counts(posts["author"])
    authors = counts.field("values").filter(pc.greater_equal(counts.field("counts"), min_posts))
    if wanted:
        named = pc.is_in(pc.utf8_lower(posts["handle"]), pa.array([name.lstrip("@").lower() for name in wanted]))
        keys = pa.array([key_of(name) for name in wanted], pa.int64())
        authors = pa.chunked_array([authors, keys, *posts["author"].filter(named).chunks])
    posts = posts.filter(pc.is_in(posts["author"], authors)).sort_by([("author", "ascending"), ("post", "ascending")])
    if not len(posts):
        return
    rows = pc.index_in(activations["post"], posts["post"])
    users = activations["user"].filter(rows.is_valid()).to_numpy()
    rows = rows.drop_null().to_numpy()
    users = users[stable_order(rows)]
    bounds = np.concatenate(([0], np.cumsum(np.bincount(rows, minlength=len(posts)))))

    keys, owners = posts["post"].to_numpy(), posts["author"].to_numpy()
    times = filled(pc.coalesce(posts["published"], posts["time"]))
    post_texts, author_texts, handles = (posts[name].to_pylist() for name in ("post_text", "author_text", "handle"))
    starts = np.flatnonzero(np.concatenate(([True], owners[1:] != owners[:-1]))).tolist()
    for start, stop in zip(starts, [*starts[1:], len(posts)], strict=True):
        named = [row for row in range(start, stop) if handles[row]]
        yield Cascades(
            author=author_texts[start] or str(owners[start]),
            handle=handles[max(named, key=times.__getitem__)] if named else None,
            posts=keys[start:stop],
            times=times[start:stop],
            bounds=bounds[start : stop + 1] - bounds[start],
            users=users[bounds[start] : bounds[stop]],
            post_texts={int(keys[row]): post_texts[row] for row in range(start, stop) if post_texts[row]},
        )


class Candidate(msgspec.Struct, array_like=True):
    author: str
    handle: str | None
    packed_sizes: bytes  # of each cascade
    support: int  # the number of users in the support
    path: str
    start: int  # the offset of the support in the file; the cascades follow it
    size: int  # of the cascades, in bytes
    packed_times: bytes  # of each post

    @property
    def posts(self) -> int:
        return len(self.packed_sizes) // 4

    def sizes(self) -> Ints:
        return np.frombuffer(self.packed_sizes, "<u4").astype(np.int64)

    @property
    def mean(self) -> float:
        return sum(memoryview(self.packed_sizes).cast("I")) / self.posts

    @property
    def times(self) -> Ints:
        return np.frombuffer(self.packed_times, "<i8")

    def fetch_support(self) -> Ints:
        return np.frombuffer(files.read(self.path, self.start, 8 * self.support), "<i8")

    def fetch_cascades(self) -> Cascades:
        return wire.decode(files.read(self.path, self.start + 8 * self.support, self.size), Cascades)


def write_candidates(authors: Iterable[Cascades], path: str) -> str:
    """Returns the path of the index, which lists the candidates."""
    candidates, parts, start = [], [], 0
    for cascades in authors:
        support, packed = cascades.support(), wire.encode(cascades)
        sizes = cascades.sizes().astype("<u4").tobytes()
        times = cascades.times.astype("<i8").tobytes()
        candidates.append(
            Candidate(cascades.author, cascades.handle, sizes, len(support), path, start, len(packed), times)
        )
        parts += [support.astype("<i8").tobytes(), packed]
        start += 8 * len(support) + len(packed)
    files.write(path, b"".join(parts))
    files.write(f"{path}.index", wire.encode(candidates))
    return f"{path}.index"


def read_indexes(paths: Iterable[str]) -> list[Candidate]:
    """In the order of their ids as text."""
    candidates = (candidate for path in paths for candidate in wire.decode(files.read(path), list[Candidate]))
    return sorted(candidates, key=lambda candidate: candidate.author)
