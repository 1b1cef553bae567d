"""From the flags to the library's arguments: the series, transformed and split by group, and their dates."""

import itertools
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import hetcp_jax as hc
from hetcp_jax.cli import messages
from hetcp_jax.cli.flags import Input, Noise
from hetcp_jax.files.days import read_days
from hetcp_jax.files.table import read_table
from hetcp_jax.text import quoted
from hetcp_jax.times.axis import TimeAxis, time_text
from hetcp_jax.times.cadence import Clock
from hetcp_jax.times.holidays import as_holidays, on_holidays
from hetcp_jax.times.window import is_among

_YEARS = range(1000, 3000)


class Refusal(NamedTuple):
    """Why a series was not tested, as a code for the results and in words."""

    status: str
    reason: str


@dataclass(frozen=True)
class Selection:
    """Every series by name in the order of the file: those that can go on, and those that cannot."""

    names: list[str]
    series: pd.DataFrame | dict[str, Any]
    refused: dict[str, Refusal]
    weights: dict[str, pd.Series] = field(default_factory=dict)  # of each series, if they have any
    holidays: Any = None

    @property
    def counting(self) -> dict[str, Any]:
        """The library's arguments that go with `argument`."""
        weights: Any = self.weights or None
        if weights and (len(self.names) == 1 or isinstance(self.series, pd.DataFrame)):
            weights = next(iter(weights.values()))
        return {"weights": weights, "holidays": self.holidays}

    @property
    def argument(self) -> pd.Series | pd.DataFrame | dict[str, pd.Series]:
        """What the library is given. A series on its own gets a summary in words, and errors."""
        return self.series[self.names[0]].rename(self.names[0]) if len(self.names) == 1 else self.series


def read(
    source: Input, columns: Sequence[str] | None, quiet: bool, notes: list[str] | None = None
) -> pd.DataFrame:
    """Read the file, and say what was read. That is also added to any `notes`."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        frame = read_table(
            source.file,
            columns,
            time=False if source.no_time else source.time,
            by=source.by,
            start=source.start,
            end=source.end,
            sheet=source.sheet,
            header_row=source.header_row,
            delimiter=source.delimiter,
            decimal=source.decimal,
            date_order=source.date_order,
            encoding=source.encoding,
            missing=source.missing,
            time_along=source.time_along,
            repeats=source.repeats,
            stack=source.stack,
            keep_codes=source.keep_codes,
        )
    if notes is not None:
        notes += [f"{line[0].upper()}{line[1:]}." for line in (frame.attrs["summary"], *frame.attrs["notes"])]
    doubts = {str(warning.message) for warning in caught}
    if not quiet:
        messages.say(frame.attrs["summary"])
    for line in frame.attrs["notes"]:
        if line in doubts:
            messages.warn(line)
        elif not quiet:
            messages.note(line)
    if "diff" in source.transform and not quiet:
        _note_unit(frame)
    frame.attrs = {}  # pandas would copy them into every slice
    return frame


def _note_unit(frame: pd.DataFrame) -> None:
    """Say what differences are per, if the values are not evenly spaced."""
    for _, table in groups(frame):
        clock = Clock.of(axis := TimeAxis(table.index))
        if (np.diff(clock.elapsed(axis)) != 1).any() or table.isna().to_numpy().any():
            unit = f"step of {clock.spacing}" if clock.scale == "number" else clock.spacing
            messages.note(f"differences are per {unit}, also across gaps")
            return


def groups(frame: pd.DataFrame) -> Iterator[tuple[str | None, pd.DataFrame]]:
    """Each group of a long table with its own times, or else the whole table."""
    if frame.index.nlevels == 1:
        yield None, frame
    else:
        levels = list(range(frame.index.nlevels - 1))
        for labels, table in frame.groupby([frame.index.get_level_values(i) for i in levels], sort=False):
            yield ", ".join(labels), table.droplevel(levels)


def series_name(group: str | None, column: str, columns: int) -> str:
    return column if group is None else group if columns == 1 else f"{group}: {column}"


def without_logarithm(frame: pd.DataFrame, transform: str, group: str | None) -> dict[str, Refusal]:
    """The columns to which the transform cannot be applied."""
    refused, advice = {}, "leave it out" if transform == "log" else "use --transform diff"
    for j in np.flatnonzero((frame.to_numpy() <= 0).any(axis=0)) if "log" in transform else ():
        column = frame.iloc[:, j]
        row = int(np.argmax(column <= 0))
        name = quoted(column.name) + ("" if group is None else f" of {quoted(group)}")
        refused[column.name] = Refusal(
            "not_positive",
            f"--transform {transform} needs positive values, but {name} is {column.iloc[row]:g} at "
            f"{time_text(frame.index[row])}; {advice}",
        )
    return refused


def transformed(frame: pd.DataFrame, transform: str) -> pd.DataFrame:
    """A difference is a value less the last one, per step of time between them, and has the later time."""
    if transform == "none":
        return frame
    levels = frame.astype(np.float64)
    if "log" in transform:
        levels = np.log(levels)
    if "diff" not in transform:
        return levels
    axis = TimeAxis(frame.index)
    times = pd.DataFrame(np.where(levels.isna(), np.nan, Clock.of(axis).elapsed(axis)[:, None]))
    rates = (levels - levels.ffill().shift()) / (times - times.ffill().shift()).to_numpy()
    # Infinity less infinity would pass for a gap.
    return rates.mask(np.isinf(levels), levels).iloc[1:]


def holidays_argument(holidays: str | None, source: Input) -> Any:
    return (
        None if holidays is None else as_holidays(holidays, lambda path: read_days(path, source.date_order))
    )


def _without_holidays(table: pd.DataFrame, holidays: Any, transform: str) -> pd.DataFrame:
    """The library leaves them out, but a transform must not use them before that."""
    if holidays is None or transform == "none":
        return table
    return table.mask(
        pd.Series(on_holidays(holidays, TimeAxis(table.index), "the file"), table.index), axis=0
    )


def weights_column(frame: pd.DataFrame, columns: list[str] | None, wanted: str | None) -> str | None:
    """Its name in a frame that was read with all columns, or with it after these."""
    return None if wanted is None else covariates(frame, columns, [wanted], "--weights")[0]


def choose_series(
    frame: pd.DataFrame, transform: str, weights: str | None = None, holidays: Any = None
) -> Selection:
    """The series of a wide or long table, transformed. One column may hold their `weights`."""
    known: dict[str, pd.Series] = {}
    names: list[str] = []
    refused: dict[str, Refusal] = {}
    series: dict[str, pd.Series] = {}
    for group, whole in groups(frame):
        table = _without_holidays(
            whole if weights is None else whole.drop(columns=weights), holidays, transform
        )
        name_of = {column: series_name(group, column, table.shape[1]) for column in table}
        known |= {} if weights is None else dict.fromkeys(name_of.values(), whole[weights])
        names += name_of.values()
        bad = without_logarithm(table, transform, group)
        refused |= {name_of[column]: refusal for column, refusal in bad.items()}
        table = transformed(table.drop(columns=list(bad)) if bad else table, transform)
        if group is not None:
            series |= {name_of[column]: values for column, values in table.items()}
    check_distinct(names)
    report_refusals(refused, len(names))
    # The reader has settled what repeated times mean. In a frame, the library would look for labels again.
    return Selection(
        names, series or (table if table.index.is_unique else dict(table.items())), refused, known, holidays
    )


def regressions(
    frame: pd.DataFrame,
    explaining: list[str],
    transform: str,
    weights: str | None = None,
    holidays: Any = None,
) -> Selection:
    """For each group and each other column, the transformed table of that and then the regressors.

    Each has its own gaps, and with them its own differences and seasons.
    """
    names, tables, refused, known = [], {}, {}, dict[str, pd.Series]()
    responses = [name for name in frame if name not in (*explaining, weights)]
    for (group, whole), y in itertools.product(groups(frame), responses):
        table, name = whole[[y, *explaining]], series_name(group, y, len(responses))
        table = _without_holidays(table.mask(table.isna().any(axis=1), axis=0), holidays, transform)
        known |= {} if weights is None else {name: whole[weights]}
        names.append(name)
        if bad := list(without_logarithm(table, transform, group).values()):
            refused[name] = bad[0]
        else:
            tables[name] = transformed(table, transform)
    check_distinct(names)
    return Selection(names, tables, refused, known, holidays)


def covariates(
    frame: pd.DataFrame, columns: list[str] | None, wanted: list[str], flag: str = "--regressor"
) -> list[str]:
    """The names that the `wanted` ones have in a frame that was read with all columns, or after these."""
    if columns:
        if frame.shape[1] < len(columns) + len(wanted):
            raise ValueError(f"a column is named twice among --column and {flag}; name each once")
        return list(frame.columns[len(columns) :])
    known = {str(name).casefold(): name for name in frame} | {name: name for name in frame}
    if unknown := [name for name in wanted if name not in known and name.casefold() not in known]:
        raise ValueError(
            f"{flag} {quoted(unknown[0])} is no numeric column; name the series with --column too"
        )
    found = [known.get(name) or known[name.casefold()] for name in wanted]
    if set(frame) <= set(found):
        raise ValueError(
            f"every column is {'a regressor' if flag == '--regressor' else 'of weights'}, "
            "so there is no series to test"
        )
    return found


def known_date(text: str, y: Any) -> Any:
    """The argument `at`. A whole number is a time if the series has such times, and otherwise a position."""
    if isinstance(y, dict):
        return [known_date(text, own) for own in y.values()]
    is_position = (
        text.strip().isdecimal() and int(text) < len(y) and not is_among(TimeAxis(y.index), int(text))
    )
    return int(text) if is_position else text


def history_end(history: str, chosen: Selection, quiet: bool) -> int | str:
    """A whole number counts rows, unless there are not so many and it can be one of their times."""
    if not history.removeprefix("-").isdecimal():
        return history
    number = int(history)
    axes = [TimeAxis(series.index) for _, series in chosen.series.items()]
    dated = any(axis.kind == "dates" for axis in axes)
    if number <= max(map(len, axes)):
        if dated and number in _YEARS and not quiet:
            messages.note(f"--history {number} counts rows; for the end of that year, write {number}-12")
        return number
    numbered = any(axis.kind == "numbers" and is_among(axis, number) for axis in axes)
    if numbered or (dated and (number in _YEARS or len(history) in (6, 8))):
        return history
    raise ValueError(f"--history is {number:,}, but there are only {max(map(len, axes)):,} rows")


def noise_argument(
    flags: Noise,
    source: Input,
    columns: list[str] | None,
    season: Any,
    quiet: bool,
    weights: str | None = None,
) -> Any:
    """A reference is read and transformed as the input is, but whole. Of it, `columns` if it has them."""
    if flags.reference is None:
        return flags.noise
    try:
        whole = replace(source, file=flags.reference, start=None, end=None)
        frame = read(whole, None, quiet)
        frame = frame.drop(columns=weights or [], errors="ignore")
        wanted = {name.casefold() for name in columns or ()}
        namesakes = [name for name in frame if name.casefold() in wanted]
        chosen = choose_series(frame[namesakes] if namesakes else frame, source.transform)
        known = hc.learn_noise(chosen.argument, season=season)
    except ValueError as error:
        raise ValueError(f"--reference {flags.reference}: {error}") from error
    if not quiet:
        for line in known._sentences():
            messages.say(line)
    return known


def check_distinct(names: list[str]) -> None:
    index = pd.Index(names)
    if index.has_duplicates:
        twice = quoted(index[index.duplicated()][0])
        raise ValueError(f"two series would both be called {twice}; rename a group or a column")


def report_refusals(refused: dict[str, Refusal], total: int) -> None:
    """Stop if no series is left, and otherwise warn once."""
    if not refused:
        return
    reason = next(iter(refused.values())).reason
    if len(refused) == total:
        raise ValueError(reason if total == 1 else f"none of the {total:,} series can be tested: {reason}")
    messages.warn(f"{len(refused):,} of {total:,} series could not be tested; the first: {reason}")
