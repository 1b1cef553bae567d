"""What is the noise like? Learnt from reference series, or from the batch that is tested."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from hetcp_jax.core.learning import LEAST_REFERENCE, independent_count, pool, series_evidence, window_lengths
from hetcp_jax.core.mean import RANKS, SIZES, Transform, transformed
from hetcp_jax.core.models.adjustment import allowing_for
from hetcp_jax.core.models.fit import fit_mean
from hetcp_jax.core.models.season import check_season
from hetcp_jax.core.noise.learnt import LearntNoise, LearntPrior, prior_of
from hetcp_jax.core.noise.settings import DEFAULTS
from hetcp_jax.core.status import Status
from hetcp_jax.inputs.batch import Batch
from hetcp_jax.inputs.failures import Context, explain
from hetcp_jax.inputs.observations import Observations
from hetcp_jax.inputs.preparation import pack
from hetcp_jax.inputs.series import as_batch
from hetcp_jax.options import NOISES, choose
from hetcp_jax.questions.seasons import Periods, less_season
from hetcp_jax.report.diagnostics import Noise
from hetcp_jax.runtime.batches import Arrays, Inputs, run_batch
from hetcp_jax.runtime.chunks import next_power
from hetcp_jax.runtime.programs import call
from hetcp_jax.text import warn

MOST_SERIES = 1024
"""More would add next to nothing. They may have up to the values below in all."""
_MOST_VALUES = 2**25
_MIXER = np.uint64(0x9E3779B97F4A7C15)


def _lots(y: np.ndarray) -> np.ndarray:
    """For each row a number that passes for random, from where it turns; 0 if it never does."""
    rises = y[:, 1:] > y[:, :-1]
    turns = np.packbits(rises[:, 1:] != rises[:, :-1], axis=1).astype(np.uint64)
    lots = np.einsum("ij,j->i", turns, np.cumprod(np.full(turns.shape[1], _MIXER)))
    return (lots ^ (lots >> 32)) * _MIXER


def sample_of(data: Observations) -> Observations:
    """All series, or as many as are worth learning from.

    Each draws its lot from its own values, so neither the order of the batch nor its units matter.
    """
    most = min(MOST_SERIES, max(_MOST_VALUES // int(data.lengths.max()), 1))
    if data.batch.count <= most:
        return data
    lots = np.concatenate(data.over_blocks(lambda rows: _lots(data.batch.rows(rows))))
    rows = np.argsort(lots * (data.nobs >= data.least_nobs), kind="stable")[-most:]
    return data.subset(rows)


def pieces_of(data: Observations, length: int) -> tuple[Observations, np.ndarray]:
    """The series without their gaps, cut into pieces of about this length; and the row that each is from."""
    counts = np.where(data.nobs >= data.least_nobs, np.maximum(np.round(data.nobs / length), 1), 0).astype(
        int
    )
    chosen = np.unique(np.linspace(0, counts.sum() - 1, MOST_SERIES).round().astype(int))
    rows = np.searchsorted(counts.cumsum(), chosen, side="right")
    sizes = data.nobs[rows] // counts[rows]
    starts, at = (chosen - (counts.cumsum() - counts)[rows]) * sizes, np.arange(sizes.max())
    y, _, present = data.read(np.arange(data.batch.count))
    y = y if present.all() else pack(y, present, data.nobs, y.shape[1])
    values = y[rows[:, None], np.minimum(starts[:, None] + at, y.shape[1] - 1)]
    # A NaN that was to propagate must spoil its piece, and not pass for a gap.
    values = np.where(at < sizes[:, None], np.where(np.isnan(values), np.inf, values), np.nan)
    season_df = None if data.season_df is None else data.season_df[rows] / counts[rows]
    return Observations(Batch(values, rows.shape), season_df=season_df), rows


_CONTEXT = Context("in the reference, ")


class Learnt(NamedTuple):
    """What a sample shows of its noise; and of each piece of the first length, its series and status."""

    learnt_prior: LearntPrior
    rows: np.ndarray
    status: np.ndarray
    autocorrelations: np.ndarray


def _transformed(inputs: Inputs, n: Array, roots: Array, transform: Transform) -> Inputs:
    values, shown = transformed(inputs["y"], n, transform, roots)
    return {"values": values} | ({} if shown is None else {"shown": shown})


def apply_transform(
    data: Observations, transform: Transform, roots: bool = False, chunk_size: int | None = None
) -> tuple[Observations, Observations]:
    """The values to test, and those that describe a change."""
    source = data if transform.centred else replace(data, scaling="none", original=data)
    out = run_batch(_transformed, source, (transform,), roots, progress=False, chunk_size=chunk_size)
    if "shown" in out:
        out["shown"] *= out["scale"][:, None]
    return data.with_values(out["values"]), data.with_values(out["shown"]) if "shown" in out else data


def _evidence(inputs: dict[str, Array], n: Array, length: Array) -> dict[str, Array]:
    fit = allowing_for(fit_mean(inputs["y"], n), inputs["season_df"])
    evidence, autocorrelation = series_evidence(fit, length)
    return evidence._asdict() | {"autocorrelation": autocorrelation, "status": fit.status}


def _pooled(likelihoods: Array, cosines: Array, may_change: Array) -> tuple[Array, Array]:
    return pool(likelihoods, may_change), independent_count(cosines)


def _weighed(out: Arrays, may_change: bool) -> tuple[np.ndarray, np.ndarray]:
    """Rows of zeros are no series, so samples of many sizes share a program."""
    count, size = out["cosines"].shape
    more = max(next_power(count, bits=2), 64) - count
    likelihoods = np.pad(out["likelihoods"].astype(float), ((0, more), (0, 0), (0, 0)))
    cosines = np.pad(out["cosines"].astype(float), ((0, more), (0, DEFAULTS.most_cosines - size)))
    with jax.enable_x64(True):
        return jax.device_get(call(_pooled, likelihoods, cosines, may_change))


def learn(
    sample: Observations,
    lengths: Sequence[int],
    transform: Transform | None,
    may_change: bool,
    dtype: str = "float64",
    chunk_size: int | None = None,
) -> Learnt:
    """From series without a season, or from a `transform` of them, in pieces of each of these `lengths`."""
    found, outputs = [], []
    for length in lengths:
        pieces, rows = pieces_of(sample, length)
        source = pieces if transform is None else apply_transform(pieces, transform, False, chunk_size)[0]
        out = run_batch(
            _evidence, source, (), float(length), dtype=dtype, progress=False, chunk_size=chunk_size
        )
        weights, count = _weighed(out, may_change)
        # A batch is pooled to test its own series, and none of them is evidence about itself.
        found.append((weights, float(length), max(count - may_change * len(rows) / len(set(rows)), 0.0)))
        outputs.append((rows, out["status"], out["autocorrelation"]))
    fields: list[Any] = [np.array(column, float) for column in zip(*found, strict=True)]
    for column in fields:
        column.setflags(write=False)
    return Learnt(LearntPrior(*fields), *outputs[0])


def _typical_length(sample: Observations) -> int:
    return int(np.median(sample.nobs[sample.nobs >= sample.least_nobs]))


def _usable(sample: Observations, learnt: Learnt) -> int:
    """How many series of a reference could be used. It warns of the others, and raises if all are."""
    status = np.where(sample.nobs < sample.least_nobs, Status.TOO_SHORT, Status.OK)
    status[learnt.rows] = learnt.status
    status[learnt.rows[learnt.status == Status.OK]] = Status.OK
    failed = np.flatnonzero(status != Status.OK)
    if failed.size:
        cause = explain(sample, int(failed[0]), status[failed[0]], _CONTEXT)
        if failed.size == status.size:
            raise ValueError(f"no noise can be learnt: {cause}")
        warn(f"{failed.size:,} of {status.size:,} series teach nothing; the first: {cause}", RuntimeWarning)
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
    periods = check_season(season)
    data = Observations(as_batch(reference, axis, dim, by), shortest=LEAST_REFERENCE)
    if data.nobs.max() < data.least_nobs:
        cause = explain(data, int(data.nobs.argmax()), Status.TOO_SHORT, _CONTEXT)
        raise ValueError(f"no noise can be learnt: {cause}")
    sample = sample_of(data)
    plain, length = less_season(sample, periods, chunk_size)[0], _typical_length(sample)
    mean = learn(plain, window_lengths(length), None, False, chunk_size=chunk_size)
    count, autocorrelation = _usable(plain, mean), float(np.nanmedian(mean.autocorrelations))
    variance, ranks = (
        learn(plain, window_lengths(length), transform, False, chunk_size=chunk_size).learnt_prior
        for transform in (SIZES, RANKS)
    )
    return LearntNoise(count, length, autocorrelation, mean.learnt_prior, variance, ranks)


def checked_noise(noise: Any) -> Any:
    """The option `noise` of a test or a monitor: None, "pooled", or a record."""
    if not isinstance(noise, str):
        prior_of(noise, "mean")
        return noise
    if (name := choose("noise", noise, NOISES)) == "independent":
        raise ValueError(
            "noise='independent' is an option of segment; the U methods, such as HUCM, assume that"
        )
    return name if name == "pooled" else None


def noise_for(
    noise: Any,
    data: Observations,
    periods: Periods,
    chunk_size: int | None,
    transform: Transform | None = None,
    *,
    whole: bool = False,
    dtype: str = "float64",
) -> Noise | None:
    """What a checked `noise` says about `data`. Segments and streams need the `whole` spectrum."""
    if not isinstance(noise, str):
        learnt_prior = prior_of(noise, transform.name if transform else "mean")
        return learnt_prior and Noise(learnt_prior, False)
    if data.nobs.max() < data.least_nobs:
        return None
    sample = sample_of(data)
    lengths = window_lengths(_typical_length(sample))[: None if whole else 1]
    plain = less_season(sample, periods, chunk_size)[0]
    return Noise(learn(plain, lengths, transform, True, dtype, chunk_size).learnt_prior, True)
