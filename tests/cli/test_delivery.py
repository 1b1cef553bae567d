"""Files are written whole or not at all, never over the input, and names stay text."""

import csv
import io
import json
import os
from pathlib import Path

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


def test_failed_run_leaves_the_old_files(hetcp, table, monkeypatch):
    def fill_the_disk(figure, file, **_):
        file.write(b"half")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("matplotlib.figure.Figure.savefig", fill_the_disk)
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
