"""The steps that all tests share: check the settings, run the batch, restore the user's units."""

import dataclasses
import numbers
from typing import Any

import numpy as np

from hetcp_jax.api.learning import checked_noise, noise_for
from hetcp_jax.api.seasons import less_season
from hetcp_jax.core.models.adjustment import periods_for
from hetcp_jax.core.noise.learnt import takes_noise
from hetcp_jax.core.status import Status
from hetcp_jax.inputs.failures import STATUS_NAMES, Context, explain, refuse_early, report_failures
from hetcp_jax.options import (
    DTYPES,
    Window,
    check_count,
    check_probability,
    choose,
    parse_options,
    warn_if_unused,
)
from hetcp_jax.problems.testing import Problem, Weights
from hetcp_jax.runtime.progress import Progress


def settings(
    method: str,
    lrv: str | Window,
    bandwidth: Any,
    solver: str,
    terms: int,
    draws: int,
    seed: int,
    dtype: Any,
) -> dict[str, Any]:
    """The checked fields of a `Problem` that do not depend on the data."""
    if getattr(bandwidth, "shape", None) == ():
        bandwidth = bandwidth.item()
    if not (bandwidth is None or isinstance(bandwidth, str | numbers.Real)):
        raise ValueError(f"bandwidth must be one number or the name of a rule, not {bandwidth!r}")
    options, bandwidth = parse_options(method, lrv, bandwidth, solver, terms, draws)
    warn_if_unused([options.method], options.lrv, options.rule or bandwidth, stacklevel=3)
    name = "float64" if dtype is None else dtype if isinstance(dtype, str) else np.dtype(dtype).name
    return {
        "options": options,
        "bandwidth": None if bandwidth is None else float(bandwidth),
        "seed": check_count("seed", seed, 0) % 2**64,
        "dtype": choose("dtype", name, DTYPES),
        "mixed": dtype is None,
    }


def with_noise(problem: Problem, noise: Any, subject: str, season: Any) -> Problem:
    """With what the option `noise` teaches about the "mean", the "variance" or the "ranks" of its data."""
    noise = checked_noise(noise, subject)
    if not takes_noise(noise, problem.options, stacklevel=3):
        return problem
    _refuse_early(problem)
    periods = periods_for(season, problem.options)
    learnt = noise_for(
        noise, problem.data, subject, periods, dtype=problem.dtype, chunk_size=problem.chunk_size
    )
    return dataclasses.replace(problem, noise=learnt)


def _context(problem: Problem) -> Context:
    return Context("", problem.bandwidth, problem.options.lrv == "mac", problem.start is not None)


def _refuse_early(problem: Problem) -> None:
    data = problem.data
    refuse_early(data)
    problem.options.check_order(int(data.nobs.max()) * problem.channels)
    if problem.options.row.correlated and (problem.bandwidth or 0) > data.lengths.max():
        raise ValueError(explain(data, int(data.nobs.argmax()), Status.BAD_BANDWIDTH, _context(problem)))


def run_test(problem: Problem, season: Any, alpha: float, progress: bool | Progress | None) -> dict[str, Any]:
    """The fields of a result. Arrays have the batch's shape; a single series gives scalars."""
    alpha, periods = check_probability("alpha", alpha), periods_for(season, problem.options)
    _refuse_early(problem)
    data, found = less_season(problem, periods)
    problem = dataclasses.replace(problem, data=data)
    out = problem.verdict(progress)
    report_failures(problem.data, out["status"], _context(problem))
    options, shape = problem.options, problem.batch.shape
    del out["offset"]
    scale = out.pop("scale")
    if "X_scale" in out:
        scales = out.pop("X_scale")
        intercepts = np.ones((len(scales), out["params"].shape[1] - scales.shape[1]))
        with np.errstate(all="ignore"):
            out["params"] = out["params"] * (scale[:, None] / np.column_stack([intercepts, scales]))
    with np.errstate(over="ignore", under="ignore"):
        unit = scale**options.row.degree
        out["statistic"] = out["statistic"] * unit
        out["long_run_variance"] = out["long_run_variance"] * scale**2
    weights = Weights(out.pop("weights"), unit)
    out |= {"status": STATUS_NAMES[out["status"]], "nobs": problem.data.nobs.copy()}
    out["ndropped"] = problem.data.lengths - problem.data.nobs
    fields = {name: values.reshape(shape + values.shape[1:])[()] for name, values in out.items()}
    flags = {name: fields.pop(name) for name in ("random_walk", "several")}
    return fields | {
        "method": options.method,
        "alpha": alpha,
        "lrv": options.lrv if options.row.correlated else None,
        "solver": options.solver,
        "terms": options.terms if options.uses_terms else None,
        "draws": options.draws if options.solver == "monte_carlo" else None,
        "_problem": problem,
        "_weights": weights,
        "_periods": found,
        "_known_flags": flags if options.automatic else None,
    }
