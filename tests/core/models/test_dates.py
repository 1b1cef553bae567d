import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

from hetcp_jax.core.models.dates import DESIGN, YEAR, day_kinds, yearly_slots

DATES = pd.date_range("1895-01-01", "2104-12-31")
DAYS = DATES.to_numpy("datetime64[D]").astype(np.int32)


@pytest.mark.parametrize("array", [np.asarray, jnp.asarray])
def test_days_have_the_classes_that_pandas_gives_them(array):
    working = pd.Series(DATES.day_of_week < 5).groupby([DATES.year, DATES.month])
    done = working.cumsum().to_numpy()
    ranks = [DATES.day - 1, DATES.day_of_week, DATES.days_in_month - DATES.day]
    ranks += [np.where(DATES.day_of_week < 5, own, 99) for own in (done - 1, working.transform("sum") - done)]
    tables = zip(ranks, [31, 7, 5, 3, 3], strict=True)
    expected = np.hstack([np.asarray(rank)[:, None] == np.arange(size) for rank, size in tables])
    np.testing.assert_array_equal(DESIGN[day_kinds(array(DAYS))], expected)


def test_a_date_has_one_place_in_every_year():
    slots, is_leap_day = yearly_slots(DAYS), (DATES.month == 2) & (DATES.day == 29)
    np.testing.assert_array_equal(np.diff(slots), ~is_leap_day[1:])
    assert (pd.Series(slots % YEAR).groupby([DATES.month, DATES.day]).nunique() == 1).all()
