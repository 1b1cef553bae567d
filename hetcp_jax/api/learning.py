"""What is the noise like? Learnt from reference series, or from the batch that is tested."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from hetcp_jax.api.seasons import without_season
from hetcp_jax.core.learning import LEAST_REFERENCE, window_lengths
from hetcp_jax.core.models.season import check_season
from hetcp_jax.core.noise.learnt import LearntNoise, lesson_of
from hetcp_jax.core.status import Status
from hetcp_jax.inputs.failures import Context, explain
from hetcp_jax.inputs.observations import Observations
from hetcp_jax.inputs.sampling import sample_of
from hetcp_jax.inputs.series import as_batch
from hetcp_jax.options import NOISES, choose
from hetcp_jax.problems.learning import Heard, Noise, learn

_CONTEXT = Context("in the reference, ")


class _Reference(Observations):
    @property
    def least_nobs(self) -> int:
        return LEAST_REFERENCE


def _typical_length(sample: Observations) -> int:
    return int(np.median(sample.nobs[sample.nobs >= sample.least_nobs]))


def _usable(sample: Observations, heard: Heard) -> int:
    """How many series of a reference have taught something. It warns of the others, and raises if all are."""
    status = np.where(sample.nobs < sample.least_nobs, Status.TOO_SHORT, Status.OK)
    status[heard.rows] = heard.status
    status[heard.rows[heard.status == Status.OK]] = Status.OK
    failed = np.flatnonzero(status != Status.OK)
    if failed.size:
        cause = explain(sample, int(failed[0]), status[failed[0]], _CONTEXT)
        if failed.size == status.size:
            raise ValueError(f"no noise can be learnt: {cause}")
        count = f"{failed.size:,} of {status.size:,} series"
        warnings.warn(f"{count} teach nothing; the first: {cause}", RuntimeWarning, stacklevel=3)
    return status.size - failed.size


def learn_noise(
    reference: Any,
    *,
    season: str | float | Sequence[float] | None = "auto",
    axis: int = -1,
    dim: str | None = None,
    by: str | Sequence[str] | None = None,
    chunk_size: int | None = None,
) -> LearntNoise:
    """Learn how the noise depends on its past, from series that hold no change.

    One series cannot tell faint, slow noise from a change; many can. With L(i, g) for the likelihood of
    series i under spectrum g of the noise model, the weights w of the spectra maximise

        Σ_i log Σ_g w_g L(i, g)

    and then take the place of the default ones, the more fully the more values the reference has. Series that
    move together count for fewer than their number. The level of a test then holds on average over series
    like those of the reference. A change or a trend in it is learnt as slow noise, and costs power.

    Args:
        reference: One long series or a batch, as for `mean_test`, at the time step of the series that will be
            tested. Lengths, levels and scales may differ. Of a large batch, 1,024 series are used.
        season: What to take out of each series first, as for `mean_test`.
        axis: The time axis of an array.
        dim: The time dimension of an xarray DataArray, or the time column of a table.
        by: The column or columns that name the series of a long table.
        chunk_size: The most series on each device at a time.

    Raises:
        ValueError: If no series has 20 finite values that differ. If only some do not, there is a warning.

    References:
        Kiefer and Wolfowitz (1956) estimate a mixing law by maximum likelihood.

    Examples:
        >>> import numpy as np
        >>> from hetcp_jax import mean_test
        >>> rng = np.random.default_rng(0)
        >>> known = learn_noise(rng.normal(size=(200, 100)))
        >>> x = rng.normal(size=100) + 3 * (np.arange(100) >= 50)
        >>> bool(mean_test(x, noise=known).pvalue < 0.001)
        True
    """
    periods, data = check_season(season), _Reference(as_batch(reference, axis, dim, by))
    if data.nobs.max() < data.least_nobs:
        cause = explain(data, int(data.nobs.argmax()), Status.TOO_SHORT, _CONTEXT)
        raise ValueError(f"no noise can be learnt: {cause}")
    sample = sample_of(data)
    plain, length = without_season(sample, periods, chunk_size)[0], _typical_length(sample)
    mean = learn(plain, window_lengths(length), "mean", False, chunk_size=chunk_size)
    count = _usable(plain, mean)
    variance, ranks = (
        learn(plain, window_lengths(length), subject, False, chunk_size=chunk_size).lesson
        for subject in ("variance", "ranks")
    )
    return LearntNoise(
        count, length, float(np.nanmedian(mean.autocorrelations)), mean.lesson, variance, ranks
    )


def checked_noise(noise: Any, subject: str) -> Any:
    """The option `noise` of a test or a monitor: None, "pooled", or a record."""
    if not isinstance(noise, str):
        lesson_of(noise, subject)
        return noise
    if (name := choose("noise", noise, NOISES)) == "independent":
        raise ValueError(
            "noise='independent' is an option of segment; the U methods, such as HUCM, assume that"
        )
    return name if name == "pooled" else None


def noise_for(
    noise: Any,
    data: Observations,
    subject: str,
    periods: tuple[float, ...] | None,
    *,
    whole: bool = False,
    dtype: str = "float64",
    chunk_size: int | None = None,
) -> Noise | None:
    """What a checked `noise` teaches about `data`. Segments and streams need the `whole` spectrum."""
    if not isinstance(noise, str):
        lesson = lesson_of(noise, subject)
        return lesson and Noise(lesson, False)
    if data.nobs.max() < data.least_nobs:
        return None
    sample = sample_of(data)
    lengths = window_lengths(_typical_length(sample))[: None if whole else 1]
    plain = without_season(sample, periods, chunk_size)[0]
    return Noise(learn(plain, lengths, subject, True, dtype, chunk_size).lesson, True)
