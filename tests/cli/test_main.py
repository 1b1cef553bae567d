"""Exit codes, errors and the cost of starting."""

import os
import subprocess
import sys

import pytest

import hetcp_jax as hc


def test_version(hetcp):
    assert hetcp("--version")[:2] == (0, f"hetcp {hc.__version__}\n")


def test_version_from_a_source_tree():
    """The interpreter finds the dependencies, but no record of an installed hetcp_jax."""
    script = """
import importlib.metadata, runpy
importlib.metadata.Distribution.discover = classmethod(lambda cls, **_: iter(()))
runpy.run_module("hetcp_jax", run_name="__main__")
"""
    done = subprocess.run([sys.executable, "-c", script, "--version"], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, f"hetcp {hc.__version__}\n")


def test_help_and_bad_flags_load_nothing_heavy():
    script = """
import sys
from hetcp_jax.cli import main
for command in ([], ["test"], ["regress"], ["segment"], ["study"]):
    assert main([*command, "--help"]) == 0
assert main(["test", "data.csv", "--method", "HCMC"]) == 2
assert not {"jax", "pandas", "numpy", "matplotlib"} & set(sys.modules)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_exit_code_reaches_the_shell(tmp_path):
    command = [sys.executable, "-m", "hetcp_jax", "test", os.fspath(tmp_path / "absent.csv")]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr.endswith("absent.csv: No such file or directory\n") and done.stderr.count("\n") == 1


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--column stepp", "did you mean 'step'"),
        ("--method HCMC", "unknown --method"),
        ("--format xml", "table, json, csv"),
        ("--transform logs", "log-diff"),
        ("--adjust fdr", "holm"),
        ("--alpha 5", "between 0 and 1"),
        ("--alpha nan", "between 0 and 1"),
        ("--seed -1", "--seed"),
        ("--draws 0", "draws"),
        ("--bandwidth 5", "--lrv bartlett"),
        ("--lrv bartlett --bandwidth wide", "newey-west"),
        ("--lrv bartlett --bandwidth 500", "too large"),
        ("--start 2030", "no rows are left"),
        ("--end 2000-03", "at least 10"),
        ("--end 2000-01 --transform diff", "at least 10"),
        ("--time date --no-time", "contradict"),
        ("--sheet 2", "not a workbook"),
    ],
)
def test_bad_input_is_one_line(hetcp, table, flags, cause):
    assert cause in hetcp(f"test data.csv {flags}").error


@pytest.mark.parametrize("line", ["test", "test data.csv --colum x", "test data.csv --seed x", "tset"])
def test_bad_usage(hetcp, line):
    run = hetcp(line)
    assert (run.code, run.out) == (2, "") and "Usage" in run.err


def test_a_fault_is_not_blamed_on_the_input(hetcp, table, monkeypatch):
    monkeypatch.setattr("hetcp_jax.Result._ask", lambda *_, **__: {}["key"])
    run = hetcp("test data.csv")
    assert run.code == 1 and "HETCP_DEBUG" in run.err and "Traceback" not in run.err
    monkeypatch.setenv("HETCP_DEBUG", "1")
    with pytest.raises(KeyError):
        hetcp("test data.csv")
