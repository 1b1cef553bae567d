"""`--joint` on `hetcp test` and `hetcp segment`: the changes of all series together."""

import pandas as pd

from hetcp_jax.cli import records, report
from hetcp_jax.cli.data import Selection
from hetcp_jax.cli.delivery import deliver
from hetcp_jax.cli.flags import Gate, Input, Output
from hetcp_jax.cli.records import Record
from hetcp_jax.results import joint_summary, wording
from hetcp_jax.results.joint import JointResult, JointSegmentation

Joint = JointResult | JointSegmentation
_OF_A_CHANGE = ("change_index", "change_label", "interval_low", "interval_high", "moved", "size", "score")


def _records(found: Joint, chosen: Selection, direction: str) -> list[Record]:
    """One for each change that is reported and each series; or without a change, for each series."""
    panel, count = found._panel, found.status.size
    shown, table = panel.reported(direction), found._table()
    table["moved"] = panel.movers(direction).ravel()
    verdict: Record = {"nchanges": len(shown)} if found._searched else {"reject": bool(shown)}
    shared = {name: records.plain(value) for name, value in found._of_panel().items()} | verdict
    own = pd.DataFrame(found._of_series())
    heads = dict(zip(chosen.series, records.rows_of(own), strict=True))
    for name, refusal in chosen.refused.items():
        heads[name] = dict.fromkeys(own) | {"nobs": 0, "status": refusal.status}
    blank = dict.fromkeys(_OF_A_CHANGE) | {"moved": False}
    changes = [records.rows_of(table[list(_OF_A_CHANGE)][at * count : (at + 1) * count]) for at in shown]
    by_name = [dict(zip(chosen.series, rows, strict=True)) for rows in changes] or [{}]
    return [
        {"series": name} | heads[name] | shared | change.get(name, blank)
        for change in by_name
        for name in chosen.names
    ]


def finish(found: Joint, chosen: Selection, source: Input, gate: Gate, out: Output) -> None:
    """Write the results, and end the command."""
    found = found._of_logs(source.logs)
    rows = _records(found, chosen, gate.direction)
    rows = records.with_percent(rows, lambda row: row["size"]) if source.logs else rows

    def words() -> list[str]:
        return report.in_words(found._summary(gate.direction, whole=True), rows, source.transform)

    caveat = wording.wandering(joint_summary.WANDERERS, True, report.advice(source.transform))
    fails = gate.fails(bool(found._panel.reported(gate.direction)))
    deliver(out, rows, words, found.plot, caveat if found.random_walk else None, fails=fails)
