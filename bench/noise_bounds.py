"""What the weights of the spectra must achieve: the bounds on false alarms, and the changes to find."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from noises import Noise, arma, contaminated, garch, held, long_memory, scaled, student, walk

from hetcp_jax.core.noise.spectra import SPECTRA, Spectrum


class Bound(NamedTuple):
    """False alarms in percent, at the 5% level."""

    most: float
    memories: float  # it holds for a series this many times as long as the noise remembers
    least: float = 0.0  # where `most` holds, fewer alarms than this are power thrown away


BOUNDS = {
    "autoregression": Bound(5.9, 12, 4.3),
    "differenced": Bound(5.5, 12),
    "slow": Bound(7.3, 23),
    "faint": Bound(12, 30),
    "very faint": Bound(19, 30),
    "long memory": Bound(12.8, 0),
    "short lag": Bound(7.5, 30),
    "seasonal": Bound(9, 6),
    "seasonal and slow": Bound(12, 6),
    "double root": Bound(7.5, 20),
    "cycle": Bound(7, 6),
    "held": Bound(7, 20),
    "interpolated": Bound(7, 12),
    "smoothed": Bound(7.5, 24),
    "random walk": Bound(7, 100),  # it never forgets, so the second figure is a length
    "moving scale": Bound(6, 12, 4.3),
    "heavy tails": Bound(7, 12, 4.3),
    "skewed": Bound(6, 12, 4.3),
    "positive": Bound(6, 12, 4.3),
    "clustered sizes": Bound(10, 12),
    "lasting clusters": Bound(10, 25.6),
    "clustered sizes, moving scale": Bound(6.5, 12, 4.3),
}
# In a shorter series the noise is harder to tell from a change. The bound rises with this power of the
# shortfall, and beyond the second figure there is none.
SHORTFALL_POWER, LOOSEST = 0.7, 35
# Under this length every bound is higher by this factor, or a step in white noise would too rarely be found.
SHORT_LENGTH, SHORT_FACTOR = 40, 1.15
# Below 5%, these families have bounds too. Relative to the level they grow with this power of 5% over it.
TAIL_FAMILIES, TAIL_POWER = ("autoregression", "moving scale"), 0.12
# Long memory is the reverse: its bound rises with this power of N beyond this length, and with d beyond 0.2.
LONG_MEMORY_POWER, LONG_MEMORY_LENGTH = 0.45, 128
# Fewer held values than this are steps without noise, and have no bound.
LEAST_HELD = 16
# What the power on each design counts for. Any other counts 1.
WORTH_OF_WHITE, WORTH = 400, {"autoregression": 18, "skewed": 90, "positive": 15}
SCALES = {
    "doubling": lambda t: 1 + 1.0 * (t > 0.6),
    "falling": lambda t: 1 + 3.0 * (t < 0.3),
    "late burst": lambda t: 1 + 4.0 * (t > 0.9),
    "middle burst": lambda t: 1 + 3.0 * (abs(t - 0.45) < 0.1),
    "growing": lambda t: t + 0.005,
    "hump": lambda t: t * (1.005 - t),
}


class Design(NamedTuple):
    """One kind of noise."""

    family: str
    name: str
    draw: Noise
    memory: float = 1.0  # in values; for long memory, d
    mean: float | None = None  # of positive values, whose changes are factors

    def changed(self, noise: np.ndarray, change: np.ndarray) -> np.ndarray:
        """A factor is at most e², so that one regime does not dwarf the others."""
        if self.mean is None:
            return noise + change
        return (noise + self.mean) * np.exp(np.clip(change / self.mean, -2, 2))

    def bounds(self, n: int) -> tuple[float, float]:
        """The least and the most false alarms for `n` values."""
        most, memories, least = BOUNDS[self.family]
        shortfall = max(memories * self.memory / n, 1)
        most *= shortfall**SHORTFALL_POWER * (SHORT_FACTOR if n < SHORT_LENGTH else 1)
        if self.family == "long memory":
            most *= max(n / LONG_MEMORY_LENGTH, 1) ** LONG_MEMORY_POWER * max(self.memory / 0.2, 1)
        if most > LOOSEST or (self.family == "held" and n < LEAST_HELD * self.memory):
            return 0, 100
        return least * (shortfall == 1), most

    def tail_bound(self, n: int, level: float) -> float:
        """The most false alarms at a level below 5%, as a probability."""
        most = self.bounds(n)[1] if self.family in TAIL_FAMILIES else 100
        return 1 if most == 100 else level * most / 5 * (0.05 / level) ** TAIL_POWER


# No weights hold this bound: the law of the evidence against a walk does.
WALK = Design("random walk", "random walk", walk(arma()))


def autoregression(rho: float, scale: str | None = None) -> Design:
    memory = 1 / (1 - max(rho, 0))
    if scale is None:
        return Design("autoregression", f"AR {rho:g}", arma([rho]), memory)
    return Design("moving scale", f"AR {rho:g}, {scale}", scaled(arma([rho]), SCALES[scale]), memory)


def _held(count: int, interpolated: bool) -> Iterator[Design]:
    """Rolling means have the same spectrum, but all their values differ, and so they meet other weights."""
    family, ma = "interpolated" if interpolated else "held", np.ones(count)
    yield Design(family, f"{family} {count}", held(count, interpolated), count)
    ma = np.convolve(ma, ma) if interpolated else ma
    name = f"mean of {count}{', twice' * interpolated}"
    yield Design("smoothed", name, arma(ma=ma[1:]), (len(ma) + 1) / 2)


def _between_rows() -> Iterator[Design]:
    """Smooth noise that no row fits. A slight misfit of so steep a spectrum can pass for a change."""
    for times, roots in ((2, (0.6, 0.75, 0.84, 0.9, 0.94)), (3, (0.5, 0.7, 0.85))):
        for root in roots:
            ar = -np.poly([root] * times)[1:]
            yield Design("smoothed", f"root {root:g}, {times} times", arma(ar), 1 / (1 - root))
    for count in (4, 7, 10):
        yield Design("smoothed", f"mean of {count} of AR 0.6", arma([0.6], np.ones(count - 1)), count)
    for count in (3, 6, 9, 12):
        yield Design("interpolated", f"interpolated {count}", held(count, True), count)


def _of_row(row: Spectrum) -> Design:
    if row.d:
        return Design(row.family, row.name, lambda *size: long_memory(*size, row.d), row.d)
    roots = np.roots(row.ar)
    memory = 1 / (1 - roots.real.max(initial=0))
    if row.family == "cycle":
        memory = max(2 * np.pi / np.angle(roots).max(), 1 / (1 - abs(roots).max()))
    return Design(row.family, row.name, arma(-np.array(row.ar[1:]), row.ma[1:]), memory)


def _centred(draw: Callable[..., np.ndarray], mean: float) -> Noise:
    return lambda rng, count, n: draw(rng, (count, n)) - mean


def _gamma(shape: float) -> Noise:
    return _centred(lambda rng, size: rng.gamma(shape, size=size), shape)


def designs() -> Iterator[Design]:
    """Normal noise of every spectrum, white first; then noise between the rows, moving, or not normal."""
    for row in SPECTRA:
        if row.family == "interpolated":
            yield from _held((len(row.ma) + 1) // 2, True)
        elif row.family == "held":
            yield from _held(len(row.ma), False)
        else:
            yield _of_row(row)
    yield from _between_rows()
    yield from (autoregression(rho, scale) for rho in (-0.5, 0, 0.5, 0.8, 0.9) for scale in SCALES)
    for rho in (0, 0.7):
        yield Design("heavy tails", f"AR {rho:g} of t3", arma([rho], shocks=student(3)), 1 / (1 - rho))
    yield Design("heavy tails", "GARCH", garch(0.15, 0.75))
    yield Design("heavy tails", "GARCH, growing", scaled(garch(0.15, 0.75), SCALES["growing"]))
    exponential = _gamma(1)
    yield Design("skewed", "exponential", exponential)
    yield Design("skewed", "lognormal", _centred(lambda rng, size: rng.lognormal(size=size), np.exp(0.5)))
    yield Design("skewed", "Poisson 0.5", _centred(lambda rng, size: rng.poisson(0.5, size), 0.5))
    yield Design("skewed", "with spikes", contaminated(0.05, 10))
    yield Design("skewed", "AR 0.6 of exponential", arma([0.6], shocks=exponential), 2.5)
    for name, shape in (("exponential", 1), ("squares", 0.5), ("gamma 2", 2)):
        yield Design("positive", f"{name}, changed by factors", _gamma(shape), mean=shape)
    moves = ("doubling", "growing")
    for move in moves:
        yield Design("moving scale", f"exponential, {move}", scaled(exponential, SCALES[move]), 2)
    for power in (1, 2):
        for alpha, beta in ((0.25, 0.5), (0.15, 0.75)):
            sizes, name = garch(alpha, beta, power), f"GARCH {alpha:g} {beta:g} sizes to the power {power}"
            memory = 1 / (1 - alpha - beta)
            yield Design("clustered sizes", name, sizes, memory)
            for move in moves:
                yield Design(
                    "clustered sizes, moving scale", f"{name}, {move}", scaled(sizes, SCALES[move]), memory
                )
    yield Design("lasting clusters", "GARCH 0.1 0.85 sizes to the power 1", garch(0.1, 0.85, 1), 20)


def changes(
    rng: np.random.Generator, noise: np.ndarray, trends: float, bumps: float, edges: float
) -> np.ndarray:
    """A change for each row of `noise`.

    One in ten is one to seven steps of 2.5 to 4 standard deviations, which mostly alternate. The others have
    2.5 to 6 standard errors, and are a trend or a bump in these shares of all rows, and otherwise a step. In
    the share `edges`, a step three times as high as those of the first kind lies very near an end.
    """
    count, n = noise.shape
    t, kind = (np.arange(n) + 0.5) / n, rng.random((count, 1))
    first, second = np.sort(rng.uniform(0.15, 0.85, (2, count, 1)), 0)
    shapes = np.where(kind < trends, t, t > rng.uniform(0.1, 0.9, (count, 1)))
    shapes = np.where(kind > 0.9 - bumps, (t > first - 0.06) & (t < second + 0.06), shapes)
    shapes = shapes - shapes.mean(1, keepdims=True)
    shapes /= np.linalg.norm(shapes, axis=1, keepdims=True)
    error = np.sqrt(np.mean((shapes[:200] @ noise[:200].T) ** 2))
    faint = shapes * error * np.exp(rng.uniform(np.log(2.5), np.log(6), (count, 1)))
    size = (count, 7, 1)
    dates = np.where(
        np.arange(7)[:, None] < rng.integers(1, 8, (count, 1, 1)), rng.uniform(0.05, 0.95, size), 1
    )
    heights = rng.uniform(2.5, 4, size) * np.cumprod(rng.choice([-1, 1], size, p=[0.85, 0.15]), 1)
    several = np.sum(heights * (t > np.sort(dates, 1)), 1) * max(error, noise.std())
    near_an_end = 0.03 + dates[:, 0] / 20 + 0.89 * (first > 0.4)
    edge = 3 * heights[:, 0] * (t > near_an_end) * max(error, noise.std())
    return np.select([kind > 0.9, kind < edges], [several, edge], faint) * rng.choice([-1, 1], (count, 1))
