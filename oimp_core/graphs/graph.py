"""A directed graph with a weight on each edge, and its file: an edge list, as SNAP and the paper's program write it."""

from collections.abc import Callable
from typing import Any

import msgspec
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .. import files
from ..errors import InputError, excerpt
from ..formats.containers import streams
from ..formats.containers.streams import HEAD, as_utf8, decompressed
from ..formats.events import Damage
from ..formats.names import clean_id
from ..formats.records.tables import header_name, text_lines
from ..ids import Ints, uniforms

MODELS = ("wc", "tv", "lt", "given", "independent")
_TRIVALENCY = np.array([0.1, 0.01, 0.001])
_SOURCE_HEADERS = {"source", "src", "from", "fromnodeid", "u", "node1", "id1", "influencer", "author"}
_TARGET_HEADERS = {"target", "dst", "to", "tonodeid", "v", "node2", "id2", "user", "follower"}
_HEADERS = (_SOURCE_HEADERS, _TARGET_HEADERS, {"weight", "probability", "prob", "p"})
_HEADER_WITHIN = 20


class Graph(msgspec.Struct):
    """Nodes are numbered in the order of their ids as text. Node u can activate targets[starts[u] : starts[u + 1]]."""

    ids: Any  # an Arrow table of one column, since there may be millions
    starts: np.ndarray
    targets: np.ndarray
    weights: np.ndarray  # empty, if the file gave none and no model has been applied

    @property
    def nodes(self) -> int:
        return len(self.starts) - 1

    def names(self, nodes: Ints | list[int]) -> list[str]:
        names: list[str] = self.ids[0].take(np.asarray(nodes, np.int64)).to_pylist()
        return names

    def node_of(self, name: str) -> int:
        return int(self.ids[0].index(name).as_py())

    def degrees(self) -> Ints:
        return np.diff(self.starts)

    def sources(self) -> Ints:
        return np.arange(self.nodes).repeat(self.degrees())

    def with_weights(self, weights: np.ndarray) -> "Graph":
        return Graph(self.ids, self.starts, self.targets, weights)

    def reversed(self) -> tuple["Graph", Ints]:
        """The graph with every edge reversed, and each of its edges' index in the original graph."""
        order = np.argsort(self.targets, kind="stable")
        starts = np.concatenate(([0], np.bincount(self.targets, minlength=self.nodes).cumsum()))
        weights = self.weights[order] if len(self.weights) else self.weights
        return Graph(self.ids, starts, self.sources()[order].astype(np.int32), weights), order


def check_model(model: str) -> None:
    if model not in MODELS:
        raise InputError(f"the model {excerpt(model)} is unknown. Use {', '.join(MODELS)}.")


def weighted(graph: Graph, model: str, seed: int) -> Graph:
    check_model(model)
    if model in ("wc", "lt"):
        return graph.with_weights(1 / np.bincount(graph.targets)[graph.targets])
    if model == "tv":
        return graph.with_weights(_TRIVALENCY[(3 * uniforms(np.arange(len(graph.targets)), "tv", seed)).astype(int)])
    if not len(graph.weights):
        raise InputError(f"--model {model} needs a probability on each edge. Add a third column, or use wc, tv or lt.")
    return graph


def read_graph(path: str, *, undirected: bool, note: Callable[[str], None]) -> Graph:
    """A bad line is an error: one lost edge would change every result."""
    lines, numbers = _lines(path, note)
    if header := _header(lines):
        lines, numbers = lines[header[0] :], numbers[header[0] :]
    if not len(lines):
        raise InputError(f"{path} holds no edge. Give a file with two node ids on each line.")

    def refuse(row: int, cause: str) -> InputError:
        return InputError(f"{path}, line {numbers[row]}: {cause}. Fix or remove that line.")

    fields = _fields(lines)
    widths = pc.list_value_length(fields).to_numpy()
    width = int(np.argmax(np.bincount(widths, minlength=4)[2:4])) + 2
    _, width, columns = header or (0, width, list(range(width)))
    for row in np.flatnonzero(widths != width)[:1]:
        shape = f"{width} cells, as the header is" if header else "two node ids" + " and a probability" * (width == 3)
        raise refuse(row, f"{excerpt(lines[row].as_py())} is not {shape}")
    ends = pa.concat_arrays([pc.list_element(fields, column) for column in columns[:2]]).dictionary_encode()
    ids = ends.dictionary
    if not pc.all(pc.ascii_is_decimal(ids)).as_py():
        cleaned = []
        for entry, text in enumerate(ids.to_pylist()):
            try:
                cleaned.append(clean_id(text))
            except ValueError as error:
                raise refuse(ends.indices.index(entry).as_py() % len(lines), f"the id {error}") from None
        ids = pa.array(cleaned)
        wordy = ~pc.ascii_is_decimal(ids).take(ends.indices).to_numpy(zero_copy_only=False).reshape(2, -1).all(axis=0)
        if wordy.sum() == 1 and len(lines) > 2:
            raise refuse(
                int(wordy.argmax()), "it alone has an id that is not a number; if it is a title, put # before it"
            )
    known = ids.unique().sort()
    sources, targets = pc.index_in(ids, known).take(ends.indices).to_numpy().astype(np.int64).reshape(2, -1)
    weights = _probabilities(pc.list_element(fields, columns[2]), refuse) if columns[2:] else np.empty(0)

    rows = np.flatnonzero(sources != targets)
    if loops := len(lines) - len(rows):
        note(f"{loops:,} self-loops were dropped.")
    pairs = sources[rows] * len(known) + targets[rows]
    if undirected:
        pairs, rows = np.concatenate((pairs, targets[rows] * len(known) + sources[rows])), np.tile(rows, 2)
    order = np.argsort(pairs, kind="stable")
    pairs, rows = pairs[order], rows[order]
    repeats = np.flatnonzero(pairs[1:] == pairs[:-1]) + 1
    for at in repeats[weights[rows[repeats]] != weights[rows[repeats - 1]]][:1] if len(weights) else ():
        raise refuse(rows[at], f"this edge has another probability on line {numbers[rows[at - 1]]}")
    if len(repeats):
        note(f"{len(repeats) // (1 + undirected):,} edges were listed again, and are taken once.")
    pairs, rows = np.delete(pairs, repeats), np.delete(rows, repeats)
    if not len(pairs):
        raise InputError(f"{path} holds only self-loops. Give a graph with edges between different nodes.")
    starts = np.searchsorted(pairs, np.arange(len(known) + 1) * len(known))
    return Graph(
        pa.table({"id": known}),
        starts,
        (pairs % len(known)).astype(np.int32),
        weights[rows] if len(weights) else weights,
    )


def _lines(path: str, note: Callable[[str], None]) -> tuple[pa.Array, np.ndarray]:
    """The lines that are neither blank nor comments, and their numbers."""
    if not files.exists(path):
        raise InputError(f"{path} does not exist. Check the path; GRAPH is an edge list.")
    notes: set[str] = set()
    blocks = [pa.array([], pa.large_string())]
    try:
        with files.open_file(path) as file:
            head, chunks = streams.peek(streams.chunks_of(file), HEAD)
            head, chunks = as_utf8(*streams.peek(decompressed(head, chunks) or chunks, HEAD), None)
            for block in streams.line_blocks(chunks):
                try:
                    blocks.append(pa.array(block, pa.large_binary()).cast(pa.large_string()))
                except pa.ArrowInvalid:
                    blocks.append(
                        pa.array(
                            [line or "?" * (line is None) for line in text_lines([block], notes.add)], pa.large_string()
                        )
                    )
    except Damage as damage:
        raise InputError(f"{path}: {damage}. Copy it again.") from None
    if notes:
        note("It is not UTF-8, and was read as cp1252.")
    lines = pc.utf8_trim(pa.concat_arrays(blocks), "\ufeff\x1a \t\r\n,;")
    kept = pc.indices_nonzero(pc.invert(pc.is_in(pc.utf8_slice_codeunits(lines, 0, 1), pa.array(["", "#", "%"]))))
    return lines.take(kept), kept.to_numpy() + 1


def _fields(lines: pa.Array) -> pa.Array:
    """The last line shows the delimiter, since the first may be a title."""
    last = lines[-1].as_py()
    delimiter = next((each for each in "\t;|," if each in last), None)
    if delimiter is None or (delimiter == "\t" and " " not in last and '"' not in last):
        spaced = pc.ascii_split_whitespace(lines)
        if delimiter is None or pc.max(pc.list_value_length(spaced)).as_py() == last.count("\t") + 1:
            return spaced
    fields = pc.split_pattern(lines, delimiter)
    return type(fields).from_arrays(fields.offsets, pc.utf8_trim(fields.flatten(), ' \u00a0"'))


def _header(lines: pa.Array) -> tuple[int, int, list[int]] | None:
    """The lines to skip, the number of columns, and those of source, target and probability."""
    top = _fields(pa.concat_arrays([lines[:_HEADER_WITHIN], lines[-1:]])).to_pylist() if len(lines) else []
    for row, fields in enumerate(top):
        names = [header_name(field).replace("_", "") for field in fields]
        source, target, weight = (
            next((at for at, name in enumerate(names) if name in known), None) for known in _HEADERS
        )
        if source is not None and target is not None:
            weight = 2 if weight is None and (source, target, len(names)) == (0, 1, 3) else weight
            return row + 1, len(names), [source, target, *([] if weight is None else [weight])]
    return None


def _probabilities(column: pa.Array, refuse: Callable[[int, str], InputError]) -> np.ndarray:
    texts = pc.replace_substring(column, ",", ".")
    is_number = pc.match_substring_regex(texts, r"^\+?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$")
    values: np.ndarray = pc.if_else(is_number, texts, "2").cast(pa.float64()).to_numpy(zero_copy_only=False)
    for row in np.flatnonzero(values > 1)[:1]:
        raise refuse(row, f"{excerpt(column[row].as_py())} is not a probability; write a number from 0 to 1")
    return values
