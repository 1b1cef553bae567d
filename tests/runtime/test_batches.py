import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import threadpoolctl
from statsmodels.stats.multitest import multipletests

import hetcp_jax as hc
from hetcp_jax.inputs import series
from hetcp_jax.runtime.devices import one_blas_thread

rng = np.random.default_rng(7)
BATCH = rng.normal(size=(6, 100)) + np.outer([0, 0, 0.5, 1, 3, 0], np.arange(100) >= 60)


def test_bad_rows_get_a_status_and_one_warning_and_spoil_nothing():
    spoilt = BATCH.copy()
    spoilt[0], spoilt[1, 4] = 0.1, -np.inf
    with pytest.warns(RuntimeWarning, match="2 of 6 series") as caught:
        result = hc.mean_test(spoilt)
    assert len(caught) == 1
    assert result.status.tolist() == ["constant", "infinite", "ok", "ok", "ok", "ok"]
    np.testing.assert_array_equal(result.pvalue, np.r_[np.nan, np.nan, hc.mean_test(BATCH).pvalue[2:]])
    assert result.change_index[[0, 4]].tolist() == [-1, 60]


def test_axes_and_frames():
    expected = hc.mean_test(BATCH).pvalue
    cube = hc.mean_test(np.moveaxis(BATCH.reshape(2, 3, 100), -1, 1), axis=1)
    np.testing.assert_array_equal(cube.pvalue, expected.reshape(2, 3))
    assert cube.change_interval.shape == (2, 3, 2)
    frame = hc.mean_test(pd.DataFrame(BATCH.T, columns=list("abcdef"))).to_frame()
    assert frame.pvalue.to_dict() == dict(zip("abcdef", expected, strict=True))


@pytest.mark.parametrize("method", ["HCCM", "HUAD"])
def test_unequal_lengths_and_gaps_equal_each_series_alone(method):
    rng = np.random.default_rng(1)
    ragged = [np.where(rng.random(n) < 0.1, np.nan, rng.normal(size=n)) for n in (14, 37, 90, 128, 128)]
    together, alone = hc.mean_test(ragged, method), [hc.mean_test(x, method) for x in ragged]
    np.testing.assert_allclose(together.pvalue, [r.pvalue for r in alone], rtol=1e-9)
    assert together.change_index.tolist() == [r.change_index for r in alone]


@pytest.mark.parametrize(("ours", "theirs"), [("bh", "fdr_bh"), ("by", "fdr_by"), ("holm", "holm")])
def test_adjusted_pvalues_and_ranking(ours, theirs):
    result = hc.mean_test(BATCH)
    np.testing.assert_allclose(result.adjusted_pvalue(ours), multipletests(result.pvalue, method=theirs)[1])
    assert result.to_frame(ours).index.tolist() == np.argsort(result.pvalue).tolist()


def test_a_memory_mapped_batch_streams_in_chunks_and_is_watched_for_edits(tmp_path, monkeypatch):
    monkeypatch.setattr(series, "_COPY_BYTES", 1000)
    mapped = np.lib.format.open_memmap(tmp_path / "x.npy", "w+", shape=(6000, 100))
    mapped[:] = np.tile(BATCH, (1000, 1))
    reports = []
    result = hc.mean_test(mapped, "HUCM", progress=lambda done, total: reports.append((done, total)))
    assert len(reports) > 1 and reports[-1] == (6000, 6000)
    np.testing.assert_allclose(result.pvalue, np.tile(hc.mean_test(BATCH, "HUCM").pvalue, 1000), rtol=1e-9)
    mapped[77, 3] += 1
    with pytest.raises(RuntimeError, match="modified"):
        result.to_frame()


@pytest.mark.slow
def test_several_devices_give_the_results_of_one_and_do_not_hang(tmp_path):
    np.savez(tmp_path / "one.npz", x=BATCH, pvalue=hc.mean_test(BATCH, "HUCM").pvalue)
    script = """
import jax, numpy as np, hetcp_jax as hc
assert jax.local_device_count() == 3
one, rows = np.load("one.npz"), np.arange(7001) % 6
for _ in range(40 if jax.__version_info__ < (0, 12, 1) else 2):  # only the earlier ones can hang
    np.testing.assert_allclose(hc.mean_test(one["x"][rows], "HUCM").pvalue, one["pvalue"][rows], rtol=1e-8)
"""
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "3", "JAX_PLATFORMS": "cpu"}
    subprocess.run([sys.executable, "-c", script], check=True, cwd=tmp_path, env=environment, timeout=240)


def test_blas_is_limited_only_while_asked_also_when_callers_overlap():
    def threads():
        return {pool["num_threads"] for pool in threadpoolctl.threadpool_info() if pool["user_api"] == "blas"}

    with threadpoolctl.threadpool_limits(2, "blas"):
        first, second = one_blas_thread(True), one_blas_thread(True)
        before = threads()
        first.__enter__()
        second.__enter__()
        assert threads() == {1}
        first.__exit__(None, None, None)
        second.__exit__(None, None, None)
        assert threads() == before
