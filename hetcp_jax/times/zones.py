"""Times that were written with several offsets from UTC, on the clocks that they were written by."""

import datetime
import zoneinfo
from collections.abc import Iterator

import numpy as np
import pandas as pd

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
