"""What a segmentation tells its reader."""

import dataclasses
import pickle

import numpy as np
import pandas as pd
import pytest

import hetcp_jax as hc
from hetcp_jax.questions import fitting

NOISE = np.random.default_rng(0).standard_normal(90)
STEPS = np.repeat([0.0, 20.0, 5.0], 30) + NOISE


def test_positions_and_labels_count_the_gaps():
    x = pd.Series(STEPS, pd.date_range("2024-03-30", periods=90, freq="h", tz="Europe/Berlin"))
    x.iloc[[0, 5, 30, 31, 89]] = np.nan
    found = hc.segment(x)
    assert found.change_indices.tolist() == [32, 60]
    assert found.change_intervals.tolist() == [[32, 32], [60, 60]]
    assert found.change_labels.tolist() == x.index[[32, 60]].tolist()
    assert found.interval_labels[1].tolist() == [x.index[60]] * 2
    assert (found.nobs, found.ndropped) == (85, 5)
    for segment in found.to_frame().itertuples():
        part = x.iloc[segment.start : segment.stop]
        assert (segment.first, segment.last, segment.nobs) == (part.index[0], part.index[-1], part.count())
        assert segment.mean == pytest.approx(part.mean())


def test_no_change_is_one_segment():
    found = hc.segment(NOISE)
    assert found.change_indices.shape == found.change_labels.shape == (0,)
    assert found.change_intervals.shape == (0, 2)
    assert found.to_frame()[["start", "stop"]].to_numpy().tolist() == [[0, 90]]
    assert repr(found).startswith("No evidence of a change")


def test_a_batch_equals_its_series_and_survives_bad_ones():
    batch = {"long": STEPS, "flat": np.ones(40), "part": STEPS[:50], "tiny": STEPS[:4]}
    with pytest.warns(RuntimeWarning, match="2 of 4 series") as caught:
        found = hc.segment(batch)
    assert [warning.filename for warning in caught] == [__file__]
    assert found.status.tolist() == ["ok", "constant", "ok", "too_short"]
    assert found.nchanges.tolist() == [2, -1, 1, -1]
    pd.testing.assert_frame_equal(found.to_frame().loc["part"], hc.segment(STEPS[:50]).to_frame())
    assert "30 to 30" in repr(found) and "too short" in repr(found)


def test_attributes_take_the_shape_of_the_batch():
    calls = []
    x = np.stack([STEPS, NOISE, STEPS[::-1], STEPS], axis=-1).reshape(90, 2, 2)
    found = hc.segment(x, axis=0, progress=lambda *counts: calls.append(counts))
    assert found.nchanges.tolist() == [[2, 0], [2, 2]]
    assert found.change_indices[1, 0].tolist() == [30, 60]
    assert len(found.to_frame()) == 10
    assert calls[-1] == (4, 4)


def test_missing_values_can_propagate():
    found = hc.segment(np.append(STEPS, np.nan), nan_policy="propagate")
    assert (found.status, found.nchanges) == ("missing", -1)
    assert found.to_frame().empty
    assert "Not segmented" in repr(found)


def test_it_cannot_be_changed_but_can_be_pickled():
    found = hc.segment(STEPS)
    with pytest.raises(dataclasses.FrozenInstanceError):
        found.alpha = 0.1
    found.change_indices[:] = 0
    assert pickle.loads(pickle.dumps(found)).change_indices.tolist() == [30, 60]


def test_summaries_give_labels_and_keep_names_as_text():
    found = hc.segment(pd.Series(STEPS, range(1900, 1990), name="<b>\x1b[2J"))
    assert "2 changes" in repr(found) and "1930 to 1930" in repr(found)
    assert "\x1b" not in repr(found)
    assert "&lt;b&gt;" in found._repr_html_() and "<td>1960</td>" in found._repr_html_()


@pytest.mark.slow
def test_the_summary_names_what_it_found():
    t = np.arange(90)
    x = pd.Series(6 * (t % 7 > 4) + abs(t - 40) + NOISE + 60 * (t >= 88), pd.date_range("2024", periods=90))
    words = " ".join(repr(hc.segment(x)).split())
    for part in ("7 values (weekly)", "slope", "per day", "newest two values stand out", "at most about 5%"):
        assert part in words


def test_the_fit_leaves_outliers_out_and_the_means_do_not():
    x = STEPS + 90 * (np.arange(90) == 10)
    x[3] = np.nan
    found = hc.segment(x)
    assert found.outlier_indices.tolist() == [10]
    assert found.means[0] == pytest.approx(np.nanmean(x[:30]))
    assert found.fitted[10] == pytest.approx(np.nanmean(np.delete(x[:30], 10)))
    assert np.flatnonzero(np.isnan(found.fitted)).tolist() == [3]
    marks = [line for line in found.plot().axes[0].lines if line.get_label() == "outlier"]
    assert marks[0].get_xydata().tolist() == [[10, x[10]]]


def test_a_batch_is_adjusted_as_tests_are():
    found = hc.segment({"calm": NOISE, "steps": STEPS, "late": NOISE + 1.7 * (np.arange(90) > 70)})
    assert found.adjusted_pvalue("holm")[2] == pytest.approx(2 * found.pvalue[2])
    frame = found.to_frame("holm")
    assert frame.index.unique("series").tolist() == ["steps", "late", "calm"]
    assert frame.reject["steps"].all() and not frame.reject["calm"].any()


def test_a_large_batch_computes_its_curves_when_asked(monkeypatch):
    x = np.stack([STEPS, NOISE])
    kept = hc.segment(x).fitted
    monkeypatch.setattr(fitting, "_KEPT_VALUES", 0)
    np.testing.assert_array_equal(hc.segment(x, chunk_size=1).fitted, kept)


def test_a_data_array_gives_maps():
    xarray = pytest.importorskip("xarray")
    days = pd.date_range("2024", periods=90)
    cube = xarray.DataArray(np.c_[STEPS, NOISE], {"day": days, "site": ["a", "b"]})
    maps = hc.segment(cube, dim="day").to_xarray("bh")
    assert maps.nchanges.to_series().to_dict() == {"a": 2, "b": 0}
    assert maps.change_index.values.tolist() == [[30, 60], [-1, -1]]
    assert maps.change_label.sel(site="a").values.tolist() == days[[30, 60]].values.tolist()
    assert (cube - maps.fitted).std() < 1.1 and not maps.outlier.any()
    assert hc.segment(cube[:, 1:], dim="day").to_xarray().sizes["change"] == 0


def test_a_polars_frame_has_its_dates():
    polars = pytest.importorskip("polars")
    days = pd.date_range("2024", periods=90)
    found = hc.segment(polars.DataFrame({"day": days.to_numpy(), "load": STEPS}))
    assert found.change_labels[0].tolist() == days[[30, 60]].tolist()
