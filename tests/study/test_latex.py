import itertools

import numpy as np
import pandas as pd
import pytest

from hetcp_jax.study import to_latex

CELLS = itertools.product(["iid", "[AR_1] 50% & ρ"], [50, 200], ["HUCM", r"\mine{#1}"])
RATES = pd.DataFrame(CELLS, columns=["errors", "n", "method"]).assign(alpha=0.05, rate=np.arange(1, 9) / 100)


def test_rows_and_columns_are_the_users_and_names_stay_text():
    assert to_latex(RATES.drop(index=7), "errors", ["n", "method"]).splitlines() == [
        r"\begin{tabular}{lrrrr}",
        r"\toprule",
        r" & \multicolumn{2}{c}{n = 50} & \multicolumn{2}{c}{n = 200} \\",
        r"\cmidrule(lr){2-3} \cmidrule(lr){4-5}",
        r"errors" + 2 * r" & HUCM & \textbackslash{}mine\{\#1\}" + r" \\",
        r"\midrule",
        r"iid & 1.0 & 2.0 & 3.0 & 4.0 \\",
        r"{[}AR\_1] 50\% \& $\rho$ & 5.0 & 6.0 & 7.0 & -- \\",
        r"\bottomrule",
        r"\end{tabular}",
    ]


def test_by_default_all_that_varies_labels_the_rows():
    assert r"iid & 200 & 3.0 & 4.0 \\" in to_latex(RATES)
    assert r"HUCM & iid & 1.0 & 3.0 \\" in to_latex(RATES, ["method", "errors"], "n")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rows": "n"}, "share a cell; add 'errors'"),
        ({"rows": "size"}, "rows has 'size', but the table can be split by 'errors', 'n'"),
        ({"rows": "method"}, "nothing twice"),
        ({"value": "power"}, "value is 'power'; give one of 'rate'"),
    ],
)
def test_a_layout_that_loses_results_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        to_latex(RATES, **options)
