"""Choosing the weights of the spectra at one length: the most power that the bounds allow.

The idea is that of Elliott, Müller and Watson (2015). Series of every design go through the library once,
season and all, as far as their likelihoods. The rest of a test is cheap and smooth in the weights, so L-BFGS
can raise the power while a penalty holds the false alarms.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from noise_bounds import WORTH, WORTH_OF_WHITE, changes, designs
from scipy.optimize import minimize

from hetcp_jax.core.laws.automatic import Estimated, evidence, kernel_of, log_several
from hetcp_jax.core.models.adjustment import fit_without_season, request_for
from hetcp_jax.core.models.fit import fit_mean
from hetcp_jax.core.noise.likelihood import Likelihoods, posterior
from hetcp_jax.core.noise.model import estimate_noise
from hetcp_jax.core.noise.settings import Settings
from hetcp_jax.core.noise.spectra import COLUMNS, SPECTRA, priors_of
from hetcp_jax.inputs.observations import Observations
from hetcp_jax.inputs.series import as_batch
from hetcp_jax.options import Options
from hetcp_jax.runtime.batches import run_batch

DESIGNS = list(designs())
# The shares of trends, bumps and steps near an end among the changes that each kind of weights is chosen for.
SHAPES = {"automatic": (0.5, 0.02, 0.06), "weighted": (0.15, 0.2, 0.0)}
# White noise sets the threshold, and gets this many times the draws of another design.
WHITE_DRAWS = 12
# Evaluations of the loss at each length.
STEPS = 300
# Of a design without a change, the search sees this share, those with the most evidence as it begins. Of the
# rest it sees one in so many, or it would raise their false alarms unnoticed.
WATCHED, THINNING = 0.25, 5
# The weights are chosen at 5%, and with this share of the attention at a level further out.
FAR_LEVEL, FAR_SHARE = 0.005, 0.25
# A rejection is a logistic step of this width in the evidence.
WIDTH = 0.12
# The prices, in power, of a rate that is too high, of one that is too low, and of leaving the first weights.
OVER, UNDER, RIDGE = 0.1, 0.025, 3e-5
START = np.log(
    [[3.0 if row.family == "autoregression" else 1.0 for row in SPECTRA]] * 3 + [[1] * len(SPECTRA)]
)


class Fitted(NamedTuple):
    """Rates are in percent. The first axis of each is for the two levels, 5% and `FAR_LEVEL`."""

    logs: np.ndarray  # (COLUMNS, SPECTRA)
    false_alarms: np.ndarray  # (2, designs)
    bounds: np.ndarray  # (2, designs)
    power: np.ndarray  # (2,), averaged by worth


def simulate(function: Any, x: np.ndarray, *static: Any, shared: Any = None) -> dict[str, np.ndarray]:
    return run_batch(
        function, Observations(as_batch(x, 1, None)), static, shared, dtype="float32", progress=False
    )


def _features(inputs: dict, n: jax.Array, _: None, kind: str, settings: Settings) -> dict:
    season = request_for("auto", Options(), inputs["y"])
    sample = fit_without_season(lambda y: fit_mean(y, n), inputs["y"], season).sample
    noise = estimate_noise(sample, kind, settings, priors_of(jnp.asarray(START, sample.n.dtype)))
    found = noise.model.likelihoods._asdict()
    out = {
        name: field[0] for name, field in found.items() if name not in ("log_scales", "log_null", "explained")
    }
    if kind == "automatic":
        kernel = kernel_of(sample, noise, Options(), settings)
        both = jnp.stack([kernel.calm, kernel.spikes]) / kernel.observed
        out["traces"], out["products"] = jnp.trace(both, 0, 1, 2), jnp.einsum("aij,bij->ab", both, both)
        out |= {"kernel_error": kernel.inverse_df, "confirmed": noise.model.confirmed[0]}
    return out


def _evidence(row: dict, priors: jax.Array, settings: Settings) -> jax.Array:
    """The test's own, in the unit of the observed statistic."""
    found = Likelihoods(*(row.get(name) for name in Likelihoods._fields))
    fit = posterior(found, priors)
    if "traces" not in row:
        return fit.log_ratio
    factors = jnp.stack([jnp.exp(fit.log_level), 1])
    mean = jnp.sum(factors * row["traces"])
    shares = factors / mean
    estimated = Estimated.of(0 * mean, mean, jnp.sum(shares[:, None] * row["products"] * shares))
    several = log_several(fit, found, row["confirmed"], settings)
    return evidence(estimated.surprise(jnp.ones_like(mean)), several, row["kernel_error"])


def _draws(n: int, kind: str, replications: int) -> tuple[np.ndarray, np.ndarray]:
    """Series, and their groups: first each design as it is, then each with changes."""
    rng, series, groups = np.random.default_rng([2015, n]), [], []
    for index, design in enumerate(DESIGNS):
        count = replications * (WHITE_DRAWS if index == 0 else 1)
        x = design.draw(rng, count + count // 4, n)
        x[count:] = design.changed(x[count:], changes(rng, x[count:], *SHAPES[kind]))
        series.append(x.astype(np.float32))
        groups.append(index + len(DESIGNS) * (np.arange(len(x)) >= count))
    return np.concatenate(series), np.concatenate(groups)


def _thinned(evidences: np.ndarray, groups: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The series that the search sees, and the share of its group that each stands for."""
    order, counts = np.lexsort((-evidences, groups)), np.bincount(groups)
    ranks = np.arange(len(order)) - np.repeat(np.cumsum(counts) - counts, counts)
    whole = (groups[order] >= len(DESIGNS)) | (ranks < WATCHED * counts[groups[order]])
    kept = whole | (ranks % THINNING == 0)
    return order[kept], (np.where(whole, 1, THINNING) / counts[groups[order]])[kept].astype(np.float32)


def _excess(rates: Any, bounds: Any, level: float) -> jax.Array:
    return jnp.maximum(jnp.log((rates + level / 5) / (bounds + level / 5)), 0)


def _price(alarms: jax.Array, bounds: np.ndarray, level: float) -> jax.Array:
    """It grows only linearly, so that one bound out of reach does not spoil the rest."""
    smooth_level = 1.04 * level  # a logistic step passes that many more than a sharp one
    over = jnp.sqrt(_excess(alarms, bounds, level) ** 2 + 0.01) - 0.1
    return OVER * over.sum() + 3 * jnp.log(alarms[0] / smooth_level) ** 2


def fit_weights(
    n: int, kind: str, settings: Settings, replications: int, first: np.ndarray = START
) -> Fitted:
    """The search starts from the log weights `first`."""
    x, groups = _draws(n, kind, replications)
    rows = simulate(_features, x, kind, settings)
    del rows["offset"], rows["scale"], x
    counts, size = np.bincount(groups), len(DESIGNS)
    least, most = np.array([design.bounds(n) for design in DESIGNS]).T / 100
    worth = np.array([WORTH_OF_WHITE] + [WORTH.get(design.family, 1) for design in DESIGNS[1:]])
    worth = worth / worth.sum()

    def arranged(kept: Any) -> dict:
        """With the series on the second axis, a sum over the spectra is one matrix product."""
        return {name: jnp.asarray(np.moveaxis(a[kept], 0, int(a.ndim > 1))) for name, a in rows.items()}

    @jax.jit
    def evidences(logs: jax.Array, data: dict) -> jax.Array:
        axes = {name: int(a.ndim > 1) for name, a in data.items()}
        return jax.vmap(lambda row: _evidence(row, priors_of(jnp.clip(logs, -12, 12)), settings), [axes])(
            data
        )

    begun = np.asarray(evidences(first, arranged(slice(None))))
    kept, shares = _thinned(begun, groups)
    data, start = arranged(kept), np.append(first, np.quantile(begun[groups == 0], [0.95, 1 - FAR_LEVEL]))
    far = np.array([design.tail_bound(n, FAR_LEVEL) for design in DESIGNS])

    @jax.jit
    @jax.value_and_grad
    def loss(point: jax.Array, data: dict, groups: jax.Array, shares: jax.Array) -> jax.Array:
        logs, thresholds = point[:-2].reshape(START.shape), point[-2:]
        rejected = jax.nn.sigmoid((evidences(logs, data)[:, None] - thresholds) / WIDTH)
        alarms, power = jnp.split(jax.ops.segment_sum(rejected * shares[:, None], groups, 2 * size).T, 2, 1)
        near_loss = _price(alarms[0], most, 0.05) + UNDER * jnp.sum(_excess(least, alarms[0], 0.05) ** 2)
        far_loss = _price(alarms[1], far, FAR_LEVEL) - worth @ power[1]
        return near_loss - worth @ power[0] + FAR_SHARE * far_loss + RIDGE * jnp.sum((logs - START) ** 2)

    def on_host(point: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = loss(point.astype(np.float32), data, groups[kept], shares)
        return float(value), np.asarray(gradient, float)

    options = {"maxfun": STEPS, "maxcor": 30, "ftol": 1e-12}
    point = minimize(on_host, start, jac=True, method="L-BFGS-B", options=options).x
    logs = point[:-2].reshape(len(COLUMNS), -1).clip(-12, 12)
    final = np.asarray(evidences(logs, arranged(slice(None))))
    thresholds = np.quantile(final[groups == 0], [0.95, 1 - FAR_LEVEL])
    alarms, found = np.hsplit(
        100 * np.array([np.bincount(groups, final > t) for t in thresholds]) / counts, 2
    )
    return Fitted(logs, alarms, 100 * np.stack([most, far]), found @ worth)
