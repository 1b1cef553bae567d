"""Noise with mean zero for the benchmarks of calibration, as arrays with a series in each row."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.signal import fftconvolve, lfilter

Noise = Callable[[np.random.Generator, int, int], np.ndarray]
_BURN_IN = 300


def arma(ar: Sequence[float] = (), ma: Sequence[float] = (), shocks: Noise | None = None) -> Noise:
    def draw(rng: np.random.Generator, count: int, n: int) -> np.ndarray:
        e = shocks(rng, count, n + _BURN_IN) if shocks else rng.standard_normal((count, n + _BURN_IN))
        return lfilter([1, *ma], np.r_[1, -np.array(ar)], e)[:, _BURN_IN:]

    return draw


def scaled(noise: Noise, scale: Callable[[np.ndarray], np.ndarray]) -> Noise:
    return lambda rng, count, n: noise(rng, count, n) * scale(np.arange(1, n + 1) / n)


def walk(steps: Noise) -> Noise:
    return lambda rng, count, n: steps(rng, count, n).cumsum(1)


def mixture(*kinds: Noise) -> Noise:
    """Series of each kind in turn."""

    def draw(rng: np.random.Generator, count: int, n: int) -> np.ndarray:
        rows = np.stack([kind(rng, -(-count // len(kinds)), n) for kind in kinds], 1)
        return rows.reshape(-1, n)[:count]

    return draw


def student(df: float) -> Noise:
    return lambda rng, count, n: rng.standard_t(df, (count, n))


def fractional_weights(n: int, d: float = 0.2) -> np.ndarray:
    """The moving average of fractionally integrated noise, cut off after 4 N lags."""
    lags = np.arange(1, 4 * n)
    return np.r_[1, np.cumprod((lags - 1 + d) / lags)]


def long_memory(rng: np.random.Generator, count: int, n: int, d: float = 0.2) -> np.ndarray:
    return fftconvolve(
        rng.standard_normal((count, 5 * n - 1)), fractional_weights(n, d)[None], "valid", axes=1
    )


def held(every: int, interpolated: bool = False) -> Noise:
    """Independent values at every so many places, repeated or joined by lines in between."""

    def draw(rng: np.random.Generator, count: int, n: int) -> np.ndarray:
        x = np.repeat(rng.standard_normal((count, n // every + 4)), every, axis=1)
        x = lfilter(np.ones(every) / every, [1], x) if interpolated else x
        return np.take_along_axis(x, every + rng.integers(every, size=(count, 1)) + np.arange(n), 1)

    return draw


def garch(alpha: float, beta: float, power: int | None = None) -> Noise:
    """GARCH(1, 1) returns of variance 1; or that `power` of their size, less its mean over all draws."""

    def draw(rng: np.random.Generator, count: int, n: int) -> np.ndarray:
        x, variance = rng.standard_normal((n + _BURN_IN, count)), np.ones(count)
        for row in x:
            row *= np.sqrt(variance)
            variance = 1 - alpha - beta + alpha * row**2 + beta * variance
        if power is not None:
            x = np.abs(x) ** power - np.mean(np.abs(x[_BURN_IN // 3 :]) ** power)
        return x[_BURN_IN:].T

    return draw


def contaminated(share: float, size: float) -> Noise:
    """Normal noise, with upward spikes of an exponential size in this share of the values."""

    def draw(rng: np.random.Generator, count: int, n: int) -> np.ndarray:
        spikes = rng.exponential(size, (count, n)) * (rng.random((count, n)) < share)
        return rng.standard_normal((count, n)) + spikes - share * size

    return draw


def stochastic_volatility(rng: np.random.Generator, count: int, n: int) -> np.ndarray:
    return arma([0.4])(rng, count, n) * np.exp(0.15 * arma([0.95])(rng, count, n))


def switching_variance(rng: np.random.Generator, count: int, n: int) -> np.ndarray:
    loud = (np.cumsum(rng.random((count, n)) < 0.02, 1) + rng.integers(2, size=(count, 1))) % 2
    return arma([0.3])(rng, count, n) * (1 + 2 * loud)


def drifting_dependence(rng: np.random.Generator, count: int, n: int) -> np.ndarray:
    x = rng.standard_normal((count, n))
    for t, rho in enumerate(np.linspace(0, 0.8, n)[1:], 1):
        x[:, t] += rho * x[:, t - 1]
    return x


# The weights of the spectra were not chosen on any of these.
UNSEEN: dict[str, Noise] = {
    "AR 0.5, 0.3": arma([0.5, 0.3]),
    "ARMA 0.7, 0.4": arma([0.7], [0.4]),
    "mean of 11 neighbours": arma(ma=[1] * 10),
    "root 0.8, 3 times": arma([2.4, -1.92, 0.512]),
    "cycle of 4, root 0.8": arma([0, -0.64]),
    "AR 0.6 at lag 16": arma([0] * 15 + [0.6]),
    "AR drifting from 0 to 0.8": drifting_dependence,
    "AR 0.6 of uniform shocks": arma([0.6], shocks=lambda rng, count, n: rng.uniform(-1, 1, (count, n))),
    "AR 0.6 of t4": arma([0.6], shocks=student(4)),
    "AR 0.5, rounded": lambda rng, count, n: np.round(arma([0.5])(rng, count, n)),
    "AR 0.5, scale in four cycles": scaled(arma([0.5]), lambda t: 2 + np.sin(8 * np.pi * t)),
    "AR 0.7, scale growing 7-fold": scaled(arma([0.7]), lambda t: np.exp(2 * t)),
    "stochastic volatility": stochastic_volatility,
    "switching variance": switching_variance,
    "Poisson, mean 2": lambda rng, count, n: rng.poisson(2, (count, n)) - 2.0,
    "Bernoulli 0.2": lambda rng, count, n: (rng.random((count, n)) < 0.2) - 0.2,
    "gamma 2, scale tripling": scaled(
        lambda rng, count, n: rng.gamma(2, size=(count, n)) - 2, lambda t: 1 + 2 * (t > 0.6)
    ),
}


def mixed_series(rng: np.random.Generator, count: int, n: int) -> tuple[np.ndarray, np.ndarray]:
    """Series with their own dependence and variance profile, and the long-run standard deviation of each."""
    t, rho = np.arange(1, n + 1) / n, rng.uniform(-0.3, 0.8, count)
    profiles = np.array(
        [
            1 + 0 * t,
            1 + 3 * (t > 0.5),
            1 + 4 * (t > 0.9),
            1 + 4 * (abs(t - 0.5) < 0.1),
            np.sin(np.pi * t),
            t / 2,
        ]
    )
    scale = profiles[rng.integers(len(profiles), size=count)]
    noise = np.array([lfilter([1], [1, -r], rng.standard_normal(n + 100))[100:] for r in rho])
    return scale * noise, np.sqrt(np.mean(scale**2, 1)) / (1 - rho)
