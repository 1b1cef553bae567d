"""The stretches of a fit that leave its level and come back."""

from collections.abc import Iterator

import numpy as np

# An episode is over once the fit is within this share of its depth of the old level. It goes on while
# it keeps coming nearer, down to the second share.
_BACK, _NEAREST = 0.25, 0.01


def _episode(course: np.ndarray) -> tuple[int, float] | None:
    """The number of segments and the depth of one that begins after the first segment."""
    away = course[1:] - course[0, 1]
    for count in range(1, len(away)):
        depth = away[:count].flat[np.abs(away[:count]).argmax()]
        shares = away / (depth or np.inf)
        if shares[:count].min() < -_BACK:
            return None
        # The old level must have been one, and not a line as steep as the episode is deep.
        if abs(shares[count, 0]) < _BACK and np.ptp(course[0]) < abs(depth) / 2:
            # A slow recovery has several lines, each ending much nearer than it began.
            while count + 1 < len(away) and max(abs(shares[count + 1, 0]), _NEAREST) < shares[count, 0] / 2:
                count += 1
            return count, depth
    return None


def episodes(course: np.ndarray) -> Iterator[tuple[int, int, float]]:
    """The numbers of the changes that start and end each, and its depth.

    `course` has a row for each segment: the level at its first value and at its last.
    """
    start = 0
    while start < len(course) - 2:
        if found := _episode(course[start:]):
            yield start, start + found[0], found[1]
        start += 1 + (found[0] if found else 0)
