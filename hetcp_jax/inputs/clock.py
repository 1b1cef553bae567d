"""Local times that run backwards once a year."""

import numpy as np
import pandas as pd


def went_back(index: pd.Index, back: np.ndarray, groups: np.ndarray | int = 0) -> bool:
    """Whether the steps back in time, to the rows `back`, are the end of summer time: an hour told twice."""
    if not isinstance(index, pd.DatetimeIndex) or index.tz is not None or index.hasnans:
        return False
    rows = pd.DataFrame({"time": index, "day": index.normalize(), "group": groups})
    return bool(
        (index[back - 1] - index[back] <= pd.Timedelta(hours=1)).all()
        and rows.duplicated().to_numpy()[back].all()
        and not rows.iloc[back].duplicated(["day", "group"]).any()
    )
