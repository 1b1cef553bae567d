"""Time and memory of the tests beside their peers, in one run.

    python bench/speed.py [throughput] [length] [batch] [command] [study]

Times are medians, from a NumPy array to NumPy p-values. Every row runs in a fresh process on JAX's default
device, so that its compilation and its peak memory are its own. Exits with 1 if a target is missed.
"""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import peers

N, BATCH = 512, 16_384
EXAMPLE = Path(__file__).parents[1] / "examples" / "us_macro.csv"
missed: list[str] = []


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
    import jax

    import hetcp_jax as hc

    x = np.load(mapped, mmap_mode="r")[:count] if mapped else noise(count, n)
    test = hc.mean_test
    first = seconds(lambda: test(x, **options).pvalue, 1)
    steady = seconds(lambda: test(x, **options).pvalue, repeats)
    device = jax.local_devices()[0]
    return {
        "seconds": steady,
        "compile": max(first - steady, 0),
        "memory": peak_megabytes() - x.nbytes / 1e6,
        "device": f"{jax.local_device_count()} x {device.device_kind}, JAX {jax.__version__}",
    }


def ours(**arguments: Any) -> dict[str, Any]:
    command = [sys.executable, __file__, "--child", json.dumps(arguments)]
    return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)


def target(name: str, value: float, least: float = -np.inf, most: float = np.inf) -> None:
    bound, met = f"at least {least:g}" if least > -np.inf else f"at most {most:g}", least <= value <= most
    print(f"- {name}: {value:,.2f} ({bound}{'' if met else '; MISSED'})", flush=True)
    missed.extend([] if met else [name])


def recipe_seconds() -> float:
    rng, x = np.random.default_rng(1), noise(10, N)
    return seconds(lambda: [peers.paper_recipe(row, rng) for row in x]) / len(x)


def throughput() -> None:
    x = noise(1000, N)
    each = {
        "the paper's recipe in NumPy": recipe_seconds(),
        "R strucchange": peers.strucchange_seconds(x[:40]),
        "statsmodels kpss": seconds(lambda: peers.kpss_pvalues(x)) / len(x),
        "bare NumPy CUSUM": seconds(lambda: [peers.bare_cusum(row) for row in x]) / len(x),
    }
    recipe, strucchange, kpss, _ = each.values()
    print("| Test | µs per series | Compilation, s | Peak memory less input, MB |\n|---|--:|--:|--:|")
    for name, value in each.items():
        print(f"| {name} | {'not installed' if value is None else f'{1e6 * value:,.0f}'} | | |")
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
        print(
            f"| {name} | {1e6 * cost[name]:,.0f} | {run['compile']:.1f} | {run['memory']:.0f} |", flush=True
        )
    print(f"\nDevice: {run['device']}, {os.cpu_count()} cores\n")
    target("recipe / HUCM", recipe / cost["HUCM"], least=500)
    target("kpss / HUCM", kpss / cost["HUCM"], least=1)
    target("recipe / HCCM", recipe / cost["HCCM"], least=200)
    if strucchange is not None:
        target("strucchange / HCCM", strucchange / cost["HCCM"], least=50)
    for name in ("HUCM, monte_carlo", "HCCM, monte_carlo"):
        target(f"recipe / {name}", recipe / cost[name], least=1)


def length() -> None:
    for method in ("HUCM", "HCCM"):
        runs = {
            n: ours(count=1, n=n, method=method, repeats=3 if n > 10**6 else 15)
            for n in (10**5, 10**6, 10**7)
        }
        for n, run in runs.items():
            print(f"{method}, N = {n:,}: {run['seconds']:.4f} s, {run['memory'] + 8e-6 * n:.0f} MB")
        target(f"{method}, time at 1e6 / 1e5", runs[10**6]["seconds"] / runs[10**5]["seconds"], most=15)
        target(f"{method}, GB at 1e7", runs[10**7]["memory"] / 1e3 + 0.08, most=4)


def batch() -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder, "series.npy"))
        np.save(path, noise(10 * BATCH, N))
        small, large = (ours(count=count, n=N, repeats=3, mapped=path) for count in (BATCH, 10 * BATCH))
    for count, run in ((BATCH, small), (10 * BATCH, large)):
        print(f"HCCM, {count:,} memory-mapped series: {run['seconds']:.2f} s, {run['memory']:.0f} MB")
    target("time for ten times the batch", large["seconds"] / small["seconds"], most=11)
    target("memory beyond the mapped file, ratio", large["memory"] / small["memory"], most=1.2)


def run_python(*arguments: str) -> None:
    subprocess.run([sys.executable, *arguments], capture_output=True, check=True)


def command() -> None:
    arguments = ("-m", "hetcp_jax", "test", str(EXAMPLE))
    cold = seconds(lambda: run_python(*arguments, "--no-cache"), 1)
    run_python(*arguments)
    warm, bare = (
        seconds(lambda: run_python(*arguments)),
        seconds(lambda: run_python("-c", "import jax, pandas")),
    )
    print(f"hetcp test: {cold:.1f} s without the cache, {warm:.1f} s with it; bare imports {bare:.1f} s")
    target("repeat run / imports", warm / bare, most=4)


def study() -> None:
    with tempfile.TemporaryDirectory() as out:
        took = seconds(lambda: run_python("-m", "hetcp_jax", "study", "paper-size", "--out", out), 1)
    recipe = 5000 * recipe_seconds()
    print(
        f"paper-size, 2.4 million tests: {took:.0f} s with compilation; 5,000 by the recipe: {recipe:.0f} s"
    )
    target("study / recipe", took / recipe, most=1)


def main(arguments: list[str]) -> int:
    if arguments[:1] == ["--child"]:
        print(json.dumps(child(**json.loads(arguments[1]))))
        return 0
    parts = {part.__name__: part for part in (throughput, length, batch, command, study)}
    if not set(arguments) <= set(parts):
        sys.exit(__doc__)
    for name in arguments or parts:
        print(f"\n## {name}\n", flush=True)
        parts[name]()
    return int(bool(missed))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
