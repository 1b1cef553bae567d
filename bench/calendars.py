"""Simulated daily business series. Each kind gives a series and the positions of its changes."""

import numpy as np
import pandas as pd


def days(rng, count):
    """From any day of some twenty years."""
    return pd.date_range(
        pd.Timestamp("2001-01-01") + pd.Timedelta(days=int(rng.integers(7300))), periods=count
    )


def noisy(rng, mean, index, sd=0.04, phi=0.3):
    """With AR(1) noise that follows the mean."""
    noise = rng.normal(size=len(index)) * np.sqrt(1 - phi**2)
    for t in range(1, len(noise)):
        noise[t] += phi * noise[t - 1]
    return pd.Series(mean * np.exp(sd * noise), index)


def week(index, weekend=0.6):
    return np.array([1.05, 1, 1, 1, 0.97, weekend, 0.95 * weekend])[index.day_of_week]


def step(index, at, factor):
    return np.where(np.arange(len(index)) >= at, factor, 1)


def month_end(rng, count=1096):
    index = days(rng, count)
    return noisy(rng, 1000 * week(index) * np.where(index.is_month_end, 3, 1), index), []


def paydays(rng, count=730):
    """The 25th, and the last working day."""
    index = days(rng, count)
    last = index.isin(pd.date_range(index[0], index[-1], freq="BME"))
    return noisy(rng, 1000 * week(index) * (1 + 0.8 * (index.day == 25) + last), index), []


def billing_cycle_step(rng, count=730):
    index = days(rng, count)
    cycle = 1 + 0.5 * np.exp((1 - index.day) / 2) + 0.2 * np.exp((index.day - index.days_in_month) / 1.5)
    return noisy(rng, 1000 * week(index, 0.55) * cycle * step(index, 500, 0.9), index, 0.05), [500]


def december_peak(rng, count=1096, height=0.6):
    index = days(rng, count)
    return noisy(rng, 1000 * week(index) * (1 + height * ((index.month == 12) & (index.day < 25))), index), []


def december_ramp_step(rng, count=1096):
    """Sales build up for six weeks and drop at Christmas. They also fall by a fifth for good."""
    index, at = days(rng, count), int(rng.integers(count // 4, 3 * count // 4))
    ramp = np.where(index.day_of_year < 359, np.maximum(index.day_of_year - 316, 0) / 50, 0)
    return noisy(rng, 1000 * week(index) * (1 + ramp) * step(index, at, 0.8), index), [at]


def solar_gain(rng, count=2190):
    index = days(rng, count)
    sun = 30 + 18 * np.cos(2 * np.pi * (index.day_of_year.to_numpy() - 172) / 365.25)
    return pd.Series(sun * rng.beta(4, 1.2, count) * step(index, 300, 0.37), index), [300]


def on_off_schedule(rng, count=1344):
    index = pd.date_range(days(rng, 1)[0], periods=count, freq="30min")
    on = (index.day_of_week < 5) & (index.hour >= 7) & (index.hour < 18)
    load = rng.normal(55, 5.5, count // 48 + 1).repeat(48)[:count]
    return pd.Series(np.where(on, load * rng.normal(1, 0.05, count), rng.normal(4, 0.4, count)), index), []


def public_holidays(index):
    """Four on fixed dates, three on a Monday, and one on a Thursday."""
    month, day, monday = index.month, index.day, index.day_of_week == 0
    fixed = np.isin(100 * month + day, [101, 704, 1224, 1225])
    mondays = (
        ((month == 5) & (day > 24)) | ((month == 9) & (day < 8)) | ((month == 2) & (day > 14) & (day < 22))
    )
    return fixed | (monday & mondays) | ((index.day_of_week == 3) & (month == 11) & (day > 21) & (day < 29))


def holiday_periods(rng, count=2922):
    index = days(rng, count)
    year = 1 + 0.05 * np.cos(2 * np.pi * (index.day_of_year.to_numpy() - 230) / 365.25)
    return noisy(rng, 12000 * year * np.where(public_holidays(index), 0.6, week(index)), index, 0.015), []


def moving_festival(rng, count=1461):
    index, mean = days(rng, count), np.ones(count)
    starts = rng.integers(30, 300) + 365 * np.arange(count // 365) + rng.permutation([0, -9, 9, -2])
    mean[(starts[:, None] + np.arange(7)).ravel()] = 0.4
    return noisy(rng, 1000 * week(index, 0.78) * mean, index, 0.05), np.sort(
        np.r_[starts, starts + 7]
    ).tolist()


def closed_sundays_step(rng, count=730):
    index = days(rng, count)
    mean = 200 * np.array([1, 0.8, 0.8, 1, 1.4, 2, 0])[index.day_of_week] * step(index, 400, 0.6)
    return pd.Series(rng.poisson(mean), index, float), [400]


def variance_rise(rng, count=730):
    """Of positive noise, fifteenfold."""
    index = days(rng, count)
    shape = np.where(np.arange(count) < count // 2, 60, 4)
    return pd.Series(100 * week(index) * rng.gamma(shape, 1 / shape), index), []


DENOMINATORS = {
    "jumps up": lambda rng, share: np.where(share < 0.5, 1, 100),
    "jumps down": lambda rng, share: np.where(share < 0.5, 100, 1),
    "grows": lambda rng, share: 100**share,
    "shrinks": lambda rng, share: 100 ** (1 - share),
    "varies by day": lambda rng, share: 100 ** rng.random(share.shape),
}


def rates(rng, denominator, rate, shape, rise=0.0, at=0.5):
    """Binomial rates, and their denominators of 100 to 10,000. The `rise` is in standard errors."""
    share = np.broadcast_to(np.arange(shape[-1]) / shape[-1], shape)
    counts = np.round(100 * DENOMINATORS[denominator](rng, share)).astype(int)
    sides = [np.sum(counts * side, -1, keepdims=True) for side in (share < at, share >= at)]
    error = np.sqrt(rate * (1 - rate) * (1 / sides[0] + 1 / sides[1]))
    return rng.binomial(counts, rate + rise * error * (share >= at)) / counts, counts


def named_festival(rng):
    """The series of `moving_festival`, and its quiet days."""
    series, edges = moving_festival(rng)
    return series, series.index[np.add.outer(edges[::2], np.arange(7)).ravel()]


def winter_shutdown(rng, count=500):
    """Nine quiet days from Christmas Eve, after the first 200; and those days."""
    index = pd.date_range(f"{rng.integers(2001, 2020)}-01-{rng.integers(5, 29)}", periods=count)
    quiet = ((index.month == 12) & (index.day >= 24)) | (index.day_of_year == 1)
    return noisy(rng, 1000 * week(index, 0.45) * np.where(quiet, 0.35, 1), index), index[quiet]


def are_right(found, true):
    """Each of several changes within three values, or the only one within twelve."""
    return len(found) == len(true) and np.all(
        np.abs(np.subtract(found, true)) <= (12 if len(true) == 1 else 3)
    )
