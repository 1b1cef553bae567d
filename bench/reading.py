"""Time and memory of `read_table` as rows and columns grow tenfold, beside `pandas.read_csv`.

Run `python bench/reading.py`. Each reading has a fresh process, so that peak memory is its own.
"""

import argparse
import json
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

# rows, columns, and whether the file has semicolons, decimal commas and day-first dates
CASES = [
    (100_000, 5, False),
    (1_000_000, 5, False),
    (100_000, 5, True),
    (1_000_000, 5, True),
    (500, 1_000, False),
    (500, 10_000, False),
]

MEASURE = """
import json, re, sys, time
import pandas as pd
from hetcp_jax import read_table

def peak():
    return int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) / 1024

path, reader, german = sys.argv[1], sys.argv[2], sys.argv[3] == "True"
dialect = {"sep": ";", "decimal": ",", "date_format": "%d.%m.%Y %H:%M"} if german else {}
before, start = peak(), time.process_time()
if reader == "read_table":
    frame = read_table(path)
else:
    frame = pd.read_csv(path, index_col=0, parse_dates=True, **dialect)
print(json.dumps([time.process_time() - start, peak() - before, frame.shape, frame.to_numpy().sum()]))
"""


def write(path: Path, rows: int, columns: int, german: bool) -> float:
    values = np.random.default_rng(0).normal(size=(rows, columns)).round(4)
    times = pd.date_range("2000-01-01", periods=rows, freq="min", name="time")
    dialect = {"sep": ";", "decimal": ",", "date_format": "%d.%m.%Y %H:%M"} if german else {}
    pd.DataFrame(values, times).add_prefix("s").to_csv(path, **dialect)
    return float(values.sum())


def measure(path: Path, reader: str, german: bool) -> list:
    command = [sys.executable, "-c", MEASURE, str(path), reader, str(german)]
    return json.loads(subprocess.run(command, check=True, capture_output=True).stdout)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3)
    repeats = parser.parse_args().repeats
    print("| Form | Rows | Columns | File, MB | CPU, s | Peak memory, MB | `read_csv` CPU, s |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "table.csv"
        for rows, columns, german in CASES:
            total = write(path, rows, columns, german)
            ours = [measure(path, "read_table", german) for _ in range(repeats)]
            peer = [measure(path, "read_csv", german) for _ in range(repeats)]
            if ours[0][2] != [rows, columns] or not np.isclose(ours[0][3], total):
                sys.exit(f"the table of {rows:,} by {columns:,} was misread")
            seconds, memory = (statistics.median(run[i] for run in ours) for i in (0, 1))
            print(
                f"| {'German' if german else 'plain'} | {rows:,} | {columns:,} "
                f"| {path.stat().st_size / 2**20:.0f} | {seconds:.2f} | {memory:.0f} "
                f"| {statistics.median(run[0] for run in peer):.2f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
