"""Write shops.csv: three years of simulated daily visits and orders in three shops, as one long table.

The north shop loses a fifth of its visits from March 2023. The south one turns fewer visits into orders from
September 2024. In the west nothing changes. All have quiet weekends, a busy month's end and a December peak.
"""

import numpy as np
import pandas as pd

DAYS = pd.date_range("2022-03-01", "2024-12-15", name="date")
EASTER = pd.to_datetime(["2022-04-17", "2023-04-09", "2024-03-31"])
CLOSED = pd.DatetimeIndex([sunday + pd.Timedelta(days=shift) for sunday in EASTER for shift in range(-2, 2)])


def shop(rng: np.random.Generator, visits: np.ndarray, conversion: np.ndarray) -> pd.DataFrame:
    season = np.where(DAYS.day_of_week > 4, 0.6, 1) * np.where(DAYS.is_month_end, 1.8, 1)
    season *= np.where((DAYS.month == 12) & (DAYS.day < 24), 1.6, 1) * np.where(DAYS.isin(CLOSED), 0.2, 1)
    counts = rng.poisson(visits * season * rng.lognormal(0, 0.05, len(DAYS)))
    orders = rng.binomial(counts, conversion)
    return pd.DataFrame({"visits": counts, "orders": orders}, DAYS)


def main() -> None:
    rng, steady = np.random.default_rng(0), np.ones(len(DAYS))
    shops = {
        "north": shop(rng, np.where(DAYS < "2023-03-06", 2000, 1600), 0.03 * steady),
        "south": shop(rng, 900 * steady, np.where(DAYS < "2024-09-02", 0.04, 0.034)),
        "west": shop(rng, 400 * steady, 0.05 * steady),
    }
    pd.concat(shops, names=["shop"]).to_csv("shops.csv")
    CLOSED.to_series(name="date").to_csv("closed.csv", index=False)


if __name__ == "__main__":
    main()
