"""Kinds of real series that `segment` must get right. Each is drawn 200 times."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import hetcp_jax as hc

pytestmark = pytest.mark.slow

DRAWS = 200


class Case(NamedTuple):
    n: int
    series: object  # of the time and standard normal noise
    changes: dict = {}  # index: kind
    within: int = 0
    periods: tuple = ()
    outliers: tuple = ()
    also: object = lambda found: True
    step: str | None = None  # of a date index
    share: float = 0.9


def near(values, target, error):
    return np.array([len(each) > 0 and abs(each[0] - target) < error for each in values])


CASES = {
    "a step under a yearly cycle": Case(
        360,
        lambda t, e: 10 + 8 * np.sin(t * np.pi / 6) + (t >= 200) + e,
        {200: "step"},
        within=12,
        periods=(12,),
        also=lambda found: near(found.change_sizes, 1, 0.35),
        step="MS",
        share=0.8,
    ),
    "office hours": Case(120, lambda t, e: 20 + 60 * (abs(t % 24 - 13) < 5) + e, periods=(24,), step="h"),
    "a fall by a share under low weekends": Case(
        120,
        lambda t, e: np.where(t % 7 > 4, 550, 1000) * np.where(t < 65, 1, 0.85) * (1 + 0.04 * e),
        {65: "step"},
        within=2,
        periods=(7,),
        also=lambda found: near(found.change_sizes, -0.15 * 870, 25),
        step="D",
    ),
    "a straight line": Case(
        120, lambda t, e: 0.03 * t + e, also=lambda found: near(found.slopes, 0.03, 0.01)
    ),
    "a step on a slope": Case(
        120,
        lambda t, e: 0.05 * t - 6.3 * (t >= 60) + 0.6 * e,
        {60: "step"},
        also=lambda found: near(found.change_sizes, -6.3, 0.8) & near(found.slopes, 0.05, 0.015),
    ),
    "a kink": Case(
        120,
        lambda t, e: abs(t - 70) + 3 * e,
        {70: "slope"},
        within=3,
        also=lambda found: near(found.change_sizes, 2, 0.2),
    ),
    "a ramp that levels off, and a step": Case(
        120, lambda t, e: 0.2 * np.minimum(t, 45) - 7 * (t >= 85) + e, {45: "slope", 85: "step"}, within=7
    ),
    "an outlier before a drop": Case(
        60, lambda t, e: 100 - 12 * (t >= 15) - 40 * (t == 10) + 0.6 * e, {15: "step"}, outliers=(10,)
    ),
    "outliers on both sides of a drop": Case(
        60, lambda t, e: -12 * (t >= 15) - 40 * (abs(t - 14.5) == 1.5) + e, {15: "step"}, outliers=(13, 16)
    ),
    "four values": Case(300, lambda t, e: 8.5 * (abs(t - 151.5) < 2) + e, {150: "step", 154: "step"}),
    "the last two double": Case(120, lambda t, e: 100 + 100 * (t >= 118) + e, outliers=(118, 119)),
    "a jump in a wandering rate": Case(
        120,
        lambda t, e: 1.2 - 0.18 * (t >= 60) + 0.004 * e.cumsum(1),
        {60: "step"},
        also=lambda found: ~found.random_walk,
    ),
    "exact steps": Case(
        120,
        lambda t, e: (e[:, :3] + [0, 9, 0])[:, t // 40],
        {40: "step", 80: "step"},
        also=lambda found: ~found.random_walk,
        share=1,
    ),
    "a season of an odd length and shape": Case(500, lambda t, e: t % 37 / 6 + e, periods=(37,)),
    "a day and a week": Case(
        504, lambda t, e: 10 * (abs(t % 24 - 13) < 5) * (t % 168 < 120) + e, periods=(24, 168), step="h"
    ),
    "noise that oscillates": Case(300, lambda t, e: lfilter([1], [1, -1.5, 0.81], e)),
}


def share_right(case, draws=DRAWS, seed=0):
    x = case.series(np.arange(case.n), np.random.default_rng(seed).standard_normal((draws, case.n)))
    index = pd.date_range("2001-01-01", periods=case.n, freq=case.step) if case.step else None
    found = hc.segment(pd.DataFrame(x.T, index))
    right = [
        kinds.tolist() == list(case.changes.values())
        and np.all(np.abs(indices - list(case.changes)) <= case.within)
        and tuple(periods) == case.periods
        and set(case.outliers) <= set(outliers)
        for indices, kinds, periods, outliers in zip(
            found.change_indices, found.change_kinds, found.periods, found.outlier_indices, strict=True
        )
    ]
    return np.mean(np.array(right) & case.also(found))


@pytest.mark.parametrize("name", CASES)
def test_the_answer_is_right(name):
    assert share_right(CASES[name]) >= CASES[name].share
