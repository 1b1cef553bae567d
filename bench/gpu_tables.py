"""The figures of `gpu.py` as tables, and their way into the manual."""

from collections.abc import Callable
from typing import Any

import jax
import pandas as pd
import report
from gpu_cases import CASES
from gpu_worker import N
from report import Sections, markdown

JAX = jax.__version__
_MEGABYTE = 2**20
_MACHINE = ["card", "host", "jax"]


def line(row: dict[str, Any]) -> str:
    """For the terminal, as soon as a case is done."""
    return ", ".join(f"{k} {v:.4g}" if isinstance(v, float) else f"{k} {v}" for k, v in row.items())


def frame(rows: list[dict[str, Any]]) -> pd.DataFrame:
    """In the order of the cases, with the latest row for each case and precision."""
    found = pd.DataFrame(rows).drop_duplicates(["case", "dtype"], keep="last")
    order = {"default": 0, "float64": 1, "float32": 2}
    found = found[found["case"].isin(CASES)].sort_values("dtype", key=lambda dtypes: dtypes.map(order))
    return found.sort_values("case", key=lambda names: names.map(list(CASES).index), kind="stable")


def publish(name: str, row: dict[str, Any], sections: Callable[[pd.DataFrame], Sections]) -> None:
    """Add a row to results/NAME.csv, in place of any from another machine, and rewrite the manual."""
    path = report.RESULTS / f"{name}.csv"
    earlier = pd.read_csv(path, dtype={"jax": str}).to_dict("records") if path.exists() else []
    rows = frame([old for old in earlier if all(old[key] == row[key] for key in _MACHINE)] + [row])
    rows.to_csv(path, index=False, float_format="%.6g")
    report.rewrite(sections(rows))


def _whole(values: pd.Series) -> pd.Series:
    return values.map(lambda value: "" if pd.isna(value) else f"{value:,.0f}")


def _table(rows: pd.DataFrame, columns: dict[str, pd.Series]) -> str:
    cases = {"Case": rows["case"], "Precision": rows["dtype"], "Series": _whole(rows["series"])}
    return markdown(pd.DataFrame(cases | columns))


def run_table(rows: pd.DataFrame) -> str:
    first = rows.iloc[0]
    columns = {
        "Agree, %": rows["agreement"].map(lambda share: f"{100 * share:.2f}"),
        "Repeats": rows["repeats"].map({True: "yes", False: "no"}),
        "Compilation, s": _whole(rows["compilation"]),
        "Series a second": _whole(rows["speed"]),
        "without the transfer": _whole(rows.reindex(columns=["resident"])["resident"]),
        "Launches": _whole(rows["launches"]),
        "Busy, %": _whole(100 * rows["busy"] * rows["speed"] / rows["series"]),
        "Peak, MB": _whole(rows["peak"] / _MEGABYTE),
        "Planned, MB": _whole(rows["planned"] / _MEGABYTE),
        "CPU: compilation, s": _whole(rows["cpu_compilation"]),
        "CPU: series a second": _whole(rows["cpu"]),
    }
    return (
        f"Run on {first['card']}, beside {first['host']}, with JAX {first['jax']}. A loop over statsmodels' "
        f"`kpss`\ntakes {rows['kpss'].median():,.0f} series of {N} values a second there.\n\n"
        + _table(rows, columns)
    )


def of_run(rows: pd.DataFrame) -> Sections:
    headline = (
        f"The main questions have been [run on a GPU](docs/gpu.md#run-on-a-gpu), {rows['card'].iloc[0]}."
    )
    for row in rows[(rows["case"] == "mean_test") & (rows["dtype"] == "default")].itertuples():
        headline += (
            f"\nThere the default test takes {row.speed:,.0f} series of {N} values a second, "
            f"{row.speed / row.kpss:.0f} times as many as the `kpss` loop,\nafter {row.compilation:.0f} "
            "seconds of compilation."
        )
    return {"gpu-run": run_table(rows), "gpu-headline": headline}


def compilation_table(rows: pd.DataFrame) -> str:
    first = rows.iloc[0]
    columns = {
        "Compilation, s": _whole(rows["compilation"]),
        "Kernels": _whole(rows["kernels"]),
        "Launches": _whole(rows["launches"]),
        "Planned, MB": _whole(rows["planned"] / _MEGABYTE),
        "Unordered sums": _whole(rows["unordered"]),
    }
    return (
        f"Compiled for {first['card']} with JAX {first['jax']}, on {first['host']}. Nothing was run.\n\n"
        + _table(rows, columns)
    )


def of_compilation(rows: pd.DataFrame) -> Sections:
    return {"gpu-compiled": compilation_table(rows)}
