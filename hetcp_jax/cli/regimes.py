"""`hetcp regress --segment`: the changes of each regression, as records and in words."""

import hetcp_jax as hc
from hetcp_jax.cli import records, report
from hetcp_jax.cli.data import Refusal
from hetcp_jax.cli.delivery import deliver
from hetcp_jax.cli.flags import Input, Output
from hetcp_jax.cli.records import Record, plain

_DATES = ("change_index", "change_label", "interval_low", "interval_high")


def _records(name: str, found: "hc.RegressionSegmentation") -> list[Record]:
    """One for each change. Without any there is one, whose two sides are the same."""
    (row,) = found._regressions
    params, errors, count = row.params, row.errors, row.count
    head = {"series": name, "nobs": row.nobs, "status": row.status, "nchanges": count, "pvalue": row.pvalue}
    head |= {"random_walk": row.random_walk, "ndropped": len(row.labels) - row.nobs}
    head |= {
        "periods": records.periods(row.periods),
        "outliers": list(map(plain, row.labels_at(row.outliers))),
    }

    def sides(before: int, after: int) -> Record:
        fields = {
            "before": params[before],
            "after": params[after],
            "error_before": errors[before],
            "error_after": errors[after],
        }
        terms = enumerate(found.param_names)
        return {
            "coefficients": {term: {key: plain(own[j]) for key, own in fields.items()} for j, term in terms}
        }

    dates = zip(row.indices, row.labels_at(row.indices), *row.labels_at(row.intervals).T, strict=True)
    changes = [
        dict(zip(_DATES, map(plain, date), strict=True)) | {"moved": moved} | sides(at, at + 1)
        for at, (date, moved) in enumerate(zip(dates, row.moved_names, strict=True))
    ]
    return [head | change for change in changes or [dict.fromkeys(_DATES) | {"moved": []} | sides(0, 0)]]


def finish(
    results: dict[str, "hc.RegressionSegmentation"],
    names: list[str],
    refused: dict[str, Refusal],
    source: Input,
    out: Output,
    caveats: list[str],
) -> None:
    """Write the results."""
    found = {name: _records(name, result) for name, result in results.items()}
    blank = dict.fromkeys(next(iter(found.values()))[0]) | {"nobs": 0}
    rows = [
        row
        for name in names
        for row in found.get(name) or [blank | {"series": name, "status": refused[name].status}]
    ]

    def words() -> list[str]:
        *first, last = [result._of_logs(source.logs)._summary(whole=True) for result in results.values()]
        lines = report.in_words(last, rows, source.transform)
        about = source.transform != "none"
        return [*lines[:about], *(summary.text() + "\n" for summary in first), *lines[about:]]

    walks = report.random_walk_warning(rows, source.transform, residuals=True)
    deliver(out, rows, words, next(iter(results.values())).plot, " ".join(filter(None, [walks, *caveats])))
