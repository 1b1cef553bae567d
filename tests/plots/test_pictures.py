"""What the pictures show, read back from their artists. HUCM keeps compilation short."""

import io
import subprocess
import sys

import matplotlib
import numpy as np
import pandas as pd
import pytest

import hetcp_jax as hc

pytestmark = pytest.mark.filterwarnings("error")

NOISE = np.random.default_rng(0).standard_normal(100)
STEP = NOISE + np.repeat([0, 3], [40, 60])


def rendered(figure):
    figure.savefig(io.BytesIO(), format="png", dpi=30)
    return figure


def mean_line(ax):
    return next((line.get_xydata() for line in ax.lines if line.get_label() == "mean"), None)


def test_a_wild_value_that_the_date_ignores_flattens_no_panel():
    x = STEP.copy()
    x[[3, 10]] = np.nan, 1e9
    series, cusum, profile = hc.mean_test(x).plot().axes
    assert max(series.get_ylim()[1], profile.get_ylim()[1]) < 10
    at, path = cusum.lines[-1].get_data()
    assert at[np.abs(path).argmax()] == pytest.approx(39, abs=2)


def test_a_change_is_drawn_where_it_was_found():
    result = hc.mean_test(pd.Series(STEP, range(1900, 2000), name="$x^$"), "HUCM")
    settings = matplotlib.rcParams.copy()
    figure = rendered(result.plot())
    series, cusum, _ = figure.axes
    before, after = STEP[:40].mean(), STEP[40:].mean()
    np.testing.assert_allclose(
        mean_line(series), [[1900, before], [1939.5, before], [1939.5, after], [1999, after]]
    )
    shaded = series.collections[0].get_paths()[0].vertices[:, 0]
    assert [shaded.min() + 1, shaded.max()] == result.interval_labels.tolist()
    np.testing.assert_allclose(cusum.lines[-1].get_ydata(), np.cumsum(STEP - STEP.mean()) / 10, atol=1e-12)
    assert "'$x^$' changed" in figure.get_suptitle()
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert dict.__eq__(matplotlib.rcParams, settings)


def test_no_date_is_drawn_without_evidence():
    figure = hc.mean_test(NOISE, "HUCM").plot()
    assert figure.get_suptitle().startswith("No evidence")
    assert mean_line(figure.axes[0]) is None and not figure.axes[0].collections


@pytest.mark.parametrize("unit", [1, 1e-200, 1e200])
def test_the_band_and_the_profile_follow_the_variance(unit):
    x = NOISE * np.repeat([1, 6], [70, 30])
    _, cusum, profile = rendered(hc.mean_test(x * unit, "HUCM", alpha=1e-6).plot()).axes
    t, sums = np.arange(1, 101) / 100, np.cumsum((x - x.mean()) ** 2) / 99
    expected = 1.96 * np.sqrt((1 - t) ** 2 * sums + t**2 * (sums[-1] - sums))
    outline = pd.DataFrame(cusum.collections[0].get_paths()[0].vertices).groupby(0)[1].max()
    np.testing.assert_allclose(outline / unit, expected, atol=1e-5)
    level = profile.lines[0].get_ydata() / unit
    assert level[:50].max() < 2 and level[85:].min() > 3


def test_a_regression_names_its_scores():
    X = pd.DataFrame({"_$a^$": np.random.default_rng(1).standard_normal(100)})
    y = NOISE + X.iloc[:, 0] * np.repeat([0, 4], 50)
    _, residuals, scores, _ = rendered(hc.regression_test(y, X, "HUCM", process="scores").plot()).axes
    assert mean_line(residuals) is not None
    assert [text.get_text().strip() for text in scores.get_legend().get_texts()] == ["intercept", "_$a^$"]
    intercept, slope = (np.nanmax(np.abs(line.get_ydata())) for line in scores.lines)
    assert slope > 4 > intercept


def test_an_overview_ranks_the_series():
    frame = pd.DataFrame({"calm": NOISE, "flat": 1.0, "$m^$": STEP})
    with pytest.warns(RuntimeWarning, match="could not be tested"):
        figure = rendered(hc.mean_test(frame, "HUCM").plot())
    assert "A change was found in 1 of 2 series" in figure.get_suptitle()
    _, dates, first, second = figure.axes
    assert dates.patches[0].get_data().values.sum() == 1
    assert "$m^$" in first.get_title("left") and mean_line(first) is not None
    assert "calm" in second.get_title("left") and mean_line(second) is None


def test_a_series_that_was_not_tested_is_still_drawn():
    x = np.append(STEP, np.nan)
    for result in (hc.mean_test(x, "HUCM", nan_policy="propagate"), hc.segment(x, nan_policy="propagate")):
        figure = rendered(result.plot())
        assert "'missing'" in figure.get_suptitle()
        assert len(figure.axes[0].lines[0].get_ydata()) == 100


def test_a_segmentation_shows_every_segment():
    x = NOISE + np.repeat([0, 9, 3], [30, 30, 40])
    x[10:20] = np.nan
    found = hc.segment(x)
    series, profile = rendered(found.plot()).axes
    np.testing.assert_allclose(mean_line(series)[::2], np.c_[[0, 29.5, 59.5], found.means])
    assert len(series.collections[0].get_paths()) == 2
    assert profile.lines[0].get_xydata()[20:, 1].max() < 1.5
    batch = rendered(hc.segment({"calm": NOISE[:50], "$b^$": x}).plot())
    assert [ax.get_title("left") for ax in batch.axes] == [
        "series '$b^$': 2 changes",
        "series 'calm': no evidence of a change",
    ]


def test_drawing_needs_matplotlib_but_not_pyplot():
    script = """
import sys
sys.modules["matplotlib"] = None
from hetcp_jax import plots
try:
    plots.require_matplotlib()
except ImportError as error:
    print(error)
del sys.modules["matplotlib"]
from hetcp_jax.plots import batches, series
print("matplotlib.pyplot" in sys.modules)
"""
    out = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert out.splitlines() == [
        "plots need matplotlib; install it with: pip install 'hetcp_jax[plot]'",
        "False",
    ]
