"""The paper's guarantees, by seeded simulation of its own model."""

import math

import numpy as np
import pytest

from benchmarks.theory import Model, waiting_time

CHANCES = np.random.default_rng(0).beta(1, 8, 200)
LAMBDA = CHANCES.sum()


@pytest.mark.parametrize("fatigue", ["none", "inverse", "inverse-sqrt"])
@pytest.mark.parametrize("n", [2, 10])
def test_the_bias_and_the_interval(fatigue, n):
    errors = []
    for seed in range(1000):
        model = Model([CHANCES], seed, fatigue)
        for _ in range(n):
            model.play(0)
        errors.append(model.remaining(0) - model.estimate(0))
    errors, tired = np.array(errors), model.next_gamma(0) * LAMBDA
    noise = 3 * errors.std() / math.sqrt(len(errors))
    assert noise < tired / n / 5  # or the first check would say little
    assert -tired / n - noise <= errors.mean() <= noise
    b = (1 + math.sqrt(2)) * math.sqrt(tired * math.log(4 / 0.05) / n) + math.log(4 / 0.05) / (3 * n)
    assert np.mean((-b - LAMBDA / n <= errors) & (errors <= b)) >= 0.95


def test_the_waiting_time_bound():
    chances = [np.random.default_rng(k).beta(1, 8, users) for k, users in enumerate((400, 600, 900))]
    least, most, share = min(map(sum, chances)), max(map(sum, chances)), 0.4
    assert least >= 13
    assert 13 / least <= share
    held = []
    for seed in range(40):
        ours = waiting_time(chances, share, seed, oracle=False)
        stricter = waiting_time(chances, share - 13 / least, seed, oracle=True)
        assert ours >= waiting_time(chances, share, seed, oracle=True)
        held.append(ours <= stricter + 3 * most * math.log(4 * stricter + 11 * 3 * most) + 2 * 3)
        assert ours <= stricter  # far sharper than the theorem, and what a broken index would miss
    assert np.mean(held) >= 1 - 2 * 3 / most
