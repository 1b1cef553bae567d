"""Feed the reader's number, date and header parsers random input, and print what breaks their contracts.

Run `python bench/fuzz_reader.py --seconds 60`. The exit code is 1 if anything was found. Keep each find as
a case in tests/files/test_fuzz_finds.py.
"""

import argparse
import io
import itertools
import random
import signal
import sys
import time
import traceback
import warnings

import pandas as pd

from hetcp_jax.files import cells, numbers
from hetcp_jax.files.table import read_table
from hetcp_jax.text import Notes, to_ascii
from hetcp_jax.times import dates

PATIENCE = 5  # CPU seconds for one case; they take milliseconds
NUMBER_PIECES = [
    *"0123456789..,,-+ ()'%$€eEdDKMB<>*#²p\u2212\xa0٣１",
    "000",
    "12",
    "e999",
    "inf",
    "true",
    "[a]",
]
DATE_PIECES = [*"-/.: ,TZQWM+'年月", "0000", "00", "1", "02", "13", "31", "60", "99", "1677", "2020", "9999"]
DATE_PIECES += ["Jan", "Mär", "Mon", "pm", "st", "UTC", "12:30", "24:00", "+25:00", ".123456789012", "٣", "१"]
DATE_FORMS = ["%Y-%m-%d", "%d.%m.%Y %H:%M:%S", "%m/%d/%y %I:%M %p", "%Y-%m-%dT%H:%M:%S+01:00", "%d %b %Y"]
DATE_FORMS += ["%Y-%m", "%b-%y", "%Y-W%V", "%Y%m%d", "%Y%m%dT%H%M", "%YQ1", "%Y", "%m.%Y"]
TABLE_PIECES = [
    *'\n\n,;\t|"#%  ',
    "date",
    "year",
    "month",
    "Total",
    "NA",
    "# the end.",
    "DJF",
    "Q1",
    "<1",
    "3M",
]
TABLE_PIECES += ["1999", "-999.9", "1e999", "9" * 30, "2020-01-02", "12:30", "2020 p", "site_no", "x_cd"]
OPTIONS = [{}, {}, {}, {"time": "1"}, {"time": "2"}, {"by": "2"}, {"by": ["1", "2"]}, {"header_row": 1}]
OPTIONS += [
    {"stack": True},
    {"repeats": "mean"},
    {"start": "2001-02"},
    {"time_along": "columns"},
    {"columns": "3"},
]


def mutated(rng: random.Random, text: str, pieces: list[str]) -> str:
    for _ in range(rng.choice([0, 1, 1, 2, 5])):
        at = rng.randint(0, len(text))
        text = text[:at] + rng.choice([*pieces, ""]) + text[at + rng.choice([0, 0, 1, 2, 8]) :]
    return text


def number_case(rng: random.Random) -> tuple:
    return ("".join(rng.choices(NUMBER_PIECES, k=rng.randint(1, 7))).strip(),)


def check_number(text: str) -> None:
    """A cell that is judged a number converts, and to what `float` says if that reads it."""
    kind = cells.classify([text])[0]
    for mark, comma in ((cells.POINT, False), (cells.COMMA, True)):
        if kind & mark:
            value = numbers.parse(text, comma)
            assert value == value, "NaN"
            assert comma or not kind & cells.PLAIN or value == float(to_ascii(text)), "differs"


def date_case(rng: random.Random) -> tuple:
    times = pd.date_range("1999-12-25", periods=3, freq=rng.choice(["D", "7h", "400D"]))
    return ([mutated(rng, text, DATE_PIECES) for text in times.strftime(rng.choice(DATE_FORMS))],)


def check_dates(texts: list[str]) -> None:
    """There is a time for each text, or a refusal."""
    try:
        index = dates.parse(texts, None, str, Notes())
    except ValueError as error:
        require_own(error)
    else:
        assert len(index) == len(texts) and not index.hasnans, "gaps"


def table_case(rng: random.Random) -> tuple:
    count = rng.choice([1, 2, 3, 14])
    times = pd.date_range("2000-01-31", periods=count, freq=rng.choice(["ME", "YE", "5h"]))
    head, form = rng.choice(
        [("date", rng.choice(DATE_FORMS)), ("year,month", "%Y,%m"), ("yr,site", "%Y,a%m"), ("", "%Y,%m,%d")]
    )
    names = rng.choice([["a"], ["a", "b"], ["Q1", "Q2", "Q3", "Q4"], [str(j) for j in range(1, 13)]])
    rows = [",".join([label, *(f"{rng.gauss(0, 9):6.1f}" for _ in names)]) for label in times.strftime(form)]
    top = rng.choice([[], ["# Some words of a comment", "#"], ["Title", ""]])
    top += [rng.choice(["", "", "# "]) + ",".join([head, *names])] if head else []
    text = "\n".join(top + rows).replace(",", rng.choice(",,;\t  "))
    return mutated(rng, text, rng.choice([TABLE_PIECES, NUMBER_PIECES, DATE_PIECES])), rng.choice(OPTIONS)


def check_table(text: str, options: dict) -> None:
    """There is a frame of floats, or a refusal."""
    try:
        frame = read_table(io.StringIO(text), **options)
    except ValueError as error:
        require_own(error.__context__)
    else:
        assert frame.size and all(dtype.kind == "f" for dtype in frame.dtypes), "no floats"


def require_own(error: BaseException) -> None:
    """Raise an error that the reader did not word itself."""
    last = traceback.extract_tb(error.__traceback__)[-1]
    if "hetcp_jax" not in last.filename or not last.line.startswith("raise"):
        raise error


def too_slow(*_: object) -> None:
    raise TimeoutError(f"no answer in {PATIENCE} s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=60, help="CPU time, shared among the parsers")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    warnings.simplefilter("error")
    warnings.simplefilter("ignore", UserWarning)
    signal.signal(signal.SIGVTALRM, too_slow)
    rng, finds = random.Random(arguments.seed), {}
    targets = [
        (number_case, check_number, 0.1),
        (date_case, check_dates, 0.2),
        (table_case, check_table, 0.7),
    ]
    for draw, check, share in targets:
        stop = time.process_time() + share * arguments.seconds
        for count in itertools.count(1):
            case = draw(rng)
            signal.setitimer(signal.ITIMER_VIRTUAL, PATIENCE)
            try:
                check(*case)
            except Exception as error:
                frames = traceback.extract_tb(error.__traceback__)
                place = [frame for frame in frames if "site-packages" not in frame.filename][-1]
                key = f"{type(error).__name__} in {place.name}, line {place.lineno}"
                finds[key] = min(
                    finds.get(key, ""), f"{case!r}: {error}", key=lambda text: len(text) or sys.maxsize
                )
            if time.process_time() > stop:
                print(f"{check.__name__}: {count:,} cases", flush=True)
                break
    for key, case in finds.items():
        print(f"{key}\n    {case}")
    sys.exit(bool(finds))


if __name__ == "__main__":
    main()
