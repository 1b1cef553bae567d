"""The days that the user named as holidays."""

import datetime
import os
import re
from collections.abc import Callable, Container, Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hetcp_jax.text import quoted
from hetcp_jax.times.axis import STANDARD, TimeAxis

# As in US, DEU or DE-BY.
_COUNTRY = re.compile(r"([A-Za-z]{2,20})(?:[-_](\w{1,20}))?")
_FORMS = "give dates, a file of dates, or a country such as 'US' or 'DE-BY'"


def _of_country(code: str, region: str | None) -> Container[datetime.date]:
    try:
        import holidays
    except ImportError:
        raise ValueError(
            f"the holidays of {quoted(code)} need the package holidays; run: pip install holidays"
        ) from None
    try:
        return holidays.country_holidays(
            code.upper() if len(code) < 4 else code, subdiv=region and region.upper()
        )
    except NotImplementedError:
        name = quoted(code if region is None else f"{code}-{region}")
        raise ValueError(f"holidays is {name}, which is no file and no known country; {_FORMS}") from None


def _of_labels(labels: Any) -> set[datetime.date]:
    index = pd.Index(list(labels), tupleize_cols=False).dropna()
    if not len(index):
        return set()
    axis = TimeAxis(index)
    if axis.kind != "dates":
        if len(index) == 1:
            raise ValueError(f"holidays holds {quoted(index[0])}, which is no date; {_FORMS}")
        return {day for label in index for day in _of_labels([label])}
    if isinstance(axis.stamps, pd.PeriodIndex):
        return {day for span in axis.stamps for day in pd.date_range(span.start_time, span.end_time).date}
    return set(axis.wall.date)


def as_holidays(holidays: Any, read: Callable[[Path], Iterable[Any]]) -> Container[datetime.date]:
    """Dates in any container, one date, a country, or a file whose dates `read` gives."""
    if isinstance(holidays, os.PathLike) or (isinstance(holidays, str) and os.path.isfile(holidays)):
        return _of_labels(read(Path(holidays)))
    if isinstance(holidays, str):
        if country := _COUNTRY.fullmatch(holidays):
            return _of_country(*country.groups())
        if TimeAxis(pd.Index([holidays])).kind != "dates":
            raise ValueError(f"holidays is {quoted(holidays)}, which is no file; {_FORMS}")
    if isinstance(holidays, str | datetime.date | np.datetime64 | pd.Period):
        return _of_labels([holidays])
    # Those of the package holidays learn each year when they are first asked for it.
    if hasattr(holidays, "expand") or (
        isinstance(holidays, Container) and not isinstance(holidays, Iterable)
    ):
        return holidays
    if isinstance(holidays, pd.DataFrame) or not isinstance(holidays, Iterable):
        raise ValueError(f"holidays is a {type(holidays).__name__}; {_FORMS}")
    return _of_labels(label.as_py() if hasattr(label, "as_py") else label for label in holidays)


def on_holidays(holidays: Container[datetime.date], axis: TimeAxis | None, title: str) -> np.ndarray:
    """Which times lie on one, by the local clock."""
    if axis is None or axis.calendar != STANDARD:
        raise ValueError(f"holidays need dates, and {title} has none; give it an index of dates")
    codes, days = pd.factorize(axis.wall.normalize())
    return np.array([*(day in holidays for day in days.date), False])[codes]
