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

    def log_odds_at(self, value: Array) -> Array:
        return _polyline(value, self.quantiles, self.log_odds)

    def value_at(self, log_odds: Array) -> Array:
        return _polyline(log_odds, self.log_odds, self.quantiles)

    def log_sf(self, value: Array) -> Array:
        return jax.nn.log_sigmoid(-self.log_odds_at(value))

    def isf(self, alpha: Array) -> Array:
        return self.value_at(-jax.scipy.special.logit(alpha))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class BesideWalk:
    """The law under stationary noise, with no p-value below that for the hypothesis of a random walk."""

    stationary: TabulatedLaw
    most: Array  # the log odds against the walk's p-value
    observed: Array

    def log_sf(self, value: Array) -> Array:
        return jax.nn.log_sigmoid(-jnp.minimum(self.stationary.log_odds_at(value), self.most))

    def isf(self, alpha: Array) -> Array:
        """At a level where the walk stands, it is raised by all the evidence that the walk takes away."""
        needed = -jax.scipy.special.logit(alpha)
        excess = jnp.maximum(self.stationary.log_odds_at(self.observed) - self.most, 0)
        return self.stationary.value_at(needed + jnp.where(self.most < needed, excess, 0))


def tabulated_law(name: str, n: Array, lesson: Lesson | None = None) -> TabulatedLaw:
    """The law in the table's rows `name`, interpolated in log N, and moved towards that of learnt noise."""
    tails, *rows = _table(name)
    quantiles = at_length(rows[0], rows[1], n)
    if lesson is not None:
        quantiles += lesson.at(n)[1] * (at_length(*_table(f"{name} learnt")[1:], n) - quantiles)
    return TabulatedLaw(quantiles, jnp.asarray(np.log((1 - tails) / tails), n.dtype))
