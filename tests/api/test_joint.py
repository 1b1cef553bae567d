"""The joint tests. Every panel has at most 16 series of at most 128 values, and so shares two programs."""

import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.signal import lfilter

import hetcp_jax as hc

N = 120
AT, MONTHS = np.arange(N), pd.date_range("2010", periods=N, freq="MS")


def noise(seed, count=16, phi=0.0):
    return lfilter([1], [1, -phi], np.random.default_rng(seed).normal(size=(count, N + 50)))[:, 50:]


def factor(seed):
    return np.linspace(0.5, 1.5, 16)[:, None] * 0.6 * noise(seed + 10_000, 1, 0.8)


def step(sizes, at):
    return np.outer(np.pad(sizes, (0, 16 - len(sizes))), at <= AT)


def staggered(seed):
    starts = np.random.default_rng(seed).integers(-20, 80, (16, 1))
    return np.where((starts <= AT) & (starts + 50 > AT), noise(seed), np.nan)


NULLS = {
    "independent": noise,
    "AR 0.8, a factor and a burst": lambda seed: (noise(seed, phi=0.8) + factor(seed)) * (1 + 3 * (AT > 100)),
    "rare events": lambda seed: 1.0 * (noise(seed) > 1.3),
    "staggered": staggered,
    "random walks": lambda seed: noise(seed).cumsum(1),
    "a shared slow swing": lambda seed: (
        noise(seed) + 0.12 * noise(seed + 1000)[:, :1] * noise(seed + 2000, 1, 0.95)
    ),
}


def rejections(draw, runs):
    return sum(hc.joint_test(draw(seed), season=None).pvalue <= 0.05 for seed in range(runs))


@pytest.mark.parametrize("name", NULLS)
@pytest.mark.slow
def test_the_level_holds(name):
    assert rejections(NULLS[name], 40) <= 4


@pytest.mark.slow
@pytest.mark.parametrize("size", [10, 100, 10_000])
@pytest.mark.parametrize(
    "shape",
    [np.maximum(AT - 70, 0) / 50, np.maximum(1 - abs(AT - 85) / 15, 0), (AT >= 70) * 0.9 ** abs(AT - 70)],
    ids=["ramp", "valley", "fading"],
)
def test_a_large_curve_is_found_and_dated_within_it(shape, size):
    values = noise(0) + size * step([1] * 4, 0) * shape
    found, cuts = hc.joint_test(values), hc.joint_segment(values)
    assert found.pvalue <= 0.05 and cuts.nchanges > 0
    assert (shape[[found.change_index, cuts.change_indices[0]]] > 0).all()


@pytest.mark.slow
def test_faint_steps_of_either_sign_add_up_under_a_factor():
    def draw(seed):
        return noise(seed) + factor(seed) + step([0.5, -0.5] * 8, 60)

    alone = hc.mean_test(np.vstack([draw(seed) for seed in range(20)]), season=None).pvalue.reshape(20, -1)
    assert rejections(draw, 20) >= 18 and np.sum(alone.min(1) <= 0.05 / 16) <= 8


@pytest.fixture(scope="module")
def shops():
    """With seasons, a factor, gaps and a constant column. Three move in month 70."""
    values = noise(1) + factor(1) + step([3, 3, -4], 70) + 3 * np.sin(AT * np.pi / 6 + np.arange(16)[:, None])
    values[1, :25], values[4, ::7], values[15] = np.nan, np.nan, 2
    return pd.DataFrame(100 + 10 * values.T, MONTHS, [f"$shop^{i}^$" for i in range(16)])


@pytest.fixture(scope="module")
def found(shops):
    with pytest.warns(RuntimeWarning, match="1 constant"):
        return hc.joint_test(shops)


def test_the_date_the_series_and_their_sizes(found):
    assert found.pvalue < 1e-4 and (found.change_index, found.change_label) == (70, MONTHS[70])
    assert found.change_interval[0] <= 70 <= found.change_interval[1] < found.change_interval[0] + 4
    assert np.flatnonzero(found.moved).tolist() == [0, 1, 2]
    np.testing.assert_allclose(found.sizes, [30, 30, -40] + [0] * 12 + [np.nan], atol=7)
    assert found.status.tolist() == ["ok"] * 15 + ["constant"] and found.nobs[1] == N - 25
    assert found.to_frame().loc["$shop^2^$", "size"] == found.sizes[2]
    words = " ".join(str(found).split())
    assert all(part in words for part in ("2015-11-01", "3 series stand out", "a season in 15 series"))


def test_the_heat_map_is_sorted_and_marks_the_date(found):
    figure = found.plot()
    figure.savefig(io.BytesIO(), format="png", dpi=30)
    ax = figure.axes[0]
    names = [label.get_text() for label in ax.get_yticklabels()]
    assert set(names[:2]) == {"$shop^0^$", "$shop^1^$"} and names[-1] == "$shop^2^$" and len(names) == 15
    mesh = ax.collections[0]
    assert mesh.get_array()[-1, :70].mean() > 0 > mesh.get_array()[-1, 70:].mean()
    assert ax.lines[0].get_xdata()[0] == mesh.get_coordinates()[0, 70, 0]


def test_order_units_and_containers_change_nothing():
    values = noise(2) + factor(2) + step([1, -1, 1], 50)
    plain, units = hc.joint_test(values), np.geomspace(1e-6, 1e9, 16)
    assert hc.joint_test(values).pvalue == plain.pvalue
    other = hc.joint_test(((values + 1e3) * units[:, None])[::-1])
    assert other.log_pvalue == pytest.approx(plain.log_pvalue, rel=1e-4)
    np.testing.assert_allclose(other.sizes[::-1] / units, plain.sizes, atol=1e-5)
    maps = hc.joint_test(xr.DataArray(values.reshape(4, 4, N), dims=("y", "x", "time"))).to_xarray()
    np.testing.assert_array_equal(maps["size"].transpose("y", "x"), plain.sizes.reshape(4, 4))


def test_series_are_aligned_by_their_indexes():
    frame = pd.DataFrame((noise(3) + step([2, 2], 50))[:4].T, MONTHS)
    frame.iloc[:20, 0], frame.iloc[100:, 1] = np.nan, np.nan
    apart = hc.joint_test({name: column.dropna() for name, column in frame.items()})
    assert apart.pvalue == hc.joint_test(frame).pvalue < 0.01 and apart.change_label == MONTHS[50]


def test_more_series_than_values():
    short = hc.joint_test((noise(4) + step([3, -3] * 4, 7))[:, :14], axis=1)
    assert short.pvalue < 0.01 and short.change_index == 7


def test_neither_a_wild_value_nor_a_copy_is_a_change():
    values = noise(5)
    values[:, 30], values[3, 90], values[8:] = 50, 1e12, values[:8]
    quiet = hc.joint_test(values)
    assert quiet.pvalue > 0.05 and not quiet.moved.any() and "No evidence" in str(quiet)


def test_random_walks_are_named():
    walks = hc.joint_test(noise(6).cumsum(1))
    assert walks.random_walk and "random walk" in " ".join(str(walks).split())


@pytest.mark.slow
def test_several_changes_each_with_its_series():
    values = noise(7) + factor(7) + step([3] * 4, 40) + step([0] * 3 + [-3] * 3, 85)
    values[9] += 0.1 * AT
    cuts = hc.joint_segment(pd.DataFrame(values.T, MONTHS))
    assert cuts.change_indices.tolist() == [40, 85] and list(cuts.change_labels) == list(MONTHS[[40, 85]])
    assert [np.flatnonzero(row).tolist() for row in cuts.moved] == [[0, 1, 2, 3], [3, 4, 5]]
    np.testing.assert_allclose(cuts.sizes[:, 3], [3, -3], atol=0.6)
    assert cuts.to_frame().loc[(0, 9), "slope"] == pytest.approx(0.1, abs=0.01)
    assert cuts.to_xarray()["moved"].sum("series").values.tolist() == [4, 3]


@pytest.mark.slow
def test_maps_without_a_change_are_saved_and_opened(tmp_path):
    maps = hc.joint_segment(pd.DataFrame(noise(1).T, MONTHS)).to_xarray()
    maps.to_netcdf(tmp_path / "maps.nc", engine="scipy")
    assert xr.load_dataset(tmp_path / "maps.nc", engine="scipy").sizes == {"series": 16, "change": 0}


@pytest.mark.slow
def test_a_large_passing_change():
    values = noise(8) + step([6] * 5, 50) - step([6] * 5, 56)
    assert hc.joint_segment(values).change_indices.tolist() == [50, 56]


@pytest.mark.slow
def test_lines_are_no_change_unless_the_trend_is_off():
    values = noise(9) + np.outer(np.linspace(-0.03, 0.03, 16), AT)
    none = hc.joint_segment(values)
    assert none.nchanges == 0 and none.moved.shape == (0, 16) and none.to_frame().empty
    assert hc.joint_segment(values, trend=False).nchanges > 0
    assert "joint_segment" in str(hc.joint_test(values))


@pytest.mark.parametrize("name", NULLS)
@pytest.mark.slow
def test_the_search_holds_its_level(name):
    assert sum(hc.joint_segment(NULLS[name](seed), season=None).nchanges > 0 for seed in range(40, 55)) <= 2


def dated(start="2020", periods=40, **options):
    return pd.Series(noise(periods, 1)[0, :periods], pd.date_range(start, periods=periods, **options))


@pytest.mark.parametrize(
    ("series", "message"),
    [
        (noise(0)[0], "at least two series, but only one"),
        ([noise(0)[0], np.ones(N)], "at least two series, but series 1 is constant"),
        ([noise(0)[0], noise(0)[1, :90]], "120 values and series 1 has 90, with no times"),
        ([dated(), noise(0)[0]], "series 1 has no times"),
        ([dated(), dated(tz="UTC")], "dates without a time zone, and series 1 has dates with"),
        ([dated(periods=100), dated(periods=14, freq="W")], "every day, and series 1 has a value every week"),
        ([dated(), dated("2021")], "series 1, from 2021-01-01 to 2021-02-09, shares no time with series 0"),
        ([dated(freq=end) for end in ("MS", "MS", "ME", "ME")], "series 2, .* shares no time with series 0"),
        ([dated(), pd.concat([dated()] * 2).sort_index()], "series 1 has several values at 2020-01-01"),
    ],
)
def test_what_is_no_panel_is_refused(series, message):
    with pytest.raises(ValueError, match=message):
        hc.joint_test(series)
