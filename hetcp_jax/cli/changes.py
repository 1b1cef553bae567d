"""The changes that `hetcp segment` reports, as records."""

from hetcp_jax.cli.data import Selection
from hetcp_jax.cli.records import Record, periods, plain
from hetcp_jax.problems.segmented import Listed

_OF_A_SERIES = ("nchanges", "random_walk", "ndropped", "pvalue", "adjusted_pvalue", "periods", "outliers")
_OF_A_CHANGE = ("change_index", "change_label", "interval_low", "interval_high", "mean_before", "mean_after")


def change_records(listing: list[Listed], chosen: Selection, adjusted: bool) -> list[Record]:
    """A record for each change, and one without a date for a series that has none."""
    measure = "sd" if listing[0].row.problem.of == "variance" else "level"
    sides = [f"{name}_{side}" for name in (measure, "slope") for side in ("before", "after")]
    fields = (*_OF_A_CHANGE, "kind", "size", *sides)
    blank = dict.fromkeys(("series", "nobs", "status", *_OF_A_SERIES, *fields, "newest_stand_out", "nsmall"))
    names = list(chosen.series)
    found = {names[entry.row.number]: _of_series(entry, fields) for entry in listing}
    found |= {name: [{"nobs": 0, "status": refusal.status}] for name, refusal in chosen.refused.items()}
    records = [
        blank | {"series": name} | record
        for name in (found if adjusted else chosen.names)
        for record in found[name]
    ]
    return [{key: value for key, value in r.items() if adjusted or key != "adjusted_pvalue"} for r in records]


def _of_series(entry: Listed, fields: tuple[str, ...]) -> list[Record]:
    row = entry.row
    head: Record = {"nobs": row.nobs, "status": row.status, "ndropped": len(row.labels) - row.nobs}
    if row.status != "ok":
        return [head]
    head |= {
        "nchanges": len(entry.shown),
        "random_walk": row.random_walk,
        "pvalue": row.pvalue,
        "adjusted_pvalue": entry.pvalue,
        "periods": periods(row.periods),
        "outliers": [plain(label) for label in row.labels_at(row.outliers)],
        "newest_stand_out": bool(row.newest_outliers.size),
        "nsmall": entry.nsmall,
    }
    means, slopes = row.means, row.slopes
    if not entry.shown:
        return [head | dict.fromkeys(fields[-2:], None if row.whole.count else plain(slopes[0]))]
    dates = row.indices, row.labels_at(row.indices), *row.labels_at(row.intervals).T
    sizes = row.kinds.tolist(), row.sizes, *row.sides.T, *row.slope_sides.T
    columns = dict(zip(fields, (*dates, means[:-1], means[1:], *sizes), strict=True))
    return [head | {name: plain(column[at]) for name, column in columns.items()} for at in entry.shown]
