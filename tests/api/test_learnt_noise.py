"""Noise that is learnt from a reference, or from the batch."""

import dataclasses
import pickle

import jax
import numpy as np
import pytest
import xarray as xr
from scipy.signal import lfilter

import hetcp_jax as hc
from hetcp_jax.inputs import disk, series
from hetcp_jax.questions import learning

N, COUNT = 120, 256
LATE = np.arange(N) >= N // 2


def slow(seed, count=COUNT, n=N):
    """Faint, slow swings under quick noise, which one series cannot tell from a change."""
    return lfilter([1, -0.8], [1, -0.95], np.random.default_rng(seed).normal(size=(count, n + 100)))[:, 100:]


def pvalues(x, noise=None, **options):
    return hc.mean_test(x, noise=noise, season=None, **options).pvalue


@pytest.fixture(scope="module")
def known():
    return hc.learn_noise(slow(0), season=None)


@pytest.fixture(scope="module")
def wrong():
    """A record of independent noise. It shows that a record counts, and needs no further program."""
    return hc.learn_noise(np.random.default_rng(0).normal(size=(COUNT, N)), season=None)


def test_the_record_speaks_and_is_an_immutable_pytree(known):
    words = " ".join(str(known).split())
    assert "256 series of 120 values" in words and "most like: faint, slow swings" in words
    assert sum(np.size(leaf) for leaf in jax.tree.leaves(known)) < 1000
    assert str(pickle.loads(pickle.dumps(jax.tree.map(np.copy, known)))) == str(known)
    with pytest.raises(dataclasses.FrozenInstanceError):
        known.nobs = 1


@pytest.mark.slow
@pytest.mark.parametrize("n", [N, 100])
def test_a_reference_restores_the_level_at_any_length(known, n):
    x = slow(1, n=n)
    assert np.mean(pvalues(x, known) <= 0.05) <= 0.07 and np.mean(pvalues(x) <= 0.05) >= 0.15


def test_pooling_holds_the_level_and_finds_the_changes():
    """On average over batches: the series of one share the error of what was learnt."""
    steps = np.outer(np.arange(COUNT) < 25, 2.5 * LATE)
    results = [hc.mean_test(slow(seed) + steps, noise="pooled", season=None) for seed in range(8)]
    alarms = np.array([result.pvalue <= 0.05 for result in results])
    assert alarms[:, 25:].mean() <= 0.07 and alarms[:, :25].mean() >= 0.8
    assert "the level holds on average" in " ".join(str(results[0]).split())


@pytest.mark.slow
def test_pooling_gains_power_on_quick_noise():
    x = lfilter([1], [1, -0.5], np.random.default_rng(3).normal(size=(COUNT, N))) + 1.3 * LATE
    assert np.mean(pvalues(x, "pooled") <= 0.05) >= np.mean(pvalues(x) <= 0.05) + 0.12


@pytest.mark.slow
def test_one_series_or_its_copies_teach_next_to_nothing():
    x = slow(4, 1)
    one = hc.mean_test(x[0], noise="pooled", season=None)
    assert one.pvalue == pytest.approx(pvalues(x[0]), rel=1e-9) and "default model was used" in str(one)
    np.testing.assert_allclose(pvalues(x.repeat(COUNT, 0), "pooled"), one.pvalue, rtol=0.1)


@pytest.mark.slow
def test_order_units_and_chunks_change_nothing(monkeypatch):
    monkeypatch.setattr(learning, "MOST_SERIES", COUNT)  # so that only some series teach
    monkeypatch.setattr(series, "_COPY_BYTES", 0)  # and the cube goes to disk
    x = slow(5, 2 * COUNT)
    whole = pvalues(x, "pooled", chunk_size=COUNT)
    np.testing.assert_allclose(pvalues(7 * x[::-1] + 1, "pooled", chunk_size=COUNT)[::-1], whole, rtol=1e-8)
    cube = xr.DataArray(x.reshape(16, 32, N), dims=("y", "x", "time")).chunk(y=5, x=9, time=50)
    np.testing.assert_allclose(pvalues(cube, "pooled", chunk_size=COUNT).ravel(), whole, rtol=1e-8)


def test_a_dask_cube_goes_to_disk_if_there_is_room(monkeypatch):
    monkeypatch.setattr(series, "_COPY_BYTES", 0)
    lazy = xr.DataArray(slow(6)).chunk(50).data
    assert disk.is_on_disk(series.as_batch(lazy).data)
    usage = disk.shutil.disk_usage(".")
    monkeypatch.setattr(disk.shutil, "disk_usage", lambda _: usage._replace(free=1000))
    with pytest.raises(OSError, match="set TMPDIR"):
        hc.mean_test(lazy)


def test_the_rank_and_variance_tests_take_it(known, wrong):
    x = slow(7)
    ranks = [hc.rank_test(x, noise=noise, season=None).pvalue for noise in (wrong, known)]
    assert np.mean(ranks[1] <= 0.05) <= 0.07 < np.mean(ranks[0] <= 0.05)
    sizes = hc.variance_test(x * (1 + np.outer(np.arange(COUNT) < 25, 2 * LATE)), noise=known, season=None)
    assert (sizes.pvalue[:25] <= 0.05).all() and np.mean(sizes.pvalue[25:] <= 0.05) <= 0.08


@pytest.mark.slow
def test_segments_take_it(known, wrong):
    x = slow(8, 64)
    false = [np.count_nonzero(hc.segment(x, noise=noise).nchanges) for noise in (wrong, known)]
    assert false[1] <= 3 and false[0] >= 8
    assert hc.segment(x + 6 * LATE, noise=known).nchanges.min() >= 1


@pytest.mark.filterwarnings("ignore:the history")
@pytest.mark.slow
def test_monitors_take_it(known, wrong):
    x = slow(9, 64, 3 * N)
    false = [hc.monitor(x, N, noise=noise, season=None).alarm.sum() for noise in (wrong, known)]
    assert false[1] <= 4 and false[0] >= 12


@pytest.mark.parametrize(
    ("reference", "message"),
    [(slow(0, 5, 19), "too short: it has 19 values; at least 20"), (np.ones((COUNT, N)), "is constant")],
)
def test_a_useless_reference_is_refused(reference, message):
    with pytest.raises(ValueError, match=f"no noise can be learnt: in the reference, series 0 .*{message}"):
        hc.learn_noise(reference, season=None)


def test_series_that_teach_nothing_are_counted():
    with pytest.warns(RuntimeWarning, match="1 of 256 series teach nothing.*series 0 is constant"):
        assert hc.learn_noise(np.vstack([np.ones(N), slow(0, COUNT - 1)]), season=None).nseries == COUNT - 1


def test_what_cannot_use_it_says_so(known):
    x = slow(10, 1)[0]
    with pytest.raises(ValueError, match="must be what learn_noise returns"):
        hc.mean_test(x, noise=x)
    with pytest.raises(ValueError, match="leave out lrv or noise"):
        hc.mean_test(x, lrv="bartlett", noise=known)
    with pytest.warns(UserWarning, match="noise is ignored by HUCM"):
        assert hc.mean_test(x, "HUCM", noise=known).pvalue == hc.mean_test(x, "HUCM").pvalue
