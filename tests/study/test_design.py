"""Designs are data: what they expand to, and how mistakes in them are named."""

from pathlib import Path

import numpy as np
import pytest

from hetcp_jax.study.design import load_design

GRID = "[[grid]]\nn = 20\n"


def cells(**grid):
    return [cell for _, cell in load_design({"grid": {"n": 20, **grid}}).rows]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("method = 'HUCM'\n" + GRID, "unknown key 'method'.*Did you mean 'methods'"),
        ("format = 2\n" + GRID, "format 2.*upgrade"),
        ("methods = ['HUCM']", "no grid"),
        ("methods = []\n" + GRID, "methods is empty"),
        ("methods = ['HUCN']\n" + GRID, "unknown method 'HUCN'"),
        ("methods = ['HUCM', 'hucm']\n" + GRID, "two methods are called 'HUCM'"),
        ("methods = [{method = 'HCCM', lags = 3}]\n" + GRID, "unknown key 'lags'"),
        ("methods = [{method = 'HCCM', lrv = 'mac', bandwidth = -1}]\n" + GRID, "bandwidth must be positive"),
        ("methods = [{method = 'HUCM', solver = 'dense'}]\n[[grid]]\nn = 9999", "use solver='fast'"),
        ("[[grid]]\nscale = 'a1'", "'n' is missing"),
        ("[[grid]]\nn = 3", "n must be .* at least 10, not 3"),
        ("[[grid]]\nn = []", "n is an empty list"),
        ("[[grid]]\nn = 10_000_000_000", "exceeds the limit"),
        (GRID + GRID + "scales = 'a1'", "grid 2: unknown key 'scales'"),
        (GRID + "scale = 'a5'", "unknown scale 'a5'"),
        (GRID + "errors = {kind = 'os.getcwd'}", "unknown kind 'os.getcwd'"),
        (GRID + "errors = {ar = 0.5}", "'kind' is missing"),
        (GRID + "errors = {kind = 'arma', rho = 0.5}", "unknown key 'rho'"),
        (GRID + "errors = {kind = 'arma', ar = '1/2'}", "ar must be a finite number, not '1/2'"),
        (GRID + "errors = {kind = 'arma', ar = [0.5, 0.5]}", r"ar = \[0.5, 0.5\] is explosive or has a unit"),
        (GRID + "errors = {kind = 'arma', ar = '$rho'}", "needs values for 'rho'"),
        (GRID + "errors = {kind = 'arma', ar = '$rho'}\nrho = [0.5, 1.1]", r"ar = \[1.1\] is explosive"),
        (GRID + "errors = {kind = 'arma', ar = '$rate'}\nrate = 0.5", "'rate' is a column of the results"),
        (GRID + "errors = {kind = 'arma', burn_in = 10_000_000_000}", "burn_in.*exceeds"),
        (GRID + f"errors = {{kind = 'arma', ma = {[0] * 1001}}}", "ma has 1,001 values"),
        (GRID + "errors = {kind = 'student_t', df = 0}", "df must be a positive"),
        (GRID + "errors = {kind = 'garch', omega = 1}", "needs a value for alpha and beta"),
        (GRID + "[errors]\nwild = {kind = 'garch', omega = 1, alpha = 0.3, beta = 0.7}", "'wild'.*explosive"),
        (GRID + "errors = {kind = 'garch', omega = 1, alpha = 0, beta = 0.999999}", "set burn_in"),
        (GRID + "mean = {kind = 'step', at = 10, level = 1}", "between 0 and 1"),
        (GRID + "mean = {kind = 'step', at = 0.5, level = nan}", "level must be a finite number"),
        (GRID + "mean = {kind = 'steps', at = [0.2, 0.6], levels = [0, 1]}", "2 dates need 3 levels"),
        (GRID + "scale = {kind = 'burst', start = 0.6, end = 0.4, level = 2}", "later than"),
        (GRID + "scale = {kind = 'step', at = 0.5, level = -1}", "not negative, but is -1 at t = 0.55"),
        ("n: 20", "not a TOML file"),
    ],
    ids=lambda value: value[-30:],
)
def test_a_mistake_is_named_with_its_file(tmp_path, text, message):
    path = tmp_path / "mine.toml"
    path.write_text(text)
    with pytest.raises(ValueError, match=f"mine.toml: .*{message}"):
        load_design(path)


def test_a_misspelt_built_in_design_gets_a_hint():
    with pytest.raises(FileNotFoundError, match="Did you mean paper-size"):
        load_design("paper_size")


def test_a_grid_too_large_is_refused_before_it_is_expanded():
    with pytest.raises(ValueError, match="50,000 cells"):
        cells(n=range(10, 10_010), scale=["a1", "a2", "a3", "a4", "sin"])


def test_the_example_multiplies_only_the_cells_that_use_a_variable():
    rows = load_design(Path(__file__).parents[2] / "examples" / "study.toml").rows
    assert [labels["shift"] for labels, _ in rows] == [None, 0.5, 1.0, 2.0] * 4


def test_spelling_does_not_change_a_cell():
    errors = {"kind": "arma", "ar": 0.5}, {"ma": [], "ar": [0.5], "kind": "arma"}
    scales = "a3", {"kind": "step", "level": 4.0, "at": 0.5}
    assert len({cell.definition for cell in cells(errors=errors, scale=scales)}) == 1


def test_the_papers_five_scales():
    t = np.arange(1, 21) / 20
    steps = [np.where(t > 0.5, after, before) for before, after in [(0.25, 0.5), (1, 4), (1, 0.25)]]
    scales = [cell.scale for cell in cells(scale=["a1", "a2", "a3", "a4", "sin"])]
    np.testing.assert_allclose(scales, [t / 2, *steps, np.sin(np.pi * t)], atol=1e-15)


def test_a_persistent_process_gets_a_longer_burn_in():
    (cell,) = cells(errors={"kind": "garch", "omega": 1, "alpha": 0.05, "beta": 0.949})
    assert 0.999 ** dict(cell.errors.static)["burn_in"] < 1e-4


def test_chosen_methods_may_name_those_of_the_design():
    design = {"methods": [{"name": "mine", "method": "HCCM", "lrv": "parzen"}], "grid": {"n": 20}}
    methods = load_design(design, ["mine", "all"]).methods
    assert (len(methods), methods[0].options.lrv) == (11, "parzen")


def test_two_functions_of_one_name_are_not_mistaken_for_each_other():
    with pytest.raises(ValueError, match="two functions have this name"):
        cells(scale=[lambda t: t, lambda t: 2 * t])
