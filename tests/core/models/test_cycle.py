"""The means by phase, which stand in for the search where a whole period has many cycles."""

import jax
import numpy as np

from hetcp_jax.core.models.season import fit_cycle, fit_season, season_at

T = np.arange(300.0)
RNG = np.random.default_rng(0)
NOISE, PATTERN = RNG.standard_normal((2, 300))
SEASONAL = NOISE + 4 * PATTERN[(T % 12).astype(int)]
cycles = jax.jit(jax.vmap(fit_cycle))


def fitted(rows):
    """Each row has values, times, a length and a period."""
    return map(np.asarray, cycles(*(np.array(field, float) for field in zip(*rows, strict=True))))


def test_it_is_the_season_that_the_search_would_fit():
    gaps = np.sort(RNG.choice(330, 300, replace=False))
    rows = [
        (SEASONAL, T, 300, 12),
        (SEASONAL + 15 * (T > 130) + T / 10, T, 300, 12),
        (SEASONAL + 10 * (T == 50), T, 250, 12),
        (NOISE + 4 * PATTERN[gaps % 7], gaps, 300, 7),
    ]
    rows = [(x * (n > T), times * (n > T), n, period) for x, times, n, period in rows]
    seasonal, settled = fitted(rows)
    assert settled.all()
    search = jax.jit(lambda x, t, n, periods: season_at(fit_season(x, t, n, periods, False), t))
    for own, (x, times, n, period) in zip(seasonal, rows, strict=True):
        expected = search(x, 1.0 * times, 1.0 * n, np.array([period, 0.0, 0.0]))
        np.testing.assert_allclose(own[:n], expected[:n], atol=0.1)  # each mean has an error of 0.2
        assert not own[n:].any()


def test_it_declines_what_it_cannot_fit():
    rows = [
        (SEASONAL + 1000 * (T == 50), T, 300, 12),
        (SEASONAL, T + 0.3 * (T == 9), 300, 12),
        (SEASONAL, T + T // 11, 300, 12),
        (NOISE, 5 * T, 300, 12),
    ]
    assert not list(fitted(rows))[1].any()
    assert not list(fitted([(SEASONAL, T, 300, period) for period in (0, 12.5, 19, 150)]))[1].any()
