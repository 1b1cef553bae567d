"""Time and memory of `read_table` as rows and columns grow tenfold, beside `pandas.read_csv`.

Each reading has a fresh process, for its own peak memory.
"""

import json
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import report

REPEATS = 3
# rows, columns, and whether the file has semicolons, decimal commas and day-first dates
CASES = [
    (100_000, 5, False),
    (1_000_000, 5, False),
    (100_000, 5, True),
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


def reading() -> report.Sections:
    table = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "table.csv"
        for rows, columns, german in CASES:
            total = write(path, rows, columns, german)
            ours = [measure(path, "read_table", german) for _ in range(REPEATS)]
            peer = [measure(path, "read_csv", german) for _ in range(REPEATS)]
            if ours[0][2] != [rows, columns] or not np.isclose(ours[0][3], total):
                sys.exit(f"the table of {rows:,} by {columns:,} was misread")
            seconds, memory = (statistics.median(run[i] for run in ours) for i in (0, 1))
            table.append(
                {
                    "Table": f"{rows:,} × {columns:,}" + ", German" * german,
                    "File, MB": f"{path.stat().st_size / 2**20:.0f}",
                    "Peak memory, MB": f"{memory:.0f}",
                    "CPU, s": f"{seconds:.2f}",
                    "`read_csv`, s": f"{statistics.median(run[0] for run in peer):.2f}",
                }
            )
    machine = f"Medians of {REPEATS} fresh processes on {report.hardware()}, pandas {pd.__version__}."
    return {"reading": f"{report.markdown(pd.DataFrame(table))}\n\n{machine}"}


if __name__ == "__main__":
    sys.exit(report.main(reading))
