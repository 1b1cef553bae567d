"""Write the weights of the spectra and the null laws, from the bounds in noise_bounds.py.

    python bench/noise_tables.py [weights] [laws] [learnt] [bounds] [corrections] [--docs]

The first three rewrite the package's tables: run them after any change to the noise model, and raise
the revision of the methods in `options.py`. `bounds` lists the bounds with what the stored tables achieve,
and `corrections` shows what each correction buys: the average power with it off and the weights chosen
afresh. Differences of half a point are within the noise of that search.
"""

import dataclasses
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import jax
import numpy as np
import pandas as pd
from noise_bounds import BOUNDS, WALK, Design, autoregression
from noise_weights import DESIGNS, FAR_LEVEL, START, Fitted, fit_weights, simulate
from noises import arma, long_memory, mixture
from report import Sections, bounded, main, save
from scipy.special import logit

import hetcp_jax as hc
from hetcp_jax.core.laws.automatic import corrected_law
from hetcp_jax.core.methods import STATISTICS
from hetcp_jax.core.models.fit import fit_mean
from hetcp_jax.core.monitoring.history import learn
from hetcp_jax.core.noise import spectra as stored
from hetcp_jax.core.noise.learnt import LearntPrior
from hetcp_jax.core.noise.settings import DEFAULTS
from hetcp_jax.core.noise.spectra import SPECTRA
from hetcp_jax.core.pipeline import noise_of
from hetcp_jax.inputs.observations import Observations
from hetcp_jax.inputs.series import as_batch
from hetcp_jax.options import Options
from hetcp_jax.questions.learning import MOST_SERIES

CORE = Path(hc.core.__file__).parent
# The laws have more lengths than the weights, since they make up for the interpolation of those.
WEIGHT_LENGTHS, FIRST_LENGTH = (10, 16, 28, 48, 80, 128, 200, 320, 512), 128
LAW_LENGTHS = (10, 13, 16, 21, 28, 37, 48, 62, 80, 100, 128, 160, 200, 256, 320, 400, 512)
WEIGHT_DRAWS, LAW_DRAWS, CHECK_DRAWS, CORRECTION_DRAWS = 2500, 20_000, 2000, 1000
TAILS = np.array([0.99, 0.9, 0.7, 0.5, 0.3, 0.2, 0.1, 0.05, 0.02, 0.01, 0.003, 0.001])
# Each law, and a method that has it.
LAWS = {"CM": "HCCM", "AD": "HCAD", "VS": "VSC", "HCLR": "HCLR", "HULR": "HULR"}
# The value that turns each correction off, and the weights that it is tried with.
CORRECTIONS = {
    "spectrum_error": (0.0, "automatic"),
    "profile_error": (0.0, "automatic"),
    "end_effect": (0.0, "automatic"),
    "several_cost": (np.inf, "automatic"),
    "scale_spread": (np.inf, "automatic"),
    "sandwich": (0.0, "weighted"),
    "sandwich_error": (0.0, "weighted"),
    "skew_inflation": (0.0, "weighted"),
}
# Beside the guarded designs, these set the laws under learnt noise. The last is a batch of several kinds.
TEACHERS = [arma(), arma([0.93], [-0.75]), partial(long_memory, d=0.15)]
TEACHERS.append(mixture(*TEACHERS, arma([0.6])))
METHODS = {"automatic": "HCCM", "weighted": "HCLR"}


def _furthest_over(fitted: Fitted) -> str:
    alarms, most = fitted.false_alarms[0], fitted.bounds[0]
    worst = np.argmax(alarms / most)
    return f"{DESIGNS[worst].name}: {alarms[worst]:.1f} for {most[worst]:.1f}"


def _weight_rows(kind: str) -> list[tuple]:
    """Each length starts from the weights of its neighbour, so that those between can be interpolated."""
    rows, done = [], {}
    for n in sorted(WEIGHT_LENGTHS, key=lambda n: abs(n - FIRST_LENGTH)):
        inner = [m for m in done if (m - FIRST_LENGTH) * (n - FIRST_LENGTH) >= 0]
        fitted = fit_weights(n, kind, DEFAULTS, WEIGHT_DRAWS, done[inner[-1]] if done else START)
        done[n] = logs = fitted.logs
        print(f"{METHODS[kind]}, N = {n}: power {fitted.power[0]:.1f}; {_furthest_over(fitted)}", flush=True)
        rows += [(kind, n, row.name, *column) for row, column in zip(SPECTRA, logs.T, strict=True)]
    return sorted(rows, key=lambda row: row[1])


def weights() -> Sections:
    with ThreadPoolExecutor() as pool:
        rows = sum(pool.map(_weight_rows, METHODS), [])
    table = pd.DataFrame(rows, columns=["noise", "n", "spectrum", *stored.COLUMNS])
    table.to_csv(CORE / "noise" / "weights.csv", index=False, float_format="%.2f")
    return {}


def _evidence(inputs: dict, n: jax.Array, learnt_prior: LearntPrior | None) -> dict:
    fit, out = fit_mean(inputs["y"], n).with_prior(learnt_prior), {}
    shared = noise_of(fit, Options(), None)
    for law, method in LAWS.items():
        options = Options(method)
        if learnt_prior and not options.automatic:
            continue
        noise = shared if options.row.law == "automatic" else noise_of(fit, options, None)
        value = STATISTICS[options.row.statistic](fit.sample, noise, options)
        out[law] = (
            corrected_law(fit.sample, noise, value, options)[0].evidence(value) if noise is shared else value
        )
        if options.automatic:
            out[f"{law} against a walk"] = noise.model.likelihoods.against_walk[0]
    return out


def _guarded(n: int) -> Iterator[tuple[Design, set[str]]]:
    """Designs, up to the slowest autoregression with the strict bound, and the laws that hold their tail."""
    slowest, correlated = min(0.9, 1 - BOUNDS["autoregression"].memories / n), LAWS.keys() - {"HULR"}
    if slowest > 0:
        yield autoregression(0.55 * slowest), correlated
        yield autoregression(slowest), correlated
    if n > 80:
        moving = correlated - {"VS"}
        yield autoregression(0, "growing"), moving
        yield autoregression(slowest, "falling"), moving
        # Holding HCLR's far tail on bursts of slow noise would cost it nearly all its power there.
        yield autoregression(0.9 * slowest, "middle burst"), moving - {"HCLR"}
        yield autoregression(slowest, "late burst"), moving - {"HCLR"}
        yield autoregression(-0.5, "late burst"), moving


def _walk_law(walks: dict, quantiles: dict, n: int) -> np.ndarray:
    """The odds grow as the likelihood ratio, from where all tests keep their bound on these `walks` at 5%."""
    allowed, needed = WALK.bounds(n)[1] / 100, []
    for law in LAWS.keys() - {"HULR"}:
        ratios = walks[f"{law} against a walk"]
        rejected = walks[law] > quantiles[law][TAILS == 0.05]
        needed.append(np.quantile(np.where(rejected, ratios, ratios.min()), 1 - allowed))
    return max(needed) + logit(0.05) - logit(TAILS)


def _law_rows(n: int) -> list[list]:
    """The quantiles under white noise, and below 5% raised until the guarded designs keep their bounds."""
    rng, far = np.random.default_rng([2018, n]), TAILS < 0.05
    white = simulate(_evidence, rng.standard_normal((3 * LAW_DRAWS, n), np.float32))
    quantiles = {law: np.quantile(white[law], 1 - TAILS) for law in LAWS}
    for design, held in _guarded(n):
        values = simulate(_evidence, design.draw(rng, LAW_DRAWS, n))
        allowed = np.array([design.tail_bound(n, level) for level in TAILS[far]])
        for law in held:
            quantiles[law][far] = np.maximum(quantiles[law][far], np.quantile(values[law], 1 - allowed))
    assert (np.diff(list(quantiles.values())) > 1e-4).all(), (n, quantiles)
    quantiles["walk"] = _walk_law(simulate(_evidence, WALK.draw(rng, LAW_DRAWS, n)), quantiles, n)
    return [[law, n, *row] for law, row in quantiles.items()]


def _store_laws(rows: list[list]) -> None:
    """In place of the table's rows for the same laws."""
    path = CORE / "laws" / "null_laws.csv"
    old = pd.read_csv(path)
    new = pd.DataFrame(rows, columns=["law", "n", *map(str, TAILS)])
    table = pd.concat([old[~old.law.isin(new.law)], new]).sort_values(["law", "n"])
    table.to_csv(path, index=False, float_format="%.4f")


def laws() -> Sections:
    with ThreadPoolExecutor(2) as pool:
        _store_laws(sum(pool.map(_law_rows, LAW_LENGTHS), []))
    return {}


def _learnt_rows(n: int) -> list[list]:
    """For each law the highest quantiles among some designs, each tested under the noise learnt from it."""
    rng, found = np.random.default_rng([1956, n]), []
    guarded = [(design.draw, held) for design, held in _guarded(n)]
    for draw, held in guarded + [(draw, LAWS.keys() - {"HULR"}) for draw in TEACHERS]:
        sample = Observations(as_batch(draw(rng, MOST_SERIES, n), 1))
        learnt_prior = learn(sample, [n], None, True, "float32").learnt_prior
        values = simulate(_evidence, draw(rng, LAW_DRAWS, n), shared=learnt_prior)
        found.append({law: np.quantile(values[law], 1 - TAILS) for law in held})
    return [[f"{law} learnt", n, *np.max([row[law] for row in found if law in row], 0)] for law in found[-1]]


def learnt() -> Sections:
    with ThreadPoolExecutor(2) as pool:
        _store_laws(sum(pool.map(_learnt_rows, WEIGHT_LENGTHS), []))
    return {}


def bounds() -> Sections:
    """For each family, the highest rate on fresh draws among the designs that its plain bound holds for."""
    rng, rows, designs = np.random.default_rng(2026), [], [*DESIGNS, WALK]
    for n in (128, 512):
        x = np.concatenate([design.draw(rng, CHECK_DRAWS, n) for design in designs])
        rates = {
            m: np.mean(hc.mean_test(x, m).pvalue.reshape(len(designs), -1) <= 0.05, 1)
            for m in METHODS.values()
        }
        for index, design in enumerate(designs):
            long_enough = n >= BOUNDS[design.family].memories * design.memory
            if long_enough and (design.family != "long memory" or design.memory <= 0.2):
                rows += [(design.family, f"{m}, {n}", 100 * rate[index]) for m, rate in rates.items()]
    bounded("rates over their bounds", [rate / BOUNDS[family].most for family, _, rate in rows], most=1.4)
    worst = pd.DataFrame(rows).pivot_table(2, 0, 1, "max").map("{:.1f}".format).replace("nan", "")
    table = pd.DataFrame(BOUNDS.values(), list(BOUNDS)).iloc[:, :2].map("{:g}".format)
    table = table.set_axis(["Bound", "Memories"], axis=1).join(worst).fillna("")
    save("bounds", table.reset_index(names="Family"))
    return {}


def _without(kind: str, name: str | None) -> list[str]:
    settings = dataclasses.replace(DEFAULTS, **({name: CORRECTIONS[name][0]} if name else {}))
    fitted = fit_weights(128, kind, settings, CORRECTION_DRAWS)
    powers = map("{:.1f}".format, fitted.power)
    return [METHODS[kind], name or "none", *powers, _furthest_over(fitted)]


def corrections() -> Sections:
    """Each one off in turn, with the weights chosen afresh, at N = 128."""
    trials = [(kind, None) for kind in METHODS] + [(kind, name) for name, (_, kind) in CORRECTIONS.items()]
    with ThreadPoolExecutor(2) as pool:
        rows = list(pool.map(lambda trial: _without(*trial), sorted(trials, key=lambda trial: trial[0])))
    table = pd.DataFrame(
        rows, columns=["Test", "Off", "Power", f"at {FAR_LEVEL:.1%}", "Furthest over its bound"]
    )
    save("corrections", table)
    return {}


if __name__ == "__main__":
    sys.exit(main(weights, laws, learnt, bounds, corrections))
