"""Did these series change together?"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hetcp_jax.api.seasons import without_season
from hetcp_jax.core.models.season import check_season
from hetcp_jax.core.status import Status
from hetcp_jax.inputs.alignment import aligned, check_overlap
from hetcp_jax.inputs.failures import explain, refuse_early, report_failures
from hetcp_jax.inputs.observations import Observations
from hetcp_jax.inputs.series import as_batch
from hetcp_jax.options import check_count, check_probability, trend_code
from hetcp_jax.problems.joint import Panel, examine, screened
from hetcp_jax.results.joint import JointResult, JointSegmentation


def _require_two(data: Observations, status: np.ndarray) -> None:
    failed = np.flatnonzero(status != Status.OK)
    if status.size - failed.size < 2:
        cause = explain(data, int(failed[0]), status[failed[0]]) if failed.size else "only one was given"
        raise ValueError(f"a joint test needs at least two series, but {cause}")


def _panel(data: Observations, alpha: float, season: Any, seed: int, trend: int | None) -> Panel:
    alpha, seed = check_probability("alpha", alpha), check_count("seed", seed, 0) % 2**64
    periods = check_season(season)
    refuse_early(data)
    screening = screened(data)
    _require_two(data, screening[0])
    check_overlap(data.batch, ~np.isnan(screening[1]))
    plain, found = without_season(data, periods)
    screening = screening if plain is data else screened(plain)
    _require_two(plain, screening[0])
    report_failures(plain, screening[0])
    return examine(plain, found, screening, alpha, seed, trend)


def joint_test(
    x: Any,
    alpha: float = 0.05,
    *,
    season: str | float | Sequence[float] | None = "auto",
    axis: int = -1,
    dim: str | None = None,
    by: str | Sequence[str] | None = None,
    nan_policy: str = "omit",
    seed: int = 0,
) -> JointResult:
    """Test the null hypothesis that no series changed its mean, against a step that some take on one date.

    The model is

        x(i, t) = μ(i) + δ(i) [t ≥ k] + Σ_j λ(i, j) f(j, t) + σ(i, t) e(i, t)

    with stationary common factors f and noise e, and scales σ that may move together. Few or many of the
    sizes δ may differ from zero, with either sign. With B(i, k) for the Bayes factor of a series and π for
    the share that moves, the evidence for a date is Π_i (1 - π + π B(i, k)).

    Args:
        x: At least two series, as for `mean_test`; there may be more series than times. Those with indexes of
            their own are aligned by them. All are held in memory at once.
        alpha: The level of the verdict, and the false discovery rate among the series that `moved`.
        season: What to take out of each series first, as for `mean_test`.
        axis: The time axis of an array.
        dim: The time dimension of an xarray DataArray, or the time column of a table.
        by: The column or columns that name the series of a long table.
        nan_policy: "omit" allows gaps, "raise" refuses them, "propagate" leaves such a series out.
        seed: Fixes the draws of the null law.

    Raises:
        ValueError: If the series cannot be aligned in time, or fewer than two can be tested. Otherwise one
            that cannot be, such as a constant one, gets a `status` and takes no part, and there is a warning.

    References:
        Xie and Siegmund (2013) mix over the series that move, for independent noise.

    Examples:
        >>> import numpy as np
        >>> X = np.random.default_rng(0).normal(size=(12, 100))
        >>> X[:3, 60:] += 3
        >>> found = joint_test(X)
        >>> bool(found.pvalue < 0.001), found.change_index, np.flatnonzero(found.moved).tolist()
        (True, 60, [0, 1, 2])
    """
    data = Observations(aligned(as_batch(x, axis, dim, by)), nan_policy)
    return JointResult(_panel(data, alpha, season, seed, None))


def joint_segment(
    x: Any,
    alpha: float = 0.05,
    *,
    season: str | float | Sequence[float] | None = "auto",
    trend: bool | str = "auto",
    axis: int = -1,
    dim: str | None = None,
    by: str | Sequence[str] | None = None,
    nan_policy: str = "omit",
    seed: int = 0,
) -> JointSegmentation:
    """Test the null hypothesis that no series changed its mean, and find all dates on which some did.

    Steps are added for as long as `joint_test` rejects beside those that are fitted. Each has its own set of
    series. A straight line through a whole series is no change.

    Args:
        x: At least two series, as for `joint_test`.
        alpha: The chance of any false change is at most about this. It is also the false discovery rate among
            the series that `moved`.
        season: What to take out of each series first, as for `mean_test`.
        trend: "auto" fits a line to the series that need one. True does so to all, and False to none.
        axis: The time axis of an array.
        dim: The time dimension of an xarray DataArray, or the time column of a table.
        by: The column or columns that name the series of a long table.
        nan_policy: "omit" allows gaps, "raise" refuses them, "propagate" leaves such a series out.
        seed: Fixes the draws of the null law.

    Raises:
        ValueError: As for `joint_test`.

    Examples:
        >>> import numpy as np
        >>> X = np.random.default_rng(0).normal(size=(12, 100))
        >>> X[:3, 30:] += 3
        >>> X[3:5, 70:] -= 4
        >>> found = joint_segment(X)
        >>> found.change_indices.tolist(), found.moved.sum(1).tolist()
        ([30, 70], [3, 2])
    """
    code, data = trend_code(trend), Observations(aligned(as_batch(x, axis, dim, by)), nan_policy)
    return JointSegmentation(_panel(data, alpha, season, seed, code))
