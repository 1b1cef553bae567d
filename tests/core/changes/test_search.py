"""The stages of the search, against plain loops and known answers."""

import numpy as np
import pytest
from scipy.signal import lfilter

from hetcp_jax.core.changes.dependence import fit_noise
from hetcp_jax.core.changes.evidence import adjusted_pvalues
from hetcp_jax.core.changes.path import merge_path, redate, without_weakest


def test_redating_finds_the_weighted_least_squares_date():
    rng = np.random.default_rng(0)
    x, weights = rng.standard_normal(60), rng.uniform(0.1, 5, 60)

    def loss(start, stop):
        part, mass = x[start:stop], weights[start:stop]
        return mass @ (part - np.average(part, weights=mass)) ** 2

    expected = [0, 10, 25, 40, 50, 60]
    moved = redate(x, weights, np.array(expected))
    for at in (1, 3, 2, 4):
        start, stop = expected[at - 1], expected[at + 1]
        expected[at] = min(range(start + 1, stop), key=lambda cut: loss(start, cut) + loss(cut, stop))
    assert moved.tolist() == expected


def test_neighbours_are_never_dropped_together():
    kept = without_weakest(np.arange(8), np.array([1.0, 2.0, 9.0, 0.0, 0.0, 0.0]), 5.0)
    assert kept.tolist() == [0, 2, 3, 4, 6, 7]


def test_the_path_passes_through_the_truth_in_few_rounds():
    x = np.repeat([0, 9, 0], [2000, 7, 2993]) + np.random.default_rng(0).standard_normal(5000)
    path = [edges.tolist() for edges in merge_path(x, np.ones(5000))]
    assert [0, 2000, 2007, 5000] in path
    assert path[-1] == [0, 5000]
    assert len(path) < 30


@pytest.mark.parametrize(("ar", "ma"), [(0.0, 0.0), (0.7, 0.0), (-0.5, 0.0), (0.9, -0.65), (0.0, 0.8)])
def test_the_noise_model_recovers_the_innovations(ar, ma):
    innovations = np.random.default_rng(0).standard_normal(20_000)
    noise = fit_noise(lfilter([1, ma], [1, -ar], innovations), np.ones(20_000))
    assert noise.gain == pytest.approx((1 - ar) / (1 + ma), rel=0.1)
    assert np.std(noise.innovations - innovations) < 0.05


def test_a_shift_counts_for_less_in_correlated_noise():
    innovations, step = np.random.default_rng(0).standard_normal(400), np.repeat([0, 1.0], 200)
    white, correlated = (
        adjusted_pvalues(step + lfilter([1], [1, -rho], innovations), np.ones(400), np.array([0, 200, 400]))
        for rho in (0, 0.9)
    )
    assert white < 1e-6
    assert correlated > 0.05
