"""The changes that `hetcp segment` reports, as records and in words."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hetcp_jax.cli import report
from hetcp_jax.cli.data import Selection
from hetcp_jax.cli.flags.gate import Gate
from hetcp_jax.cli.records import Record, plain
from hetcp_jax.problems.segmented import Row
from hetcp_jax.results import segment_summary, wording
from hetcp_jax.results.segmentation import Segmentation

_OF_A_SERIES = ("nchanges", "random_walk", "ndropped", "pvalue", "adjusted_pvalue", "periods", "outliers")
_OF_A_CHANGE = ("change_index", "change_label", "interval_low", "interval_high", "mean_before", "mean_after")


class _Entry(NamedTuple):
    """One series."""

    name: str
    status: str
    row: Row | None = None  # None unless it was segmented
    nobs: int = 0
    ndropped: int | None = None
    adjusted: float = np.nan
    shown: tuple[int, ...] = ()  # the changes that are reported
    left_out: int = 0  # how many go the other way


@dataclass(frozen=True)
class Listing:
    entries: list[_Entry]
    alpha: float
    subject: str
    gate: Gate
    adjust: str | None

    @classmethod
    def of(cls, found: Segmentation, chosen: Selection, gate: Gate, adjust: str | None) -> "Listing":
        deciding = np.ravel(found.adjusted_pvalue(adjust) if adjust else found.pvalue)
        entries = {name: _Entry(name, refusal.status) for name, refusal in chosen.refused.items()}
        facts = np.ravel(found.nobs).tolist(), np.ravel(found.ndropped).tolist(), deciding.tolist()
        rows = found._sized_rows
        for name, row, nobs, ndropped, pvalue in zip(chosen.series, rows, *facts, strict=True):
            count, shown = (row.count, tuple(row.going(gate.direction))) if pvalue <= found.alpha else (0, ())
            segmented = row if row.status == "ok" else None
            entries[name] = _Entry(
                name, row.status, segmented, nobs, ndropped, pvalue, shown, count - len(shown)
            )
        ordered = [entries[name] for name in chosen.names]
        if adjust:
            ordered.sort(key=lambda entry: entry.row.pvalue if entry.row else np.inf)
        return cls(ordered, found.alpha, rows[0].problem.of, gate, adjust)

    def records(self) -> list[Record]:
        """A record for each change, and one without a date for a series that has none."""
        return [record for entry in self.entries for record in self._records(entry)]

    def _records(self, entry: _Entry) -> list[Record]:
        measure, row = "sd" if self.subject == "variance" else "level", entry.row
        sides = [f"{name}_{side}" for name in (measure, "slope") for side in ("before", "after")]
        fields = (*_OF_A_CHANGE, "kind", "size", *sides)
        head = {"series": entry.name, "nobs": entry.nobs, "status": entry.status}
        head |= dict.fromkeys(_OF_A_SERIES + fields) | {"ndropped": entry.ndropped}
        if row is not None:
            head |= {
                "nchanges": len(entry.shown),
                "random_walk": row.random_walk,
                "pvalue": row.pvalue,
                "adjusted_pvalue": entry.adjusted,
                "periods": [int(period) if period % 1 == 0 else period for period in row.periods.tolist()],
                "outliers": [plain(label) for label in row.labels_at(row.outliers)],
            }
        if not self.adjust:
            del head["adjusted_pvalue"]
        head["newest_stand_out"] = row and bool(row.newest_outliers.size)
        if row is None or not entry.shown:
            slope = plain(row.slopes[0]) if row and not row.count else None
            return [head | {"slope_before": slope, "slope_after": slope}]
        means, slopes = row.means, row.slopes
        dates = row.indices, row.labels_at(row.indices), *row.labels_at(row.intervals).T
        columns = (
            *dates,
            means[:-1],
            means[1:],
            row.kinds.tolist(),
            row.sizes,
            *row.sides.T,
            slopes[:-1],
            slopes[1:],
        )
        return [
            head | {name: plain(column[at]) for name, column in zip(fields, columns, strict=True)}
            for at in entry.shown
        ]

    def words(self, caveat: str | None) -> list[str]:
        """A row for each change of many series."""
        table = []
        for entry in self.entries:
            row = entry.row
            head = {
                "series": entry.name,
                "values": f"{entry.nobs:,}",
                "p-value": segment_summary.simulated(row.pvalue) if row else "",
                "adjusted": segment_summary.simulated(entry.adjusted) if row and self.adjust else "",
                "verdict": "left out"
                if entry.left_out and not entry.shown
                else wording.in_brief(entry.status, bool(entry.shown), bool(row and row.random_walk)),
            }
            changes = segment_summary.change_table(row, self.gate.direction) if row and entry.shown else []
            lines = [head | change for change in changes] or [head]
            table += [lines[0] | {"notes": segment_summary.notes(row) if row else ""}, *lines[1:]]
        names = [*dict.fromkeys(name for line in table for name in line if name != "notes"), "notes"]
        found, tested = sum(bool(e.shown) for e in self.entries), sum(e.row is not None for e in self.entries)
        direction = self.gate.direction
        title = wording.changed_in(self.subject, found, tested, direction) + wording.after(self.adjust)
        remarks = wording.left_out(sum(entry.left_out for entry in self.entries), direction)
        remarks += [wording.false_changes(self.alpha), *([f"Warning: {caveat}"] if caveat else [])]
        body = report.table([{name: line.get(name, "") for name in names} for line in table])
        return [report.paragraph(title), "", body, "", *map(report.paragraph, remarks)]
