"""False and found changes of `segment`, beside PELT from ruptures.

python bench/segmentation.py [null] [kinds] [neighbours] [faint] [signals] [changes] [variance]
    [picture] [--docs]
"""

import runpy
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import report
from change_designs import draw, levels, seed_of
from peers import pelt

import hetcp_jax as hc

REPLICATIONS = 400
TOLERANCE = 5
STEADY = ["white", "AR 0.5", "AR 0.9", "AR -0.5", "AR 1.2, -0.5", "ARMA 0.8, -0.5", "ARMA 0.9, -0.6"]
STEADY += ["random walk", "t3", "AR 0.5 of t3", "AR 0.5 of GARCH", "squared GARCH", "exponential", "coin"]
# N, noise, scale
NULL = [(300, noise, "constant") for noise in (*STEADY, "rare events")] + [
    (300, "white", "burst x8"),
    (300, "AR 0.5", "1 to 4"),
    (300, "AR 0.5", "burst x8"),
    (300, "AR 0.5", "end burst x8"),
    (300, "exponential", "1 to 4"),
    (30, "AR 0.5", "constant"),
    (100, "AR 0.5", "burst x8"),
    (2000, "AR 0.5", "burst x8"),
]
# In standard deviations of the noise, from the times and a random generator.
ADDED = {
    "nothing": lambda t, rng: 0,
    "a trend": lambda t, rng: 3 * t / t.size,
    "a season": lambda t, rng: 2 * np.sin(t * np.pi / 6),
    "outliers": lambda t, rng: rng.choice([-8, 0, 8], (REPLICATIONS, t.size), p=[0.005, 0.99, 0.005]),
}
# From Fryzlewicz (2014): N, the standard deviation, the changes, the levels; and the least share of right
# counts by default and with independent noise.
SIGNALS = {
    "blocks": (
        (2048, 10),
        [204, 266, 307, 471, 511, 819, 901, 1331, 1556, 1597, 1658],
        [0, 14.64, -3.66, 7.32, -7.32, 10.98, -4.39, 3.29, 19.03, 7.68, 15.37, 0],
        (35, 45),
    ),
    "fms": (
        (497, 0.3),
        [138, 225, 242, 299, 308, 332],
        [-0.18, 0.08, 1.07, -0.53, 0.16, -0.69, -0.16],
        (70, 85),
    ),
    "mix": (
        (560, 4),
        [10, 20, 40, 60, 90, 120, 160, 200, 250, 300, 360, 420, 490],
        np.outer(range(7, 0, -1), [1, -1]).ravel(),
        (28, 35),
    ),
    "teeth10": ((140, 0.4), range(10, 140, 10), [0, 1] * 7, (0, 55)),
    "stairs10": ((150, 0.3), range(10, 150, 10), range(1, 16), (0, 85)),
}
# Noise, scale, and the levels of 300 values in regimes of equal length.
CHANGES = [
    ("white", "constant", [0, 2, 0]),
    ("white", "burst x8", [0, 2, 0]),
    ("white", "1 to 4", [0, 8, 0]),
    ("AR 0.5", "constant", [0, 2, 0]),
    ("AR 0.9", "constant", [0, 8, 0]),
    ("t3", "constant", [0, 2, 0]),
    ("white", "constant", [0, 1, 0]),
    ("white", "constant", [0, 1]),
    ("white", "constant", [0] * 14 + [3] + [0] * 15),
    ("white", "constant", list(range(0, 20, 2))),
    ("white", "constant", [0, 3] * 7 + [0]),
]
SIX = [0, 2, 0, 3, 1, 4, 2]


def even(n, heights):
    """A mean with regimes of equal length, and its changes."""
    mean = levels(n, np.arange(1, len(heights)) * n // len(heights), heights)
    return mean, np.flatnonzero(np.diff(mean)) + 1


def null():
    rows = []
    for n, noise, scale in NULL:
        rates = {"n": n, "noise": noise, "scale": scale}
        for name, added in ADDED.items():
            x = draw(REPLICATIONS, n, noise, scale, name)
            x += x.std() * added(np.arange(n), np.random.default_rng(seed_of(n, noise, scale)))
            rates[name] = 100 * np.mean(hc.segment(x).nchanges > 0)
        rates["PELT"] = 100 * np.mean([pelt(x).size > 0 for x in draw(100, n, noise, scale)])
        rows.append(rates)
    table = pd.DataFrame(rows)
    report.save("segmentation-null", table)
    print(table.to_string(), file=sys.stderr)
    faint = table.noise == "ARMA 0.9, -0.6"
    summary = [
        {
            "Added to the noise": name,
            "Median": f"{table[name].median():.1f}",
            "Range": report.bounded(name, table[name][~faint], most=7.5),
            "ARMA(0.9, −0.6)": report.bounded(name, table[name][faint], most=10),
        }
        for name in ADDED
    ]
    rival = f"PELT reported a change in a median of {table.PELT.median():.0f}% (100 series each)."
    return {"null": f"{report.markdown(pd.DataFrame(summary))}\n\n{rival}"}


def kinds():
    cases = runpy.run_path(str(Path(__file__).parents[1] / "tests/api/test_segment_cases.py"))
    shares = {
        name: 100 * cases["share_right"](case, REPLICATIONS, 1) for name, case in cases["CASES"].items()
    }
    table = pd.DataFrame({"kind": shares.keys(), "right": shares.values()})
    report.save("segmentation-kinds", table)
    print(table.to_string(), file=sys.stderr)
    weak = shares.pop("a step under a yearly cycle")
    others, dated = (
        report.bounded("kinds", [*shares.values()], least=90),
        report.bounded("step", weak, least=80),
    )
    return {
        "kinds": f"The answer was right in {others}% for {len(shares)} kinds. A step of one sigma "
        f"under a yearly cycle, in 360 months, was dated within a year in {dated}%."
    }


def neighbours():
    kinds = runpy.run_path(str(Path(__file__).parents[1] / "tests/api/test_segment_neighbours.py"))["KINDS"]
    shares = {
        kind.__name__.replace("_", " "): 100 * np.mean(kind(np.random.default_rng(1), REPLICATIONS))
        for kind in kinds
    }
    cells = [
        report.bounded(*share, least=100 * least)
        for share, least in zip(shares.items(), kinds.values(), strict=True)
    ]
    return {"neighbours": report.markdown(pd.DataFrame({"Series": list(shares), "Right": cells}))}


def faint():
    t, rows = np.arange(300) / 300, []
    for noise, size in (("white", 0.6), ("AR 0.5", 1.2)):
        for shape, mean in {"step": size * (t >= 0.5), "line": 1.5 * size * t}.items():
            x = draw(REPLICATIONS, t.size, noise, "constant", shape)
            found = hc.segment(mean + x / x.std())
            line = (found.nchanges == 0) & np.array([slopes.any() for slopes in found.slopes])
            shares = {
                "A change": found.nchanges > 0,
                "A line": line,
                "Neither": (found.nchanges == 0) & ~line,
            }
            truth = {"Noise": noise, "Truth": f"a {shape} of {np.ptp(mean):.1f}"}
            rows.append(truth | {name: report.percent(np.mean(share)) for name, share in shares.items()})
    return {"faint": report.markdown(pd.DataFrame(rows))}


def signals():
    told = {"noise": "independent", "trend": False, "season": None}
    table = {"": ["Default", "Independent, no trend or season", "PELT, true variance"]}
    for name, ((n, sd), changes, heights, least) in SIGNALS.items():
        x = levels(n, changes, heights) + sd * draw(REPLICATIONS, n, "white", "constant", name)
        counts = hc.segment(x).nchanges, hc.segment(x, **told).nchanges, [pelt(row, sd**2).size for row in x]
        table[name] = [
            report.bounded(name, 100 * np.mean(np.equal(found, len(changes))), least=bound, form=".0f")
            for found, bound in zip(counts, (*least, 0), strict=True)
        ]
    return {"signals": report.markdown(pd.DataFrame(table))}


def covered(found, truth):
    """The share of intervals that hold their date, where the number of changes is right."""
    bounds = np.stack(found.change_intervals[found.nchanges == len(truth)])
    return 100 * np.mean((bounds[..., 0] <= truth) & (truth <= bounds[..., 1]))


def all_close(found, truth):
    return 100 * np.mean([len(at) == len(truth) and np.all(abs(at - truth) <= TOLERANCE) for at in found])


def changes():
    rows = []
    for noise, scale, heights in CHANGES:
        mean, truth = even(300, heights)
        x = mean + draw(REPLICATIONS, 300, noise, scale, heights)
        found, count = hc.segment(x), len(truth)
        rows.append(
            {
                "noise": noise,
                "scale": scale,
                "levels": " ".join(map(str, heights)),
                "right": all_close(found.change_indices, truth),
                "too_few": 100 * np.mean(found.nchanges < count),
                "too_many": 100 * np.mean(found.nchanges > count),
                "covered": covered(found, truth),
                "PELT_right": all_close(map(pelt, x), truth),
            }
        )
    table = pd.DataFrame(rows)
    report.save("segmentation-changes", table)
    print(table.round(1).to_string(), file=sys.stderr)
    kink = hc.segment(
        0.03 * abs(np.arange(300) - 180) + draw(REPLICATIONS, 300, "AR 0.3", "constant", "kink")
    )
    return {
        "changes": f"Where the number of changes was right, intervals covered "
        f"{report.bounded('coverage', table.covered, least=92)}% of the steps in {len(table)} designs, and "
        f"{report.bounded('coverage of a kink', covered(kink, [180]), least=92)}% for a change of slope."
    }


def variance():
    step = levels(512, [200], [0, 3])
    designs = {
        "Mean steps": draw(REPLICATIONS, 512, "white") + step,
        **{
            noise: draw(REPLICATIONS, 512, noise) for noise in ("AR 0.9", "GARCH 0.2, 0.7", "GARCH 0.1, 0.85")
        },
        "sd rises by a quarter": draw(REPLICATIONS, 512, "white", "1 to 1.25"),
    }
    rates = {
        name: [report.percent(np.mean(hc.segment(x, of="variance").nchanges > 0))]
        for name, x in designs.items()
    }
    return {"variance": report.markdown(pd.DataFrame(rates))}


def picture():
    """Run the first example of docs/changes.md, and put its output and its picture there."""
    page, names = report.DOCS / "changes.md", {}
    example = page.read_text(encoding="utf-8").split("```python\n")[1].split("print(found)")[0]
    exec(example, names)
    if "--docs" in sys.argv:
        names["found"].plot().savefig(report.DOCS / "images/segments.png", dpi=90)
        report.rewrite(page, {"example": f"```text\n{names['found']}\n```"})
    return {}


if __name__ == "__main__":
    sys.exit(
        report.main(
            "changes-evidence.md", null, kinds, neighbours, faint, signals, changes, variance, picture
        )
    )
