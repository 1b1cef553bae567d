"""The stages of the search, against dense linear algebra and known answers."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from hetcp_jax import core
from hetcp_jax.core.changes.lines import BEND, STEP, Series, date_gains, fit_regimes
from hetcp_jax.core.changes.search import Cuts, Evidence, Profile, plausible_dates, search, weakest

N, PHI = 60, 0.4
RNG = np.random.default_rng(0)
X, WEIGHTS, TIMES = (
    RNG.standard_normal(N),
    RNG.uniform(0.2, 5, N),
    np.r_[0, RNG.uniform(0.5, 2, N - 1).cumsum()],
)
SERIES = Series(*(np.pad(a, (0, 4)) for a in (X, TIMES, WEIGHTS)), np.float64(N))


def cuts_every(spacing):
    return Cuts.every(np.int32(spacing), SERIES.n, SERIES.x.size)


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
    cuts = cuts._replace(kinds=np.where(np.asarray(cuts.edges) == 50 * lines, BEND, STEP))
    mean, _ = jax.jit(fit_regimes)(SERIES, cuts, PHI, lines, least_gain)
    np.testing.assert_allclose(mean[:N], dense_fit(columns)[0], atol=1e-9)


@pytest.mark.parametrize("lines", [False, True])
def test_each_date_gains_what_a_refit_between_the_neighbours_does(lines):
    windows = np.where(np.arange(N + 4) < 50, [[0], [50]], [[50], [N]]).astype(np.int32)
    found, support = jax.jit(date_gains)(SERIES, *windows, PHI, lines)
    base, dates = [step(0), TIMES][: 1 + lines], range(3, 48)

    def gains(more):
        return [dense_fit(base, 50)[1] - dense_fit(base + more(k), 50)[1] for k in dates]

    steps = gains(lambda k: [step(k), hinge(k)][: 1 + lines])
    np.testing.assert_allclose(found[STEP, 3:48], steps, atol=1e-6)
    np.testing.assert_allclose(found[BEND, 3:48], gains(lambda k: [hinge(k)] * lines), atol=1e-7)
    assert np.isfinite(support).all()


def test_neighbours_are_never_dropped_together():
    cuts = cuts_every(9)
    strengths = np.full(cuts.edges.size, np.inf)
    strengths[1:7] = 1, 2, 9, 0, 0, 7
    assert np.flatnonzero(jax.jit(weakest)(cuts, strengths, 5.0)).tolist() == [1, 5]


class Rates(NamedTuple):
    """A model that the package lacks: independent Poisson counts, with Schwarz's penalty."""

    counts: jax.Array
    shortest: int = 3

    @property
    def size(self):
        return self.counts.size

    def log_likelihood(self, start, stop):
        sums = jnp.append(0.0, self.counts.cumsum())
        total = sums[stop] - sums[start]
        return jax.scipy.special.xlogy(total, total / jnp.maximum(stop - start, 1).astype(total.dtype))

    def gains(self, fit, windows):
        at, of = jnp.arange(self.size, dtype=jnp.int32), self.log_likelihood
        gains = 2 * (of(windows.start, at) + of(at, windows.stop) - of(windows.start, windows.stop))
        return Profile(gains[None], jnp.zeros(1), jnp.ones_like(gains))

    def evidence(self, fit, cuts):
        whole = self.log_likelihood(cuts.edges[:-1], cuts.edges[1:]).sum() - self.log_likelihood(0, self.size)
        bar = 1.5 * jnp.log(float(self.size))
        margin = whole - bar * cuts.nchanges.astype(bar.dtype)
        return Evidence(margin, margin, jnp.where(cuts.real, cuts.gains / 2, jnp.inf), bar), fit


def test_the_search_takes_a_model_of_another_kind():
    @jax.jit
    def run(counts):
        model = Rates(counts)
        best, margin = search(model, Cuts.every(jnp.int32(3), jnp.array(240.0), 240), None, jnp.bool_(True))
        return best.cuts.nchanges, plausible_dates(model, best, jnp.full_like(best.cuts.gains, 7.35)), margin

    count, dates, margin = jax.device_get(run(1.0 * RNG.poisson(np.repeat([1, 6, 1], 80))))
    assert count == 2 and margin > 50
    assert np.all((dates[1:3, 0] <= [80, 160]) & (dates[1:3, 1] >= [80, 160]) & (np.ptp(dates[1:3], 1) < 8))
    assert run(1.0 * RNG.poisson(3, 240))[2] < 0


@pytest.mark.slow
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
