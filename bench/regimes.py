"""Regressions with breaks, known dates and changing seasons: false alarms and power."""

import sys

import numpy as np
import pandas as pd
import report
import statsmodels.api as sm
from noises import arma, long_memory, scaled, student

import hetcp_jax as hc

DRAWS = 4000


def burst(t):
    return 1 + 4 * (t > 0.9)


# Each noise with the most false alarms, in percent, that pass for healthy.
KNOWN = {
    "independent": (arma(), 7),
    "AR 0.5": (arma([0.5]), 7),
    "AR 0.7": (arma([0.7]), 7),
    "AR 0.9": (arma([0.9]), 10),
    "random walk": (arma([1.0]), 10),
    "AR 0.5, scale 4-fold from the middle": (scaled(arma([0.5]), lambda t: 1 + 3 * (t > 0.5)), 8),
    "AR 0.5, late burst": (scaled(arma([0.5]), burst), 7),
    "t3": (student(3), 7),
    "ARMA 0.9, −0.6": (arma([0.9], [-0.6]), 20),
    "long memory, d = 0.2": (long_memory, 16),
}
SLOW, FOUND = (
    "Missed, under faint slow noise or long memory",
    "Found: three standard errors in independent noise",
)
# N, whether there is a trend, and the share of the values before the date.
MODELS = {
    "60": (60, False, 0.5),
    "200": (200, False, 0.5),
    "60, trend": (60, True, 0.6),
    "200, trend": (200, True, 0.6),
}
# From the number of each value since the date, and the number of those values.
SHAPES = {
    "late": lambda since, count: 1.0 * (since > 3),
    "ramp": lambda since, count: since / count,
    "pulse": lambda since, count: 1.0 * ((since > 0) & (since <= 7)),
    "fading": lambda since, count: (since > 0) * np.exp(-(since - 1) / 8),
}
NULL = {
    "independent": arma(),
    "AR 0.5": arma([0.5]),
    "late burst": scaled(arma(), burst),
    "AR 0.5, late burst": scaled(arma([0.5]), burst),
    "AR 0.9": arma([0.9]),
    "random walk": arma([1.0]),
    "t3": student(3),
}


def newey_west(y, design):
    """The share that statsmodels rejects, with the usual number of lags."""
    options = {"cov_type": "HAC", "cov_kwds": {"maxlags": int(4 * (len(design) / 100) ** (2 / 9))}}
    return 100 * np.mean([sm.OLS(row, design).fit(**options).pvalues[-1] <= 0.05 for row in y])


def known():
    rng, rows = np.random.default_rng(20), []
    for title, (n, trend, share) in MODELS.items():
        at, t = int(share * n), np.arange(n)
        design = np.column_stack([np.ones(n), *[t] * trend, t >= at])
        size = 3 * np.linalg.norm(np.linalg.pinv(design)[-1])
        for name, (noise, most) in KNOWN.items():
            y = noise(rng, DRAWS, n)
            low, high = hc.intervention_test(y + size * design[:, -1], at, trend=trend).size_interval.T
            missed = 100 * np.mean((low > size) | (high < size))
            report.bounded(f"{title}, {name}", missed, most=most)
            group = SLOW if most > 10 else f"Missed, under {len(KNOWN) - 2} kinds of noise"
            rows.append((group, title, name, missed, newey_west(y, design)))
        y = arma()(rng, DRAWS, n) + size * design[:, -1]
        ours = 100 * np.mean(hc.intervention_test(y, at, trend=trend).pvalue <= 0.05)
        rows.append((FOUND, title, "independent", ours, newey_west(y, design)))
        report.bounded(f"{title}, power lost", rows[-1][-1] - ours, most=14 if trend else 12)
        since = np.maximum(t - at + 1, 0)
        for name, shape in SHAPES.items():
            for times in 10, 100, 10_000:
                effect = times * shape(since, n - at)
                y, mean = arma([0.5])(rng, DRAWS // 4, n) + effect, effect[at:].mean()
                found = hc.intervention_test(y, at, trend=trend)
                low, high = found.size_interval.T
                case, size = f"AR 0.5, {name}, {times}", "10" if times == 10 else "100 or 10,000"
                missed, seen = (
                    100 * np.mean((low > mean) | (high < mean)),
                    100 * np.mean(found.pvalue <= 0.05),
                )
                rows.append(
                    (
                        f"Missed: another shape, {size} high",
                        title,
                        case,
                        missed,
                        newey_west(y - mean * (t >= at), design),
                    )
                )
                rows.append((f"Found: another shape, {size} high", title, case, seen, newey_west(y, design)))
                if times > 10:
                    report.bounded(f"{title}, {case}, missed", missed, most=10)
                    report.bounded(f"{title}, {case}, not found", 100 - seen, most=10)
    peers = ["`intervention_test`", "Newey-West"]
    rates = pd.DataFrame(rows, columns=["Percent", "n", "noise", *peers])
    report.save("known-date", rates)
    ranges = rates.groupby("Percent", sort=False)[peers].agg(report.span, ".0f")
    return {"known-date": report.markdown(ranges.reset_index())}


def breaks():
    rng, n, count, columns = np.random.default_rng(21), 200, 1000, {}
    slopes, dates = np.repeat([1, 2, 1], [67, 66, 67]), np.array([67, 133])
    for title, regressor in {"independent regressor": arma(), "AR 0.8 regressor": arma([0.8])}.items():
        x = regressor(rng, count, n)
        errors = {name: noise(rng, count, n) for name, noise in NULL.items()}
        errors["scale of the regressor's size"] = abs(x) * arma()(rng, count, n)
        cells = {
            f"false: {name}": hc.regression_segment(x + noise, x[..., None]).nchanges > 0
            for name, noise in errors.items()
        }
        found = hc.regression_segment(slopes * x + errors["independent"], x[..., None])
        two = found.nchanges == 2
        (low, high), moved = np.stack(found.change_intervals[two]).T, np.stack(found.moved[two])
        misses = abs(np.stack(found.params[two])[..., 1] - [1, 2, 1])
        cells |= {
            "two breaks": two,
            "dates covered": (dates >= low.T) & (dates <= high.T),
            "slopes within two errors": misses < 2 * np.stack(found.param_errors[two])[..., 1],
            "slope named": moved[..., 1],
            "intercept named": moved[..., 0],
        }
        columns[title] = {name: 100 * np.mean(hits) for name, hits in cells.items()}
    rates = pd.DataFrame(columns)
    report.save("regression-breaks", rates.reset_index(names="percent"))
    least = {"two breaks": 75, "dates covered": 92, "slopes within two errors": 90, "slope named": 95}
    report.check("breaks", rates, (0, 8), {name: (share, 100) for name, share in least.items()})
    false, two, covered = (
        report.span(rates.filter(like=row, axis=0), ".0f") for row in ("false", *least)[:3]
    )
    return {
        "regression-breaks": f"It reported a false break in {false}%. Of a slope that doubles and returns "
        f"it found both breaks in {two}%, and its intervals covered {covered}%."
    }


def one():
    rng, t, count, rows = np.random.default_rng(22), np.arange(516), 1000, []
    x = 0.5 + 4.3 * arma()(rng, count, t.size)
    designs = {
        "The slope falls by 0.9 at 478 of 516, as the noise doubles": (
            478,
            -0.9,
            2.2 * (1 + (t >= 478)),
            arma(),
        ),
        "It rises by 0.3 at 200, under AR 0.7": (200, 0.3, 2.2, arma([0.7])),
    }
    for name, (date, shift, scale, noise) in designs.items():
        y = (0.9 + shift * (t >= date)) * x + scale * noise(rng, count, t.size)
        found = hc.regression_test(y, x[..., None], process="scores")
        table, (low, high), rejected = (
            found.coefficients().unstack(),
            found.change_interval.T,
            found.pvalue <= 0.05,
        )
        shares = {
            "Rejected": rejected,
            "Date within 12": abs(found.change_index - date) <= 12,
            "Date covered": (low <= date) & (date <= high),
            "Shift covered": (table["shift_low", "x1"] <= shift) & (shift <= table["shift_high", "x1"]),
            "Slope named": table.moved.x1[rejected],
            "Intercept named": table.moved.intercept[rejected],
        }
        rows.append({"Change": name} | {title: 100 * np.mean(hits) for title, hits in shares.items()})
    rates = pd.DataFrame(rows)
    report.save("regression-dates", rates)
    dates, shifts = (
        report.bounded(of, rates[f"{of} covered"], least=90, form=".0f") for of in ("Date", "Shift")
    )
    return {
        "regression-dates": f"Its 95% intervals covered the date in {dates}%, and the shift in {shifts}%."
    }


def seasons():
    rng, t, count, rows = np.random.default_rng(23), np.arange(480), 400, []
    wave, earlier = np.sin(t * np.pi / 12), np.sin((t + 4 * (t >= 400)) * np.pi / 12)
    designs = {
        "It comes 4 values earlier from 400": (6 * earlier, arma(), 90, 100),
        "The same under AR 0.5": (6 * earlier, arma([0.5]), 90, 100),
        "The same with an amplitude of 2": (2 * earlier, arma(), 80, 100),
        "Its amplitude halves from 400": (wave * np.where(t >= 400, 3, 6), arma(), 90, 100),
        "No change": (6 * wave, arma([0.5]), 0, 2),
        "A bump of the level": (6 * wave + 5 * (abs(t - 200) < 6), arma(), 0, 2),
        "Its amplitude grows evenly": (wave * (3 + t / 50), arma(), 0, 2),
        "Noise with AR 0.7 at lag 24": (6 * wave, arma([0] * 23 + [0.7]), 0, 8),
    }
    for name, (mean, noise, least, most) in designs.items():
        kinds = hc.segment(mean + noise(rng, count, t.size)).change_kinds
        right = [own.tolist() == ["season"] if least else "season" in own for own in kinds]
        rows.append({"season": name, "changes": least > 0, "reported": 100 * np.mean(right)})
        report.bounded(name, rows[-1]["reported"], least, most)
    rates = pd.DataFrame(rows)
    report.save("seasons", rates)
    false, found = rates.groupby("changes")["reported"].agg(report.span, ".0f")
    return {"seasons": f"A change in the season was found in {found}%, and falsely in {false}%."}


if __name__ == "__main__":
    sys.exit(report.main(known, breaks, one, seasons))
