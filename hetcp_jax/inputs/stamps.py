"""Times in messages and records."""

import pandas as pd


def time_text(label: object) -> str:
    """A time label as people write it: a date has no clock."""
    if isinstance(label, pd.Timestamp) and label.tz is None and label == label.normalize():
        return str(label).removesuffix(" 00:00:00")
    return str(label)
