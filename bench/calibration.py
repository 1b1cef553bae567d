"""False alarms and power of HCCM and HCLR: on tuned and untuned noise, beside peers, and in a screen."""

import sys

import numpy as np
import pandas as pd
import peers
import studies
from noises import UNSEEN, arma, held, mixed_series, student, walk
from report import Sections, bounded, check, main, markdown, percent, save, span, table

import hetcp_jax as hc

REPLICATIONS = 10_000
LEVELS = (0.05, 0.01, 0.001)
METHODS = ["HCCM", "HCLR"]
HEADLINE = {
    "late burst": "False alarms: a late burst of variance",
    "AR 0.9": "False alarms: AR(1) noise, ρ = 0.9",
    "step of 0.6, N = 200": "Found: a step of 0.6 sd in 200 values",
    "bump of 0.5": "Found: a bump of 0.5 sd",
    "late burst, step of 0.25": "Found: a step of 0.25 sd, with the burst",
}
# The least power of HCCM and of HCLR.
POWER = {
    "step of 0.5, N = 128": (55, 47),
    "step of 1 at 10%, N = 128": (27, 41),
    "step of 1000 at 5%, N = 128": (99, 99),
    "bump of 1, N = 128": (19, 57),
    "trend of 1, N = 128": (76, 66),
    "AR 0.5, step of 1, N = 128": (46, 40),
    "step of 0.6, N = 200": (91, 86),
    "bump of 0.5": (53, 86),
    "late burst, step of 0.25": (10, 53),
    "a3, step of 0.5 at 25%": (21, 79),
}


def level() -> Sections:
    columns = {}
    for method, rates in studies.rates("level", REPLICATIONS, alpha=LEVELS).groupby("method", sort=False):
        ar = rates[rates["errors"] == "ar"].groupby("alpha")["rate"].get_group
        usual = rates[rates["alpha"] == 0.05]
        garch, slow = (usual[usual["errors"].str.contains(name)]["rate"] for name in ("garch", "slow"))
        bounded(f"{method}, mean distance under GARCH", (garch - 5).abs().mean(), most=1.2)
        rows = {
            "AR(1)": (ar(0.05), 2, 8.5 if method == "HCLR" else 7.5),
            "the same at 1%": (ar(0.01), 0, 2 if method == "HCLR" else 1.6),
            "the same at 0.1%": (ar(0.001), 0, 0.25, ".2f"),
            "GARCH": (garch, 0, 9.5),
            "ARMA(0.9, −0.6), N = 128": (slow.iloc[0], 0, 12),
            "the same, N = 512": (slow.iloc[1], 0, 7.5),
        }
        columns[method] = {name: bounded(f"{method}, {name}", *row) for name, row in rows.items()}
    return {"level": markdown(pd.DataFrame(columns).reset_index(names="Noise"))}


def hard() -> Sections:
    grids = (
        {"n": 128, "errors": "long memory"},
        {"n": 128, "errors": "exponential", "mean": "step of 0.6"},
        {"n": 128, "errors": "exponential", "scale": "tripled", "mean": "step of 2"},
    )
    own = {
        "normal, N = 30": (3.5, 6.5),
        "AR 0.5, N = 30": (0, 7.5),
        "long memory": (0, 14),
        "step of 1.5, N = 30": (65, 100),
        "step of 10 and a spike of 80": (95, 100),
        "exponential, step of 0.6": (60, 100),
        "exponential, tripled, step of 2": (70, 100),
        "two drops, N = 200": (90, 100),
        "six stairs of 3": (90, 100),
        "six swings of 6": (90, 100),
        "six swings of 3": (50, 100),
    }
    check("hard", studies.by_method(studies.rates("hard", REPLICATIONS, *grids))["HCCM"], (0, 10), own)
    return {}


def unseen() -> Sections:
    rng, rows = np.random.default_rng(2026), {}
    for name, draw in UNSEEN.items():
        series = {n: draw(rng, REPLICATIONS, n) for n in (128, 512)}
        rows[name] = {
            f"{method}, N = {n}": 100 * np.mean(hc.mean_test(x, method).pvalue <= 0.05)
            for n, x in series.items()
            for method in METHODS
        }
    rates, weak = pd.DataFrame(rows).T, {"AR drifting from 0 to 0.8": (0, 35), "AR 0.6 at lag 16": (0, 56)}
    save("unseen", rates.reset_index(names="noise"))
    check("unseen", rates, (0, 9.5), weak)
    failures = ", and ".join(f"{span(rates.loc[name], '.0f')}% under {name}" for name in weak)
    others = rates.drop(list(weak))
    return {"unseen": f"They raise {span(others)}% under {len(others)} kinds, but {failures}."}


def limits() -> Sections:
    rates = studies.rates("limits", REPLICATIONS // 2)
    rates["Noise"] = rates["series"].str.replace(", N = .*", "", regex=True)
    by_noise = rates.pivot_table("rate", "Noise", ["n", "method"], sort=False)
    weak = {
        "AR 0.9": 17,
        "AR 0.99": 33,
        "AR 0.6 at lag 4": 13,
        "ARMA 0.95, -0.8": 26,
        "AR 0.5, early burst": 11,
    }
    check("limits", by_noise, (0, 7.5), {name: (0, most) for name, most in weak.items()})
    both = rates.pivot_table(
        "rate", "Noise", "n", lambda pair: "/".join(map("{:.0f}".format, pair)), sort=False
    )
    return {"limits": markdown(both.add_prefix("N = ").reset_index())}


def interpolated() -> Sections:
    """Independent readings joined by lines. The lengths include one between those of the stored weights."""
    rng, rows = np.random.default_rng(2026), {}
    for every in (3, 6, 9, 12):
        for n in (128, 256, 512):
            x = held(every, interpolated=True)(rng, REPLICATIONS, n)
            rows[every, n] = {m: 100 * np.mean(hc.mean_test(x, m).pvalue <= 0.05) for m in METHODS}
    rates = pd.DataFrame(rows).T
    default = bounded("interpolated: HCCM", rates["HCCM"], most=9.5, form=".0f")
    weighted = bounded("interpolated: HCLR", rates["HCLR"], most=9.5, form=".0f")
    return {
        "interpolated": "On 128 to 512 values interpolated between every third to twelfth, "
        f"HCCM raises {default}% and HCLR {weighted}%."
    }


def walks() -> Sections:
    """The lengths include some between those of the stored laws, and one beyond them."""
    rng, rows = np.random.default_rng(2026), {}
    kinds = {"normal steps": arma(), "steps of t4": student(4), "steps of MA −0.4": arma(ma=[-0.4])}
    for name, steps in kinds.items():
        for n in (30, 50, 110, 220, 500, 2000):
            x = walk(steps)(rng, REPLICATIONS // 2, n)
            for method in METHODS:
                rate = 100 * np.mean(hc.mean_test(x, method).pvalue <= 0.05)
                rows.setdefault(f"{method}, {name}", {})[f"N = {n}"] = rate
    rates = pd.DataFrame(rows).T
    most = dict(zip(kinds, (9, 15, 31), strict=True))
    check("walks", rates.iloc[:, 2:], (0, 9), {f"{m}, {k}": (0, most[k]) for k in kinds for m in METHODS})
    return {"walks": table(rates, "Random walk")}


def rivals() -> Sections:
    tests = {"`kpss`": peers.kpss_pvalues, "OLS-CUSUM": peers.ols_cusum_pvalues}
    found = studies.rates("peers", REPLICATIONS // 2, alpha=(0.05, 0.001), peers=studies.rejections(tests))
    rates, strict = (
        studies.by_method(found),
        studies.by_method(found, alpha=0.001).loc["step of 0.6, N = 200"],
    )
    for number, method in enumerate(METHODS):
        check(method, rates[method], (3, 7.5), {row: (least[number], 100) for row, least in POWER.items()})
    headline = rates.loc[list(HEADLINE), [*METHODS, "`kpss`"]].rename(HEADLINE)
    return {
        "headline": table(headline.set_axis(["Default", "HCLR", "statsmodels `kpss`"], axis=1), "Percent"),
        "rivals": table(rates, "Series", ".0f"),
        "strict": "At the 0.1% level, the step of 0.6 is found by "
        + ", ".join(f"{method} in {rate:.0f}%" for method, rate in strict.items())
        + ".",
    }


def screening() -> Sections:
    """Five screens of 10,000 series, of which the first 5% have a step."""
    count, n, rows = 10_000, 512, []
    shifted = np.arange(count) < count // 20
    for method in (*METHODS, "HUCM"):
        rng, false, power = np.random.default_rng(0), [], []
        for _ in range(5):
            x, spread = mixed_series(rng, count, n)
            x += (spread / 2 * shifted)[:, None] * (np.arange(n) >= rng.uniform(0.2, 0.8, (count, 1)) * n)
            found = hc.mean_test(x, method).adjusted_pvalue("bh") <= 0.1
            false.append(np.sum(found & ~shifted) / max(found.sum(), 1))
            power.append(found[shifted].mean())
        if method in METHODS:
            bounded(f"false discoveries of {method}", 100 * np.mean(false), most=13)
        rows.append([method, percent(np.mean(false)), percent(np.mean(power))])
    return {"screening": markdown(pd.DataFrame(rows, columns=["Method", "False discoveries", "Power"]))}


if __name__ == "__main__":
    sys.exit(main(level, hard, unseen, limits, interpolated, walks, rivals, screening))
