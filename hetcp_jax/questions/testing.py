"""A test of a batch. Its result keeps it, to compute dates and critical values when they are read."""

import numbers
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from jax.flatten_util import ravel_pytree

from hetcp_jax.core.changes import dating
from hetcp_jax.core.changes.breaks import Break, locate_break
from hetcp_jax.core.changes.dating import Change, locate_change
from hetcp_jax.core.diagnostics import cusum_deviation, without_change
from hetcp_jax.core.laws.automatic import CorrectedLaw
from hetcp_jax.core.mean import RANKS, Transform
from hetcp_jax.core.models.adjustment import allowing_for, periods_for
from hetcp_jax.core.models.fit import Fit
from hetcp_jax.core.models.weighted import fit_weighted_mean, without_wild
from hetcp_jax.core.noise.learnt import LearntNoise, takes_noise
from hetcp_jax.core.noise.model import estimate_noise, too_faint
from hetcp_jax.core.noise.spikes import find_spikes
from hetcp_jax.core.numerics.arrays import masked
from hetcp_jax.core.numerics.robust import running_median
from hetcp_jax.core.partial_sums import center
from hetcp_jax.core.pipeline import CoreResult, run
from hetcp_jax.core.status import Status
from hetcp_jax.inputs.batch import Batch
from hetcp_jax.inputs.failures import Context, explain, refuse_early, report_failures
from hetcp_jax.inputs.observations import Observations
from hetcp_jax.inputs.observing import observed
from hetcp_jax.inputs.series import as_batch
from hetcp_jax.inputs.timed import Clocks
from hetcp_jax.options import (
    INTERVAL_LEVEL,
    Options,
    Window,
    check_count,
    check_dtype,
    check_probability,
    parse_options,
    warn_if_unused,
)
from hetcp_jax.questions.asking import checked_holidays, weighted_batch
from hetcp_jax.questions.learning import apply_transform, checked_noise, noise_for
from hetcp_jax.questions.seasons import NullModel, constant_mean, less_season
from hetcp_jax.report.diagnostics import Noise, noise_level
from hetcp_jax.report.tables import Table, series_table
from hetcp_jax.report.wording import format_pvalue
from hetcp_jax.runtime import effort
from hetcp_jax.runtime.batches import Arrays, Inputs, SomeRows, Source, run_batch, with_rows
from hetcp_jax.runtime.memory import series_bytes
from hetcp_jax.runtime.programs import key_of
from hetcp_jax.runtime.progress import Progress
from hetcp_jax.times.axis import format_label

Query = Callable[[Fit, Inputs, Options, dict[str, Any]], Inputs]
"""What is computed on the device for one series, from its fit, its inputs and what all series share."""


def weighted_mean(inputs: Inputs, n: Array, start: Any) -> Fit:
    return fit_weighted_mean(inputs["y"], inputs["weights"], n)


def _answer(
    inputs: Inputs, n: Array, shared: dict[str, Any], query: Query, model: NullModel, options: Options
) -> Inputs:
    fit = allowing_for(model(inputs, n, shared["start"]), inputs["season_df"])
    return query(fit.with_prior(shared["learnt_prior"]), inputs, options, shared)


def _run(fit: Fit, options: Options, shared: dict[str, Any]) -> CoreResult:
    return run(
        fit, options, shared["bandwidth"], jax.random.wrap_key_data(shared["key"], impl="threefry2x32")
    )


def _verdict(fit: Fit, inputs: Inputs, options: Options, shared: dict[str, Any]) -> Inputs:
    out = _run(fit, options, shared)._asdict()
    law, unit, eigenvalues, _ = map(out.pop, ("law", "unit", "eigenvalues", "periods"))
    out["weights"] = law.kernel * unit if isinstance(law, CorrectedLaw) else eigenvalues
    if options.noise_dtype:
        out["faint"] = too_faint(fit.sample, out["long_run_variance"] / fit.scale**2)
    params = out.pop("params")
    return out if params is None else out | {"params": ravel_pytree(params)[0]}


def _critical_value(fit: Fit, inputs: Inputs, options: Options, shared: dict[str, Any]) -> Inputs:
    return {"value": _run(fit, options, shared).critical_value(shared["level"])}


def _change(fit: Fit, inputs: Inputs, options: Options, shared: dict[str, Any]) -> Inputs:
    sample, y = fit.sample, inputs["y"]
    found: Break | Change
    weights = masked(inputs.get("weights", jnp.ones(y.shape, y.dtype)), sample.n)
    if "weights" in inputs:
        weights *= sample.n / weights.sum()
        y = without_wild(y, weights, sample.n)
        sample = sample._replace(residuals=y - jnp.sum(weights * y) / sample.n)
        found = locate_change(y, level=shared["level"], nobs=sample.n, weights=weights)
    elif sample.regressors is None:
        spikes = find_spikes(sample.residuals, sample.n)
        wild = spikes.wild(sample.residuals, sample.n)
        y = jnp.where(wild, running_median(y, sample.n), y)
        sample = sample._replace(residuals=jnp.where(wild.any(), center(y, nobs=sample.n), sample.residuals))
        found = locate_change(sample.residuals, level=shared["level"], nobs=sample.n)
    else:
        found = locate_break(fit, shared["level"])
    index = found.index.astype(y.dtype)
    before, share = masked(weights * y, index).sum(), masked(weights, index).sum()
    means = jnp.stack([before / share, (jnp.sum(weights * y) - before) / (sample.n - share)])
    out = {"positions": jnp.append(found.index, found.interval), "means": means}
    if isinstance(found, Break):
        shifts = jnp.column_stack([found.shifts, found.shift_intervals])
        return out | {"level_shift": found.level_shift, "shifts": shifts, "log_pvalues": found.log_pvalues}
    return out | {
        "line": dating.line_fits_better(sample.residuals, inputs.get("times"), sample.n, index, weights),
        "jump": dating.is_jump(y, sample.n, index, means[1] - means[0]),
    }


def _spikes(fit: Fit, inputs: Inputs, options: Options, shared: dict[str, Any]) -> Inputs:
    x, n = fit.sample.residuals, fit.sample.n
    spikes = find_spikes(x, n)
    wild = jnp.flatnonzero(spikes.wild(x, n), size=x.size, fill_value=-1)
    return {
        "newest": spikes.found[n.astype(jnp.int32) - 1],
        "any": spikes.found.any(),
        "wild_positions": wild,
    }


def _flags(fit: Fit, inputs: Inputs, options: Options, shared: dict[str, Any]) -> Inputs:
    """For the methods whose verdict does not already hold them."""
    noise = estimate_noise(fit.sample._replace(regressors=None, contrasts=None))
    return {"random_walk": jnp.asarray(noise.random_walk), "several": jnp.asarray(noise.several)}


def _residuals(fit: Fit, inputs: Inputs, options: Options, shared: dict[str, Any]) -> Inputs:
    sample = fit.sample
    regressors = jnp.ones_like(inputs["y"])[None] if sample.regressors is None else sample.regressors
    return {
        "residuals": sample.residuals * fit.scale,
        "regressors": regressors,
        "multipliers": sample.multipliers,
    }


def _coefficients(fit: Fit, inputs: Inputs, options: Options, shared: dict[str, Any]) -> Inputs:
    """Test each coefficient on its own influence series, which drifts only if that coefficient does."""
    assert fit.influence is not None

    def alone(row: Array) -> Array:
        row = row / jnp.abs(row).max()
        sample = fit.sample._replace(contrasts=(row / jnp.linalg.norm(row))[None])
        return _run(fit._replace(sample=sample), options, shared).pvalue

    return {"pvalue": jax.vmap(alone)(fit.influence)}


# These read no option, so all methods share one compilation of each.
_METHOD_FREE = (_change, _spikes, _flags, _residuals)
_PLAIN = Options()


@dataclass(frozen=True, eq=False)
class Problem:
    data: Observations
    options: Options = _PLAIN
    bandwidth: float | None = None
    seed: int = 0
    dtype: str | None = None  # by default float64, but float32 for the noise of a large batch
    chunk_size: int | None = None
    model: NullModel = constant_mean
    channels: int = 1
    start: Any = field(default=None, repr=False)  # initial parameters and bounds of a nonlinear model
    noise: Noise | None = None

    def _evaluate(
        self,
        query: Query,
        level: float = 0.5,
        progress: bool | Progress | None = None,
        source: Source | None = None,
    ) -> Arrays:
        """Answer `query` for all series, or those of `source`, in the units of `Observations.load`."""
        own, dtype = Problem(self.data) if query in _METHOD_FREE else self, self.dtype or "float64"
        floats = jax.tree.map(np.float64, {"bandwidth": own.bandwidth, "level": level, "start": self.start})
        return run_batch(
            _answer,
            source or self.data,
            (query, self.model, own.options),
            floats | {"key": key_of(self.seed), "learnt_prior": own.noise and own.noise.learnt_prior},
            dtype=dtype,
            working_dtype=own.options.noise_dtype,
            row_bytes=lambda width: series_bytes(
                width, dtype, [self.options], self.data.parameters, self.channels
            ),
            matrices=self.options.full_matrix,
            progress=progress,
            chunk_size=self.chunk_size,
        )

    @property
    def _context(self) -> Context:
        return Context("", self.bandwidth, self.options.lrv == "mac", self.start is not None)

    def refuse_early(self) -> None:
        data = self.data
        refuse_early(data)
        self.options.check_order(int(data.nobs.max()) * self.channels)
        if self.options.row.correlated and (self.bandwidth or 0) > data.lengths.max():
            raise ValueError(explain(data, int(data.nobs.argmax()), Status.BAD_BANDWIDTH, self._context))

    def _verdicts(self, progress: bool | Progress | None) -> Arrays:
        """Series whose noise is too faint for float32 are tested again."""
        modelled = self.options.row.law in ("automatic", "tabulated")
        if self.dtype or not (modelled and effort.is_large(int(self.data.nobs.sum()))):
            return self._evaluate(_verdict, progress=progress)
        narrow = replace(self, options=replace(self.options, noise_dtype="float32"))
        out = narrow._evaluate(_verdict, progress=progress)
        rows = np.flatnonzero(out.pop("faint"))
        if not rows.size:
            return out
        return with_rows(
            out, rows, self._evaluate(_verdict, progress=False, source=SomeRows(self.data, rows))
        )

    def table(self, progress: bool | Progress | None) -> Table:
        """Of the series. The "weights" of the null law, or its kernel, count in multiples of "unit"."""
        out = self._verdicts(progress)
        report_failures(self.data, out["status"], self._context)
        with np.errstate(over="ignore", under="ignore"):
            out["unit"] = out["scale"] ** self.options.row.degree
            out["statistic"] = out["statistic"] * out["unit"]
            out["long_run_variance"] = out["long_run_variance"] * out["scale"] ** 2
        return out | series_table(self.data, out["status"])

    def _later(self, query: Query, level: float = 0.5, source: Source | None = None) -> Arrays:
        self.data.check_unchanged()
        return self._evaluate(query, level, source=source)

    def change(self) -> Arrays:
        """The date of each series' change with what goes with it. The "means" have the user's units."""
        out = self._later(_change, INTERVAL_LEVEL, Clocks(self.data))
        means = out["means"] * out["scale"][:, None] + out["offset"][:, None]
        return out | {"positions": out["positions"].astype(np.int64), "means": means}

    def spikes(self) -> Arrays:
        return self._later(_spikes)

    def flags(self) -> Arrays:
        return self._later(_flags)

    def critical_values(self, alpha: float) -> np.ndarray:
        out = self._later(_critical_value, alpha)
        with np.errstate(over="ignore", under="ignore"):
            return out["value"] * out["scale"] ** self.options.row.degree

    def coefficient_pvalues(self) -> np.ndarray:
        return self._later(_coefficients)["pvalue"]

    def log_pvalues_if_independent(self) -> np.ndarray:
        """Those of the U method."""
        plain = replace(self, options=self.options.uncorrelated, noise=None)
        return plain._later(_verdict)["log_pvalue"]

    def cusums(self, variance: float, index: int | None, wild: np.ndarray) -> tuple[np.ndarray, ...]:
        """Of the only series without its gaps, with this long-run `variance` and a change at `index` or none.

        Returns its residuals; a CUSUM for each channel, with its standard deviation were there no change; and
        the local standard deviation of the noise. The values that `wild` marks give way to their neighbours.
        """
        out, n = self._evaluate(_residuals), self.data.nobs[0]
        residuals, regressors, multipliers = (
            out[name][0, ..., :n].astype(float) for name in ("residuals", "regressors", "multipliers")
        )
        if wild.any():
            residuals = np.interp(np.arange(n), np.flatnonzero(~wild), residuals[~wild])
            residuals -= residuals.mean()
        residuals, spread = residuals * out["scale"][0], np.sqrt(variance)
        if not np.finfo(float).tiny < variance < np.inf:  # a float cannot hold the square of the units
            spread = np.sqrt(self._evaluate(_verdict)["long_run_variance"][0]) * out["scale"][0]
        unit = np.abs(residuals).max()
        noise = residuals / unit if index is None else without_change(residuals / unit, regressors, index)
        # The long-run variance is spread over time as the squared noise is; evenly if there is none.
        variances = noise**2 + np.finfo(float).eps
        variances /= np.mean(multipliers**2 * variances)
        paths = np.cumsum(multipliers * residuals / np.sqrt(n), axis=1)
        deviations = spread * cusum_deviation(variances, multipliers, regressors)
        return residuals, paths, deviations, noise_level(unit * noise)


@dataclass(frozen=True)
class Arguments:
    """Those that all tests take. `mean_test` describes them."""

    method: str = Options.method
    season: Any = "auto"
    noise: LearntNoise | str | None = None
    weights: Any = None
    holidays: Any = None
    lrv: str | Window = Options.lrv
    bandwidth: Any = None
    solver: str = Options.solver
    terms: int = Options.terms
    draws: int = Options.draws
    seed: int = 0
    axis: int = -1
    dim: str | None = None
    by: str | Sequence[str] | None = None
    nan_policy: str = "omit"
    dtype: Any = None
    alpha: float = 0.05
    progress: bool | Progress | None = None
    chunk_size: int | None = None

    @classmethod
    def among(cls, given: Mapping[str, Any]) -> "Arguments":
        """From the `locals()` of a public function."""
        return cls(**{name: given[name] for name in cls.__dataclass_fields__ if name in given})

    def batch(self, x: Any) -> Batch:
        return as_batch(x, self.axis, self.dim, self.by)

    def observations(self, x: Any, **more: Any) -> Observations:
        batch, weights = weighted_batch(x, self.weights, self.axis, self.dim, self.by)
        return observed(Observations(batch, self.nan_policy, **more), weights, None)

    def problem(
        self, data: Observations, transform: Transform | None = None, **model: Any
    ) -> tuple[Problem, Table]:
        """The checked test of the series less their seasons, with any learnt noise; and those seasons."""
        data = observed(data, None, checked_holidays(self.holidays))
        check_probability("alpha", self.alpha)
        bandwidth = self.bandwidth.item() if getattr(self.bandwidth, "shape", None) == () else self.bandwidth
        if not (bandwidth is None or isinstance(bandwidth, str | numbers.Real)):
            raise ValueError(f"bandwidth must be one number or the name of a rule, not {bandwidth!r}")
        options, bandwidth = parse_options(
            self.method, self.lrv, bandwidth, self.solver, self.terms, self.draws
        )
        warn_if_unused([options.method], options.lrv, options.rule or bandwidth)
        seed = check_count("seed", self.seed, 0) % 2**64
        dtype = None if self.dtype is None else check_dtype(self.dtype)
        problem = Problem(
            data, options, bandwidth and float(bandwidth), seed, dtype, self.chunk_size, **model
        )
        noise, periods = checked_noise(self.noise), periods_for(self.season, options)
        noise = noise if takes_noise(noise, options) else None
        problem.refuse_early()
        learnt = noise_for(noise, data, periods, self.chunk_size, transform, dtype=dtype or "float64")
        data, found = less_season(data, periods, self.chunk_size, problem.model, problem.start)
        return replace(
            problem, data=data, noise=learnt, model=weighted_mean if data.weights else problem.model
        ), found


def about_ranks(values: np.ndarray, labels: pd.Index, alpha: float, sloping: bool = False) -> list[str]:
    """What the default rank test finds in one series without a season, if anything.

    A trend moves the ranks too, so in a `sloping` series a step must fit them better.
    """
    present = np.flatnonzero(~np.isnan(values))  # the ranks of a line rise evenly across its gaps
    problem = Problem(apply_transform(Observations(Batch(values[present], ())), RANKS)[0], dtype="float64")
    log_pvalue = problem._evaluate(_verdict)["log_pvalue"][0]
    if not np.exp(log_pvalue) <= alpha or ((change := problem.change())["line"][0] and sloping):
        return []
    date = format_label(labels[present[change["positions"][0, 0]]])
    return [
        f"The ranks moved, though (p = {format_pvalue(log_pvalue)}), most likely at {date}: values on one "
        "side of that tend to be higher. The rank test has the details."
    ]
