import jax
import numpy as np
import pytest

from hetcp_jax.core.noise.spikes import find_spikes

N = 100
AT = np.arange(N)
NOISE = np.random.default_rng(8).normal(size=N)
split = jax.jit(find_spikes)


def spikes_of(x, n=N):
    return jax.tree.map(np.asarray, split(np.where(n > AT, x, 0.0), np.float64(n)))


@pytest.mark.parametrize("size", [-30, 80, 1e9])
@pytest.mark.parametrize("places", [[0], [40], [40, 41], [10, 60], [88, 89]])
def test_spikes_are_set_aside_and_give_their_squares_back(places, size):
    x = NOISE + 5 * (AT >= 50) + size * np.isin(AT, places)
    calm, kept, variance, found, _ = spikes_of(x, 90)
    assert np.flatnonzero(found).tolist() == places
    assert np.abs(calm - NOISE - 5 * (AT >= 50))[:90].max() < 7
    for unchanged in (calm, kept):
        np.testing.assert_array_equal(unchanged[:90][~found[:90]], x[:90][~found[:90]])
    assert (variance[found] > 50).all() and not variance[~found].any()
    assert variance.max() <= np.var(calm[:90]) * 90 / 4 + 1e-9


@pytest.mark.parametrize(
    "x",
    [
        NOISE + 1000 * (AT >= 50),
        NOISE + 1000 * (abs(AT - 50) <= 1),
        NOISE + 100 * AT,
        NOISE * np.where(abs(AT - 50) < 8, 10, 1),
        1.0 * (NOISE > 1.3),
        np.repeat(NOISE[:20], 5),
    ],
    ids=["step", "three values", "trend", "burst", "events", "held"],
)
def test_what_is_no_spike(x):
    assert not spikes_of(x).found.any()


def test_nothing_jumps_as_a_value_becomes_a_spike():
    sizes = np.linspace(0, 12, 601)
    parts = jax.vmap(find_spikes, (0, None))(NOISE + np.outer(sizes, AT == 40), np.float64(N))
    assert not parts.found[0, 40] and parts.found[-1, 40]
    assert np.abs(np.diff(parts.calm, axis=0)).max() < 0.05 and np.diff(parts.variance, axis=0).max() < 0.5
