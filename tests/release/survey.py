"""What a program can see of hetcp_jax: names, signatures, attributes, flags, records, exit codes, p-values.

Run as a script with a release on the path, it prints that release's pins:

    PYTHONPATH=path/to/release python tests/release/survey.py > tests/release/VERSION.json
"""

import contextlib
import dataclasses
import importlib
import inspect
import io
import json
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import typer

import hetcp_jax as hc
from hetcp_jax import cli

MODULES = ("hetcp_jax", "hetcp_jax.core", "hetcp_jax.study", "hetcp_jax.cli")
CLASSES = (
    "hetcp_jax.Result",
    "hetcp_jax.RegressionResult",
    "hetcp_jax.Segmentation",
    "hetcp_jax.core.CoreResult",
    "hetcp_jax.core.Change",
    "hetcp_jax.VarianceResult",
    "hetcp_jax.RankResult",
    "hetcp_jax.Monitor",
    "hetcp_jax.Monitoring",
    "hetcp_jax.core.MonitorState",
    "hetcp_jax.core.NoiseModel",
    "hetcp_jax.core.Segments",
    "hetcp_jax.InterventionResult",
    "hetcp_jax.JointResult",
    "hetcp_jax.JointSegmentation",
    "hetcp_jax.LearntNoise",
    "hetcp_jax.RegressionSegmentation",
    "hetcp_jax.core.Effect",
    "hetcp_jax.core.JointChanges",
    "hetcp_jax.core.RegressionSegments",
)
# The reference calls these private, though their names do not show it.
PRIVATE = {
    "hetcp_jax.core.CoreResult": {"law", "unit", "count", "index"},
    "hetcp_jax.core.Change": {"count"},
    "hetcp_jax.core.MonitorState": {"count", "index", "sign", "offset", "scale", "season", "tracker"},
    "hetcp_jax.core.NoiseModel": {"count", "index"},
    "hetcp_jax.core.Segments": {"count", "index"},
    "hetcp_jax.core.Effect": {"count", "index"},
    "hetcp_jax.core.JointChanges": {"count", "index"},
    "hetcp_jax.core.RegressionSegments": {"count", "index"},
}

# Each costs a compilation, so the windows, rules and solvers are spread over the methods.
TESTS = {
    "SUCM": {},
    "HUCM": {},
    "SUAD": {},
    "HUAD": {},
    "VSU": {},
    "SCCM": {"lrv": "mac"},
    "HCCM": {"lrv": "bartlett", "bandwidth": 6.0},
    "SCAD": {"lrv": "tukey-hanning", "bandwidth": "newey-west"},
    "HCAD": {"lrv": "parzen", "bandwidth": "andrews"},
    "VSC": {"lrv": "bartlett"},
    "HUCM dense": {"solver": "dense"},
    "HUCM monte_carlo": {"solver": "monte_carlo"},
    "HUCM residuals": {"process": "residuals"},
    "HUCM scores": {"process": "scores"},
    "HUCM variance": {"of": "variance"},
    "HUCM rank": {"of": "rank"},
}
COMMANDS = (
    "test data.csv -c step -m HUCM -f json",
    "test data.csv -c step -m HUCM --adjust bh -f json",
    "regress data.csv -y step -x calm -m HUCM --process scores -f json",
    "segment data.csv -c step -f json",
    "test data.csv -c step -m HUCM",
    "test data.csv -c calm -m HUCM",
    "test data.csv -c absent",
    "test data.csv --no-such-flag",
    "test data.csv --alpha 5",
    "test data.csv --output data.csv",
    "test absent.csv",
    "regress data.csv -y step",
    "study absent.toml",
    "--version",
    "test data.csv -c step -m HUCM --of variance -f json",
    "test data.csv -c step -m HUCM --of ranks -f json",
    "segment data.csv -c step --adjust bh --season none -f json",
    "monitor data.csv -c step --history 60 --season none -f json",
    "test data.csv -c step -m HUCM --fail-on-change",
    "test data.csv -c step -m HUCM --fail-on-change --direction down",
    "segment data.csv -c step --fail-on-change",
    "monitor data.csv -c step --history 60 --season none --fail-on-change",
    "monitor data.csv -c step",
    "test data.csv --of skew",
    "segment data.csv --season 1",
    "segment data.csv -c step --season 100",
    "test data.csv -c step --at 2005-11 -f json",
    "test data.csv -c step --at 2020-01",
    "test data.csv --joint -f json",
    "segment data.csv --joint -f json",
    "regress data.csv -y step -x calm --segment -f json",
)


def table():
    """Autocorrelated noise whose scale triples. NumPy never changes the stream of `RandomState`."""
    shocks, late = np.random.RandomState(11).normal(size=(2, 121)), np.arange(120) >= 70
    calm, other = (shocks[:, 1:] + 0.3 * shocks[:, :-1]) * np.linspace(1, 3, 120)
    columns = {"calm": calm, "shifted": other + 1.5 * late, "step": other + 20 * late}
    return pd.DataFrame(columns, pd.date_range("2000-01-01", periods=120, freq="MS", name="date"))


def find(path):
    module, _, name = path.rpartition(".")
    return getattr(importlib.import_module(module), name)


def names():
    return {module: sorted(importlib.import_module(module).__all__) for module in MODULES}


def parameters(function):
    """A row of (name, kind, default) for each parameter, with None for no default."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def attributes(path):
    cls = find(path)
    fields = [field.name for field in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    return sorted({name for name in [*dir(cls), *fields] if name[0] != "_"} - PRIVATE.get(path, set()))


def signatures():
    found = {f"{module}.{name}": find(f"{module}.{name}") for module, own in names().items() for name in own}
    del found["hetcp_jax.cli.app"]
    for path in CLASSES:
        found |= {f"{path}.{name}": getattr(find(path), name, None) for name in attributes(path)}
    found["hetcp_jax.Monitor.__init__"] = hc.Monitor.__init__
    return {path: parameters(f) for path, f in found.items() if callable(f) and not inspect.isclass(f)}


def statuses():
    return {status.name: int(status) for status in hc.core.Status}


def flags():
    """For each command, each spelling of a flag with its default and what it takes."""
    root = typer.main.get_command(cli.app)
    return {
        name: {
            spelling: {
                "default": None if p.required else repr(p.default),
                "takes_value": not getattr(p, "is_flag", False),
                "repeatable": p.multiple,
                "variable": p.envvar,
            }
            for p in command.params
            for spelling in [*p.opts, *p.secondary_opts]
        }
        for name, command in {"hetcp": root, **root.commands}.items()
    }


def outcome(command):
    """The exit code of a command, and the type of each field in its first record."""
    out = io.StringIO()
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder), contextlib.redirect_stdout(out):
        table().to_csv(Path(folder, "data.csv"))
        code = cli.main(command.split() + ["--no-cache"] * ("data.csv" in command))
    record = json.loads(out.getvalue())[0] if command.endswith("json") else {}
    return {"code": code, "fields": {name: type(value).__name__ for name, value in record.items()}}


def columns():
    data = table()
    regression = hc.regression_test(data.step, data.calm, "HUCM", process="scores")
    return {
        "Result.to_frame": list(hc.mean_test(data.step, "HUCM").to_frame("bh")),
        "RegressionResult.coefficients": list(regression.coefficients()),
        "Segmentation.to_frame": list(hc.segment(data.step).to_frame()),
        "VarianceResult.to_frame": list(hc.variance_test(data.step, "HUCM").to_frame()),
        "RankResult.to_frame": list(hc.rank_test(data.step, "HUCM").to_frame()),
        "Monitoring.to_frame": list(hc.monitor(data.step, 60, season=None).to_frame()),
        "InterventionResult.to_frame": list(hc.intervention_test(data.step, 70).to_frame()),
        "JointResult.to_frame": list(hc.joint_test(data).to_frame()),
        "JointSegmentation.to_frame": list(hc.joint_segment(data).to_frame()),
        "RegressionSegmentation.to_frame": list(hc.regression_segment(data.step, data.calm).to_frame()),
    }


def numbers(test):
    """The statistic and the log p-value for no change, a doubtful one and a plain one."""
    data, method, options = table(), test.split()[0], dict(TESTS[test])
    X, function = np.cos(np.arange(120.0)), getattr(hc, options.pop("of", "mean") + "_test")
    results = [
        hc.regression_test(y, X, method, **options)
        if "process" in options
        else function(y, method, **options)
        for _, y in data.items()
    ]
    return [[float(result.statistic), float(result.log_pvalue)] for result in results]


if __name__ == "__main__":
    pins = {
        "names": names(),
        "signatures": signatures(),
        "attributes": {path: attributes(path) for path in CLASSES},
        "statuses": statuses(),
        "flags": flags(),
        "commands": {command: outcome(command) for command in COMMANDS},
        "columns": columns(),
        "numbers": {test: numbers(test) for test in TESTS},
    }
    # A line for each pin.
    sections = (
        f"{json.dumps(title)}: {{\n"
        + ",\n".join(f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in section.items())
        + "\n}"
        for title, section in pins.items()
    )
    print("{\n" + ",\n".join(sections) + "\n}")
