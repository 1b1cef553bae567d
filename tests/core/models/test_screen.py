"""The first look for a season: what passes it, and what does not."""

import jax
import numpy as np
import pytest
from scipy.signal import lfilter

from hetcp_jax.core.models.periods import FourierGrid
from hetcp_jax.core.models.screen import screen_lines

T = np.arange(240.0)
NOISE = np.random.default_rng(0).standard_normal((2000, 240))
CYCLE = np.sin(T * np.pi / 6)


@jax.jit
def _flags(x, times, n, hints):
    return jax.vmap(lambda row: screen_lines(row, times, n, hints, FourierGrid.of(times, n)).flagged)(x)


def flags(x, times=T, hint=0.0, width=256):
    x, padded = (np.pad(a, [(0, 0)] * (a.ndim - 1) + [(0, width - len(times))]) for a in (x, times))
    return np.asarray(_flags(x, padded, float(len(times)), np.array([hint, 0, 0])))


@pytest.mark.parametrize("n", [30, 240])
@pytest.mark.parametrize("ar", [0, 0.7, 1])
def test_noise_seldom_passes(ar, n):
    assert flags(lfilter([1], [1, -ar], NOISE)[:, :n], T[:n]).mean() < 0.008


@pytest.mark.parametrize("beside", [0, 1e6 * (T == 9), 1e6 * (T > 80), 30 * T])
def test_a_season_passes_beside_a_spike_a_step_or_a_trend(beside):
    assert flags(NOISE + 1.5 * CYCLE + beside).mean() > 0.99


def test_gaps_keep_the_phase():
    kept = np.random.default_rng(1).random(240) < 0.7
    assert flags((NOISE + 2 * CYCLE + T)[:, kept], T[kept]).mean() > 0.99


def test_the_calendar_helps_a_faint_or_short_season():
    faint, december = NOISE + 0.55 * CYCLE, (NOISE + 20 * (T % 12 == 11))[:, :48]
    assert flags(faint, hint=12.0).mean() > flags(faint).mean() + 0.2
    assert flags(december, T[:48], 12.0).mean() > 0.9


def test_padding_changes_nothing():
    doubtful = NOISE + 0.55 * CYCLE
    assert 0.2 < flags(doubtful).mean() < 0.8
    np.testing.assert_array_equal(flags(doubtful, width=600), flags(doubtful))
