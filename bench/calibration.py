"""False alarms and power of HCCM and HCLR: on tuned and untuned noise, beside peers, and in a screen.

python bench/calibration.py [level] [hard] [unseen] [limits] [rivals] [screening] [--docs]
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import peers
from noises import UNSEEN, arma, long_memory, mixed_series
from report import DOCS, Sections, bounded, main, markdown, percent, rewrite, save

import hetcp_jax as hc

DESIGNS = Path(__file__).parent / "designs"
REPLICATIONS = 10_000
LEVELS = (0.05, 0.01, 0.001)
METHODS = ("HCCM", "HCLR")
HEADLINE = {
    "False alarms: a late burst of variance": (512, "normal", "late burst", "constant"),
    "False alarms: AR(1) noise, ρ = 0.9": (512, "AR 0.9", "constant", "constant"),
    "Found: a step of 0.6 sd in 200 values": (200, "normal", "constant", "step of 0.6"),
    "Found: a bump of 0.5 sd": (512, "normal", "constant", "bump of 0.5"),
    "Found: a step of 0.25 sd, with the burst": (512, "normal", "late burst", "step of 0.25"),
}


def study(name: str, replications: int = REPLICATIONS) -> pd.DataFrame:
    """A row for each cell and method, with the percent that reject at each level. Also saved as CSV."""
    rates = hc.run_study(DESIGNS / f"{name}.toml", replications, alpha=LEVELS, size_adjusted=False)
    assert not rates["failed"].any()
    table = rates.loc[rates["alpha"] == LEVELS[0], :"method"].reset_index(drop=True)
    for alpha in LEVELS:
        table[f"{100 * alpha:g}%"] = 100 * rates.loc[rates["alpha"] == alpha, "rate"].to_numpy()
    save(name, table)
    return table


def level() -> Sections:
    columns = {}
    for method, rates in study("level").groupby("method", sort=False):
        ar, slow = (rates[rates["errors"] == name] for name in ("ar", "slow"))
        garch = rates.loc[rates["errors"].str.contains("garch"), "5%"]
        rows = {
            "AR(1)": (ar["5%"], 3, 7.5, ".1f"),
            "the same at 1%": (ar["1%"], 0, 1.6, ".1f"),
            "the same at 0.1%": (ar["0.1%"], 0, 0.25, ".2f"),
            "GARCH": (garch, 0, 12.5 if method == "HCLR" else 11.5, ".1f"),
            "its mean distance from 5": ((garch - 5).abs().mean(), 0, 2 if method == "HCLR" else 1.2, ".1f"),
            "ARMA(0.9, −0.6), N = 128": (slow.loc[slow["n"] == 128, "5%"], 0, 10, ".1f"),
            "the same, N = 512": (slow.loc[slow["n"] == 512, "5%"], 0, 7.5, ".1f"),
        }
        columns[method] = {name: bounded(f"{method}, {name}", *row) for name, row in rows.items()}
    return {"level": markdown(pd.DataFrame(columns).rename_axis("Noise").reset_index())}


def hard() -> Sections:
    rng, t = np.random.default_rng(2027), np.arange(200)

    def noise(n: int = 128, *ar: float) -> np.ndarray:
        return arma(ar)(rng, REPLICATIONS, n)

    half, regimes = t[:128] >= 64, t[:128] * 7 // 128
    cases = {  # with the least and the most for HCCM
        "False: independent, N = 30": (noise(30), 3.5, 6.5),
        "False: AR 0.5, N = 30": (noise(30, 0.5), 0, 7.5),
        "False: AR 0.6 at lag 4": (noise(128, 0, 0, 0, 0.6), 0, 10),
        "False: AR 0.5 at lag 12": (noise(128, *[0] * 11, 0.5), 0, 10),
        "False: long memory, d = 0.2": (long_memory(rng, REPLICATIONS, 128), 0, 14),
        "Found: a step of 1.5, N = 30": (noise(30) + 1.5 * (t[:30] >= 15), 65, 100),
        "Found: a step of 10, and one value of 80": (noise() + 10 * half + 80 * (t[:128] == 30), 95, 100),
        "Found: a step of 0.6 in exponential noise": (
            rng.exponential(size=(REPLICATIONS, 128)) + 0.6 * half,
            60,
            100,
        ),
        "Found: exponential noise that triples": (
            rng.exponential(size=(REPLICATIONS, 128)) * (1 + 2 * half),
            70,
            100,
        ),
        "Found: drops of 3.3 and 3.8, N = 200": (noise(200) - 3.3 * (t >= 60) - 3.8 * (t >= 175), 90, 100),
        "Found: six stairs of 3": (noise() + 3 * regimes, 90, 100),
        "Found: six steps of 6, up and down": (noise() + 6 * (regimes % 2), 90, 100),
        "Found: the same of 3": (noise() + 3 * (regimes % 2), 0, 100),
    }
    rows = []
    for name, (x, least, most) in cases.items():
        default, ratio = (np.mean(hc.mean_test(x, method, axis=1).pvalue <= 0.05) for method in METHODS)
        rows.append(
            {"Series": name, "Percent": f"{bounded(name, 100 * default, least, most)} / {percent(ratio)}"}
        )
    return {"hard": markdown(pd.DataFrame(rows))}


def unseen() -> Sections:
    rng, rows = np.random.default_rng(2026), []
    for name, draw in UNSEEN.items():
        row = {"Noise": name}
        for n in (128, 512):
            x = draw(rng, REPLICATIONS, n)
            row[f"N = {n}"] = " / ".join(percent(np.mean(hc.mean_test(x, m).pvalue <= 0.05)) for m in METHODS)
        rows.append(row)
    return {"unseen": markdown(pd.DataFrame(rows))}


def limits() -> Sections:
    rates = study("limits", REPLICATIONS // 2)
    rates["Noise"] = rates["errors"] + (", scale " + rates["scale"]).where(rates["scale"] != "constant", "")
    cells = rates.groupby(["Noise", "n"])["5%"].agg(lambda both: " / ".join(map("{:.0f}".format, both)))
    return {"limits": markdown(cells.unstack().loc[rates["Noise"].unique()].add_prefix("N = ").reset_index())}


def rivals() -> Sections:
    ours, rows = study("peers", REPLICATIONS // 2), {}
    for labels, series in hc.study.draw_series(DESIGNS / "peers.toml", REPLICATIONS // 2):
        cell = ours[(ours[list(labels)] == pd.Series(labels)).all(axis=1)].set_index("method")
        rates = dict(cell["5%"])
        rates["`kpss`"] = 100 * np.mean(np.array(peers.kpss_pvalues(series)) <= 0.05)
        rates["OLS-CUSUM"] = 100 * np.mean(np.array(peers.ols_cusum_pvalues(series)) <= 0.05)
        rows[tuple(labels[name] for name in ("n", "errors", "scale", "mean"))] = rates
    table = pd.DataFrame.from_dict(rows, orient="index").map("{:.1f}".format)
    if "--docs" in sys.argv:
        headline = table.loc[list(HEADLINE.values()), [*METHODS, "`kpss`"]].set_axis(list(HEADLINE))
        headline = headline.set_axis(["Default", "HCLR", "statsmodels `kpss`"], axis=1)
        rewrite(DOCS.parent / "README.md", {"headline": markdown(headline.reset_index(names="Percent"))})
    table = table.reset_index(names=["N", "Errors", "Scale", "Mean"])
    null = table["Mean"] == "constant"
    strict = ours[ours["n"] == 200].pivot(index="mean", columns="method", values="0.1%").map("{:.1f}".format)
    return {
        "rival-size": markdown(table[null].drop(columns=["N", "Mean"])),
        "rival-power": markdown(table[~null]),
        "strict": markdown(strict.reset_index(names="Mean")),
    }


def screening() -> Sections:
    """Five screens of 10,000 series, of which the first 5% have a step."""
    count, n, rows = 10_000, 512, []
    shifted = np.arange(count) < count // 20
    for method in ("HCCM", "HCLR", "HUCM"):
        rng, false, power = np.random.default_rng(0), [], []
        for _ in range(5):
            x, spread = mixed_series(rng, count, n)
            x += (spread / 2 * shifted)[:, None] * (np.arange(n) >= rng.uniform(0.2, 0.8, (count, 1)) * n)
            found = hc.mean_test(x, method).adjusted_pvalue("bh") <= 0.1
            false.append(np.sum(found & ~shifted) / max(found.sum(), 1))
            power.append(found[shifted].mean())
        rate = bounded(
            f"false discoveries of {method}", 100 * np.mean(false), most=100 if "U" in method else 13
        )
        worst, found = percent(max(false)), percent(np.mean(power))
        rows.append({"Method": method, "False discoveries": rate, "Worst screen": worst, "Power": found})
    return {"screening": markdown(pd.DataFrame(rows))}


if __name__ == "__main__":
    sys.exit(main("calibration.md", level, hard, unseen, limits, rivals, screening))
