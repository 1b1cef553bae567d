"""Files are written whole or not at all, never over the input, and names stay text."""

import csv
import io
import json
import os
import re
from pathlib import Path

import matplotlib
import pytest

TEST = "test data.csv -m HUCM"
NAMES = ["=1+1", "[bold]", "$x^$", "a\x1b[2Jb"]


def test_format_follows_the_ending(hetcp, table):
    run = hetcp(f"{TEST} --output out.json")
    assert (run.code, run.out) == (0, "")
    assert json.loads(Path("out.json").read_text()) == hetcp(f"{TEST} -f json").records
    hetcp(f"{TEST} --output out.json --format csv")
    assert Path("out.json").read_text() == hetcp(f"{TEST} -f csv -o -").out


@pytest.mark.parametrize("flag", ["--output", "--plot"])
@pytest.mark.parametrize("link", [None, os.link, os.symlink])
def test_input_is_never_overwritten(hetcp, table, flag, link):
    before = Path("data.csv").read_bytes()
    if link:
        link("data.csv", "other.png")
    assert "input file" in hetcp(f"{TEST} {flag} {'other.png' if link else './data.csv'}").error
    assert Path("data.csv").read_bytes() == before


def test_redirected_input_is_never_overwritten(hetcp, table, monkeypatch):
    with open("data.csv") as handle:
        monkeypatch.setattr("sys.stdin", handle)
        assert "input file" in hetcp("test - --output data.csv").error


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--output .", "is a folder"),
        ("--output absent/out.csv", "no folder"),
        ("--output out.xlsx", "cannot write"),
        ("--plot picture", ".png"),
        ("--plot a.png --output a.png", "both name"),
    ],
)
def test_bad_destination_is_refused_before_reading(hetcp, table, flags, cause):
    run = hetcp(f"{TEST} {flags}")
    assert cause in run.error and "read 120 rows" not in run.err


def test_a_picture_that_fails_never_costs_the_results(hetcp, table, monkeypatch):
    def fill_the_disk(figure, file, **_):
        file.write(b"half")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("matplotlib.figure.Figure.savefig", fill_the_disk)
    Path("a.png").write_text("old")
    error = hetcp(f"{TEST} --output out.csv --plot a.png").error
    assert "No space" in error and "results are complete" in error
    assert sorted(os.listdir()) == ["a.png", "data.csv", "out.csv"] and Path("a.png").read_text() == "old"
    assert Path("out.csv").read_text() == hetcp(f"{TEST} -f csv").out
    gated = hetcp(f"{TEST} --plot a.png --fail-on-change")
    assert (gated.code, gated.out) == (3, hetcp(TEST).out) and "No space" in gated.err


def test_results_that_fail_leave_the_old_file(hetcp, table, monkeypatch):
    def fill_the_disk(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", fill_the_disk)
    Path("out.csv").write_text("old")
    assert "No space" in hetcp(f"{TEST} --output out.csv --plot a.png").error
    assert sorted(os.listdir()) == ["data.csv", "out.csv"] and Path("out.csv").read_text() == "old"


def test_names_stay_text(hetcp, table):
    table.set_axis(NAMES, axis=1).to_csv("data.csv")
    shown = ["=1+1", "[bold]", "$x^$", r"a\x1b[2Jb"]
    run = hetcp(f"{TEST} --plot all.png")
    assert [line.split()[0] for line in run.out.splitlines()[3:7]] == shown
    assert "\x1b" not in run.out + run.err
    assert Path("all.png").read_bytes().startswith(b"\x89PNG")
    rows = csv.DictReader(io.StringIO(hetcp(f"{TEST} -f csv").out))
    assert [row["series"] for row in rows] == ["'=1+1", *shown[1:]]
    assert [record["series"] for record in hetcp(f"{TEST} -f json").records] == NAMES
    assert hetcp(f"{TEST} -c $x^$ --plot one.svg").code == 0
    assert "$x^$" in Path("one.svg").read_text()


@pytest.mark.parametrize("label", ["${}-$8", "$x^${}"])
@pytest.mark.parametrize(
    "line",
    [
        "segment data.csv -c step",
        "segment data.csv",
        "test data.csv -c step",
        "test data.csv -c step --at 70 --trend",
        "monitor data.csv -c step --history 60",
    ],
)
def test_row_labels_are_drawn_as_typed(hetcp, table, line, label):
    table.set_axis(map(label.format, range(120))).to_csv("data.csv", index_label="time")
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        assert hetcp(f"{line} --plot a.svg").code == 0
    shown = re.findall(r">([^<>]*)</text>", Path("a.svg").read_text())
    assert len(set(shown) & set(map(label.format, range(120)))) > 3
