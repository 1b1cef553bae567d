"""The later rows of a long text table are parsed by pandas, and read just as the first ones are."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest

import hetcp_jax as hc
from hetcp_jax.files import delimited

# What may stand in one cell, or take the place of one line, far down the table.
CELLS = [
    "",
    "NA",
    ".",
    "n/a",
    " 7 ",
    "+3",
    "1e3",
    "inf",
    "nan",
    "-999",
    "5%",
    "3M",
    "<1",
    "2.5*",
    "1.234",
    "1,234",
]
CELLS += [
    "12,5",
    "Ice",
    "True",
    "007",
    "0x1F",
    "1_000",
    "−4.5",
    '"8"',
    '"a\nb"',
    '5"',
    "2020-01-01",
    "1" * 25,
]
LINES = [
    "",
    "# a, 1, 2",
    "Total{0}1{0}2{0}3{0}4{0}5",
    "{0}{0}{0}{0}{0}",
    "x{0}1",
    "1{0}2{0}3{0}4{0}5{0}6{0}7",
    " ",
]


def table(rng):
    """A text, and the options to read it with."""
    mark, decimal = [(",", "."), (";", ","), ("\t", "."), (";", ".")][rng.integers(4)]
    days = pd.date_range("2001-01-13", periods=60)
    times = [
        days.strftime("%Y-%m-%d"),
        days.strftime("%d.%m.%Y"),
        1900 + np.arange(60),
        rng.random(60).round(2),
    ]
    columns = {
        "when": times[rng.integers(4)],
        "level": rng.normal(size=60).round(rng.choice([1, 3, 20])),
        "count": rng.poisson(30, 60),
        "store": rng.choice(["12", "013"], 60) if rng.random() < 0.5 else ["12"] * 40 + ["013"] * 20,
        "late": np.where(np.arange(60) < rng.choice([2, 40]), np.nan, (1 + rng.random(60)).round(3)),
        "note": rng.choice(["", "ok"], 60),
    }
    text = pd.DataFrame(columns).to_csv(sep=mark, decimal=decimal, index=False, na_rep=rng.choice(["", "NA"]))
    lines, row, fault = text.splitlines(), rng.integers(25, 61), rng.random()
    if fault < 0.6:
        cells = lines[row].split(mark)
        cells[rng.integers(6)] = rng.choice(CELLS)
        lines[row] = mark.join(cells)
    elif fault < 0.8:
        lines[row] = rng.choice(LINES).format(mark)
    options = [{}, {}, {"by": "store"}, {"time": False}, {"missing": "Ice"}, {"columns": ["count", "late"]}]
    return "\n".join(lines) + "\n", options[rng.integers(6)]


def outcome(text, options):
    with warnings.catch_warnings(action="ignore"):
        try:
            frame = hc.read_table(io.StringIO(text), **options)
        except ValueError as error:
            return str(error)
    return frame.to_csv(), frame.attrs


@pytest.mark.parametrize(("seed", "wide"), [(0, 100), (1, 100), (2, 2), (3, 2)])
def test_both_ways_agree(monkeypatch, seed, wide):
    rng, parsed, extended = np.random.default_rng(seed), [], delimited.extended
    cases = [table(rng) for _ in range(100)]
    slow = [outcome(*case) for case in cases]
    monkeypatch.setattr(delimited, "_HEAD_CHARACTERS", 600)
    monkeypatch.setattr(delimited, "_WIDE", wide)
    monkeypatch.setattr(delimited, "extended", lambda *given: parsed.append(1) or extended(*given))
    for case, expected in zip(cases, slow, strict=True):
        assert outcome(*case) == expected, case
    assert len(parsed) > 60


def test_every_digit_is_kept(read):
    values = np.random.default_rng(0).normal(size=(3000, 2)) * [1, 1e-40]
    np.testing.assert_array_equal(read(pd.DataFrame(values, columns=["a", "b"]).to_csv(index=False)), values)


def test_too_many_cells_are_refused_before_they_are_read(read, monkeypatch):
    monkeypatch.setattr("hetcp_jax.files.limits.MAX_CELLS", 100_000)
    with pytest.raises(ValueError, match="60,001 rows by 2 columns"):
        read("a,b\n" + "1.5,2.5\n" * 60_000)
