import itertools
import signal
import sys

import pandas as pd
import pytest

from hetcp_jax.cli import main
from hetcp_jax.study import counting, read_study
from tests.study.support import CHUNK, DESIGN, command, uninterrupted


def test_a_study_writes_its_table_and_plots_and_prints_percentages(tmp_path, capsys):
    out = tmp_path / "new" / "study"
    assert main([*command(out), "--plot"]) == 0
    printed, notes = capsys.readouterr()
    assert (out / "rates.csv").read_text() == uninterrupted()
    assert all((out / name).read_bytes().startswith(b"\x89PNG") for name in ("size.png", "power.png"))
    assert notes.startswith("Simulating on the CPU\nWrote") and "Size-adjusted power" in printed
    percent = [f"{100 * rate:.1f}" for rate in pd.read_csv(out / "rates.csv")["rate"]]
    assert [word for line in printed.splitlines()[2:6] for word in line.split()[-2:]] == percent


def test_a_table_for_latex_has_the_rates_in_the_layout_that_was_asked_for(tmp_path, capsys):
    table = tmp_path / "table.tex"
    assert main([*command(tmp_path), "--output", str(table)]) == 0
    rates = pd.read_csv(tmp_path / "rates.csv")
    assert all(f" {100 * rate:.1f} " in table.read_text() for rate in rates["rate"])
    before = table.read_text()
    assert main([*command(tmp_path), "--output", str(table), "--rows", "size"]) == 2
    assert ("rows has 'size'" in capsys.readouterr().err, table.read_text()) == (True, before)


def test_a_picture_that_fails_never_costs_the_table(tmp_path, capsys):
    (tmp_path / "size.png").mkdir()
    assert main([*command(tmp_path), "--plot"]) == 2
    printed, notes = capsys.readouterr()
    assert "Size-adjusted power" in printed and "size.png could not be drawn" in notes
    assert (tmp_path / "power.png").exists() and (tmp_path / "rates.csv").read_text() == uninterrupted()


def test_each_level_gets_its_rows_and_its_table(tmp_path, capsys):
    assert main([*command(tmp_path), "--alpha", "0.01", "--alpha", "0.1"]) == 0
    assert pd.read_csv(tmp_path / "rates.csv")["alpha"].tolist() == [0.01, 0.1] * 8
    printed = capsys.readouterr().out
    assert "at the 1% level" in printed and "at the 10% level" in printed


def test_ctrl_c_saves_everything_and_the_same_command_resumes(tmp_path, capsys, monkeypatch):
    rounds = itertools.count(1)

    def interrupt(saver):
        if next(rounds) == 3:
            signal.raise_signal(signal.SIGINT)

    # A job in the background inherits an ignored SIGINT.
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    with monkeypatch.context() as patch:
        patch.setattr(counting._Saver, "save_if_due", interrupt)
        code = main(command(tmp_path))
    signal.signal(signal.SIGINT, handler)
    assert code == 130
    assert "same command resumes" in capsys.readouterr().err
    assert read_study(tmp_path)["replications"].max() == 3 * CHUNK
    assert main(command(tmp_path)) == 0
    assert "Resuming with 9% done" in capsys.readouterr().err
    assert (tmp_path / "rates.csv").read_text() == uninterrupted()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["paper-sise"], "Did you mean paper-size"),
        ([DESIGN, "--replications", 0], "replications must be"),
        ([DESIGN, "--method", "HUCN"], "unknown method"),
        ([DESIGN, "--plot"], "add --out"),
        ([DESIGN, "--processes", 2], "give all three"),
    ],
)
def test_bad_input_is_one_line_and_exit_2(arguments, message, capsys):
    assert main(["study", *map(str, arguments)]) == 2
    out, err = capsys.readouterr()
    assert not out and message in err and err.count("\n") == 1


def test_missing_matplotlib_is_reported_before_the_work(tmp_path, capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    assert main([*command(tmp_path), "--plot"]) == 2
    assert "hetcp_jax[plot]" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
