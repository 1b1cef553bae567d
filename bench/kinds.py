"""Right answers on the tests' catalogues of lifelike series, in more draws than the tests take."""

import runpy
import sys
from typing import Any

import numpy as np
import pandas as pd
import report

DRAWS = 400


def catalogue(name: str) -> dict[str, Any]:
    return runpy.run_path(str(report.ROOT / "tests" / "api" / f"test_{name}.py"))


def kinds() -> report.Sections:
    cases = catalogue("segment_cases")
    shares = {name: 100 * cases["share_right"](case, DRAWS, 1) for name, case in cases["CASES"].items()}
    own = {"a step under a yearly cycle": (80, 100)}
    watched = dict.fromkeys(catalogue("watched_kinds")["KINDS"], 0.9)
    for kind, least in (catalogue("segment_neighbours")["KINDS"] | watched).items():
        name = kind.__name__.replace("_", " ")
        shares[name], own[name] = 100 * np.mean(kind(np.random.default_rng(1), DRAWS)), (100 * least, 100)
    right = pd.Series(shares, name="right")
    report.save("kinds", right.rename_axis("kind").reset_index())
    report.check("right", right, (90, 100), own)
    return {
        "kinds": f"For {len(right)} kinds, the answer was right in {report.span(right, '.0f')}%, "
        f"least often for {right.idxmin()}."
    }


if __name__ == "__main__":
    sys.exit(report.main(kinds))
