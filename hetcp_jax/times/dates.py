"""From a column of dates, however they are spelt, to a pandas index."""

import contextlib
import datetime
import re
import sys
import zoneinfo
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from hetcp_jax.text import Notes, quoted, shapes_of, to_ascii
from hetcp_jax.times.spellings import date_parts

# Many zones keep the same time. These are the best known of their kinds.
_FAMILIAR = (
    "Europe/Berlin", "Europe/London", "Europe/Helsinki", "America/New_York", "America/Chicago",
    "America/Denver", "America/Los_Angeles", "Australia/Sydney", "Pacific/Auckland",
)  # fmt: skip


def _zones() -> Iterator[zoneinfo.ZoneInfo]:
    known = zoneinfo.available_timezones()
    return map(zoneinfo.ZoneInfo, [*filter(known.__contains__, _FAMILIAR), *sorted(known)])


def on_own_clocks(utc: pd.DatetimeIndex, wall: pd.DatetimeIndex) -> pd.Index:
    """In a zone whose clocks showed the `wall` times. If none did, each time has its own offset."""
    offsets = wall - utc.tz_localize(None)
    examples = np.unique(offsets, return_index=True)[1]
    for zone in _zones():
        if all(utc[at].to_pydatetime(False).astimezone(zone).utcoffset() == offsets[at] for at in examples):
            zoned = utc.tz_convert(zone)
            if (zoned.tz_localize(None) == wall).all():
                return zoned
    fixed = {offset: datetime.timezone(offset) for offset in offsets[examples]}
    return pd.Index(
        [time.tz_convert(fixed[offset]) for time, offset in zip(utc, offsets, strict=True)], object
    )


ORDERS = {"dmy": "day/month/year", "mdy": "month/day/year", "ymd": "year/month/day"}

_ISO = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d{1,9})?)?)?", re.ASCII)
_CLOCK = re.compile(
    r"(\d\d?):?(\d\d):?(\d\d)?(?:[.,](\d+))? ?(?:([ap])\.?m\.?)? ?(z|utc|gmt)? ?([+-][\d:]+)?"
)
_PLAIN_CLOCK = re.compile(r"([01]?\d|2[0-3]):([0-5]\d)(?::([0-5]\d))?", re.ASCII)
_LAST_SHORT_YEAR = 2049  # the latest year that two digits can mean

Parts = list[dict[str, str]]
Refusal = Callable[[int, str], ValueError]


def parse(texts: list[str], order: str | None, where: Callable[[int], str], notes: Notes) -> pd.Index:
    """Return timestamps, or periods for months and quarters. `where` gives the place of a row for errors."""
    if all(_ISO.fullmatch(shape.decode()) for shape in set(shapes_of(texts))):
        index = pd.to_datetime(np.array(texts, object), format="ISO8601", errors="coerce")
        if not index.hasnans:
            return index
    codes, unique = pd.factorize(np.array(texts, dtype=object))
    spelt = [" ".join(to_ascii(text).split()) for text in unique]

    def refusal(i: int, problem: str) -> ValueError:
        return ValueError(f"{where(int(np.argmax(codes == i)))}: {quoted(unique[i])} {problem}")

    if all(map(_ISO.fullmatch, spelt)):
        if vague := [i for i, text in enumerate(spelt) if text[7:] == "-00"]:
            notes.doubt(f"took an unknown day or month, as in {quoted(spelt[vague[0]])}, for the first")
            for i in vague:
                spelt[i] = spelt[i].replace("-00", "-01")
        return _valid(pd.to_datetime(spelt, format="ISO8601", errors="coerce"), refusal)[codes]
    if split := _days_and_clocks(spelt):
        days = parse(split[0], order, lambda i: where(int(np.argmax(codes == i))), notes)
        return (days + split[1])[codes]
    parts: Parts = []
    for i, text in enumerate(spelt):
        found = date_parts(text)
        if found is None:
            raise refusal(i, "is not a date; correct it, or use --time or --no-time")
        if parts and _frequency(found) != _frequency(parts[0]):
            raise refusal(i, f"is not the same kind of time as {quoted(spelt[0])}; write them alike")
        parts.append(found)
    if _frequency(parts[0]) == "D":
        index = _timestamps(parts, order, refusal, notes)
    else:
        index = _periods(parts, refusal, notes)
    if any(len(part["year"]) == 2 for part in parts):
        notes.doubt(f"the years have two digits, and were read as {index.min().year} to {index.max().year}")
    return index[codes]


def _days_and_clocks(texts: list[str]) -> tuple[list[str], np.ndarray] | None:
    """Take plain times of day off their dates. A million minutes are then only some hundred days to parse."""
    # Interned, since each of them occurs many times.
    days, clocks = ([sys.intern(text.rpartition(" ")[side]) for text in texts] for side in (0, 2))
    seconds = {}
    for clock in set(clocks):
        if not (match := _PLAIN_CLOCK.fullmatch(clock)):
            return None
        hour, minute, second = map(int, match.groups("0"))
        seconds[clock] = 3600 * hour + 60 * minute + second
    if not all(
        part and _frequency(part) == "D" and "clock" not in part for part in map(date_parts, set(days))
    ):
        return None
    return days, np.array([seconds[clock] for clock in clocks], "timedelta64[s]")


def periods(years: np.ndarray, within: np.ndarray | int, frequency: str) -> pd.PeriodIndex:
    """Months ("M") or quarters ("Q") from their years and their numbers within the year."""
    ordinals = (years - 1970) * (12 if frequency == "M" else 4) + within - 1
    return pd.PeriodIndex.from_ordinals(ordinals.astype(np.int64), freq=frequency)


def span_of(text: str) -> str | None:
    """Whether a label is of "years", "quarters" or "months". None for anything else."""
    text = " ".join(to_ascii(text).split())
    if re.fullmatch(r"\d{4}", text):
        return "years"
    part = date_parts(text)
    return {"Q": "quarters", "M": "months"}.get(_frequency(part)) if part else None


def _frequency(part: dict[str, str]) -> str:
    if "day" in part or "first" in part or "week" in part:
        return "D"
    return "Q" if "quarter" in part else "M"


def _valid(index: pd.Index, refusal: Refusal) -> pd.Index:
    if index.hasnans:
        raise refusal(int(np.argmax(index.isna())), "is not a date in the calendar; correct it")
    return index


def _full_years(texts: list[str]) -> np.ndarray:
    """Give two-digit years the centuries that keep them closest together, so that 99 comes before 00."""
    years = np.array([int(text) for text in texts])
    short = np.array([len(text) <= 2 for text in texts])
    if short.any():
        seen = np.unique(years % 100)
        gaps = np.diff(seen, append=seen[0] + 100)
        last = (years[-1] if gaps.max() == 1 else seen[np.argmax(gaps)]) % 100
        last_year = _LAST_SHORT_YEAR - (_LAST_SHORT_YEAR - last) % 100
        years[short] = last_year - (last - years[short]) % 100
    return years


def _periods(parts: Parts, refusal: Refusal, notes: Notes) -> pd.Index:
    frequency = _frequency(parts[0])
    years = _full_years([part["year"] for part in parts])
    within = np.array([int(part.get("quarter") or part["month"]) for part in parts])
    if frequency == "M" and len(parts) > 2 and (within == (years + 1) % 100).all():
        notes.add("labels such as 1999-00 span two years, and were read as the first of them")
        return pd.Index(years)
    wrong = (within < 1) | (within > (12 if frequency == "M" else 4)) | (years < 1)
    if wrong.any():
        raise refusal(int(np.argmax(wrong)), "is not a month or quarter in the calendar; correct it")
    index = periods(years, within, frequency)
    if "name" in parts[0] and len(parts[0]["year"]) == 2 and not (_is_sorted(index) or _is_even(index)):
        raise refusal(0, "could end in a day or a year; write the year in full, or use --no-time")
    return index


def _timestamps(parts: Parts, order: str | None, refusal: Refusal, notes: Notes) -> pd.Index:
    clocks = [_iso_clock(part["clock"]) if "clock" in part else ("", "") for part in parts]
    zones = {zone for _, zone in clocks}
    if len(zones) > 1 and "" in zones:
        raise refusal([zone for _, zone in clocks].index(""), "has no time zone and others do; add it")
    if len(zones) > 1:
        wall = _timestamps_in([(clock, "") for clock, _ in clocks], parts, order, refusal, notes)
        offsets = {zone: pd.to_datetime(f"2000-01-01T00:00{zone}", errors="coerce") for zone in zones}
        shifts = {zone: None if pd.isna(time) else time.utcoffset() for zone, time in offsets.items()}
        utc = _valid(
            wall - pd.TimedeltaIndex([shifts[zone] for _, zone in clocks]).as_unit(wall.unit), refusal
        )
        index = on_own_clocks(utc.tz_localize("UTC"), wall)
        like = f", like those of {index.tz}" if isinstance(index, pd.DatetimeIndex) else ""
        notes.add(f"the times have several offsets from UTC, and keep their own clocks{like}")
        return index
    return _timestamps_in(clocks, parts, order, refusal, notes)


def _timestamps_in(
    clocks: list[tuple[str, str]], parts: Parts, order: str | None, refusal: Refusal, notes: Notes
) -> pd.Index:
    """The `clocks` have one offset from UTC, or none."""

    def read(order: str) -> pd.Index:
        fields = [_year_month_day(part, order) for part in parts]
        years = _full_years([year for year, _, _ in fields]).tolist()
        texts = [
            f"{year:04}-{month:0>2}-{day:0>2}{clock}{zone}"
            for year, (_, month, day), (clock, zone) in zip(years, fields, clocks, strict=True)
        ]
        return pd.to_datetime(texts, format="ISO8601", errors="coerce")

    numeric = [i for i, part in enumerate(parts) if "first" in part]
    if order or not numeric:
        return _valid(read(order or "ymd"), refusal)
    could_start_with_year = all(len(parts[i]["year"]) == len(parts[i]["first"]) == 2 for i in numeric)
    readings = {name: read(name) for name in ORDERS if name != "ymd" or could_start_with_year}
    valid = {name: index for name, index in readings.items() if not index.hasnans}
    if not valid:
        return _valid(min(readings.values(), key=lambda index: index.isna().sum()), refusal)
    return _likeliest(valid, parts[numeric[0]]["mark"], refusal, notes)


def _likeliest(readings: dict[str, pd.Index], mark: str, refusal: Refusal, notes: Notes) -> pd.Index:
    """Choose among the orders of day, month and year that make every cell a date."""
    first = next(iter(readings.values()))
    if all(first.equals(index) for index in readings.values()):
        return first
    names = [name for name, index in readings.items() if _is_even(index)]
    reason = "the only order that spaces them evenly"
    if not names and "ymd" in readings:
        names = [name for name, index in readings.items() if _is_sorted(index)]
        reason = "the only order in which they are sorted"
    if len(names) != 1 and mark == "." and "dmy" in (names or readings):
        names, reason = ["dmy"], "as is usual with points"
    if len(names) == 1:
        notes.doubt(f"read the dates as {ORDERS[names[0]]}, {reason}; if that is wrong, use --date-order")
        return readings[names[0]]
    row = max(int(np.argmax(index != first)) for index in readings.values())
    choices = " or ".join(f"--date-order {name} ({ORDERS[name]})" for name in readings)
    raise refusal(row, f"is ambiguous, and no other date settles the order of day and month; use {choices}")


def _is_sorted(index: pd.Index) -> bool:
    return bool(index.is_monotonic_increasing or index.is_monotonic_decreasing)


def _is_even(index: pd.Index) -> bool:
    """Whether the dates are a fixed number of days or of months apart."""
    months = np.unique(index.year * 12 + index.month)
    if len(months) == len(index):
        return len(set(np.diff(months))) == 1
    days = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index.tz_localize(None).normalize()
    return len(set(np.diff(np.unique(days)))) <= 1


def _year_month_day(part: dict[str, str], order: str) -> tuple[str, str, str]:
    if "first" in part:
        fields = dict(zip(order, (part["first"], part["second"], part["year"]), strict=True))
        return fields["y"], fields["m"], fields["d"]
    if "week" in part:
        with contextlib.suppress(ValueError):
            monday = datetime.date.fromisocalendar(int(part["year"]), int(part["week"]), 1)
            return f"{monday.year:04}", str(monday.month), str(monday.day)
    return part["year"], part.get("month", "0"), part.get("day", "0")


def _iso_clock(text: str) -> tuple[str, str]:
    """The time of day and the offset from UTC, as ISO 8601 writes them."""
    match = _CLOCK.fullmatch(text.lower())
    assert match, "spellings.CLOCK admits nothing else"
    hour, minute, second, fraction, half, utc, offset = match.groups()
    hours = int(hour) % 12 + 12 * (half == "p") if half and int(hour) <= 12 else int(hour)
    decimals = f".{fraction[:9]}" if fraction else ""
    return f"T{hours:02}:{minute}:{second or '00'}{decimals}", offset or ("+00:00" if utc else "")
