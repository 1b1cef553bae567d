"""The summaries of the library, with what only the command knows: its transform and its refusals."""

from collections.abc import Collection, Sequence

import pandas as pd

from hetcp_jax.cli.data import Refusal
from hetcp_jax.cli.flags import Tuning
from hetcp_jax.cli.records import Record
from hetcp_jax.results import wording
from hetcp_jax.results.layout import Summary, paragraph, table
from hetcp_jax.results.result import Result
from hetcp_jax.results.summary import batch_summary
from hetcp_jax.text import listed

_TRANSFORMED = {
    "log": "the logarithms",
    "diff": "the differences",
    "log-diff": "the differences of the logarithms",
}


def advice(transform: str) -> str:
    if transform == "none":
        return "To test the differences, add --transform diff; for growth rates, --transform log-diff."
    if transform == "log":
        return "To test the growth rates, use --transform log-diff."
    return "Even the differences wander, so no test here suits this data."


def random_walk_warning(records: Sequence[Record], transform: str, residuals: bool = False) -> str | None:
    names = list(dict.fromkeys(record["series"] for record in records if record.get("random_walk")))
    if not names:
        return None
    subject = f"the residuals of {listed(names)}" if residuals else listed(names)
    return wording.wandering(subject, residuals or len(names) > 1, advice(transform))


def in_words(summary: Summary, records: Sequence[Record], transform: str) -> list[str]:
    """The summary, with its advice put as a flag."""
    about = [f"These results are for {_TRANSFORMED[transform]}."] if transform in _TRANSFORMED else []
    closing = [paragraph(advice(transform))] if any(record.get("random_walk") for record in records) else []
    return [*about, summary.text(), *closing]


def with_refused(summary: Summary, refused: dict[str, Refusal]) -> Summary:
    rows = [{"series": name, "verdict": wording.in_brief(why.status)} for name, why in refused.items()]
    return summary._replace(rows=[*summary.rows, *rows])


def of_tests(
    shown: Result,
    records: list[Record],
    tuning: Tuning,
    direction: str = "both",
    left_out: Sequence[bool] = (),
) -> Summary:
    """Of all `records`. The only one is that of the result that is `shown`."""
    if len(records) == 1 and not any(left_out):
        return shown._summary()
    frame = pd.DataFrame(records, dtype=object).set_index("series")
    frame["left_out"], frame["moved"] = left_out or False, [", ".join(r.get("moved") or ()) for r in records]
    summary = batch_summary(frame, shown._subject, tuning.alpha, tuning.adjust, direction)
    return summary.adding(shown._about_noise())


def coefficients(record: Record, steps: Collection[str]) -> str:
    """`steps` are the regressors that are a single step."""
    still = "no evidence that it moved", "a single step: see --at"
    rows = [
        {
            "coefficient": name,
            "estimate": wording.number(fields["estimate"], 6),
            "p-value": wording.number(fields["pvalue"], 3),
            "adjusted": wording.number(fields["adjusted_pvalue"], 3),
            "verdict": "moved" if name in record["moved"] else still[name in steps],
        }
        for name, fields in record["coefficients"].items()
    ]
    return table(rows)
