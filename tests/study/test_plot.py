import io
import re

import matplotlib
import numpy as np
import pytest

from hetcp_jax.study import plot_rates, read_study
from tests.study.support import STORED


@pytest.fixture
def rates():
    return read_study(STORED)


def test_dots_show_each_rate_against_its_cell(rates):
    power = rates[rates["measure"] == "power"]
    axes = plot_rates(power).axes
    assert [ax.get_title() for ax in axes] == ["SUCM", "VSU"]
    assert [label.get_text() for label in axes[0].get_yticklabels()] == ["normal", "ar1"]
    shown = [np.asarray(bars.lines[0].get_xdata(), float) for bars in axes[1].containers]
    np.testing.assert_allclose(shown, 100 * power.query("method == 'VSU'")[["rate", "adjusted_rate"]].T)


def test_curves_run_along_the_chosen_column():
    rates = read_study(STORED, [0.1, 0.01, 0.05]).query("measure == 'size'")
    axes = plot_rates(rates, x="alpha").axes
    along, shown = axes[1].containers[0].lines[0].get_data()
    expected = rates.query("errors == 'ar1' and method == 'SUCM'").sort_values("alpha")
    assert (axes[1].get_title(), list(along)) == ("ar1", [0.01, 0.05, 0.1])
    np.testing.assert_allclose(np.asarray(shown, float), 100 * expected["rate"])


def test_labels_are_drawn_as_plain_text(rates):
    figure = plot_rates(rates.replace({"ar1": r"$\nonsense{$", "VSU": "$x^^2$"}))
    figure.savefig(io.BytesIO(), format="png")
    assert figure.axes[1].get_title() == "$x^^2$"
    for x in (None, "errors"):
        figure, file = plot_rates(rates.replace({"ar1": "$x^$0", "normal": "$7-$8"}), x), io.StringIO()
        with matplotlib.rc_context({"svg.fonttype": "none"}):
            figure.savefig(file, format="svg")
        assert all(
            re.search(rf">{re.escape(label)}[^<]*</text>", file.getvalue()) for label in ("$x^$0", "$7-$8")
        )


def test_what_cannot_be_drawn_is_explained(rates):
    with pytest.raises(ValueError, match="no rows"):
        plot_rates(rates[:0])
    with pytest.raises(ValueError, match="unknown column 'rho'"):
        plot_rates(rates, x="rho")
