"""The effect of a change at a known date."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from hetcp_jax.core.changes.search import SHORTEST_REGIME
from hetcp_jax.core.laws.student import Mixture
from hetcp_jax.core.models.adjustment import Request, checked_times, find_season, request_for, screen_season
from hetcp_jax.core.models.fit import normalize, or_stand_in
from hetcp_jax.core.models.linear import as_columns, checked_inputs, common_float, fit_linear, robustly
from hetcp_jax.core.models.periods import MOST_WIDTH
from hetcp_jax.core.models.season import MOST_PERIODS, waves
from hetcp_jax.core.noise.effects import Noisy, posterior_of_effects, prior_weights
from hetcp_jax.core.noise.forecast import forecast
from hetcp_jax.core.noise.learnt import LearntNoise, LearntPrior, prior_of
from hetcp_jax.core.noise.local import autocorrelation, jumps_and_runs, wanders
from hetcp_jax.core.numerics.arrays import as_float, masked, matmul, positions, select
from hetcp_jax.core.numerics.linalg import orthogonalize, unexplained
from hetcp_jax.core.numerics.robust import dither, running_median
from hetcp_jax.core.partial_sums import center
from hetcp_jax.core.status import Status, first_failure
from hetcp_jax.options import SHAPES, Options, check_probability, choose


class Effect(NamedTuple):
    """The outcome for one series. Where `status` is not 0, the numbers are NaN."""

    status: Array
    pvalue: Array
    """For "no effect"."""
    log_pvalue: Array
    size: Array
    """Of the step, or of the change of slope per unit of time. For "both" it has the two, in that order."""
    size_interval: Array
    """At the level 1 - `alpha`; the last axis is (low, high)."""
    plain_size: Array
    """By ordinary least squares, with spikes cut down."""
    fitted: Array
    """At each value."""
    counterfactual: Array
    """The same without the effect."""
    periods: Array
    """Of the season, in increasing order, and then zeros."""
    random_walk: Array
    """Whether the residuals look like one. Then a step is the jump at its date."""
    line_fits_better: Array
    """Whether a trend in place of the effect would fit better."""
    onset: Array
    """The first position that the effect reaches, if it clearly has not the stated shape; or else -1."""
    settled: Array
    """From which position such an effect stays at its `final_size`; -1 if it is still moving."""
    final_size: Array
    """Of such an effect at the end of the series, and 0 if it has faded; or else NaN."""


class Question(NamedTuple):
    """What sets the columns of the regression. It is static."""

    shape: str
    trend: bool

    @classmethod
    def of(cls, shape: str, trend: Any) -> "Question":
        """Check the options. A slope that changes has a value before it does."""
        shape = choose("shape", shape, SHAPES)
        if trend not in (True, False):
            raise ValueError(f"trend is {trend!r}; give True or False")
        return cls(shape, bool(trend) or shape != "step")

    @property
    def effects(self) -> int:
        return 2 if self.shape == "both" else 1


class Date(NamedTuple):
    before: Array  # the number of values before the change
    lead: Array  # the time from the change to the first value after it


def _shapes(question: Question, times: Array, date: Date, n: Array) -> tuple[Array, Array]:
    """The regressors of the effect, and the time that passes between the two values at a step."""
    at, after = date.before.astype(jnp.int32), masked((positions(times) > date.before).astype(n.dtype), n)
    shapes = {"step": after, "slope": after * (times - times[at] + date.lead)}
    gap = 1 if question.shape == "slope" else (times[at] - times[at - 1]) * (n - 1) / times.max()
    rows = [row for name, row in shapes.items() if question.shape in (name, "both")]
    return jnp.stack(rows), jnp.maximum(gap, 1 + 0 * n)


class _Course(NamedTuple):
    """How an effect runs."""

    path: Array
    onset: Array
    settled: Array
    final: Array


# The running median of the noise stays within so many of its standard deviations, and a settled effect also
# within this share of its peak.
_BAND, _STEADY = 2.5, 0.02
# The end is this share of the values after the date.
_END = 0.25


def _course(departures: Array, before: Array, n: Array) -> _Course:
    at, median = positions(departures), running_median(departures, n)
    after = (at > before) & (at <= n)
    path, sd = jnp.where(after, median, 0), jnp.sqrt(jnp.sum(masked(departures, before) ** 2) / before)
    peak = jnp.abs(path).max()
    risen = jnp.argmax(jnp.abs(path) >= jnp.minimum(jnp.maximum(peak / 10, 2 * _BAND * sd), peak))
    onset = jnp.where((at <= at[risen]) & (path * jnp.sign(path[risen]) < sd), at, before).max()

    start = n - jnp.ceil(_END * (n - before))
    final, band = jnp.where(at > start, path, 0).sum() / (n - start), _BAND * sd + _STEADY * peak
    settled = jnp.where(after & (jnp.abs(path - final) > band), at, onset).max()
    steady = n - settled >= 2 * (n - start)
    final = jnp.where(steady, final, path[n.astype(jnp.int32) - 1])
    return _Course(
        jnp.where(at <= onset, 0, jnp.where(steady & (at > settled), final, path)),
        jnp.minimum(onset, n - 1).astype(jnp.int32),
        jnp.where(steady, settled, -1).astype(jnp.int32),
        jnp.where(steady & (jnp.abs(final) < sd), 0, final),
    )


def _hidden_dependence(residuals: Array, roots: Array, n: Array) -> Array:
    """A factor on the variance of a weighted mean. Weights that jump about hide some of the dependence."""
    pairs = masked(jnp.stack([roots[1:], roots[:-1]]), n - 1)
    unevenness, phi = (
        jnp.sum(pairs**2) / (2 * jnp.sum(pairs.prod(0))),
        jnp.maximum(autocorrelation(residuals, n), 0),
    )
    return 1 + (unevenness - 1) * jnp.minimum(4 * phi / (1 + phi), 1)


def measure_effect(
    y: Array,
    X: Array,
    times: Array,
    nobs: ArrayLike | None,
    date: Date,
    question: Question,
    alpha: Array,
    season: Request | None,
    learnt_prior: LearntPrior | None,
    width: int | None = None,
    screen: bool = False,
    weights: Array | None = None,
) -> tuple[Effect, Array]:
    """`intervention_test` for checked options. `X` has a column for each covariate.

    Known `weights` make it a weighted regression. To `screen` is to fit no season, which is far quicker. The
    second result then says if that may be wrong.
    """
    count = question.effects
    y, X, n, status = checked_inputs(y, X, 1 + X.shape[1] + question.trend + count, nobs)
    short = ~(jnp.minimum(date.before, n - date.before) >= SHORTEST_REGIME)
    status = first_failure((status != Status.OK, status), (short, Status.SHORT_SIDE))
    times = masked(jnp.where(status == Status.OK, times, positions(y) - 1), n)
    before = jnp.where(short, n // 2, date.before)
    shapes, gap = _shapes(question, times, date._replace(before=before), n)
    others = jnp.vstack([times, X]) if question.trend else X
    null, full = (fit_linear(y, rows.T, n, True, False) for rows in (others, jnp.vstack([others, shapes])))
    status = first_failure(
        (status != Status.OK, status),
        (null.status != Status.OK, null.status),
        (full.status == Status.COLLINEAR, Status.COLLINEAR),
    )

    runs, origin = jumps_and_runs(y, n)[1], y[0]
    seasonal, periods = jnp.zeros_like(y), jnp.zeros(MOST_PERIODS, y.dtype)
    known = jnp.vstack([masked(jnp.ones_like(y), n), jax.vmap(normalize)(center(others, nobs=n))[0]])
    suspect = jnp.bool_(False)
    if season is not None and screen:
        suspect = screen_season(robustly(full), season.times, season.periods, width).flagged
    elif season is not None:
        found = find_season(robustly(full), season, width)
        status = first_failure((status != Status.OK, status), (found.season_df > n / 2, Status.TOO_SHORT))
        seasonal, periods = found.seasonal, found.periods
        known = jnp.vstack([known, waves(found.frequencies, times, n)])
    ok, (shapes, lengths) = status == Status.OK, jax.vmap(normalize)(shapes)
    known = jnp.where(ok | (jnp.arange(len(known)) == 0)[:, None], known, 0)
    # From here on every series is multiplied by these.
    roots = (
        jnp.ones_like(y)
        if weights is None
        else jnp.sqrt(masked(jnp.where(ok, weights * (n / masked(weights, n).sum()), 1), n, 1.0))
    )
    shapes, line = shapes * roots[None], roots * times / times.max()
    basis = orthogonalize(known * roots[None], n)[0]
    rest, unit = normalize(unexplained(roots * or_stand_in(y - origin - seasonal, status, n), basis, n))
    rest = masked(rest + dither(jnp.arange(1, y.size + 1), n), n)

    columns, prior = jnp.vstack([basis, shapes]), prior_weights(learnt_prior, n)
    plain, recipes, _ = orthogonalize(columns, n)
    series = Noisy.of(rest, plain, n, runs, gap)
    presumed, kept = posterior_of_effects(series, columns, count, prior), series.calm + series.excess
    # A covariate that moves only after the date keeps its coefficient from the whole series.
    others = matmul(matmul(matmul(plain, series.calm) / n, recipes[:, :-count]), basis)
    ahead = forecast(series._replace(calm=series.calm - others), basis, shapes, line, before, prior)
    if weights is not None:
        excess = _hidden_dependence(unexplained(series.calm, plain, n), roots, n)
        presumed = presumed._replace(covariances=presumed.covariances * excess)
        ahead = ahead._replace(effects=ahead.effects._replace(covariances=ahead.effects.covariances * excess))
    free, departures = ahead.refutes(presumed), ahead.departures
    effects = presumed.towards(ahead.effects, free)
    # An effect that comes and goes may show in the jump at its date, and hardly in its mean.
    log_pvalue = jnp.minimum(presumed.log_pvalue(), effects.log_pvalue())
    levels = jnp.stack([0.5 + 0 * alpha, alpha / 2, 1 - alpha / 2])
    quantiles = jax.vmap(lambda k: jax.vmap(Mixture.quantile, (None, 0))(effects.marginal(k), levels))(
        jnp.arange(count)
    )
    course, effect = _course(departures / roots, before, n), matmul(quantiles[:, 0], shapes)
    residuals = unexplained(kept - effect, basis, n)
    shaped = free < 0.5
    effect, residuals = select(
        shaped, (effect, residuals), (course.path * roots, departures - course.path * roots)
    )
    fitted = masked(y - unit * (rest - kept + residuals) / roots, n)

    line = unexplained(line, basis, n)
    own, transform, _ = orthogonalize(jax.vmap(unexplained, (0, None, None))(shapes, basis, n), n)
    explained = matmul(own, kept) / n
    sloped = jnp.sum(line * kept) ** 2 > n * jnp.sum(explained**2) * jnp.sum(line**2)
    phi = autocorrelation(residuals, n)

    def shown(values: Array) -> Array:
        return jnp.where(ok, values, jnp.nan)

    def sized(values: Array) -> Array:
        return shown((values * (unit / lengths)[:, None])[0 if count == 1 else slice(None)])

    outcome = Effect(
        status,
        shown(jnp.exp(log_pvalue)),
        shown(log_pvalue),
        sized(quantiles)[..., 0],
        sized(quantiles)[..., 1:],
        sized(matmul(transform.T, explained)[:, None])[..., 0],
        shown(fitted),
        shown(fitted - unit * effect / roots),
        jnp.where(ok, periods, 0),
        ok & shaped & wanders(n * (1 - phi), phi),
        ok & shaped & sloped & (not question.trend),
        jnp.where(ok & ~shaped, course.onset, -1),
        jnp.where(ok & ~shaped, course.settled, -1),
        jnp.where(ok & ~shaped, unit * course.final, jnp.nan),
    )
    return outcome, suspect


@functools.partial(jax.jit, static_argnames="question")
def _intervention_test(
    y: Array,
    X: Array,
    times: Array | None,
    nobs: ArrayLike | None,
    at: ArrayLike,
    question: Question,
    alpha: ArrayLike,
    season: Request | None,
    learnt_prior: LearntPrior | None,
) -> Effect:
    before, width = jnp.ceil(jnp.asarray(at).astype(y.dtype)), None if times is None else MOST_WIDTH * y.size
    times, date = positions(y) - 1 if times is None else times, Date(before, jnp.zeros_like(before))
    return measure_effect(
        y, X, times, nobs, date, question, jnp.asarray(alpha, y.dtype), season, learnt_prior, width
    )[0]


def intervention_test(
    y: ArrayLike,
    at: ArrayLike,
    X: ArrayLike | None = None,
    trend: bool = False,
    shape: str = "step",
    *,
    alpha: ArrayLike = 0.05,
    season: Any = "auto",
    noise: LearntNoise | None = None,
    times: ArrayLike | None = None,
    nobs: ArrayLike | None = None,
) -> Effect:
    """Test the null hypothesis that nothing changed from `y[at]` on. Works under `jit`, `vmap` and `grad`.

    `hetcp_jax.intervention_test` describes the model and the options. `y`, `at`, `X`, `alpha`, `noise`,
    `times` and `nobs` are traced; see `mean_test` for the last two. `X` has the shape (N,) or (N, p).

    Examples:
        >>> y = jax.random.normal(jax.random.key(0), (200,)).at[120:].add(2.0)
        >>> found = intervention_test(y, 120, season=None)
        >>> bool(found.pvalue < 0.001), round(float(found.size))
        (True, 2)
    """
    question, y = Question.of(shape, trend), as_float(y)
    y, X = common_float(y, jnp.zeros((*y.shape[:1], 0), y.dtype) if X is None else X)
    X = as_columns(X)
    if jnp.ndim(at):
        raise ValueError(f"at must be one position, but has shape {jnp.shape(at)}; use jax.vmap for several")
    alpha = alpha if isinstance(alpha, jax.core.Tracer) else check_probability("alpha", alpha)
    request, learnt_prior = request_for(season, Options(), y, times), prior_of(noise, "mean")
    return _intervention_test(y, X, checked_times(times, y), nobs, at, question, alpha, request, learnt_prior)
