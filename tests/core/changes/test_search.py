"""The stages of the search, against dense linear algebra and known answers."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.signal import lfilter

from hetcp_jax import core
from hetcp_jax.core.changes.merging import weakest
from hetcp_jax.core.changes.regimes import Series, even_cuts, fit_regimes
from hetcp_jax.core.changes.splits import profile
from hetcp_jax.core.noise.arma import log_evidence

N, PHI = 60, 0.4
RNG = np.random.default_rng(0)
X, WEIGHTS, TIMES = (
    RNG.standard_normal(N),
    RNG.uniform(0.2, 5, N),
    np.r_[0, RNG.uniform(0.5, 2, N - 1).cumsum()],
)
SERIES = Series(*(np.pad(a, (0, 4)) for a in (X, TIMES, WEIGHTS)), np.float64(N))


def cuts_every(spacing):
    return jax.jit(even_cuts)(SERIES, np.int32(spacing))


def dense_fit(columns, stop=N):
    """The fit of the first values and its cost, under (1 - φ)² Σ w r² + φ Σ w (Δr)²."""
    roots, design = np.diag(np.sqrt(WEIGHTS[:stop])), np.array(columns, float).T[:stop]
    whiten = np.vstack([(1 - PHI) * roots, PHI**0.5 * roots[1:, 1:] @ np.diff(np.eye(stop), axis=0)])
    mean = design @ np.linalg.lstsq(whiten @ design, whiten @ X[:stop])[0]
    return mean, np.sum((whiten @ (X[:stop] - mean)) ** 2)


def step(k):
    return np.arange(N) >= k


def hinge(k):
    return np.maximum(TIMES - TIMES[k], 0)


@pytest.mark.parametrize(
    ("lines", "least_gain", "columns"),
    [
        (False, np.inf, [step(0), step(25), step(50)]),
        (False, -1.0, [step(0), step(25), step(50), TIMES]),
        (True, np.inf, [step(0), TIMES, step(25), hinge(25), hinge(50)]),
    ],
)
def test_regimes_are_fitted_by_generalised_least_squares(lines, least_gain, columns):
    cuts = cuts_every(25)
    cuts = cuts._replace(jumps=np.asarray(cuts.edges) != 50 * lines)
    fit = jax.jit(fit_regimes)(SERIES, cuts, PHI, lines, least_gain)
    np.testing.assert_allclose(fit.mean[:N], dense_fit(columns)[0], atol=1e-9)


@pytest.mark.parametrize("lines", [False, True])
def test_each_date_gains_what_a_refit_between_the_neighbours_does(lines):
    scores = jax.jit(profile)(SERIES, cuts_every(25), np.int32(1), PHI, lines, np.int32(3))
    base, dates = [step(0), TIMES][: 1 + lines], range(3, 48)

    def gains(more):
        return [dense_fit(base, 50)[1] - dense_fit(base + more(k), 50)[1] for k in dates]

    np.testing.assert_allclose(
        scores.step[3:48], gains(lambda k: [step(k), hinge(k)][: 1 + lines]), atol=1e-7
    )
    np.testing.assert_allclose(scores.bend[3:48], gains(lambda k: [hinge(k)] * lines), atol=1e-7)
    assert np.all(np.asarray(scores.step)[[0, 2, 48]] == -1) and np.isfinite(scores.support).all()


def test_neighbours_are_never_dropped_together():
    cuts = cuts_every(9)
    strengths = np.full(cuts.edges.size, np.inf)
    strengths[1:7] = 1, 2, 9, 0, 0, 7
    assert np.flatnonzero(jax.jit(weakest)(cuts, strengths, 5.0)).tolist() == [1, 5]


@pytest.mark.parametrize(("ar", "ma"), [(0.0, 0.0), (0.7, 0.0), (-0.45, 0.0), (0.9, -0.65), (0.0, 0.8)])
def test_the_noise_model_recovers_the_innovations_and_the_long_run_variance(ar, ma):
    shocks = np.random.default_rng(0).standard_normal(4000)
    x = lfilter([1, ma], [1, -ar], shocks)
    value, ratio = jax.jit(log_evidence)(x, 4000.0)
    assert np.exp(-2 * value / 3999) == pytest.approx(np.sum(shocks**2), rel=0.02)
    assert ratio * x.var() == pytest.approx(((1 + ma) / (1 - ar)) ** 2, rel=0.25)


def test_segment_batches_in_float32_and_failures_are_data():
    t = np.arange(100)
    good = RNG.standard_normal(100) + 9 * (t >= 40) + 4 * np.sin(t * np.pi / 2) + 30 * (t == 70)
    batch = np.array(
        [good, np.where(t < 90, good, np.nan), np.where(t == 5, np.nan, good), 0 * t], np.float32
    )
    program = jax.jit(jax.vmap(lambda x, nobs: core.segment(x, nobs=nobs)))
    lengths = np.array([100, 90, 100, 100])
    found = jax.device_get(program(batch, lengths))
    assert found.status.tolist() == [0, 0, core.Status.MISSING, core.Status.CONSTANT]
    assert found.nchanges.tolist() == [1, 1, -1, -1] and found.indices[:, 0].tolist() == [40, 40, -1, -1]
    assert found.periods[:, 0].tolist() == [4, 4, 0, 0] and np.nonzero(found.outliers)[1].tolist() == [70, 70]
    assert found.level.dtype == found.pvalue.dtype == jnp.float32 and np.isnan(found.pvalue[2:]).all()
    assert jax.export.export(program, platforms=["cuda"])(batch, lengths).platforms == ("cuda",)
