"""Prior weights for the spectra that were learnt from many series, and the option `noise` of a call."""

import textwrap
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetcp_jax.core.noise.settings import DEFAULTS
from hetcp_jax.core.noise.spectra import LONGEST, SPECTRA, Spectrum, band_spectra
from hetcp_jax.core.numerics.arrays import matmul, resolution
from hetcp_jax.options import Options
from hetcp_jax.text import warn


def carried(source: Array, n: Array) -> Array:
    """For each spectrum at the length `source`, the shares of those that stand for it at `n`; (G, G).

    Up to `LONGEST` a row means the same at every length. Beyond it the table is stretched, and a row goes to
    those that fit it about as well as the best does, by Whittle's divergence.
    """
    size = DEFAULTS.most_cosines
    ours, theirs = (
        band_spectra(SPECTRA, n, size, jnp.maximum(length / LONGEST, 1))[:, 1:] for length in (n, source)
    )
    logs = jnp.log(ours).mean(1)[None] - jnp.log(theirs).mean(1)[:, None]
    misfit = jnp.maximum(jnp.log(matmul(theirs, 1 / ours.T) / (size - 1)) + logs, resolution(n))
    same = jnp.maximum(source, LONGEST) == jnp.maximum(n, LONGEST)
    shares = jax.nn.softmax(-misfit / misfit.min(1, keepdims=True))
    return jnp.where(same, jnp.eye(len(SPECTRA), dtype=n.dtype), shares)


class LearntPrior(NamedTuple):
    """Prior weights learnt from series of L lengths. Long ones show slow moves, and short ones quick."""

    weights: Array  # (L, G), each row with the sum 1
    lengths: Array  # (L,)
    counts: Array  # (L,), the number of independent series that each row is worth

    def at(self, n: Array) -> tuple[Array, Array]:
        """The weights for a series of `n` values, and from 0 to 1 how far they replace the default ones."""
        weights, lengths, counts = (jnp.asarray(field, n.dtype) for field in self)
        nearest = jnp.argmin(jnp.abs(jnp.log(lengths / n)))
        worth = counts[nearest] * lengths[nearest] / n
        trust = worth / (worth + DEFAULTS.default_worth)
        return matmul(weights[nearest], carried(lengths[nearest], n)), trust


# The families of spectra in plain words, where their name is not that already.
_KINDS = {
    "autoregression": "noise that follows its last value (AR 1)",
    "differenced": "noise that undoes its last move",
    "slow": "slow swings under quick noise",
    "faint": "faint, slow swings under quick noise",
    "very faint": "faint, slow swings under quick noise",
    "short lag": "noise that repeats at a fixed lag",
    "seasonal": "noise that repeats at a fixed lag",
    "seasonal and slow": "noise that repeats at a fixed lag",
    "double root": "smooth noise",
    "cycle": "irregular cycles",
    "held": "held values or rolling means",
    "interpolated": "interpolated values",
}
# A kind with less than this share of the weight is not named.
_LEAST_NAMED = 0.1
# Series that are independent cannot be told from those with an autoregression up to this.
_NEARLY_INDEPENDENT = 0.3


def _kind(row: Spectrum) -> str:
    slope = -sum(row.ar[1:])
    if row.family == "autoregression" and slope <= _NEARLY_INDEPENDENT:
        return "independent values, or nearly" if slope >= -_NEARLY_INDEPENDENT else _KINDS["differenced"]
    return _KINDS.get(row.family, row.family)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False)
class LearntNoise:
    """What `learn_noise` found. Pass it as `noise=`, also for series of another length, or print it.

    It is a pytree of a few hundred numbers, and holds no values of the reference. Only the kind of dependence
    is learnt: each tested series keeps its own level, scale and moving variance.

    Attributes:
        nseries: The number of series in the reference that could be used.
        nobs: Their median length.
        autocorrelation: Their median autocorrelation at lag 1.
    """

    nseries: Any
    nobs: Any
    autocorrelation: Any
    _mean: LearntPrior
    _variance: LearntPrior  # of the sizes that the test for the variance reads
    _ranks: LearntPrior

    def __repr__(self) -> str:
        if not isinstance(self._mean.weights, np.ndarray | jax.Array) or isinstance(
            self.nobs, jax.core.Tracer
        ):
            return "LearntNoise(traced)"
        if np.ndim(self.nobs):
            return f"A batch of learnt noises, of shape {np.shape(self.nobs)}"
        return "\n".join(textwrap.fill(line, 88) for line in self._sentences())

    def _sentences(self) -> list[str]:
        weights, lengths, counts = map(np.asarray, self._mean)
        at = int(np.argmax(lengths <= LONGEST))  # the longest at which the rows mean what their names say
        shares: dict[str, float] = {}
        for row, weight in zip(SPECTRA, weights[at], strict=True):
            kind = _kind(row)
            shares[kind] = shares.get(kind, 0) + weight
        ranked = sorted(shares, key=shares.__getitem__, reverse=True)
        named = [f"{kind}, {shares[kind]:.0%}" for kind in ranked if shares[kind] >= _LEAST_NAMED]
        trust = counts[0] / (counts[0] + DEFAULTS.default_worth)
        return [
            f"Noise learnt from {int(self.nseries):,} series of {int(self.nobs):,} values",
            f"It is most like: {'; '.join(named) or 'no one kind'}.",
            f"Its autocorrelation at lag 1 is about {round(float(self.autocorrelation), 2) + 0.0:.2f}.",
            f"At that length it counts for {np.floor(100 * trust):.0f}% of the model of the noise, and the "
            "default for the rest.",
        ]


def prior_of(noise: Any, subject: str) -> LearntPrior | None:
    """From None or a record, the prior for a test of the "mean", the "variance" or the "ranks"."""
    if noise is None:
        return None
    if not isinstance(noise, LearntNoise):
        shown = repr(noise) if isinstance(noise, str) else f"a {type(noise).__name__}"
        raise ValueError(
            f"noise is {shown}, but must be what learn_noise returns; call learn_noise(reference) on series "
            "that hold no change"
        )
    if not hasattr(noise, f"_{subject}"):
        raise ValueError(f"learn_noise knows nothing of the {subject}; use noise='pooled'")
    return getattr(noise, f"_{subject}")


def takes_noise(noise: Any, options: Options) -> bool:
    """Whether a `noise` was given that the method can use. A U method warns, and a lag window refuses."""
    if noise is not None and not options.row.correlated:
        warn(
            f"noise is ignored by {options.method}, for which the errors are uncorrelated; use a C method "
            "such as HCCM",
        )
    elif noise is not None and not options.automatic:
        raise ValueError("a lag window estimates the noise from each series alone; leave out lrv or noise")
    return noise is not None and options.automatic
