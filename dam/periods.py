"""The calendar: where each period falls on an evenly spaced grid."""

import numpy as np
import pandas as pd

from dam.errors import InputError, some

MAX_CELLS = 10_000_000
# A grid this much longer than the periods seen means that the column is not a calendar.
_MAX_SPARSITY = 3


def calendar(times: pd.Series, units: int) -> tuple[pd.Index, np.ndarray]:
    """Every period from the first to the last, and each row's place among them."""
    codes, seen = pd.factorize(times, sort=True)
    _require_room(times.name, units, len(seen))
    if isinstance(seen, pd.DatetimeIndex):
        seen = _as_periods(seen, times.name)
    if isinstance(seen, pd.PeriodIndex):
        ticks = seen.asi8
    elif pd.api.types.is_numeric_dtype(seen):
        ticks = _as_ticks(seen.to_numpy(float), times.name)
    else:
        raise InputError(
            f"The periods in {times.name!r} are text, such as {seen[0]!r}, so their order is "
            "unknown. Give numbers or dates, or let dam.read_panel interpret them."
        )
    step = int(np.gcd.reduce(np.diff(ticks))) or 1
    places = (ticks - ticks[0]) // step
    length = int(places[-1]) + 1
    if length > _MAX_SPARSITY * len(seen):
        widest = int(np.argmax(np.diff(places)))
        raise InputError(
            f"The periods in {times.name!r} are not evenly spaced: they fill {len(seen):,} of "
            f"{length:,} places on the calendar, and jump from {seen[widest]} to "
            f"{seen[widest + 1]}. Correct any mistyped period, or give years, quarters or months."
        )
    _require_room(times.name, units, length)
    grid = ticks[0] + step * np.arange(length)
    if isinstance(seen, pd.PeriodIndex):
        periods = pd.PeriodIndex.from_ordinals(grid, freq=seen.freq)
    elif np.array_equal(ticks, seen):
        periods = pd.Index(grid)
    else:
        periods = pd.Index(np.interp(grid, ticks, seen.to_numpy(float)))
    return periods.rename(times.name), places[codes]


def places_of(dates: pd.Series, periods: pd.Index) -> np.ndarray:
    """The place of the first period that holds or follows each date, and NaN for a blank."""
    codes, distinct = pd.factorize(dates)
    places = [periods.searchsorted(_as_period(date, periods, dates.name)) for date in distinct]
    return np.array([*places, np.nan])[codes]


def has_period_zero(periods: pd.Index) -> bool:
    """Whether a date of 0 could name a period, and so need not mean never."""
    return not isinstance(periods, pd.PeriodIndex) and periods[0] <= 0 <= periods[-1]


def _as_period(start: object, periods: pd.Index, column: object) -> object:
    if isinstance(start, pd.Period):
        start = start.start_time
    if isinstance(periods, pd.PeriodIndex):
        if isinstance(start, pd.Timestamp):
            return start.tz_localize(None).to_period(periods.freq)
        if isinstance(start, int | float | np.number) and periods.freqstr.startswith("Y"):
            return pd.Period(year=int(start), freq=periods.freq)
    elif isinstance(start, int | float | np.number):
        return np.floor(start) if pd.api.types.is_integer_dtype(periods) else start
    elif isinstance(start, pd.Timestamp) and 1000 <= periods[0] <= periods[-1] <= 3000:
        return start.year
    raise InputError(
        f"The adoption {start!r} in {column!r} cannot be placed among periods such as "
        f"{periods[0]}. Write it as the periods are written, and leave it blank for never."
    )


def _as_periods(dates: pd.DatetimeIndex, column: object) -> pd.PeriodIndex:
    dates = dates.tz_localize(None)
    months = dates.to_period("M")
    if months.is_unique:
        step = np.gcd.reduce(np.diff(months.asi8))
        return dates.to_period("Y" if step % 12 == 0 else "Q" if step % 3 == 0 else "M")
    days = dates.to_period("D")
    if not days.is_unique:
        raise InputError(
            f"{column!r} holds several times in one day, such as "
            f"{some(dates[days.duplicated(keep=False)][:2])}. "
            "Aggregate to one row for each unit and day, month, quarter or year."
        )
    return days


def _as_ticks(numbers: np.ndarray, column: object) -> np.ndarray:
    if not (np.abs(numbers) < 2**53).all():
        raise InputError(f"{column!r} holds a period that is infinite or too large to be exact.")
    if (numbers == numbers.round()).all():
        return numbers.astype(np.int64)
    steps = (numbers - numbers[0]) / np.diff(numbers).min(initial=np.inf)
    if not np.allclose(steps, steps.round(), rtol=0, atol=0.01):
        raise InputError(
            f"The periods in {column!r} are not evenly spaced: {some(numbers)}. "
            "Number them 1, 2, 3 and so on, or give dates."
        )
    return steps.round().astype(np.int64)


def _require_room(column: object, units: int, periods: int) -> None:
    if units * periods > MAX_CELLS:
        raise InputError(
            f"{units:,} units by {periods:,} periods is over the limit of {MAX_CELLS:,} cells. "
            f"If {column!r} holds raw timestamps, aggregate to months, quarters or years."
        )
