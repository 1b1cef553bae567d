"""Time and memory of the tests beside their peers, in one run.

    python bench/speed.py [throughput] [length] [batch] [command] [study] [--docs]

Times are medians, from a NumPy array to NumPy p-values. Every row runs in a fresh process on JAX's default
device, so that its compilation and its peak memory are its own. Exits with 1 if a target is missed.
"""

import json
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import peers
from report import Sections, hardware, main, markdown, target

N, BATCH = 512, 16_384
EXAMPLE = Path(__file__).parents[1] / "examples" / "us_macro.csv"


def seconds(function: Callable[[], Any], repeats: int = 5) -> float:
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        function()
        times.append(time.perf_counter() - began)
    return float(np.median(times))


def noise(count: int, n: int) -> np.ndarray:
    return np.random.default_rng(0).standard_normal((count, n))


def peak_megabytes() -> float:
    """On Linux `ru_maxrss` would include the parent's peak from before this process was started."""
    status = Path("/proc/self/status")
    if status.exists():
        return float(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def child(count: int, n: int, repeats: int = 5, mapped: str | None = None, **options: Any) -> dict[str, Any]:
    import hetcp_jax as hc

    x = np.load(mapped, mmap_mode="r")[:count] if mapped else noise(count, n)
    test = hc.mean_test
    first = seconds(lambda: test(x, **options).pvalue, 1)
    steady = seconds(lambda: test(x, **options).pvalue, repeats)
    return {
        "seconds": steady,
        "compile": max(first - steady, 0),
        "memory": peak_megabytes() - x.nbytes / 1e6,
        "hardware": hardware(),
    }


def ours(**arguments: Any) -> dict[str, Any]:
    command = [sys.executable, __file__, "--child", json.dumps(arguments)]
    return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)


def tables(measured: list[dict], targets: list[dict]) -> str:
    return "\n\n".join(markdown(pd.DataFrame(rows).fillna("")) for rows in (measured, targets))


def recipe_seconds() -> float:
    rng, x = np.random.default_rng(1), noise(10, N)
    return seconds(lambda: [peers.paper_recipe(row, rng) for row in x]) / len(x)


def throughput() -> Sections:
    x = noise(1000, N)
    each = {
        "the paper's recipe in NumPy": recipe_seconds(),
        "R strucchange": peers.strucchange_seconds(x[:40]),
        "statsmodels `kpss`": seconds(lambda: peers.kpss_pvalues(x)) / len(x),
        "bare NumPy CUSUM": seconds(lambda: [peers.bare_cusum(row) for row in x]) / len(x),
    }
    recipe, strucchange, kpss, _ = each.values()
    rows = [
        {"Test": name, "µs per series": f"{1e6 * t:,.0f}" if t else "not installed"}
        for name, t in each.items()
    ]
    cases: dict[str, dict[str, Any]] = {
        name: {"method": name} for name in ("SUCM", "HUCM", "HUAD", "HCCM", "HCAD")
    }
    cases["HCCM, float32"] = {"dtype": "float32"}
    cases["HCCM, bartlett"] = {"lrv": "bartlett"}
    cases["HUCM, monte_carlo"] = {"method": "HUCM", "solver": "monte_carlo", "count": 64}
    cases["HCCM, monte_carlo"] = {"solver": "monte_carlo", "count": 64}
    cost = {}
    for name, options in cases.items():
        arguments = {"count": BATCH, "n": N} | options
        run = ours(**arguments)
        cost[name] = run["seconds"] / arguments["count"]
        rows.append(
            {"Test": name, "µs per series": f"{1e6 * cost[name]:,.0f}"}
            | {
                "Compilation, s": f"{run['compile']:.1f}",
                "Peak memory less input, MB": f"{run['memory']:.0f}",
            }
        )
    ratios = [("recipe", recipe, "HUCM", 500), ("`kpss`", kpss, "HUCM", 1), ("recipe", recipe, "HCCM", 200)]
    ratios += [("strucchange", strucchange, "HCCM", 50)] if strucchange else []
    ratios += [("recipe", recipe, name, 1) for name in cases if "monte_carlo" in name]
    targets = [target(f"{peer} / {name}", t / cost[name], least) for peer, t, name, least in ratios]
    return {"run": f"Measured on {run['hardware']}.", "throughput": tables(rows, targets)}


def length() -> Sections:
    rows, targets = [], []
    for method in ("HUCM", "HCCM"):
        runs = {
            n: ours(count=1, n=n, method=method, repeats=3 if n > 10**6 else 15)
            for n in (10**5, 10**6, 10**7)
        }
        took, peak = (
            {n: run["seconds"] for n, run in runs.items()},
            {n: run["memory"] + 8e-6 * n for n, run in runs.items()},
        )
        rows += [
            {"Test": method, "N": f"{n:,}", "Seconds": f"{took[n]:.3f}", "Peak memory, MB": f"{peak[n]:,.0f}"}
            for n in runs
        ]
        targets.append(target(f"{method}: time at 1e6 / time at 1e5", took[10**6] / took[10**5], most=15))
        targets.append(target(f"{method}: GB at 1e7", peak[10**7] / 1e3, most=4))
    return {"length": tables(rows, targets)}


def batch() -> Sections:
    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder, "series.npy"))
        np.save(path, noise(10 * BATCH, N))
        small, large = (ours(count=count, n=N, mapped=path) for count in (BATCH, 10 * BATCH))
    rows = [
        {
            "Series": f"{count:,}",
            "Seconds": f"{run['seconds']:.2f}",
            "Peak memory less the file, MB": f"{run['memory']:.0f}",
        }
        for count, run in ((BATCH, small), (10 * BATCH, large))
    ]
    ratios = {name: large[name] / small[name] for name in ("seconds", "memory")}
    targets = [
        target("Ratio of times", ratios["seconds"], most=11),
        target("Ratio of memory", ratios["memory"], most=1.2, form=".2f"),
    ]
    return {"batch": tables(rows, targets)}


def run_python(*arguments: str) -> None:
    subprocess.run([sys.executable, *arguments], capture_output=True, check=True)


def command() -> Sections:
    arguments = ("-m", "hetcp_jax", "test", str(EXAMPLE))
    cold = seconds(lambda: run_python(*arguments, "--no-cache"), 1)
    run_python(*arguments)
    warm, bare = (
        seconds(lambda: run_python(*arguments)),
        seconds(lambda: run_python("-c", "import jax, pandas")),
    )
    runs = {
        "`hetcp test examples/us_macro.csv`, first run": cold,
        "the same, from the cache": warm,
        '`python -c "import jax, pandas"`': bare,
        "`hetcp --help`": seconds(lambda: run_python("-m", "hetcp_jax", "--help")),
    }
    rows = [{"Run": name, "Seconds": f"{took:.1f}"} for name, took in runs.items()]
    return {"command": tables(rows, [target("Repeat run / imports", warm / bare, most=4)])}


def study() -> Sections:
    with tempfile.TemporaryDirectory() as out:
        took = seconds(lambda: run_python("-m", "hetcp_jax", "study", "paper-size", "--out", out), 1)
    recipe = 5000 * recipe_seconds()
    runs = {
        "`hetcp study paper-size`: 2.4 million tests, with compilation": took,
        "5,000 tests by the recipe": recipe,
    }
    rows = [{"Run": name, "Seconds": f"{value:.0f}"} for name, value in runs.items()]
    return {"study": tables(rows, [target("Study / recipe", took / recipe, most=1, form=".2f")])}


if __name__ == "__main__":
    if sys.argv[1:2] == ["--child"]:
        print(json.dumps(child(**json.loads(sys.argv[2]))))
    else:
        sys.exit(main("performance.md", throughput, length, batch, command, study))
