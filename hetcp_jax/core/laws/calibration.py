"""Null laws that simulation supplies. `bench/noise_tables.py` writes their quantiles to `null_laws.csv`."""

import csv
import functools
from dataclasses import dataclass
from importlib import resources

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetcp_jax.core.noise.lesson import Lesson
from hetcp_jax.core.numerics.arrays import at_length


@functools.cache
def _table(name: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The tail probabilities, the lengths, and a row of quantiles for each length."""
    header, *rows = csv.reader(
        resources.files(__package__).joinpath("null_laws.csv").read_text().splitlines()
    )
    numbers = np.array([row[1:] for row in rows if row[0] == name], float)
    return np.array(header[2:], float), numbers[:, 0], numbers[:, 1:]


def _polyline(x: Array, knots: Array, values: Array) -> Array:
    """Linear between the knots, and with slope 1 beyond them."""
    passed = jnp.clip((x - knots[:-1]) / jnp.diff(knots), 0, 1)
    outside = jnp.minimum(x - knots[0], 0) + jnp.maximum(x - knots[-1], 0)
    return values[0] + jnp.sum(passed * jnp.diff(values)) + outside


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class TabulatedLaw:
    """The law of a measure of evidence on the scale of log odds, from its quantiles.

    Beyond the table the odds against p grow as exp(evidence), the rate that Markov's inequality gives a
    likelihood ratio. The simulated tails fall faster than that, so the far tail errs on the safe side.
    """

    quantiles: Array
    log_odds: Array  # log((1 - p) / p) at each

    def log_sf(self, value: Array) -> Array:
        return jax.nn.log_sigmoid(-_polyline(value, self.quantiles, self.log_odds))

    def isf(self, alpha: Array) -> Array:
        return _polyline(jnp.log1p(-alpha) - jnp.log(alpha), self.log_odds, self.quantiles)


def tabulated_law(name: str, n: Array, lesson: Lesson | None = None) -> TabulatedLaw:
    """The law in the table's rows `name`, interpolated in log N, and moved towards that of learnt noise."""
    tails, *rows = _table(name)
    quantiles = at_length(rows[0], rows[1], n)
    if lesson is not None:
        quantiles += lesson.at(n)[1] * (at_length(*_table(f"{name} learnt")[1:], n) - quantiles)
    return TabulatedLaw(quantiles, jnp.asarray(np.log((1 - tails) / tails), n.dtype))
