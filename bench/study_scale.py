"""Peak memory and time of one cell of a study as its replications grow, each in a fresh process.

    python bench/study_scale.py [--replications 100000 1000000] [--method HUCM] [--n 512]

Exits with 1 if the peaks differ by more than 20%. Needs Linux or macOS.
"""

import argparse
import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ALLOWED_GROWTH = 1.2


def measure(args: argparse.Namespace) -> dict[str, float]:
    import jax

    import hetcp_jax as hc

    errors = {"kind": "garch", "omega": 1e-6, "alpha": 0.2, "beta": 0.7}
    design = {"methods": args.method, "grid": {"n": args.n, "scale": "a1", "errors": errors}}
    with tempfile.TemporaryDirectory() as out:
        began, used = time.perf_counter(), time.process_time()
        rates = hc.run_study(design, args.replications[0], out=out, dtype=args.dtype)
        seconds, used = time.perf_counter() - began, time.process_time() - used
        stored = (Path(out) / "checkpoint.npz").stat().st_size
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return {
        "device": f"{jax.local_device_count()} x {jax.devices()[0].device_kind}",
        "seconds": seconds,
        "cores": used / seconds,
        "peak": peak / 1e6,
        "stored": stored / 1e3,
        "rate": 100 * rates["rate"][0],
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replications", type=int, nargs="+", default=[100_000, 1_000_000])
    parser.add_argument("--method", nargs="+", default=["HUCM"])
    parser.add_argument("--n", type=int, default=512)
    parser.add_argument("--dtype", default="float64")
    parser.add_argument("--child", action="store_true", help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.child:
        print(json.dumps(measure(args)))
        return 0

    print("| Replications | Seconds | Cores busy | Peak memory, MB | Checkpoint, kB | Size, % | Devices |")
    print("|---|---|---|---|---|---|---|")
    peaks = []
    for count in args.replications:
        command = [sys.executable, __file__, *sys.argv[1:], "--child", "--replications", str(count)]
        row = json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)
        cells = "{seconds:.1f} | {cores:.2f} | {peak:.0f} | {stored:.0f} | {rate:.2f} | {device}".format(
            **row
        )
        print(f"| {count:,} | {cells} |", flush=True)
        peaks.append(row["peak"])
    print(f"\nLargest peak over smallest: {max(peaks) / min(peaks):.3f}")
    return int(max(peaks) > ALLOWED_GROWTH * min(peaks))


if __name__ == "__main__":
    sys.exit(main())
