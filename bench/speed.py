"""Time and memory of the tests beside their peers.

    python bench/speed.py [startup] [throughput] [questions] [profile] [scaling] [--docs]

Whatever is compared takes turns, round after round, and its median wall time counts. A busy machine then
slows all alike. OTHER_PYTHON may name an interpreter with another JAX, whose start-up is timed as well.
RELEASE may name a commit, whose default test then takes turns with this one's.
Times move by half between runs on a shared machine, and the bounds leave room for that.
"""

import contextlib
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from report import ROOT, Sections, bounded, hardware, main, markdown, save
from threadpoolctl import threadpool_limits

N, BATCH = 512, 16_384
# After this many values a repeated small job runs optimised code too, so that all sizes compare alike.
WARM_VALUES = 2**22
THREE_SERIES = """
import numpy as np, hetcp_jax as hc
for n in 60, 200, 700:
    print(hc.mean_test(np.random.default_rng(n).normal(size=n) + 2 * (np.arange(n) > n / 2)))
"""
REPEATED_TEST = f"""
import sys, numpy as np, hetcp_jax as hc
x = np.random.default_rng(0).standard_normal(({BATCH}, {N}))
for _ in sys.stdin:
    print(hc.mean_test(x, progress=False).pvalue.size, flush=True)
"""
Jobs = dict[Any, Callable[[], Any]]


def seconds(function: Callable[[], Any]) -> float:
    began = time.perf_counter()
    function()
    return time.perf_counter() - began


def in_turns(jobs: Jobs, rounds: int) -> dict[Any, float]:
    times = [[seconds(job) for job in jobs.values()] for _ in range(rounds)]
    return dict(zip(jobs, np.median(times, axis=0).tolist(), strict=True))


def noise(count: int, n: int) -> np.ndarray:
    return np.random.default_rng(0).standard_normal((count, n))


def mean_test(x: np.ndarray, **options: Any) -> None:
    import hetcp_jax as hc

    hc.mean_test(x, progress=False, **options)


def run(python: str, *arguments: str, cache: str | None = None) -> str:
    """A fresh process whose saved programs are those in `cache`, by default none."""
    # Without compiled bytecode the imports that we compare with would take several times as long.
    unset = ("JAX_COMPILATION_CACHE_DIR", "HETCP_NO_CACHE", "PYTHONDONTWRITEBYTECODE")
    with tempfile.TemporaryDirectory() as empty:
        env = {k: v for k, v in os.environ.items() if k not in unset} | {"XDG_CACHE_HOME": cache or empty}
        command = [python, *arguments]
        return subprocess.run(command, env=env, cwd=ROOT, capture_output=True, text=True, check=True).stdout


def _startup_column(python: str) -> dict[str, str]:
    hetcp, file = partial(run, python, "-m", "hetcp_jax"), "examples/us_macro.csv"
    commands = {"test": (file,), "segment": (file,), "monitor": (file, "--history", "100")}
    version = run(python, "-c", "import jax, hetcp_jax.cli.answers; print(jax.__version__)").strip()
    with tempfile.TemporaryDirectory() as cache:
        cached = {name: partial(hetcp, name, *rest, cache=cache) for name, rest in commands.items()}
        first = {name: seconds(job) for name, job in cached.items()}
        jobs = {"imports": partial(run, python, "-c", "import jax, pandas"), **cached}
        jobs |= {"first": partial(hetcp, "test", file), "three": partial(run, python, "-c", THREE_SERIES)}
        took = in_turns(jobs, 3)
    # The most times as long as the imports, on JAX 0.10 and on later ones.
    rows = {
        "Python: print the results for 60, 200 and 700 values": (took["three"], 5.5, 12),
        "`hetcp test`, first run": (took["first"], 5.5, 11),
        "`hetcp test`, again": (took["test"], 2, 2.5),
        "`hetcp segment`, first run": (first["segment"], 12, 20),
        "`hetcp segment`, again": (took["segment"], 3, 3.5),
        "`hetcp monitor`, first run": (first["monitor"], 15, 24),
        "`hetcp monitor`, again": (took["monitor"], 3, 3.5),
    }
    column = {"Run": f"JAX {version}", '`python -c "import jax, pandas"`': f"{took['imports']:.1f}"}
    for name, (value, *most) in rows.items():
        bounded(
            f"{name} on JAX {version}", value / took["imports"], most=most[not version.startswith("0.10.")]
        )
        column[name] = f"{value:.1f}"
    return column


def startup() -> Sections:
    columns = [
        _startup_column(python) for python in (sys.executable, os.environ.get("OTHER_PYTHON")) if python
    ]
    table = pd.DataFrame(columns).set_index("Run").T.rename_axis("Run").reset_index()
    return {"startup": markdown(table)}


@contextlib.contextmanager
def default_test_of(commit: str) -> Iterator[Callable[[], Any]]:
    """A function that runs it on the usual batch, in a process that has the package of that commit."""
    archive = subprocess.run(
        ["git", "archive", commit, "hetcp_jax"], cwd=ROOT, capture_output=True, check=True
    )
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["tar", "x"], input=archive.stdout, cwd=folder, check=True)
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
        with subprocess.Popen([sys.executable, "-c", REPEATED_TEST], cwd=folder, **pipes) as worker:
            yield lambda: (worker.stdin.write("\n"), int(worker.stdout.readline()))


def throughput() -> Sections:
    import peers

    x, rng = noise(BATCH, N), np.random.default_rng(1)
    gaps = np.where(rng.random(x.shape) < 0.01, np.nan, x)

    def recipe(rows: np.ndarray) -> list[float]:
        with threadpool_limits(1):  # idle BLAS threads spin, and would slow whatever runs next
            return [peers.paper_recipe(row, rng) for row in rows]

    kpss = "statsmodels `kpss`"
    loops = {
        "the bare CUSUM statistic in NumPy": (x, lambda rows: [*map(peers.bare_cusum, np.split(rows, 256))]),
        kpss: (x[:8192], peers.kpss_pvalues),
        "the paper's recipe in NumPy": (x[:16], recipe),
    }
    ours = {name: (x, partial(mean_test, method=name)) for name in ("SUCM", "HUCM", "HUAD", "HCCM", "HCLR")}
    ours |= {
        "HUCM, 1% missing": (gaps, partial(mean_test, method="HUCM")),
        "HCCM, 1% missing": (gaps, mean_test),
        "HCCM, float64": (x, partial(mean_test, dtype="float64")),
        "HCCM, float32": (x, partial(mean_test, dtype="float32")),
        "HCCM, `bartlett`": (x[:4096], partial(mean_test, lrv="bartlett")),
        "HUCM, `monte_carlo`": (x[:32], partial(mean_test, method="HUCM", solver="monte_carlo")),
    }
    jobs = {name: partial(function, rows) for name, (rows, function) in (loops | ours).items()}
    with contextlib.ExitStack() as stack:
        if commit := os.environ.get("RELEASE"):
            jobs[commit] = stack.enter_context(default_test_of(commit))
        first, took = in_turns(jobs, 1), in_turns(jobs, 7)
    if commit:
        print(f"HCCM over {commit}:", bounded(commit, took[commit] / took["HCCM"], least=0.65, form=".2f"))
    each = {name: took[name] / len(rows) for name, (rows, _) in (loops | ours).items()}
    if strucchange := peers.strucchange_seconds(x[:40]):
        each = {"R strucchange": strucchange} | each
    rows = [
        {
            "Test": name,
            "µs per series": f"{1e6 * value:,.0f}",
            "Compilation, s": f"{first[name] - took[name]:.0f}" if name in ours else "",
        }
        for name, value in each.items()
    ]
    speed = {name: each[kpss] / each[name] for name in ours}
    bounded("gaps", [each[f"{name}, 1% missing"] / each[name] for name in ("HUCM", "HCCM")], most=1.7)
    default, plain = (
        bounded(f"{name} against kpss", speed[name], least) for name, least in (("HCCM", 0.6), ("HUCM", 2.5))
    )
    headline = (
        f"In a batch of {BATCH:,} series of {N} values on {hardware().partition(',')[0]}, the default test\n"
        f"runs at {default} times the speed of a one-core loop over statsmodels' `kpss`, and HUCM at {plain} "
        f"times,\nafter {first['HCCM'] - took['HCCM']:.0f} and {first['HUCM'] - took['HUCM']:.0f} seconds of "
        "compilation."
    )
    return {
        "machine": f"Measured on {hardware()}.",
        "throughput": markdown(pd.DataFrame(rows)),
        "speed": headline,
    }


def questions() -> Sections:
    import peers

    import hetcp_jax as hc

    x, t, quiet = noise(BATCH, N), np.arange(N), {"progress": False}
    frame = pd.DataFrame(x.T, pd.date_range("1980-01", periods=N, freq="MS"))
    seasonal, six = x + 2 * np.sin(t * np.pi / 6), x[:512] + 3 * (7 * t // N % 2)

    def dated(rows: np.ndarray) -> Any:
        result = hc.mean_test(rows, **quiet)
        return result.change_interval, result.mean_after - result.mean_before

    # The input, the work, and the most that it may take of the first one's time.
    work = {
        "`mean_test` in float64": (x, partial(mean_test, dtype="float64"), None),
        "`mean_test`": (x, mean_test, 1),
        "with dates and sizes": (x, dated, 1.7),
        "on a frame of months": (frame, mean_test, 1.8),
        "with a yearly season": (pd.DataFrame(seasonal.T, frame.index), mean_test, 2.6),
        "without dates, `season=12`": (seasonal, partial(mean_test, season=12), 1.8),
        "without either": (seasonal, mean_test, 2),
        '`noise="pooled"`': (x, partial(mean_test, noise="pooled"), 2),
        "`joint_test`": (x[:1000], hc.joint_test, 13),
        "`variance_test`": (x, partial(hc.variance_test, **quiet), 3.7),
        "`rank_test`": (x, partial(hc.rank_test, **quiet), 2.5),
        "`monitor`, history of 128": (x[:4096], partial(hc.monitor, history=128, **quiet), 12),
        "`regression_segment`, no change": (
            x[:512] + x[-1],
            partial(hc.regression_segment, X=x[-1], **quiet),
            45,
        ),
    }
    for name, (rows, most) in {"no change": (x[:512], 20), "six changes": (six, 29)}.items():
        work[f"`segment`, {name}"] = rows, partial(hc.segment, **quiet), most
        work[f"ruptures' PELT, {name}"] = rows, lambda rows: [*map(peers.pelt, rows)], None
    # All at once would need more programs than the library keeps, and each round would compile them again.
    reference, *others = work
    each = {}
    for group in others[:6], others[6:10], others[10:]:
        jobs = {name: partial(work[name][1], work[name][0]) for name in (reference, *group)}
        with warnings.catch_warnings(action="ignore"):  # that a few of so many histories seem to have changed
            in_turns(jobs, 1)
            each |= {name: took * N / work[name][0].size for name, took in in_turns(jobs, 5).items()}
        for name in group:
            if most := work[name][2]:
                bounded(name, each[name] / each[reference], most=most)
    rows = [(name, f"{1e6 * value:,.0f}") for name, value in each.items()]
    return {"questions": markdown(pd.DataFrame(rows, columns=["Work", "µs per series"]))}


def profile() -> Sections:
    import stages

    x = noise(BATCH // 2, N)
    jobs = {name: partial(stages.up_to, last, x) for last, name in enumerate(stages.STAGES)}
    in_turns(jobs, 1)
    took = np.diff([0, *in_turns(jobs, 15).values()]) / len(x)
    rows = zip(
        jobs, (1e6 * took).round().astype(int), (100 * took / took.sum()).round().astype(int), strict=True
    )
    save("stages", pd.DataFrame(rows, columns=["stage", "microseconds", "percent"]))
    return {}


def peak_megabytes() -> float:
    """On Linux `ru_maxrss` would include the parent's peak from before this process was started."""
    status = Path("/proc/self/status")
    if status.exists():
        return float(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def growth(method: str, shapes: list[list[int]], rounds: int) -> list[tuple[float, float]]:
    """The time for each shape, and the peak memory beyond the input once it has run. Shapes must grow."""
    import hetcp_jax as hc

    jobs, peaks, held = {}, [], 0.0
    for count, n in shapes:
        x = noise(count, n)
        jobs[count, n], held = partial(mean_test, x, method=method), held + x.nbytes / 1e6
        if method == "segment":
            x += 3 * (7 * np.arange(n) // n % 2)
            jobs[count, n] = partial(hc.segment, x, progress=False)
        for _ in range(1 + WARM_VALUES // x.size * (method != "segment")):
            jobs[count, n]()
        peaks.append(peak_megabytes() - held)
    # The largest job's memory is freed after it returns, so an uncounted run follows it.
    took = in_turns({"uncounted": next(iter(jobs.values()))} | jobs, rounds)
    return [(took[shape], peak) for shape, peak in zip(jobs, peaks, strict=True)]


def scaling() -> Sections:
    lengths, batches = [[1, 10**5], [1, 10**6], [1, 10**7]], [[BATCH, N], [10 * BATCH, N]]
    rows = []
    for method, shapes, rounds, most in (
        ("HUCM", lengths, 5, 20),
        ("HCCM", lengths, 5, 20),
        ("HCCM", batches, 3, 13),
        ("segment", lengths[:2], 1, 28),
    ):
        found = json.loads(run(sys.executable, __file__, "--growth", json.dumps([method, shapes, rounds])))
        ratios = [later[0] / earlier[0] for earlier, later in zip(found, found[1:], strict=False)]
        bounded(f"{method}, ten times {shapes[0]}", ratios, most=most)
        bounded(
            f"{method}, MB at {shapes[-1]}",
            found[-1][1],
            most=1.2 * found[0][1] if shapes is batches else 4000,
        )
        rows += [
            {
                "Test": method,
                "Batch": f"{count:,}×{n:,}",
                "Seconds": f"{took:.3g}",
                "Peak MB, less the input": f"{peak:,.0f}",
            }
            for (count, n), (took, peak) in zip(shapes, found, strict=True)
        ]
    return {"scaling": markdown(pd.DataFrame(rows))}


if __name__ == "__main__":
    if sys.argv[1:2] == ["--growth"]:
        print(json.dumps(growth(*json.loads(sys.argv[2]))))
    else:
        sys.exit(main(startup, throughput, questions, profile, scaling))
