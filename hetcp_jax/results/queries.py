"""What is computed on the device for one series. A result runs each program only when it is asked for."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree

from hetcp_jax.core.changes.dating import locate_change
from hetcp_jax.core.changes.restore import restore_step
from hetcp_jax.core.models.fit import Fit
from hetcp_jax.core.models.sample import Sample
from hetcp_jax.core.noise.auto import estimate_noise
from hetcp_jax.core.numerics.arrays import masked
from hetcp_jax.core.pipeline import CoreResult, run
from hetcp_jax.inputs.scaling import Model
from hetcp_jax.options import Options
from hetcp_jax.runtime.devices import device_map, map_rows

Query = Callable[[Fit, Array, Options, dict[str, Any]], dict[str, Array]]


def _run(fit: Fit, options: Options, shared: dict[str, Any]) -> CoreResult:
    key = jax.random.wrap_key_data(shared["key"], impl="threefry2x32")
    return run(fit, options, shared["bandwidth"], key)


def verdict(fit: Fit, y: Array, options: Options, shared: dict[str, Any]) -> dict[str, Array]:
    out = _run(fit, options, shared)._asdict()
    del out["law"], out["unit"]
    params = out.pop("params")
    return out if params is None else out | {"params": ravel_pytree(params)[0]}


def critical_value(fit: Fit, y: Array, options: Options, shared: dict[str, Any]) -> dict[str, Array]:
    return {"value": _run(fit, options, shared).critical_value(shared["level"])}


def change(fit: Fit, y: Array, options: Options, shared: dict[str, Any]) -> dict[str, Array]:
    sample = fit.sample
    tested = restore_step(sample) if sample.contrasts is None else sample.channels
    found = locate_change(tested, level=shared["level"], nobs=sample.n)
    index = found.index.astype(y.dtype)
    before = masked(y, index).sum()
    return {
        "positions": jnp.append(found.index, found.interval),
        "means": jnp.stack([before / index, (masked(y, sample.n).sum() - before) / (sample.n - index)]),
    }


def random_walk(fit: Fit, y: Array, options: Options, shared: dict[str, Any]) -> dict[str, Array]:
    """For the methods whose verdict does not already hold the flag."""
    return {"flag": estimate_noise(Sample(fit.sample.residuals, fit.sample.n)).random_walk}


def residuals(fit: Fit, y: Array, options: Options, shared: dict[str, Any]) -> dict[str, Array]:
    return {"residuals": fit.sample.residuals * fit.scale, "channels": fit.sample.channels * fit.scale}


def coefficients(fit: Fit, y: Array, options: Options, shared: dict[str, Any]) -> dict[str, Array]:
    """Test each coefficient on its own influence series, which drifts only if that coefficient does."""
    assert fit.influence is not None

    def alone(row: Array) -> Array:
        row = row / jnp.abs(row).max()
        sample = fit.sample._replace(contrasts=(row / jnp.linalg.norm(row))[None])
        return _run(fit._replace(sample=sample), options, shared).pvalue

    return {"pvalue": jax.vmap(alone)(fit.influence)}


# These read no option, so all methods share one compilation of each.
METHOD_FREE = (change, random_walk, residuals)


@functools.lru_cache(maxsize=128)
def compiled(program: Query, model: Model, options: Options, devices: tuple[Any, ...]) -> Callable[..., Any]:
    """`program` for a chunk of (groups, members) series, with one length per group."""

    def chunk(split: tuple[dict[str, Array], Array], shared: dict[str, Any]) -> dict[str, Array]:
        def group(members: dict[str, Array], n: Array) -> dict[str, Array]:
            def one(inputs: dict[str, Array]) -> dict[str, Array]:
                return program(model.fit(inputs, n, shared["start"]), inputs["y"], options, shared)

            return map_rows(one, members, members["y"].shape[-1], devices[0])

        return jax.vmap(group)(*split)

    return device_map(chunk, devices)
