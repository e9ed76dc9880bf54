import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from oimp_core.selection.roster import greedy_cover
from tests import brute


def lazy(supports, count, fetched):
    names = list(supports)

    def fetch(position):
        fetched.append(names[position])
        return np.array(sorted(supports[names[position]]), np.int64)

    picks = greedy_cover(names, [len(users) for users in supports.values()], fetch, count)
    return [(names[pick.candidate], pick.gain) for pick in picks]


@given(st.dictionaries(st.integers(0, 120).map(str), st.sets(st.integers(-5, 25))), st.integers(1, 12))
def test_lazy_cover_equals_plain_greedy(supports, count):
    assert lazy(supports, count, []) == brute.cover(supports, count)


def test_ties_go_to_the_smaller_id_as_text():
    assert lazy({"9": {1}, "10": {2}}, 1, []) == [("10", 1)]


def test_only_candidates_who_can_win_are_fetched_and_each_once():
    supports = {"a": set(range(50)), "b": set(range(40)), "c": set(range(60, 80))} | {f"s{n}": {n} for n in range(99)}
    fetched = []
    assert lazy(supports, 2, fetched) == [("a", 50), ("c", 20)]
    assert fetched == ["a", "b", "c"]
