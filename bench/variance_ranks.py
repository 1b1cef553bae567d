"""False alarms and power of the variance test and the rank test, beside the classical tests."""

import sys

import peers
import report
import studies

REPLICATIONS = 2000


def variance() -> report.Sections:
    classical = studies.rejections({"Inclán-Tiao": peers.cusum_of_squares})
    rates = studies.by_method(studies.rates("variance", REPLICATIONS, peers=classical))
    own = {
        "GARCH(0.1, 0.8)": (2, 10),
        "GARCH(0.1, 0.85)": (2, 18),
        "sd × 1.25": (78, 100),
        "GARCH(0.2, 0.7), sd × 2": (78, 100),
        "sd × 2, N = 100": (60, 100),
    }
    report.check("variance", rates["`variance_test`"], (2, 8), own)
    report.bounded("what the search adds", rates["`segment`"] - rates["`variance_test`"], 0, 3.5)
    return {"variance": report.table(rates, "Series")}


def ranks() -> report.Sections:
    grids = {"n": 512, "errors": "counts"}, {"n": 512, "errors": "exponential", "scale": "sd triples"}
    classical = studies.rejections({"Pettitt": peers.pettitt})
    rates = studies.by_method(studies.rates("ranks", REPLICATIONS, *grids, peers=classical))
    own = {
        "AR 0.8, burst": (3, 9),
        "t2, step of 0.4": (76, 100),
        "step of 0.25": (60, 100),
        "exponential, sd triples": (90, 100),
    }
    report.check("ranks", rates["`rank_test`"], (3, 7.5), own)
    return {"ranks": report.table(rates, "Series")}


if __name__ == "__main__":
    sys.exit(report.main(variance, ranks))
