"""The prior weight of each spectrum. `bench/noise_tables.py` writes their logs to `weights.csv`."""

import csv
import functools
from importlib import resources

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from hetcp_jax.core.noise.spectra import SPECTRA
from hetcp_jax.core.numerics.arrays import at_length

# One for each hypothesis, and what is added to all three for skewed noise whose scale moves.
COLUMNS = ("none", "faint", "fitted", "skewed")
PLAIN = np.array([15.0 if row.family == "autoregression" else 1.0 for row in SPECTRA])
"""Weights for describing and segmenting. The stored ones lean to slow noise, to hold the level of a test."""


@functools.cache
def _table(kind: str) -> tuple[np.ndarray, np.ndarray]:
    """The lengths, and for each the log weights as (`COLUMNS`, `SPECTRA`), flattened."""
    text = resources.files(__package__).joinpath("weights.csv").read_text()
    rows = {(int(r["n"]), r["spectrum"]): r for r in csv.DictReader(text.splitlines()) if r["noise"] == kind}
    lengths = sorted({n for n, _ in rows})
    logs = [[rows[n, row.name][column] for column in COLUMNS for row in SPECTRA] for n in lengths]
    return np.array(lengths, float), np.array(logs, float)


def priors_of(logs: Array) -> Array:
    """The weights as `posterior` takes them, from the log `COLUMNS`."""
    return jnp.exp(jnp.stack([logs[:3], logs[:3] + logs[3:]]))


def stored_weights(kind: str, n: Array) -> Array:
    """For a `kind` of `Method.noise`. Uncorrelated noise has only the first spectrum, which is flat."""
    if kind == "weighted white":
        return jnp.ones((2, 3, 1), n.dtype)
    return priors_of(at_length(*_table(kind), n).reshape(len(COLUMNS), -1))


def for_all(weights: ArrayLike, like: Array) -> Array:
    """One weight for each spectrum under every hypothesis, as `posterior` takes them."""
    return jnp.broadcast_to(jnp.asarray(weights, like.dtype)[: like.shape[-1]], like.shape)
