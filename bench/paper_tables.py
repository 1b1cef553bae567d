"""Run the paper's two designs, compare them with the printed tables, and rewrite the manual's summary.

    python bench/paper_tables.py [--replications 10000] [--out DIR] [--only-u] [--no-docs]

Exits with 1 if a U cell lies more than four standard errors from the printed value.
"""

import argparse
import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from report import RESULTS, markdown, rewrite
from scipy.stats import norm

import hetcp_jax as hc
from hetcp_jax.options import METHODS, PAPER_METHODS

PAPER = Path(__file__).parent / "paper"
U_METHODS = [name for name in PAPER_METHODS if not METHODS[name].correlated]
C_METHODS = [name for name in PAPER_METHODS if METHODS[name].correlated]
# The paper does not give its number of replications; the scatter of its tables fits this one.
PAPER_REPLICATIONS = 1000
LIMIT = 4


def printed(table: str) -> pd.DataFrame:
    """A printed table in tidy form, in percent."""
    wide = pd.read_csv(PAPER / f"{table}.csv")
    return wide.melt([c for c in wide if c not in METHODS], var_name="method", value_name="paper")


def compare(table: str, rates: pd.DataFrame) -> pd.DataFrame:
    """Add our rate in percent, and its distance from the printed one in standard errors of the difference."""
    paper = printed(table)
    both = paper.merge(rates, "left", on=list(paper.columns.drop("paper")), validate="1:1")
    ours, theirs = both["rate"].clip(0.01, 0.99), (both["paper"] / 100).clip(0.01, 0.99)
    se = np.sqrt(ours * (1 - ours) / both["replications"] + theirs * (1 - theirs) / PAPER_REPLICATIONS)
    return both.assign(ours=100 * both["rate"], z=(both["rate"] - both["paper"] / 100) / se)


def c_summary(size: pd.DataFrame, power: pd.DataFrame) -> str:
    """Each C method's calibration and power, ours beside the printed ones."""

    def pair(rows: pd.DataFrame, summary: Callable[[pd.Series], float]) -> str:
        if rows.empty:
            return "not printed"
        ours = "not run" if rows["ours"].isna().any() else f"{summary(rows['ours']):.1f}"
        return f"{ours} ({summary(rows['paper']):.1f})"

    records = []
    for method in C_METHODS:
        sizes, powers = size[size["method"] == method], power[power["method"] == method]
        records.append(
            {
                "Method": method,
                "Mean distance of size from 5": pair(sizes, lambda rate: (rate - 5).abs().mean()),
                "Largest size": pair(sizes, np.max),
                "Mean power": pair(powers, np.mean),
            }
        )
    return markdown(pd.DataFrame(records))


def beyond_any_test(power: pd.DataFrame) -> str:
    """Two printed cells, beside a z-test of a step of 0.5 between halves with the scales 1 and 4."""
    cells = power.query("method == 'HCCM' and n == 512 and scale == 'a3'").set_index("errors")["paper"]
    z = 0.5 / np.sqrt(17 / 256) * np.array([1 - 0.5, 1])  # AR(1) noise of 0.5 doubles the error
    best = 100 * (norm.sf(norm.isf(0.025) - z) + norm.sf(norm.isf(0.025) + z))
    return (
        f"At N = 512 with `a3`, the paper prints a power of {cells['ar1']} (`ar1`) and "
        f"{cells['normal']} (`normal`) for HCCM. A z-test that knows the date and both variances has only "
        f"{best[0]:.0f} and {best[1]:.0f}."
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replications", type=int, default=10_000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", type=Path, help="keep checkpoints here, so that the run can resume")
    parser.add_argument("--only-u", action="store_true", help="skip the C methods")
    parser.add_argument("--no-docs", action="store_true", help="leave the page as it is")
    args = parser.parse_args()

    tables = {}
    for table in ("size", "power"):
        methods = [m for m in printed(table)["method"].unique() if m in U_METHODS] if args.only_u else None
        out, began = args.out and args.out / table, time.perf_counter()
        rates = hc.run_study(
            f"paper-{table}", args.replications, seed=args.seed, out=out, methods=methods, progress=True
        )
        print(f"paper-{table}: {time.perf_counter() - began:.1f} s, {rates['failed'].sum()} failed tests")
        tables[table] = compare(table, rates)

    size, power = tables["size"], tables["power"]
    distance = pd.concat([t.loc[t["method"].isin(U_METHODS), "z"] for t in tables.values()]).abs()
    command = f"python bench/paper_tables.py --replications {args.replications} --seed {args.seed}"
    sections = {
        "paper-u": f"With `{command}`, **{(distance <= LIMIT).sum()} of the {distance.size} U cells** "
        f"lie within {LIMIT} standard errors of the printed value. "
        f"The largest distance is {distance.max():.2f}.",
        "paper-c": c_summary(size, power),
        "paper-oracle": beyond_any_test(power),
    }
    print(*sections.values(), sep="\n\n")
    if not args.no_docs:
        rewrite(sections)
        for table, both in tables.items():
            cells = both.loc[:, :"paper"].assign(ours=both["ours"])
            if table == "power":
                cells["size_adjusted"] = 100 * both["adjusted_rate"]
            cells.round(2).to_csv(RESULTS / f"paper-{table}.csv", index=False)
    return int(not (distance <= LIMIT).all())


if __name__ == "__main__":
    sys.exit(main())
