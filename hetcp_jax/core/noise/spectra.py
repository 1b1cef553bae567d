"""The table of spectra, with their prior weights, and the random walk that is their rival.

To add one, add its row and run `bench/noise_tables.py`, which writes the weights of all rows.

A test must reject both stationary noise and a walk (an intersection-union test). The rivals of the walk are
all spectra, with and without changes, and smooth curves in white noise, which no fitted change describes.
"""

import csv
import functools
import math
from importlib import resources
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from hetcp_jax.core.numerics.arrays import at_length, matmul, outer

# A longer series has the spectra of this length, as if summed into so many values. The weights and the null
# laws then do not depend on N beyond it.
LONGEST = 512


class Spectrum(NamedTuple):
    """f(ω) = |ma(z) / ar(z)|² / |1 - z|^(2d) at z = exp(iω), plus `floor` times its value at z = 1."""

    family: str
    name: str
    ar: tuple[float, ...] = (1.0,)
    ma: tuple[float, ...] = (1.0,)
    d: float = 0.0
    floor: float = 0.0

    def at(self, frequencies: np.ndarray) -> np.ndarray:
        """For fixed tables. `spectra_at` takes traced frequencies."""
        z, polyval = np.exp(1j * frequencies), np.polynomial.polynomial.polyval
        floor = self.floor * (sum(self.ma) / sum(self.ar)) ** 2
        return abs(polyval(z, self.ma) / polyval(z, self.ar)) ** 2 / abs(1 - z) ** (2 * self.d) + floor


def _arma(family: str, phi: float, theta: float = 0.0) -> Spectrum:
    return Spectrum(family, f"ARMA {phi:g} {-theta:g}" if theta else f"AR {phi:g}", (1, -phi), (1, -theta))


def _seasonal(lag: int, phi: float, rho: float = 0.0) -> Spectrum:
    ar, name = (1, *[0] * (lag - 1), -phi), f"AR {phi:g} at lag {lag}"
    if rho:
        return Spectrum("seasonal and slow", f"{name} times AR {rho:g}", tuple(np.convolve(ar, (1, -rho))))
    return Spectrum("seasonal" if lag > 3 else "short lag", name, ar)


def _double_root(root: float) -> Spectrum:
    return Spectrum("double root", f"double root {root:g}", (1, -2 * root, root**2))


def _cycle(period: float, root: float) -> Spectrum:
    ar = (1, -2 * root * math.cos(2 * math.pi / period), root**2)
    return Spectrum("cycle", f"cycle {period:g} root {root:g}", ar)


def _held(count: int, interpolated: bool) -> Spectrum:
    """Holding is a moving sum on average, and interpolating is two. Their zeros fill in a finite series."""
    ma = np.convolve(np.ones(count), np.ones(count if interpolated else 1))
    family = "interpolated" if interpolated else "held"
    return Spectrum(family, f"{family} {count}", ma=tuple(ma), floor=1e-4 if interpolated else 1e-2)


SPECTRA = (
    _arma("autoregression", 0),
    *(_arma("autoregression", phi) for phi in (-0.6, -0.3, 0.2, 0.4, 0.55, 0.7, 0.8, 0.87, 0.92, 0.96, 0.99)),
    *(_arma("differenced", 0, theta) for theta in (0.5, 0.8)),
    *(_arma("slow", phi, 0.3) for phi in (0.6, 0.8, 0.92)),
    *(_arma("slow", phi, 0.6) for phi in (0.75, 0.83, 0.9, 0.95, 0.99)),
    *(_arma("faint", phi, 0.8) for phi in (0.9, 0.95, 0.99)),
    *(_arma("very faint", phi, 0.92) for phi in (0.96, 0.99)),
    *(Spectrum("long memory", f"fractional {d:g}", d=d) for d in (0.1, 0.2, 0.35)),
    *(_seasonal(lag, phi) for lag in (4, 7, 12) for phi in (0.35, 0.55, 0.75)),
    *(_seasonal(lag, phi) for lag in (5, 24) for phi in (0.55, 0.75)),
    *(_seasonal(lag, 0.65) for lag in (2, 3, 6, 8, 10)),
    *(_seasonal(lag, 0.55, 0.5) for lag in (7, 12)),
    *(_double_root(root) for root in (0.5, 0.7, 0.8, 0.87, 0.92, 0.96)),
    *(_cycle(period, 0.85) for period in (6, 12, 24)),
    _cycle(48, 0.95),
    *(_held(count, False) for count in (3, 5, 7, 10)),
    *(_held(count, True) for count in (4, 5, 7)),
)


def _squared_modulus(polynomials: list[tuple[float, ...]], frequencies: Array) -> Array:
    """|p(exp(iω))|². The real part is taken about z = 1, where a root nearby would cancel its digits."""
    table = np.array([np.pad(p, (0, max(map(len, polynomials)) - len(p))) for p in polynomials], float)
    angles = outer(jnp.arange(table.shape[1], dtype=frequencies.dtype), frequencies)
    at_one, table = (part.astype(frequencies.dtype) for part in (table.sum(1, keepdims=True), table))
    return (at_one - 2 * matmul(table, jnp.sin(angles / 2) ** 2)) ** 2 + matmul(table, jnp.sin(angles)) ** 2


def spectra_at(rows: tuple[Spectrum, ...], frequencies: Array) -> Array:
    """f, with a row for each spectrum and a column for each positive frequency."""
    ar = _squared_modulus([row.ar for row in rows], frequencies)
    ma = _squared_modulus([row.ma for row in rows], frequencies)
    memory = outer(jnp.asarray([-2 * row.d for row in rows], ar.dtype), jnp.log(2 * jnp.sin(frequencies / 2)))
    floors = jnp.asarray([[row.floor * (sum(row.ma) / sum(row.ar)) ** 2] for row in rows], ar.dtype)
    return ma / ar * jnp.exp(memory) + floors


def band_spectra(rows: tuple[Spectrum, ...], n: Array, size: int, summed: Array | None = None) -> Array:
    """f at the first `size` cosines of `n` values. The constant stands for frequencies up to half a step.

    The rows describe sums of `summed` values; by default, of as many as leave at most `LONGEST` sums.
    """
    sums = jnp.minimum(n, LONGEST) if summed is None else n / summed
    orders = jnp.clip(jnp.arange(size, dtype=n.dtype), 0.5, jnp.maximum(sums - 1, 0.5))
    return spectra_at(rows, orders * (jnp.pi / jnp.maximum(sums, 1)))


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


_WALK = Spectrum("random walk", "random walk", d=1.0)
# A curve stands above its noise up to one of these cosines. Each counts as much as so many spectra.
_CURVES, _CURVE_WEIGHT = (5, 10, 20), 5
# At this power, even stairs are told from a walk, and hardly more walks pass for them.
_DISCOUNT = 0.25
# Noise forgets as slowly as a walk if its filter takes no more than this share off a constant.
_SLOWEST = 0.045
_WALK_LIKE = np.array([sum(row.ar) <= _SLOWEST * sum(row.ma) for row in SPECTRA])


def walk_and_curves(n: Array, size: int) -> Array:
    """Their spectra at the first `size` cosines, the walk first. A smooth curve's cosines fall as 1/j²."""
    curves = 1 + np.divide.outer(_CURVES, np.arange(size).clip(0.5)) ** 4
    return jnp.vstack([band_spectra((_WALK,), n, size), curves.astype(n.dtype)])


def against_walk(hypotheses: Array, costs: Array, changes: Array, others: Array) -> Array:
    """The log likelihood ratio, from those of the `hypotheses` over all spectra, and of `walk_and_curves`.

    A walk is seldom fitted with several `changes`, so against it they pay less than their `costs`.
    """
    hypotheses -= jnp.vstack([costs[:2], costs[2:] / changes**_DISCOUNT])
    return jax.nn.logsumexp(jnp.vstack([hypotheses, others[1:] + math.log(_CURVE_WEIGHT)]), 0) - others[0]


def learnt_against_walk(weights: Array, trust: Array) -> Array:
    """The log odds that other series add, if few of their `weights` lie on noise like a walk."""
    return -trust * jnp.log(jnp.sum(weights * _WALK_LIKE.astype(weights.dtype)) + 1e-12)
