"""The verdicts on a batch in words, from the table of a result's `to_frame("bh")`."""

import pandas as pd

from hetcp_jax.files.output import printable
from hetcp_jax.plots.labels import format_label
from hetcp_jax.results import wording

_SHOWN_SERIES = 10


def batch_verdict(frame: pd.DataFrame, alpha: float) -> list[str]:
    tested = int((frame.status == "ok").sum())
    return [
        wording.tally(frame.reject.sum(), tested, alpha, "bh"),
        *wording.batch_caveats(len(frame) - tested, frame.random_walk.sum()),
    ]


def batch_summary(frame: pd.DataFrame, method: str, subject: str, alpha: float) -> wording.Summary:
    tally, *caveats = batch_verdict(frame, alpha)
    lines = [
        wording.heading(wording.tests([method]), subject, f"{len(frame):,} series"),
        f"{tally} Without it, in {(frame.pvalue <= alpha).sum():,}.",
        *caveats,
    ]
    if len(frame) > _SHOWN_SERIES:
        lines.append(f"The {_SHOWN_SERIES} with the strongest evidence; to_frame() has them all:")
    rows = [
        (
            printable(top.Index),
            top.nobs,
            wording.format_pvalue(top.log_pvalue) if top.status == "ok" else top.status,
            format_label(top.change_label) if top.pvalue <= alpha else "-",
        )
        for top in frame.head(_SHOWN_SERIES).itertuples()
    ]
    return wording.Summary(lines, pd.DataFrame(rows, columns=["series", "values", "p-value", "change at"]))
