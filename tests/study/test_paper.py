"""The built-in designs against the paper's printed tables, in both precisions."""

import tomllib
from importlib import resources

import numpy as np
import pandas as pd
import pytest
from paper_tables import LIMIT, compare, printed

import hetcp_jax as hc
from hetcp_jax.study.design import load_design

METHODS = ["SUCM", "HUCM", "VSU"]


def built_in(table):
    return tomllib.loads((resources.files("hetcp_jax.study") / "builtin" / f"paper-{table}.toml").read_text())


def some_cells(dtype):
    """Cells of both tables in one design, so that they share a program."""
    size, power = built_in("size"), built_in("power")
    grids = [size["grid"][0] | {"n": 128, "scale": "a1"}, power["grid"][1]]
    design = power | {"errors": size["errors"] | power["errors"], "grid": grids}
    return hc.run_study(design, 2000, methods=METHODS, size_adjusted=False, dtype=dtype)


@pytest.fixture(scope="module")
def rates():
    return some_cells("float64")


@pytest.mark.parametrize("table", ["size", "power"])
def test_the_built_in_design_has_the_printed_cells(table):
    design, paper = load_design(f"paper-{table}"), printed(table)
    ours = pd.DataFrame(labels | {"method": m.name} for labels, _ in design.rows for m in design.methods)
    assert len(ours) == len(paper) == len(paper.merge(ours))


@pytest.mark.parametrize(("table", "count"), [("size", 18), ("power", 12)])
def test_u_cells_match_the_printed_ones(rates, table, count):
    distance = compare(table, rates[rates["measure"] == table])["z"].dropna()
    assert len(distance) == count
    assert distance.abs().max() < LIMIT


@pytest.mark.slow
def test_float32_gives_the_same_rates_within_sampling_error(rates):
    single = some_cells("float32")
    assert not single["failed"].any()
    assert not single["rate"].equals(rates["rate"])
    assert (abs(single["rate"] - rates["rate"]) <= 4 * np.hypot(single["se"], rates["se"])).all()
