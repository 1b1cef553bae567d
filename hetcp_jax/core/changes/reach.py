"""How far each change moves a series, which is what a least change is compared with."""

from typing import Any


def reach(jumps: Any, slopes: Any, edges: Any, season_sizes: Any) -> Any:
    """For arrays of NumPy or JAX. There is a slope for each segment, and `edges` are their times.

    A bend counts by its effect at the end, but the two of a ramp by no more than the ramp's height.
    """
    xp = slopes.__array_namespace__()
    climbed = xp.sum(abs(slopes) * (edges[1:] - edges[:-1]))
    bends = xp.minimum(abs(slopes[1:] - slopes[:-1]) * (edges[-1] - edges[1:-1]), climbed)
    return xp.maximum(xp.maximum(abs(jumps), bends), season_sizes)
