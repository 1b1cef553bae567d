"""Tables of years by months or quarters."""

import calendar

import numpy as np
import pandas as pd
import pytest

VALUES = np.random.default_rng(0).normal(size=(11, 12)).round(2)
NAMES = list(calendar.month_abbr)[1:]
MONTHS = pd.period_range("2000-01", periods=VALUES.size, freq="M")
WIDE = pd.DataFrame(VALUES, pd.RangeIndex(2000, 2011, name="Year"), NAMES)
ALIGNED = [
    f" {year}" + "".join(f"{x:7.2f}" for x in row) for year, row in zip(WIDE.index, VALUES, strict=True)
]

FORMS = {
    "names": WIDE.to_csv(),
    "with the year's mean": WIDE.assign(Annual=1.5).to_csv(),
    "newest first": WIDE[::-1].to_csv(),
    "numbers": WIDE.set_axis(range(1, 13), axis=1).to_csv(),
    "years across": WIDE.T.to_csv(),
    "no name for the years": ["     " + "".join(f"{name:>7}" for name in NAMES), *ALIGNED],
    "no names": ALIGNED,
    "span above and code below": [" 2000  2010", *ALIGNED, "  -99.99", "  An index from somewhere"],
}


@pytest.mark.parametrize("form", FORMS)
def test_stacked_or_pointed_out(read, form):
    frame = read(FORMS[form], stack=True)
    assert frame["value"].to_dict() == dict(zip(MONTHS, VALUES.ravel(), strict=True))
    assert frame.index.is_monotonic_increasing and frame.shape[1] == 1
    plain = read(FORMS[form])
    assert "--stack" in " ".join(plain.attrs["notes"])
    np.testing.assert_array_equal(plain.iloc[:, :12], VALUES)


@pytest.mark.parametrize("last", [" 2011   0.25  -1.50", " 2011   0.25  -1.50" + "-999.90" * 10])
def test_unfinished_year(read, last):
    frame = read([*ALIGNED, last], stack=True, missing=-999.9)
    assert frame["value"].dropna().tolist() == [*VALUES.ravel(), 0.25, -1.5]


@pytest.mark.parametrize("names", [["Q1", "Q2", "Q3", "Q4"], ["Qtr1", "Qtr2", "Qtr3", "Qtr4"]])
def test_quarters_by_group_in_a_window(read, names):
    sites = {"a": WIDE.iloc[:, :4], "b": WIDE.iloc[:, 4:8]}
    text = pd.concat({site: x.set_axis(names, axis=1) for site, x in sites.items()}, names=["site"]).to_csv()
    frame = read(text, "value", stack=True, by="site", start="2000Q3")
    assert frame.loc["b", "value"].tolist() == VALUES[:, 4:8].ravel()[2:].tolist()
    assert frame.loc["b"].index[0] == pd.Period("2000Q3")
    with pytest.raises(ValueError, match="--by 'site'"):
        read(text, stack=True)


@pytest.mark.parametrize(
    "table", [WIDE.iloc[:, :5], WIDE[NAMES[9:] + NAMES[:9]], WIDE.reset_index(drop=True)]
)
def test_other_tables_are_refused(read, table):
    with pytest.raises(ValueError, match="--stack needs a column of years"):
        read(table.to_csv(), stack=True)


def test_bad_cell_is_reported_with_its_line(read):
    with pytest.raises(ValueError, match="line 13.*'oops'"):
        read(WIDE.to_csv() + "2011,1,oops" + ",1" * 10, stack=True)
