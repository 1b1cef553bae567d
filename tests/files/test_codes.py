"""Numbers that stand for a gap."""

import io

import numpy as np
import pytest

from hetcp_jax.files.table import read_table

pytestmark = pytest.mark.filterwarnings("error")

NOISE = np.random.default_rng(0).normal(size=40).round(2)


def column(rest, codes, **options):
    frame = read_table(io.StringIO("\n".join(["x", *map(str, [*rest, *codes])])), **options)
    return frame["x"].tolist()[len(rest) :], " ".join(frame.attrs["notes"])


@pytest.mark.parametrize(
    ("rest", "codes"),
    [
        (NOISE, [-999.0]),
        (NOISE, [-999, -9999, 9999.9]),
        (NOISE - 60, [-999] * 90),
        (9000 + 3000 * NOISE, [-999]),
        ([0, 1] * 20, [-99]),
        (1e6 * NOISE, [9.96921e36]),
    ],
)
def test_a_code_is_a_gap_with_a_note(rest, codes):
    values, notes = column(rest, codes)
    assert np.isnan(values).all() and "--keep-codes" in notes
    assert column(rest, codes, keep_codes=True)[0] == codes
    assert np.isnan(column(rest, codes, keep_codes=True, missing=codes)[0]).all()


@pytest.mark.parametrize(
    ("rest", "codes"), [(20 + NOISE, [99.0]), (range(0, 360, 9), [999]), (range(40), [-9] * 3)]
)
def test_a_code_that_is_an_ordinary_number_gets_a_warning(rest, codes):
    with pytest.warns(UserWarning, match="--keep-codes"):
        assert np.isnan(column(rest, codes)[0]).all()


@pytest.mark.parametrize(
    ("rest", "codes"),
    [
        (99.5 + NOISE / 20, [99.9] * 30),
        ([49.99] * 40, [99.99] * 30),
        ([0] * 40, [999]),
        (NOISE, [-9]),
        (NOISE - 90, [-99]),
    ],
    ids=["uptime", "price", "one sale", "outlier", "decibels"],
)
def test_a_likely_value_is_kept(rest, codes):
    with pytest.warns(UserWarning, match="if that is a code for a gap, use --missing"):
        assert column(rest, codes)[0] == codes


def test_a_mapped_file_is_not_changed(tmp_path):
    np.save(tmp_path / "x.npy", np.r_[NOISE, -999])
    assert read_table(tmp_path / "x.npy").count().tolist() == [40] and np.load(tmp_path / "x.npy")[-1] == -999
