import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.ndimage import convolve1d

from hetcp_jax import core
from hetcp_jax.core.models.calendar import fit_calendar, screen_calendar
from hetcp_jax.core.models.dates import Days
from hetcp_jax.core.models.factors import following
from hetcp_jax.core.numerics.arrays import moving_sums

N = 1000
NUMBERS = np.arange(N, dtype=np.int32) + 19_000


def arguments(x):
    return x, Days.of(jnp.asarray(NUMBERS)), jnp.ones(N), jnp.float64(N), jnp.float64(0)


def test_the_screen_passes_noise_and_flags_a_pattern_over_the_month():
    noise = np.random.default_rng(0).standard_t(3, size=(2, 100, N))
    noise[1] += 3 * (NUMBERS.astype("M8[D]") == NUMBERS.astype("M8[D]").astype("M8[M]"))
    flagged = jax.jit(jax.vmap(lambda x: screen_calendar(*arguments(x))))(noise.reshape(-1, N))
    assert flagged[:100].sum() <= 3
    assert flagged[100:].sum() >= 90


def test_moving_sums_are_those_of_a_convolution():
    x, widths = np.random.default_rng(2).normal(size=(50, 3)), (1, 3, 7, 29, 77)
    for width, sums in zip(widths, moving_sums(jnp.asarray(x), widths), strict=True):
        np.testing.assert_allclose(sums, convolve1d(x, np.ones(width), 0, mode="constant"), atol=1e-12)


def test_the_programs_promote_no_dtype_and_no_rank():
    x = jax.ShapeDtypeStruct((N,), float)
    calendar = jax.eval_shape(lambda x: fit_calendar(*arguments(x), jnp.bool_(True)), x)
    assert (calendar.profile.shape, calendar.profile.dtype) == ((365,), np.float64)
    narrow = jax.ShapeDtypeStruct((N,), np.float32)
    assert (
        jax.eval_shape(lambda x: core.mean_test(x, weights=x, season=None).pvalue, narrow).dtype == np.float32
    )


@pytest.mark.parametrize("power", [0, 1, 2])
def test_the_power_of_the_fit_that_the_variance_follows(power):
    seasonal, rng = 60 * np.sin(np.arange(4000.0)), np.random.default_rng(1)
    y = 100 + seasonal + rng.normal(size=4000) * ((100 + seasonal) / 100) ** (power / 2)
    found = following(*map(jnp.asarray, (y, np.full(4000, 100.0), seasonal, np.ones(4000))))
    assert (found.power, found.swing) == (pytest.approx(power, abs=0.15), pytest.approx(0.18, abs=0.01))
