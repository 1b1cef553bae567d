"""One small study that most tests share, so that they share its compiled program too."""

import contextlib
import functools
import os
import socket
import subprocess
import sys
import tomllib
from pathlib import Path

import hetcp_jax as hc
from hetcp_jax.files.output import csv_text

STORED = Path(__file__).parent / "format1"
DESIGN = STORED / "design.toml"
SEED, CHUNK, REPLICATIONS = 3, 64, 500
# Only a process that hangs comes near this.
TIME_LIMIT = 240


def largest_cusum(x):
    return abs((x - x.mean()).cumsum()).max() / x.size**0.5


OWN_DESIGN = {
    "methods": [{"statistic": largest_cusum}],
    "grid": {"n": 32, "mean": {"kind": "step", "at": 0.5, "level": 0.8}},
}


def design():
    return tomllib.loads(DESIGN.read_text())


def run(replications=REPLICATIONS, source=DESIGN, **options):
    return hc.run_study(source, replications, **{"seed": SEED, "chunk_size": CHUNK} | options)


@functools.cache
def uninterrupted(replications=REPLICATIONS):
    """The text of rates.csv from one process, one device and no folder."""
    return csv_text(run(replications))


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def command(out, replications=REPLICATIONS):
    options = {"--replications": replications, "--seed": SEED, "--chunk-size": CHUNK, "--out": out}
    return ["study", str(DESIGN), *(str(word) for pair in options.items() for word in pair)]


def free_address():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"127.0.0.1:{probe.getsockname()[1]}"


@contextlib.contextmanager
def python(*arguments, **variables):
    """A Python process on the CPU, which does not outlive the block."""
    inherited = {k: v for k, v in os.environ.items() if not k.lower().endswith("_proxy")}
    with subprocess.Popen(
        [sys.executable, *map(str, arguments)],
        env=inherited | {"JAX_PLATFORMS": "cpu"} | variables,
        cwd=Path(__file__).parents[2],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def finish(process):
    """The exit code, standard output and standard error."""
    out, err = process.communicate(timeout=TIME_LIMIT)
    return process.returncode, out, err
