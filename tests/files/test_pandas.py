"""Whatever pandas writes with `to_csv` reads back equal."""

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st


def dates(frequency, **options):
    return lambda n: pd.date_range("2024-03-30 08:00", periods=n, freq=frequency, **options)


def periods(frequency):
    return lambda n: pd.period_range("2019-11-03", periods=n, freq=frequency)


INDEXES = {
    "none": None,
    "positions": pd.RangeIndex,
    "tens": lambda n: pd.Index(10 * np.arange(1, n + 1)),
    "years": lambda n: pd.Index(1950 + np.arange(n)),
    "seconds": lambda n: pd.Index(np.arange(n) / 8),
    "labels": lambda n: pd.Index([f"run {i}" for i in range(n)]),
    "days": dates("D", normalize=True),
    "month ends": dates("ME", normalize=True),
    "hours": dates("h"),
    "milliseconds": dates("1500ms"),
    "nanoseconds": dates("1000000001ns"),
    "utc": dates("h", tz="UTC"),
    "summer time": dates("3h", tz="Europe/Berlin"),
    "months": periods("M"),
    "quarters": periods("Q"),
    "annual periods": periods("Y"),
    "daily periods": periods("D"),
    "hourly periods": periods("h"),
    "weeks": periods("W"),
    "durations": lambda n: pd.timedelta_range(0, periods=n, freq="90min"),
    "clocks": lambda n: pd.Index(dates("min")(n).time),
}
COLUMNS = {
    "float": lambda rng, n: rng.normal(size=n),
    "float32": lambda rng, n: rng.normal(size=n).astype(np.float32),
    "three decimals": lambda rng, n: rng.uniform(1, 900, n).round(3),
    "tiny": lambda rng, n: rng.normal(size=n) * 1e-9,
    "huge": lambda rng, n: rng.normal(size=n) * 1e21,
    "gaps": lambda rng, n: np.where(np.arange(n) % 5 == 2, np.nan, rng.normal(size=n)),
    "digits": lambda rng, n: rng.integers(0, 10, n),
    "hundreds": lambda rng, n: rng.integers(100, 1000, n),
    "like years": lambda rng, n: rng.integers(1900, 2100, n),
    "signed": lambda rng, n: rng.integers(-(10**6), 10**6, n),
    "nullable": lambda rng, n: pd.array(
        [None if i % 7 == 3 else rng.integers(500) for i in range(n)], "Int64"
    ),
    "bool": lambda rng, n: rng.permutation(n) % 2 == 0,
}
NAMES = [["requests", "b", "c", "d"], ["load (kW)", "x, y", "a;b", "p95"], [0, 1, 2, 3]]


@st.composite
def written(draw):
    def pick(choices):
        return draw(st.sampled_from(list(choices)))

    rng, n = np.random.default_rng(draw(st.integers(0, 2**32))), pick([24, 12, 61])
    kinds = draw(st.lists(st.sampled_from(list(COLUMNS)), min_size=1, max_size=4))
    index, sep = INDEXES[pick(INDEXES)], pick(",;\t| ")
    # Numbers for names above bare numbers are a row like any other.
    names = pick(NAMES if index else NAMES[:2])
    frame = pd.DataFrame({name: COLUMNS[kind](rng, n) for name, kind in zip(names, kinds, strict=False)})
    if index:
        frame.index = index(n).rename(pick([None, "timestamp", "time"]))
    options = {"sep": sep, "decimal": pick(".," if sep == ";" else "."), "quoting": pick([0, 0, 1, 2])}
    # Between spaces, a gap needs a mark.
    options["na_rep"] = pick(["NaN"] if sep == " " or frame.shape[1] == 1 and not index else ["", "NaN"])
    return frame, frame.to_csv(index=bool(index), **options)


@settings(derandomize=True, database=None, deadline=None, max_examples=400)
@given(written())
def test_round_trip(read, case):
    expected, text = case
    frame = read(text)
    assert list(frame) == list(map(str, expected))
    for name, column in expected.items():
        dtype = np.float32 if column.dtype == np.float32 else float
        np.testing.assert_array_equal(
            frame[str(name)].to_numpy(dtype), column.to_numpy(dtype, na_value=np.nan)
        )
    if isinstance(expected.index, pd.DatetimeIndex):
        assert list(frame.index) == list(expected.index)
