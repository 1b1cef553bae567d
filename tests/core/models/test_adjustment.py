"""Seasons in the core's tests, under the transforms."""

import jax
import numpy as np
import pytest

from hetcp_jax import core

T = np.arange(80.0)
NOISE = np.random.default_rng(0).standard_normal(80)
SEASONAL = NOISE + 5 * np.sin(T * np.pi / 3) + (T >= 50)


@pytest.mark.slow
def test_gradients_hold_the_season_fixed_and_bad_data_spoils_nothing():
    def evidence(x):
        result = core.mean_test(x, "SUCM", season=6, nobs=70)
        return result.statistic, result

    batch = np.stack([SEASONAL, SEASONAL - 3 * np.cos(T * np.pi / 3), np.full(80, np.nan)]).astype(np.float32)
    gradients, results = jax.jit(jax.vmap(jax.grad(evidence, has_aux=True)))(batch)
    assert results.periods.tolist() == [[6, 0, 0], [6, 0, 0], [0, 0, 0]]
    assert results.status.tolist() == [0, 0, core.Status.MISSING] and results.pvalue.dtype == np.float32
    assert np.isfinite(gradients).all() and gradients[0, :70].all() and not gradients[0, 70:].any()
    np.testing.assert_allclose(gradients[1], gradients[0], atol=0.05 * np.abs(gradients[0]).max())


@pytest.mark.parametrize("test", [core.mean_test, core.variance_test, core.rank_test])
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"season": 41}, "a season of 41 values takes two cycles"),
        ({"season": "yearly"}, "give 'auto', None, or"),
        ({"times": T[:70]}, "one time for each value"),
    ],
)
def test_bad_seasons_raise_while_tracing(test, options, message):
    with pytest.raises(ValueError, match=message):
        test(SEASONAL, **options)


@pytest.mark.parametrize("options", [{"method": "HUCM"}, {"method": "HULR"}, {"lrv": "parzen"}])
def test_only_the_automatic_methods_search(options):
    assert "while[" not in str(jax.make_jaxpr(lambda x: core.mean_test(x, **options).pvalue)(SEASONAL))
