"""Columns of dates of adoption and repeal, as people write them, and the exposure they give."""

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dam.errors import InputError, some
from dam.exposure import exposure_of, without_never
from dam.panel import Panel
from dam.periods import has_period_zero, places_of
from dam.read import times
from dam.read.cells import (
    argument,
    broken,
    distinct,
    is_broken,
    is_missing,
    key_of,
    locate,
    translate,
)
from dam.read.dates import Moment, parse_moment, week_number
from dam.read.layout import Request
from dam.read.times import Calendar

_NEVER = re.compile(
    r"\+?inf(inity)?|∞|never([ -]treated| adopted)?|no( law)?|not (adopted|enacted)"
    r"|9999|0+([.,]0+)?"
    r"|00:00:00|1899-12-3[01].*|9999-12-31.*"  # a spreadsheet's date 0, and a database's last
)
_UNKNOWN = re.compile(r"suppressed|.*unreliable.*|missing|not available|\*+")


def means_never(cell: Any, missing: Collection[str]) -> bool:
    key = key_of(cell)
    if key in map(key_of, missing):
        return True
    return not (is_broken(key) or _UNKNOWN.fullmatch(key)) and bool(
        is_missing(key) or _NEVER.fullmatch(key)
    )


@dataclass
class DateReader:
    """Reads dates in the terms of a panel's calendar, and gathers notes and warnings on them."""

    panel: Panel
    calendar: Calendar
    missing: Collection[str]
    fractional: bool
    notes: list[str]
    warnings: list[str]

    def exposure(
        self, rows: np.ndarray, adopted: pd.Series, repealed: pd.Series | None, request: Request
    ) -> np.ndarray:
        """Each unit's exposure. Unless `fractional`, a period counts in full if any of it does."""
        dates, elapsed = self._read(adopted, np.floor)
        if request.hides_errors and dates.isna().any():
            self.notes.append(
                f"A blank in {adopted.name!r} means never, and in this kind of workbook an error "
                "such as #REF! looks blank. Check those cells, or save it as .xlsx."
            )
        dates, notes, warnings = without_never(dates, rows, self.panel)
        self.notes += [note for note in notes if note not in warnings]
        self.warnings += warnings
        starts, ends = places_of(dates, self.panel.periods) + elapsed, None
        if (late := starts >= len(self.panel.periods)).any():
            self.notes.append(
                f"{locate(adopted, adopted[late].iloc[0])}, after the last period. That leaves "
                f"{some(self.panel.units[np.unique(rows[late])], 3)} untreated throughout."
            )
        if repealed is not None:
            dates, elapsed = self._read(repealed, np.ceil)
            ends = places_of(dates, self.panel.periods) + elapsed
            ends[dates.isin([0]).to_numpy() & ~(starts < ends)] = np.nan
        return exposure_of(str(adopted.name), self.panel, rows, starts, ends)

    def _read(self, column: pd.Series, whole: Callable) -> tuple[pd.Series, np.ndarray]:
        """Each date's period, and the share of that period that had passed. Never is blank."""
        column = times.in_local_time(column, self.notes)
        calendar, periods = self.calendar, self.panel.periods
        cells = self._stated(column)
        remarks: dict[str, str] = {}

        def convert(cell: Any, moment: Moment) -> tuple[Moment, float]:
            period, elapsed = self._place(column, cell, moment)
            if period not in periods:
                if periods[0] < period < periods[-1]:
                    later = periods[periods.searchsorted(period)]
                    remarks.setdefault(
                        "between",
                        f"{locate(column, cell)}, between two of the panel's periods: the change "
                        f"counts from the later, {later}.",
                    )
                return period, 0
            if elapsed and not self.fractional:
                remarks.setdefault(
                    "within",
                    f"{locate(column, cell)}: the unit counts as treated for the whole of "
                    f"{times.describe(period)}. To count a share of it, add --fractional.",
                )
            return period, elapsed if self.fractional else whole(elapsed)

        weeks = {c: w for c in cells if calendar.in_weeks and (w := week_number(c)) is not None}
        known = weeks or (times.year_spans(cells) if _in_years(calendar) else {})
        rest = [cell for cell in cells if cell not in known]
        found = {cell: convert(cell, moment) for cell, moment in known.items()}
        found |= times.settle_order(column, rest, calendar.order, self.notes, convert)[0]
        self.notes += remarks.values()
        dates = {cell: period for cell, (period, _) in found.items()}
        elapsed = translate(column, {cell: share for cell, (_, share) in found.items()})
        return times.as_series(column, dates, like=periods[0]), elapsed.fillna(0).to_numpy()

    def _stated(self, column: pd.Series) -> list[Any]:
        """The cells that give a date. Among them is 0 where it could be one."""
        periods, declared = self.panel.periods, {*map(key_of, self.missing)}
        has_zero = has_period_zero(periods)
        cells = []
        for cell in distinct(column):
            key = key_of(cell)
            if key in declared:
                continue
            if is_broken(cell):
                raise broken(column, cell)
            if _UNKNOWN.fullmatch(key):
                raise InputError(
                    f"{locate(column, cell)}. An unknown date is not the same as never. "
                    "Fill it in or remove the unit; leave it blank if there is no such date."
                )
            if key == "#n/a":
                self.warnings.append(
                    f"{locate(column, cell)}, read as never. A look-up also gives it for a "
                    "misspelt name: give the list itself with --adoptions, or add "
                    "--missing '#N/A' if those units have no such date."
                )
            if not means_never(cell, ()) or (has_zero and re.fullmatch(r"0+([.,]0+)?", key)):
                cells.append(cell)
        return cells

    def _place(self, column: pd.Series, cell: Any, moment: Moment) -> tuple[Moment, float]:
        """The period of the panel's kind that holds the moment, and how much of it had passed."""
        calendar, periods = self.calendar, self.panel.periods
        is_dated = isinstance(periods, pd.PeriodIndex)
        if not isinstance(moment, pd.Period):
            if _in_years(calendar):
                fits = 1000 <= moment < 10_000
            else:  # -1 may mean never, and a year has no place among periods 1, 2, 3
                fits = not (is_dated or moment < 0 <= periods[0] or periods[-1] < 1000 < moment)
            if fits:
                return divmod(moment, 1) if periods.dtype.kind == "i" else (moment, 0)
            if is_dated or _in_years(calendar):
                moment = times.decode_date(moment, calendar) or moment
        if isinstance(moment, pd.Period):
            if calendar.is_fiscal and not (is_dated and moment.freq == periods.freq):
                raise InputError(
                    f"{locate(column, cell)}, but the panel's fiscal or school years do not say in "
                    "which month they begin. Write the period as the time column does."
                )
            day = moment.asfreq("D", "start")
            if day.year == 1905 and 123 <= day.day_of_year <= 273 and str(periods[0]) > "1920":
                raise InputError(
                    f"{locate(column, cell)}, which is how a spreadsheet shows the number "
                    f"{day.day_of_year + 1827} as a date. Format the column as numbers."
                )
            if calendar.in_weeks:
                return week_number(day) or 0.0, 0
            if is_dated or _in_years(calendar):
                period = day.asfreq(periods.freq if is_dated else "Y")
                if period == moment.asfreq(period.freq, "end"):
                    return period if is_dated else float(period.year), _elapsed(day, period)
        raise InputError(f"{locate(column, cell)}, {self._why_unplaced(column, cell)}")

    def _why_unplaced(self, column: pd.Series, cell: Any) -> str:
        periods = self.panel.periods
        numbers = [parse_moment(other, "dmy") for other in self._stated(column)]
        advice = "Write it as the time column does, or as a full date."
        if not all(isinstance(n, float) and abs(n) <= len(periods) + 1 for n in numbers):
            if len(numbers) > 1 and not 1000 < pd.to_numeric(key_of(cell), errors="coerce") < 3000:
                advice = f"{advice[:-1]}; if it means never, add --missing={argument(cell)}."
        elif set(numbers) == {1}:
            advice = "The column seems to flag the units that adopt. Name one that says when."
        elif numbers == [-1]:
            advice = f"{advice[:-1]}; if it means never, add --missing=-1."
        elif any(isinstance(number, float) and number < 0 for number in numbers):
            advice = "The column seems to count the periods since adoption. Name one of dates."
        else:
            advice = (
                "The column seems to number the periods, with the first as 1. "
                "Write the periods themselves, or give --time a column that counts in that way."
            )
        return f"which does not name one of the panel's periods, such as {periods[0]}. {advice}"


def dates_of_pulses(
    column: pd.Series, units: pd.Series, calendar: Calendar, notes: list[str]
) -> pd.Series:
    """Where a 0/1 column marks the period of adoption, that period. Otherwise the column."""
    keys = {cell: key_of(cell) for cell in distinct(column)}
    if {key for key in keys.values() if key} != {"0", "1"}:
        return column
    marked = column.isin([cell for cell, key in keys.items() if key == "1"])
    by_unit = marked.groupby(units.array, observed=True)
    if by_unit.nunique().max() == 1:
        return column
    if by_unit.sum().max() > 1:
        raise InputError(
            f"{column.name!r} is 0 or 1 in each period, and no date. "
            f"Give it as --policy {argument(column.name)}."
        )
    notes.append(f"{column.name!r} marks the period of adoption: the policy is in force from then.")
    return calendar.times.where(marked.to_numpy()).rename(column.name)


def _in_years(calendar: Calendar) -> bool:
    example = calendar.times.iloc[0]
    return not (calendar.in_weeks or isinstance(example, pd.Period)) and 1000 <= example < 3000


def _elapsed(day: pd.Period, period: pd.Period) -> float:
    """The share of the period before the day. Months count equally, so that 1 July is half."""
    if period.freqstr == "D":
        return 0
    first, last = period.asfreq("M", "start"), period.asfreq("M", "end")
    months = day.asfreq("M").ordinal - first.ordinal + (day.day - 1) / day.days_in_month
    return months / (last.ordinal - first.ordinal + 1)
