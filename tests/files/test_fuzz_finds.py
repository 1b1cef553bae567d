"""Input on which bench/fuzz_reader.py once found a fault, and a short seeded run of it."""

import random

import fuzz_reader
import pytest

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def test_typographic_minus_in_a_row_of_whole_numbers(read):
    frame = read("# Some words of a comment\n#\n2000,01,\u22122")
    assert frame.iloc[0, -1] == -2


@pytest.mark.parametrize(
    ("draw", "check"),
    [
        (fuzz_reader.number_case, fuzz_reader.check_number),
        (fuzz_reader.date_case, fuzz_reader.check_dates),
        (fuzz_reader.table_case, fuzz_reader.check_table),
    ],
)
def test_contracts_hold(draw, check):
    rng = random.Random(0)
    for _ in range(200):
        check(*draw(rng))
