"""What is computed on the device for one series. A result runs each query only when it is asked for."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import jax
import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree

from hetcp_jax.core.changes import character
from hetcp_jax.core.changes.breaks import Break, locate_break
from hetcp_jax.core.changes.dating import Change, locate_change
from hetcp_jax.core.laws.automatic import CorrectedLaw
from hetcp_jax.core.models.adjustment import allowing_for
from hetcp_jax.core.models.fit import Fit
from hetcp_jax.core.models.mean import fit_mean
from hetcp_jax.core.noise.auto import estimate_noise, too_faint
from hetcp_jax.core.noise.spikes import find_spikes
from hetcp_jax.core.numerics.arrays import masked
from hetcp_jax.core.pipeline import CoreResult, run
from hetcp_jax.core.transformed import ranks_of, sizes_of
from hetcp_jax.options import Options

Query = Callable[[Fit, Array, Options, dict[str, Any]], dict[str, Array]]


class NullModel(Protocol):
    """A null model. It is hashable, because it selects a compiled program."""

    def __hash__(self) -> int: ...

    def fit(self, inputs: dict[str, Array], n: Array, start: Any) -> Fit: ...


@dataclass(frozen=True)
class MeanModel:
    def fit(self, inputs: dict[str, Array], n: Array, start: Any) -> Fit:
        return fit_mean(inputs["y"], n)


def answer(
    inputs: dict[str, Array],
    n: Array,
    shared: dict[str, Any],
    query: Query,
    model: NullModel,
    options: Options,
) -> dict[str, Array]:
    """Fit the null model to one series, and put `query` to the fit."""
    fit = allowing_for(model.fit(inputs, n, shared["start"]), inputs["absorbed"])
    return query(fit.taught(shared["lesson"]), inputs["y"], options, shared | {"times": inputs.get("times")})


def sizes(inputs: dict[str, Array], n: Array, roots: Array) -> dict[str, Array]:
    sizes, deviations = sizes_of(inputs["y"], n, roots)
    return {"sizes": sizes, "distances": jnp.abs(deviations)}


def ranks(inputs: dict[str, Array], n: Array, shared: None) -> dict[str, Array]:
    return {"ranks": ranks_of(inputs["y"], n)}


def _run(fit: Fit, options: Options, shared: dict[str, Any]) -> CoreResult:
    key = jax.random.wrap_key_data(shared["key"], impl="threefry2x32")
    return run(fit, options, shared["bandwidth"], key)


def verdict(fit: Fit, y: Array, options: Options, shared: dict[str, Any]) -> dict[str, Array]:
    out = _run(fit, options, shared)._asdict()
    law, unit, eigenvalues, _ = map(out.pop, ("law", "unit", "eigenvalues", "periods"))
    out["weights"] = law.kernel * unit if isinstance(law, CorrectedLaw) else eigenvalues
    if options.noise_dtype:
        out["faint"] = too_faint(fit.sample, out["long_run_variance"] / fit.scale**2)
    params = out.pop("params")
    return out if params is None else out | {"params": ravel_pytree(params)[0]}


def critical_value(fit: Fit, y: Array, options: Options, shared: dict[str, Any]) -> dict[str, Array]:
    return {"value": _run(fit, options, shared).critical_value(shared["level"])}


def change(fit: Fit, y: Array, options: Options, shared: dict[str, Any]) -> dict[str, Array]:
    sample = fit.sample
    found: Break | Change
    if sample.regressors is None:
        found = locate_change(sample.residuals, level=shared["level"], nobs=sample.n)
    else:
        found = locate_break(fit, shared["level"])
    index = found.index.astype(y.dtype)
    before = masked(y, index).sum()
    means = jnp.stack([before / index, (masked(y, sample.n).sum() - before) / (sample.n - index)])
    out = {"positions": jnp.append(found.index, found.interval), "means": means}
    if isinstance(found, Break):
        shifts = jnp.column_stack([found.shifts, found.shift_intervals])
        return out | {"level_shift": found.level_shift, "shifts": shifts, "log_pvalues": found.log_pvalues}
    return out | {
        "line": character.line_fits_better(sample.residuals, shared["times"], sample.n, index),
        "jump": character.is_jump(y, sample.n, index, means[1] - means[0]),
    }


def spikes(fit: Fit, y: Array, options: Options, shared: dict[str, Any]) -> dict[str, Array]:
    found = find_spikes(fit.sample.residuals, fit.sample.n).found
    return {"newest": found[fit.sample.n.astype(jnp.int32) - 1], "any": found.any()}


def flags(fit: Fit, y: Array, options: Options, shared: dict[str, Any]) -> dict[str, Array]:
    """For the methods whose verdict does not already hold them."""
    noise = estimate_noise(fit.sample._replace(regressors=None, contrasts=None))
    return {"random_walk": jnp.asarray(noise.random_walk), "several": jnp.asarray(noise.several)}


def residuals(fit: Fit, y: Array, options: Options, shared: dict[str, Any]) -> dict[str, Array]:
    sample = fit.sample
    regressors = jnp.ones_like(y)[None] if sample.regressors is None else sample.regressors
    return {
        "residuals": sample.residuals * fit.scale,
        "regressors": regressors,
        "multipliers": sample.multipliers,
    }


def coefficients(fit: Fit, y: Array, options: Options, shared: dict[str, Any]) -> dict[str, Array]:
    """Test each coefficient on its own influence series, which drifts only if that coefficient does."""
    assert fit.influence is not None

    def alone(row: Array) -> Array:
        row = row / jnp.abs(row).max()
        sample = fit.sample._replace(contrasts=(row / jnp.linalg.norm(row))[None])
        return _run(fit._replace(sample=sample), options, shared).pvalue

    return {"pvalue": jax.vmap(alone)(fit.influence)}


# These read no option, so all methods share one compilation of each.
METHOD_FREE = (change, spikes, flags, residuals)
