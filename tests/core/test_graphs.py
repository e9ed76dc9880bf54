import gzip
import math
import random
from importlib import import_module
from itertools import combinations, product

import numpy as np
import pytest

from benchmarks.peers import cynetdiff_model
from oimp_core import InputError
from oimp_core.graphs import extract
from oimp_core.graphs.diffusion import Diffusion
from oimp_core.graphs.eg import Eg
from oimp_core.graphs.graph import read_graph, weighted
from oimp_core.graphs.pmc import Pmc
from oimp_core.graphs.ssa import Ssa


@pytest.fixture
def load(tmp_path):
    def read(content, undirected=False):
        if isinstance(content, list):
            content = "".join(
                " ".join(f"{field:03}" if isinstance(field, int) else str(field) for field in edge) + "\n"
                for edge in content
            )
        (tmp_path / "graph").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_graph(str(tmp_path / "graph"), undirected=undirected, note=print)

    return read


def edges_of(graph):
    weights = graph.weights.tolist() or [None] * len(graph.targets)
    return list(zip(graph.names(graph.sources()), graph.names(graph.targets), weights, strict=True))


def random_edges(nodes, edges, seed):
    """A ring, so that every node is there, and more."""
    rng = random.Random(seed)
    ring = {(node, (node + 1) % nodes) for node in range(nodes)}
    return sorted(ring | {tuple(rng.sample(range(rng.randint(2, nodes)), 2)) for _ in range(edges - nodes)})


@pytest.mark.parametrize(
    "content",
    [
        "# Directed\r\n% more\r\na\tb\t0.5\r\n\r\nb\tb\t1\r\nb\t10\t1\r\na\tb\t0.5\r\n",
        "weight,note,target,source\n0.5,x,b,a\n1,y,10,b\n",
        gzip.compress(b"a  b .5\nb 10 1e0"),
        "My graph\nSource;Target;Weight\na;b;0,5\n;;\nb; 10;1\n".encode("utf-16"),
        '\ufeff"a","b",0.50\n"b","10",1\n',
    ],
    ids=range(5),
)
def test_spellings_of_one_graph(load, content):
    assert edges_of(load(content)) == [("a", "b", 0.5), ("b", "10", 1)]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("# x\n1 2\n3\n4 5\n", "line 3: '3' is not two node ids"),
        ("1 2 0.1\n2 3 1.5\n", "line 2: '1.5' is not a probability"),
        ("1 2 nan\n", "line 1: 'nan' is not a probability"),
        ("1 2 0.1\n1 2 0.2\n", "line 2: this edge has another probability on line 1"),
        ("1 2\n1.2E+18 3\n", "line 2: the id .* spreadsheet"),
        ("My graph\n1 2\n2 3\n", "line 1: it alone has an id that is not a number"),
        ("# nothing\n", "holds no edge"),
        (gzip.compress(b"1 2\n" * 100)[:-9], "cut short"),
    ],
    ids=range(8),
)
def test_a_bad_graph_is_named(load, content, cause):
    with pytest.raises(InputError, match=f"graph.*{cause}"):
        load(content)


def test_the_models_weights(load):
    graph = load("a b\nc b\nb a\n", undirected=True)
    assert edges_of(weighted(graph, "wc", 0)) == [("a", "b", 0.5), ("b", "a", 1), ("b", "c", 1), ("c", "b", 0.5)]
    values, counts = np.unique(weighted(load(random_edges(300, 3000, 0)), "tv", 0).weights, return_counts=True)
    assert (values.tolist(), counts.min() > 0.9 * counts.mean()) == ([0.001, 0.01, 0.1], True)
    with pytest.raises(InputError, match="needs a probability"):
        weighted(graph, "given", 0)


def test_a_joint_diffusion_credits_whoever_got_there_first(load):
    graph = load([(0, 2, 1.0), (2, 3, 1.0), (3, 4, 1.0), (1, 3, 1.0), (0, 1, 1.0), (4, 5, 0.0)])
    assert [users.tolist() for users in Diffusion(graph, "given").spreads([0, 1], [1, 2])] == [[0, 2], [1, 3, 4]]
    assert Diffusion(graph, "independent").spreads([0], [1])[0].tolist() == [1, 2]


@pytest.mark.parametrize(("model", "kind"), [("wc", "IndependentCascadeModel"), ("lt", "LinearThresholdModel")])
def test_mean_spreads_agree_with_cynetdiff(load, model, kind):
    kind = getattr(import_module("cynetdiff.models"), kind)  # which has no build for Windows
    graph, seeds = weighted(load(random_edges(300, 1500, 1)), model, 0), [0, 7, 150]
    diffusion, peer, theirs = Diffusion(graph, model), cynetdiff_model(graph, kind, seeds), []
    keys = np.random.default_rng(0).integers(2**62, size=(6000, 3)).tolist()
    ours = [sum(map(len, diffusion.spreads(seeds, each))) for each in keys]
    for _ in keys:
        peer.reset_model()
        peer.advance_until_completion()
        theirs.append(peer.get_num_activated_nodes())
    assert abs(np.mean(ours) - np.mean(theirs)) < 3.5 * math.sqrt((np.var(ours) + np.var(theirs)) / len(keys))


def exact_influence(edges, nodes, model, reached):
    """A function from seeds to expected new users, by listing every live-edge graph."""
    if model == "lt":
        choices = [[([(u, v)], p) for u, v, p in edges if v == node] for node in range(nodes)]
    else:
        choices = [[([(u, v)], p), ([], 1 - p)] for u, v, p in edges]
    worlds = []
    for picks in product(*choices):
        live, reach = [edge for some, _ in picks for edge in some], [1 << node for node in range(nodes)]
        for _ in range(nodes):
            for u, v in live:
                reach[u] |= reach[v]
        worlds.append((math.prod(p for _, p in picks), reach))
    new = ~sum(1 << node for node in reached)
    return lambda seeds: sum(p * ((reach[seeds[0]] | reach[seeds[-1]]) & new).bit_count() for p, reach in worlds)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("solver", ["pmc", "ssa", "ssa-lt"])
def test_the_solvers_come_within_2_percent_of_exhaustive_search(load, solver, seed):
    pairs, rng = random_edges(8, 14, seed), random.Random(seed)
    graph = load([(*pair, round(rng.uniform(0.05, 0.7), 2)) for pair in pairs])
    graph = weighted(graph, "lt" if solver == "ssa-lt" else "given", 0)
    edges, reached = [(int(u), int(v), p) for u, v, p in edges_of(graph)], []
    solving = (
        Pmc(graph, seed, 1000) if solver == "pmc" else Ssa(graph.reversed()[0], seed, threshold=solver == "ssa-lt")
    )
    for newly in ([], [1, 4]):
        solving.reach(np.array(newly, np.int64))
        value = exact_influence(edges, 8, "lt" if solver == "ssa-lt" else "ic", reached := reached + newly)
        for count in (2, 1):
            seeds, gains = solving.solve(count)
            assert value(seeds) >= 0.98 * max(map(value, combinations(range(8), count)))
            assert sum(gains) == pytest.approx(value(seeds), rel=0.1)


def test_pmc_is_exact_where_all_edges_are_live(load):
    pairs = sorted({tuple(random.Random(n).sample(range(60), 2)) for n in range(75)})
    graph = load([(*pair, 1.0) for pair in pairs])
    reach = [set(Diffusion(graph, "given").spreads([node], [0])[0].tolist()) for node in range(graph.nodes)]
    solver, reached = Pmc(graph, 0, 3), set()
    for round in range(6):
        covered = set(reached)
        for seed, gain in zip(*solver.solve(3), strict=True):
            assert gain == len(reach[seed] - covered)
            best = max(len(each - covered) for each in reach)
            covered |= reach[seed]
        assert gain == best  # the last, given the others
        assert solver.solve(1)[1] == [max(len(each - reached) for each in reach)]
        solver.reach(np.arange(5 * round, 5 * round + 5))
        reached |= set(range(5 * round, 5 * round + 5))


def test_extraction(load):
    hubs = (
        [(0, leaf) for leaf in range(10, 20)]
        + [(1, leaf) for leaf in range(10, 19)]
        + [(2, leaf) for leaf in range(20, 25)]
    )
    graph = load([*hubs, (10, 20), (10, 21), (11, 22), (3, 30), (3, 31), (3, 32)])
    assert extract.extract(graph, "max-degree", 2) == [0, 1]
    assert extract.extract(graph, "max-cover", 2) == [0, 2]
    assert extract.extract(graph, "max-cover", 2, hops=2) == [0, 3]
    assert set(extract.extract(graph, "influence", 2)) <= {0, 1, 2}


def test_divrank_equals_its_definition(load):
    graph = load(pairs := random_edges(30, 90, 2))
    walk = np.zeros((30, 30))
    for u, v in pairs:
        walk[v, u] = 1
    walk = 0.25 * walk / walk.sum(axis=1, keepdims=True) + 0.75 * np.eye(30)
    visits = np.full(30, 1 / 30)
    for _ in range(100):
        visits = visits @ (0.15 / 30 + 0.85 * walk * visits / (walk @ visits)[:, None])
    assert extract.extract(graph, "divrank", 8) == np.argsort(-visits)[:8].tolist()


def test_eg_fits_its_prior_to_the_edges_that_worked(load):
    graph = load([(*pair, 0.2) for pair in random_edges(400, 2500, 3)])
    eg, diffusion = Eg(graph, 50, 0), Diffusion(graph, "given")
    for round in range(12):
        [users], edges, worked = diffusion.with_feedback(eg.solve(1)[0], [round])
        assert worked.sum() == len(users) - 1
        eg.learn(edges, worked)
        eg.reach(users[:3])
    assert 1 / (1 + eg.beta) == pytest.approx(0.2, abs=0.1)
    assert (eg.chances.sum(), len(set(eg.chances))) == (pytest.approx(1), 3)
