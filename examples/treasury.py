"""Did Treasury yields change in the year around September 2008? See docs/treasury.md for the files.

python examples/treasury.py DGS3MO.csv DGS1.csv [--plot yields.png]
"""

import argparse

import pandas as pd

import hetcp_jax as hc

TESTS = {
    "SUCM": {"method": "SUCM"},
    "HCCM, Bartlett": {"method": "HCCM", "lrv": "bartlett"},
    "HCCM": {"method": "HCCM"},
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", help="daily series downloaded from FRED")
    parser.add_argument("--start", default="2008-03-20")
    parser.add_argument("--end", default="2009-03-19")
    parser.add_argument("--plot", metavar="FILE", help="draw the default test of the first series")
    arguments = parser.parse_args()

    table = pd.concat([hc.read_table(path) for path in arguments.files], axis=1, sort=True)
    # Holidays go first, so that the change across one is kept.
    levels = {name: column.loc[arguments.start : arguments.end].dropna() for name, column in table.items()}
    series = levels | {f"{name}, daily change": column.diff().dropna() for name, column in levels.items()}

    results = {name: hc.mean_test(series, **options) for name, options in TESTS.items()}
    pvalues = pd.DataFrame({name: result.pvalue for name, result in results.items()}, list(series))
    print(pvalues.assign(random_walk=results["HCCM"].random_walk).to_string(float_format="{:.2g}".format))

    first = next(iter(levels.values()))
    result = hc.mean_test(first)
    print(f"\n{result}")
    if arguments.plot:
        result.plot().savefig(arguments.plot)


if __name__ == "__main__":
    main()
