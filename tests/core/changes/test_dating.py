import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.signal import lfilter
from statsmodels.datasets import nile

from hetcp_jax.core.changes.dating import locate_change

N = 400
T = np.arange(1, N + 1) / N
locate_many = jax.jit(jax.vmap(locate_change))


def correlated(seed, rho=0.3):
    return lfilter([1], [1, -rho], np.random.default_rng(seed).standard_normal((1000, N + 50)))[:, 50:]


def covered(change, date):
    low, high = np.asarray(change.interval).T
    return np.mean((low <= date) & (date <= high))


def test_nile():
    flow = nile.load().data["volume"].to_numpy()
    change = locate_change(flow)
    assert change.index == 28
    assert 24 <= change.interval[0] < 28 < change.interval[1] <= 33
    np.testing.assert_allclose([change.mean_before, change.mean_after], [flow[:28].mean(), flow[28:].mean()])


@pytest.mark.parametrize(("shift", "later_scale"), [(1.5, 1.0), (1.5, 0.25), (4.0, 4.0)])
def test_interval_covers_and_is_narrow(shift, later_scale):
    change = locate_many(correlated(0) * np.where(T > 0.5, later_scale, 1) + shift * (T > 0.5))
    assert covered(change, 200) >= 0.93
    assert np.median(np.diff(change.interval)) < 30


def test_interval_reaches_into_the_persistent_side():
    noise = np.where(T > 0.5, 0.6 * correlated(1, rho=0.8), correlated(2, rho=0.0))
    change = locate_many(noise + 1.5 * (T > 0.5))
    assert covered(change, 200) >= 0.92
    assert np.mean(change.index - change.interval[:, 0]) > 1.5 * np.mean(change.interval[:, 1] - change.index)


@pytest.mark.parametrize("burst", [(T > 0.75) & (T <= 0.85), T > 0.95])
def test_a_burst_does_not_attract_the_date(burst):
    change = locate_many(correlated(3) * np.where(burst, 8, 1) + (T > 0.3))
    assert np.mean(change.index > 280) < 0.01
    assert covered(change, 120) >= 0.93


def test_higher_level_gives_a_wider_interval():
    x = correlated(4)[0] + (T > 0.5)
    narrow, wide = (locate_change(x, level=level).interval for level in (0.5, 0.999))
    assert wide[0] < narrow[0] <= narrow[1] < wide[1]


@pytest.mark.parametrize("date", [1, 3, 5, 9])
def test_noiseless_step_is_exact(date):
    change = locate_change(np.where(np.arange(10) < date, 0.1, 0.7))
    assert [change.index, *change.interval] == [date] * 3


@pytest.mark.parametrize("filler", [np.nan, np.inf, -1e300])
def test_padding_is_ignored(filler):
    x = correlated(5)[0, :100] + (np.arange(100) >= 90)
    padded = locate_change(np.r_[x, np.full(N - 100, filler)], nobs=100)
    jax.tree.map(np.testing.assert_allclose, padded, locate_change(x))


@pytest.mark.parametrize(("scale", "offset"), [(1e-200, 0), (-1e200, 0), (1, 1e9)])
def test_units_do_not_matter(scale, offset):
    x = correlated(6)[0] + (T > 0.5)
    moved, plain = locate_change(scale * x + offset), locate_change(x)
    assert [moved.index, *moved.interval] == [plain.index, *plain.interval]


def test_channels_share_one_date():
    noise = np.stack([correlated(7), 1e3 * correlated(8), np.zeros((1000, N))], axis=1)
    x = noise + np.array([[1.0], [-1e3], [0.0]]) * (T > 0.4)
    joint = locate_many(x)
    assert joint.mean_before.shape == (1000, 3)
    assert covered(joint, 160) >= 0.93
    assert np.mean(abs(joint.index - 160)) < 0.7 * np.mean(abs(locate_many(x[:, 0]).index - 160))


def test_bad_rows_do_not_spoil_a_batch():
    x = correlated(9) + 9 * (T > 0.5)
    x[0, 7], x[1, -1], x[2] = np.nan, np.inf, 4.0
    change = locate_many(x)
    np.testing.assert_array_equal(change.interval[:3], [[1, N - 1]] * 3)
    assert np.isnan(change.mean_after[:2]).all()
    assert (change.index[3:] == 200).all()


def test_long_float32_series():
    x = np.random.default_rng(10).standard_normal(500_000).astype(np.float32) + np.float32(1000)
    x[400_000:] += 1
    change = locate_change(x)
    assert change.mean_after.dtype == jnp.float32
    assert 399_900 < change.interval[0] <= 400_000 <= change.interval[1] < 400_100


def test_means_are_differentiable():
    gradient = jax.grad(lambda x: locate_change(x).mean_after)(jnp.repeat(jnp.array([0.0, 1.0]), 5))
    np.testing.assert_allclose(gradient, np.repeat([0, 0.2], 5), atol=1e-15)


def test_lowers_for_accelerators_with_no_loop_over_the_values():
    x = jnp.zeros((4, 512), jnp.float32)
    assert jax.export.export(locate_many, platforms=["cuda", "tpu"])(x).platforms == ("cuda", "tpu")
    program = str(jax.make_jaxpr(locate_many)(x))
    assert "while[" not in program
    assert max(map(int, re.findall(r"length=(\d+)", program))) <= 64  # the blocks of the local variance


def test_bad_options():
    with pytest.raises(ValueError, match="level is 95"):
        locate_change(np.arange(10.0), level=95)
    with pytest.raises(ValueError, match=r"shape \(2, 2, 10\)"):
        locate_change(np.zeros((2, 2, 10)))
