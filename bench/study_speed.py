"""The speed of each question in a study, beside that of its function on the same series."""

import sys
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd
from report import Sections, bounded, main, markdown
from speed import in_turns

import hetcp_jax as hc

N, HISTORY, ROUNDS = 256, 128, 3
# The options of each method, the number of series, and the direct call.
QUESTIONS: dict[str, tuple[dict[str, Any], int, Callable[..., Any]]] = {
    "mean": ({}, 16_384, lambda y, x: hc.mean_test(y)),
    "variance": ({}, 16_384, lambda y, x: hc.variance_test(y)),
    "rank": ({}, 16_384, lambda y, x: hc.rank_test(y)),
    "regression": ({}, 16_384, lambda y, x: hc.regression_test(y, x[..., None])),
    "segment": ({}, 4096, lambda y, x: hc.segment(y)),
    "monitor": ({"history": HISTORY}, 8192, lambda y, x: hc.monitor(y, HISTORY)),
}


def questions() -> Sections:
    rows = []
    for test, (options, count, direct) in QUESTIONS.items():
        grid = {"n": N, "errors": {"kind": "arma", "ar": 0.5}} | (
            {"slope": 1} if test == "regression" else {}
        )
        design = {"methods": {"test": test} | options, "grid": grid}
        drawn = next(hc.study.draw_series(design, count, regressors=True))[1]
        jobs = {"study": partial(hc.run_study, design, count), "direct": partial(direct, *drawn)}
        in_turns(jobs, 1)
        took = in_turns(jobs, ROUNDS)
        share = bounded(test, took["direct"] / took["study"], least=0.5, form=".2f")
        rows.append([f"`{test}`", f"{count / took['study']:,.0f}", share])
    columns = ["`test`", "Replications a second", "Over the direct call"]
    return {"study-questions": markdown(pd.DataFrame(rows, columns=columns))}


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "the history of")
    sys.exit(main(questions))
