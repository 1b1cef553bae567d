"""The series of the benchmarks of segmentation and dating, from the generators of `hetcp_jax.study`."""

import functools
import zlib

import jax
import jax.numpy as jnp
import numpy as np
from scipy.signal import lfilter

from hetcp_jax import study

BURN_IN = 100


def arma(*ar, ma=(), df=None):
    return functools.partial(study.arma, ar=ar, ma=ma, df=df)


def garch(alpha, beta, generator=study.garch):
    return functools.partial(generator, omega=1 - alpha - beta, alpha=alpha, beta=beta)


# Each takes a key and a length. A pair is such a generator, and the AR(1) coefficient that filters it.
NOISES = {
    "white": study.normal,
    **{f"AR {rho}": arma(rho) for rho in (0.3, 0.5, 0.7, 0.9, -0.5)},
    "AR 1.2, -0.5": arma(1.2, -0.5),
    "ARMA 0.8, -0.5": arma(0.8, ma=(-0.5,)),
    "ARMA 0.9, -0.6": arma(0.9, ma=(-0.6,)),
    "random walk": (study.normal, 1.0),
    "t3": functools.partial(study.student_t, df=3),
    "AR 0.5 of t3": arma(0.5, df=3),
    "GARCH 0.2, 0.7": garch(0.2, 0.7),
    "GARCH 0.1, 0.85": garch(0.1, 0.85),
    "AR 0.5 of GARCH": (garch(0.2, 0.7), 0.5),
    "squared GARCH": garch(0.2, 0.7, study.squared_garch),
    "exponential": lambda key, n: jax.random.exponential(key, (n,)) - 1,
    "coin": lambda key, n: jnp.sign(study.normal(key, n)) / 2,
    "rare events": lambda key, n: jax.random.poisson(key, 0.05, (n,)) - 0.05,
}
SCALES = {
    "constant": np.ones_like,
    **{f"1 to {to}": functools.partial(study.step, at=0.5, level=to, base=1) for to in (0.25, 1.25, 4)},
    "sine": study.sine,
    "burst x8": functools.partial(study.burst, start=0.45, end=0.55, level=8, base=1),
    "late burst x8": functools.partial(study.burst, start=0.75, end=0.85, level=8, base=1),
    "end burst x8": functools.partial(study.step, at=0.95, level=8, base=1),
}


@functools.cache
def _program(generator, n):
    return jax.jit(jax.vmap(lambda key: generator(key, n + BURN_IN)))


def seed_of(*design):
    return zlib.crc32(repr(design).encode())


def draw(count, n, noise, scale="constant", *more):
    """`count` series of noise. The arguments are the seed."""
    generator, rho = NOISES[noise] if isinstance(NOISES[noise], tuple) else (NOISES[noise], 0)
    with jax.enable_x64(True):
        keys = jax.random.split(jax.random.key(seed_of(n, noise, scale, *more)), count)
        errors = lfilter([1], [1, -rho], _program(generator, n)(keys))[:, BURN_IN:]
        return errors * np.asarray(SCALES[scale](np.arange(1, n + 1) / n))


def levels(n, changes, heights):
    """A mean with new regimes from the indices `changes` on."""
    return np.asarray(study.steps(np.arange(n) + 0.5, np.array(changes, float), np.array(heights, float)))
