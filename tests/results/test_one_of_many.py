"""Sizes in every table, one series out of a batch, and the report on all of them."""

import html.parser
import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hetcp_jax as hc
from hetcp_jax.questions import testing
from tests.marks import slow_except

N, NASTY = 120, '<img src=x onerror="alert(1)">{{7*7}}'
RNG, LATE = np.random.default_rng(0), np.arange(N) >= 70
X = RNG.normal(size=N)
FRAME = pd.DataFrame(
    20 + RNG.normal(size=(N, 3)) * np.c_[np.ones(N), np.ones(N), 1 + LATE] + np.outer(LATE, [0, -5, 12]),
    pd.date_range("2000-01-01", periods=N, freq="MS"),
    ["calm", "fallen", NASTY],
)
QUESTIONS = {
    "mean": hc.mean_test,
    "variance": hc.variance_test,
    "ranks": hc.rank_test,
    "regression": lambda y: hc.regression_test(y, X),
    "regimes": lambda y: hc.regression_segment(y, X),
    "segment": hc.segment,
    "known date": lambda y: hc.intervention_test(y, 70),
    "monitor": lambda y: hc.monitor(y, 50),
    "joint": hc.joint_test,
    "joint segments": hc.joint_segment,
}
QUICK = "mean", "variance", "ranks", "regression", "segment", "known date", "monitor"


class Page(html.parser.HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.texts.append(data.strip())


@pytest.mark.parametrize("question", slow_except(QUESTIONS, *QUICK))
def test_every_question_has_sizes_single_series_and_a_page(question):
    batch = QUESTIONS[question](FRAME)
    fallen = batch["fallen"]
    if question != "variance":
        for table in (
            batch.to_frame().xs(
                "fallen", level="series" if "segment" in question or question == "regimes" else None
            ),
            fallen.to_frame(),
        ):
            sizes = pd.DataFrame(table).T if table.ndim == 1 else table
            assert sizes[["size", "relative_size"]].dropna().to_numpy(float).ravel() == pytest.approx(
                [-5, -0.25], rel=0.2
            )
    if "joint" in question:
        assert (fallen.pvalue, "means of 3 series" in repr(fallen)) == (batch.pvalue, True)
        assert "series 'fallen' moved by -" in repr(fallen)
    else:
        assert repr(fallen) == repr(batch[1]) == repr(QUESTIONS[question](FRAME.fallen))
    page = Page(batch.to_html())
    assert NASTY in page.texts
    pictures = [attributes for tag, attributes in page.tags if tag == "img"]
    assert pictures and all(picture["src"].startswith("data:image/png") for picture in pictures)
    assert {link["href"][0] for _, link in page.tags if "href" in link} == {"#"}
    assert [tag for tag, _ in page.tags].count("script") == 1


def test_a_series_is_taken_out_without_another_test(monkeypatch):
    batch = hc.mean_test(FRAME)
    dates = batch.change_index
    monkeypatch.setattr(testing, "run_batch", None)
    assert (batch[-2].pvalue, batch[-2].change_index) == (batch.pvalue[1], dates[1])


def test_names_go_before_positions_and_cubes_take_either():
    numbered = hc.mean_test(FRAME.set_axis([2, 0, 7], axis=1))
    assert [numbered[key].pvalue for key in (2, 0, 1)] == numbered.pvalue[[0, 1, 1]].tolist()
    values = np.stack([FRAME.T, FRAME.T[::-1]])
    cube = hc.mean_test(
        xr.DataArray(values, {"site": ["a", "b"], "kind": ["x", "y", "z"]}, ["site", "kind", "time"])
    )
    assert cube["b", "x"].pvalue == cube[1, 0].pvalue == cube.pvalue[1, 0]
    with pytest.raises(KeyError, match="no series 'north'; the names are '2', '0', '7'"):
        numbered["north"]
    with pytest.raises(IndexError):
        numbered[3]
    with pytest.raises(TypeError, match="result of one series"):
        numbered[2][0]


def test_a_series_keeps_its_season_its_weights_and_its_holidays():
    index = pd.date_range("2022-01-01", periods=400)
    rng, season = np.random.default_rng(1), np.where(index.day_of_week == 6, 0, 1 + index.is_month_end)
    batch = {"a": pd.Series(rng.normal(size=300), index[:300])}
    batch["b"] = pd.Series(rng.poisson(np.repeat([900, 600], 200) * season), index)
    options = {"weights": pd.Series(rng.uniform(1, 2, 400), index), "holidays": ["2022-05-02"]}
    for ask in hc.mean_test, hc.segment, lambda y, **more: hc.intervention_test(y, 200, **more):
        assert repr(ask(batch, **options)["b"]) == repr(ask(batch["b"].rename("b"), **options))
    np.testing.assert_allclose(
        hc.segment(batch, **options)["a"].fitted, hc.segment(batch["a"], **options).fitted
    )


def test_a_page_opens_with_the_finding_and_says_what_was_not_tested():
    with pytest.warns(RuntimeWarning):
        text = hc.mean_test(FRAME.assign(flat=1.0, empty=np.nan)).to_html()
    assert re.search("<h1>(.*)</h1>", text)[1] == "The mean changed in 2 of 3 series."
    for phrase in "Benjamini-Hochberg", "2 more could not be tested.", "not tested: constant", "2005-11-01":
        assert phrase in text
    assert (
        "<h1>No evidence of a change in the mean of series &#39;calm&#39;.</h1>"
        in hc.mean_test(FRAME.calm).to_html()
    )
