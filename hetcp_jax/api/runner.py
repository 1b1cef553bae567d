"""The steps that every host test shares: check the settings, run the batch, restore the user's units."""

import numbers
from typing import Any

import numpy as np

from hetcp_jax.core.status import Status
from hetcp_jax.inputs.failures import STATUS_NAMES, explain, report_failures
from hetcp_jax.options import (
    DTYPES,
    NAN_POLICIES,
    Window,
    check_count,
    check_probability,
    choose,
    parse_options,
    warn_if_unused,
)
from hetcp_jax.results import queries
from hetcp_jax.results.problem import Problem
from hetcp_jax.runtime.progress import Progress


def settings(
    method: str,
    lrv: str | Window,
    bandwidth: Any,
    solver: str,
    terms: int,
    draws: int,
    seed: int,
    nan_policy: str,
    dtype: Any,
) -> dict[str, Any]:
    """The checked fields of a `Problem` that do not depend on the data."""
    if getattr(bandwidth, "shape", None) == ():
        bandwidth = bandwidth.item()
    if not (bandwidth is None or isinstance(bandwidth, str | numbers.Real)):
        raise ValueError(f"bandwidth must be one number or the name of a rule, not {bandwidth!r}")
    options, bandwidth = parse_options(method, lrv, bandwidth, solver, terms, draws)
    warn_if_unused([options.method], options.lrv, options.rule or bandwidth, stacklevel=3)
    return {
        "options": options,
        "bandwidth": None if bandwidth is None else float(bandwidth),
        "seed": check_count("seed", seed, 0) % 2**64,
        "nan_policy": choose("nan_policy", nan_policy, NAN_POLICIES),
        "dtype": choose("dtype", dtype if isinstance(dtype, str) else np.dtype(dtype).name, DTYPES),
    }


def _refuse_early(problem: Problem) -> None:
    """Raise before anything is compiled."""
    nobs = problem.nobs
    if problem.nan_policy == "raise" and (gaps := nobs < problem.lengths).any():
        raise ValueError(explain(problem, int(gaps.argmax()), Status.MISSING))
    if problem.lengths.max() < problem.least_nobs or (
        not problem.batch.shape and nobs[0] < problem.least_nobs
    ):
        raise ValueError(explain(problem, int(nobs.argmax()), Status.TOO_SHORT))
    problem.options.check_order(int(nobs.max()) * problem.channels)
    if problem.options.row.correlated and (problem.bandwidth or 0) > problem.lengths.max():
        raise ValueError(explain(problem, int(nobs.argmax()), Status.BAD_BANDWIDTH))


def run_test(problem: Problem, alpha: float, progress: bool | Progress | None) -> dict[str, Any]:
    """The fields of a result. Arrays have the batch's shape; a single series gives scalars."""
    alpha = check_probability("alpha", alpha)
    _refuse_early(problem)
    out = problem.evaluate(queries.verdict, progress=progress)
    report_failures(problem, out["status"])
    options, shape = problem.options, problem.batch.shape
    del out["offset"]
    scale = out.pop("scale")
    with np.errstate(over="ignore", under="ignore"):
        unit = scale**options.row.degree
        out["statistic"], out["eigenvalues"] = out["statistic"] * unit, out["eigenvalues"] * unit[:, None]
        out["long_run_variance"] = out["long_run_variance"] * scale**2
    out |= {"status": STATUS_NAMES[out["status"]], "nobs": problem.nobs.copy()}
    out["ndropped"] = problem.lengths - problem.nobs
    fields = {name: values.reshape(shape + values.shape[1:])[()] for name, values in out.items()}
    flag = fields.pop("random_walk")
    return fields | {
        "method": options.method,
        "alpha": alpha,
        "lrv": options.lrv if options.row.correlated else None,
        "solver": options.solver,
        "terms": options.terms if options.uses_terms else None,
        "draws": options.draws if options.solver == "monte_carlo" else None,
        "_problem": problem,
        "_random_walk": flag if options.automatic else None,
    }
