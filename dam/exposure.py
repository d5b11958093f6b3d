"""From the dates at which units adopt and repeal a policy to their exposure in each period.

Each date comes with its unit's place in the panel, in `rows`. A unit may have any number of them.
"""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from dam.errors import InputError, counted, some
from dam.periods import has_period_zero

if TYPE_CHECKING:
    from dam.panel import Panel

Remarks = tuple[str, ...]


def without_never(
    dates: pd.Series, rows: np.ndarray, panel: "Panel"
) -> tuple[pd.Series, Remarks, Remarks]:
    """The dates with a blank for never, and any note and warning on what 0 was taken to mean."""
    if not (pd.api.types.is_numeric_dtype(dates) or dates.dtype == object):
        return dates, (), ()
    dates = dates.mask(dates.isin([np.inf]))
    zero, periods = dates.isin([0]).to_numpy(bool), panel.periods
    dated = np.isin(rows, rows[dates.notna().to_numpy() & ~zero])
    at_zero = np.unique(rows[zero & ~dated])
    if not (at_zero.size and has_period_zero(periods)):
        return dates.mask(zero), (), ()
    cause = f"0 in {dates.name!r} was read as"
    if len(np.unique(rows[dated])) + len(at_zero) < len(panel.units):
        note = (
            f"{cause} period 0 for {counted(len(at_zero), 'unit')}, since never is marked in "
            "another way. If it too means never, add --missing 0."
        )
        return dates.mask(zero & dated), (note,), ()
    note = (
        f"{cause} never, not as period 0, since nothing else marks never. If "
        f"{some(panel.units[at_zero], 3)} adopted in period 0, give a 0/1 column as --policy."
    )
    # Adopting in the first period shows no effect, so a 0 there is very likely to mean never.
    return dates.mask(zero), (note,), ((note,) if periods[0] < 0 else ())


def exposure_of(
    name: str, panel: "Panel", rows: np.ndarray, starts: np.ndarray, ends: np.ndarray | None = None
) -> np.ndarray:
    """The share of each period that lies between a unit's starts and ends.

    These are places among the periods, so that 2.25 is a quarter of the way through the third.
    """
    spells = pd.DataFrame({"unit": rows, "start": starts, "end": np.nan if ends is None else ends})
    if (early := spells.end.notna() & ~(spells.start <= spells.end)).any():
        raise InputError(
            f"{name!r} is repealed before it is adopted in "
            f"{some(panel.units[spells.unit[early].unique()])}. Correct the dates."
        )
    # A blank beside a unit's stated date is a value not repeated, not a second answer.
    stated = spells.groupby(["unit", "start"]).end.agg(["min", "max"]).reset_index()
    torn = stated["min"] < stated["max"]
    torn |= stated["max"].isna() & stated.unit.duplicated(keep="last")
    if torn.any():
        raise InputError(
            f"{name!r} gives more than one adoption{'' if ends is None else ' or repeal'} for "
            f"{some(panel.units[stated.unit[torn].unique()])}. Give each unit one date, and each "
            "law its own column. If the policy comes and goes, give its repeals, or a 0/1 column."
        )
    period_ends = np.arange(1, len(panel.periods) + 1)
    adopted, repealed = (
        (period_ends - places.to_numpy()[:, None]).clip(0, 1)
        for places in (stated.start, stated["max"].fillna(np.inf))
    )
    exposure = np.zeros(panel.shape)
    np.add.at(exposure, stated.unit.to_numpy(), adopted - repealed)
    return exposure.clip(0, 1)
