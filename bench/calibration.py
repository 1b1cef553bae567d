"""False alarms and power of the default test: its targets, its limits, its peers, and many series at once.

python bench/calibration.py [targets] [limits] [rivals] [screening] [--docs]
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import peers
from paper_tables import printed
from report import Sections, main, markdown, percent, target
from scipy.signal import lfilter

import hetcp_jax as hc

DESIGNS = Path(__file__).parent / "designs"
REPLICATIONS = 10_000


def study(name: str, alpha: list[float], replications: int = REPLICATIONS) -> pd.DataFrame:
    rates = hc.run_study(DESIGNS / f"{name}.toml", replications, alpha=alpha, size_adjusted=False)
    assert not rates["failed"].any()
    return rates.assign(points=100 * rates["rate"])


def size_targets(method: str, size: pd.DataFrame) -> list[dict]:
    paper, ar = size[size["errors"] != "ar"], size[size["errors"] == "ar"]
    squared = paper["errors"] == "squared_garch"
    return [
        target(
            f"{method} size, the paper's 24: mean distance from 5",
            (paper["points"] - 5).abs().mean(),
            most=1.8,
        ),
        target(f"{method} size, its 16 without `squared_garch`", paper["points"][~squared], 3, 8.5),
        target(f"{method} size, its 8 with `squared_garch`", paper["points"][squared], 3, 12.5),
        target(f"{method} size, the 40 AR(1) designs", ar["points"], 3, 7.5),
    ]


def power_targets(power: pd.DataFrame) -> list[dict]:
    cell = ["n", "scale", "errors"]
    both = (
        printed("power")
        .pivot(index=cell, columns="method", values="paper")
        .reset_index()
        .merge(power, on=cell)
    )
    reachable = both[(both["n"] != 512) | (both["scale"] != "a3")]
    normal = both[(both["n"] == 512) & (both["errors"] == "normal")]
    gain = reachable["points"] - reachable["HCCM"]
    return [
        target("HCCM power less the printed one, 30 designs: least", gain.min(), least=-3),
        target("the same: mean", gain.mean(), least=10),
        target(
            "HCCM power over the printed HUCM, `normal`, N = 512",
            normal["points"] / normal["HUCM"],
            0.8,
            form=".2f",
        ),
    ]


def targets() -> Sections:
    rates = study("targets", [0.05, 0.01])
    size = rates[(rates["measure"] == "size") & (rates["alpha"] == 0.05)]
    default = rates[rates["method"] == "HCCM"]
    rows = [row for method, part in size.groupby("method", sort=False) for row in size_targets(method, part)]
    rows += power_targets(default[(default["mean"] == "paper_step") & (default["alpha"] == 0.05)])
    obvious = default[default["size"].notna() & (default["alpha"] == 0.01)]
    rows.append(target("HCCM finds the 22 obvious changes at the 1% level", obvious["points"], least=95))
    ar = size[size["errors"] == "ar"]
    cells = ar.groupby(["n", "scale", "rho"], sort=False)["rate"].agg(lambda r: " / ".join(map(percent, r)))
    table = cells.unstack("rho", sort=False).rename(columns="ρ = {:g}".format).reset_index()
    return {
        "targets": markdown(pd.DataFrame(rows)),
        "ar": markdown(table.rename(columns={"n": "N", "scale": "Scale"})),
    }


def limits() -> Sections:
    rates = study("limits", [0.05, 0.01, 0.001], 2 * REPLICATIONS)
    rates["Noise"] = rates["errors"] + (", scale " + rates["scale"]).where(rates["scale"] != "constant", "")
    rates["N"] = rates["n"].map("N = {}".format)

    def table(rows: pd.DataFrame, form: str) -> str:
        cells = rows.groupby(["Noise", "N"], sort=False)["points"].agg(
            lambda r: " / ".join(map(form.format, r))
        )
        return markdown(cells.unstack().loc[rows["Noise"].unique(), rows["N"].unique()].reset_index())

    return {
        "limits": table(rates[rates["alpha"] == 0.05], "{:.1f}"),
        "levels": table(rates[(rates["alpha"] < 0.05) & (rates["n"] >= 50)], "{:.2f}"),
    }


def rivals() -> Sections:
    ours, rows = study("peers", [0.05]), []
    for labels, series in hc.study.draw_series(DESIGNS / "peers.toml", REPLICATIONS):
        cell = ours[(ours[list(labels)] == pd.Series(labels)).all(axis=1)]
        rates = dict(zip(cell["method"], cell["rate"], strict=True))
        rates["`kpss`"] = np.mean(np.array(peers.kpss_pvalues(series)) <= 0.05)
        rates["`breaks_cusumolsresid`"] = np.mean(np.array(peers.ols_cusum_pvalues(series)) <= 0.05)
        shown = {name.capitalize(): labels[name] for name in ("n", "errors", "scale", "mean")}
        rows.append(shown | {name: percent(rate) for name, rate in rates.items()})
    table = pd.DataFrame(rows)
    null = table["Mean"] == "constant"
    return {"rival-size": markdown(table[null].drop(columns="Mean")), "rival-power": markdown(table[~null])}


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


def screening() -> Sections:
    """Ten screens of 10,000 series, of which the first 5% have a step."""
    count, n, rows = 10_000, 512, []
    shifted = np.arange(count) < count // 20
    for method, size in (("HCCM", 0.5), ("HCCM", 1.0), ("SCCM", 1.0), ("HUCM", 1.0)):
        rng, false, power = np.random.default_rng(0), [], []
        for _ in range(10):
            x, spread = mixed_series(rng, count, n)
            x += (size * spread * shifted)[:, None] * (np.arange(n) >= rng.uniform(0.2, 0.8, (count, 1)) * n)
            found = hc.mean_test(x, method).adjusted_pvalue("bh") <= 0.1
            false.append(np.sum(found & ~shifted) / max(found.sum(), 1))
            power.append(found[shifted].mean())
        rate = percent(np.mean(false))
        if method == "HCCM":
            rate = target(f"false discovery rate, step {size}", 100 * np.mean(false), most=13)["Measured"]
        worst, found = percent(max(false)), percent(np.mean(power))
        rows.append(
            {"Method": method, "Step": size, "False discoveries": rate, "Worst screen": worst, "Power": found}
        )
    return {"screening": markdown(pd.DataFrame(rows))}


if __name__ == "__main__":
    sys.exit(main("calibration.md", targets, limits, rivals, screening))
