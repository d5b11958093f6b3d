"""What a data frame's columns must satisfy before they become a panel."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from dam.errors import InputError, counted, some, unknown


class RepeatedRows(InputError):
    """Several rows are for one unit and period. A reader that has more columns can say why."""

    ADVICE = "Remove the repeats, or aggregate to one row for each unit and period."

    @property
    def cause(self) -> str:
        return str(self).removesuffix(f" {self.ADVICE}")


def require_one_source_of_policy(policies: Sequence[str], adopted: str | None) -> None:
    if bool(policies) == (adopted is not None):
        raise InputError("Give either `policies` or `adopted`, to say when the policy is in force.")


def as_list(names: str | Sequence[str] | None) -> list[str]:
    return [] if names is None else [names] if isinstance(names, str) else list(names)


def unused(name: str, taken: Sequence[object]) -> str:
    """The name, with as many underscores after it as keep it apart from those taken."""
    return name if name not in taken else unused(f"{name}_", taken)


def require_columns(frame: pd.DataFrame, names: list[str]) -> None:
    for name in names:
        if name not in frame.columns:
            raise unknown("column", name, frame.columns)
        if list(frame.columns).count(name) > 1:
            raise InputError(f"More than one column is called {name!r}. Rename all but one.")
        if names.count(name) > 1:
            raise InputError(f"The column {name!r} is named twice. Give it one role.")
    if frame.empty:
        raise InputError("The table has no rows.")


def require_labels(frame: pd.DataFrame, *names: str) -> None:
    for name in names:
        if (blank := frame[name].isna().to_numpy()).any():
            raise InputError(
                f"{name!r} is blank on {_rows(frame.index[blank])}. Fill it in, or remove the row."
            )


def require_no_repeats(frame: pd.DataFrame, unit: str, time: str, cells: np.ndarray) -> None:
    repeated = np.bincount(cells)[cells] > 1
    if repeated.any():
        first = frame[cells == cells[repeated][0]]
        raise RepeatedRows(
            f"{unit!r} and {time!r} do not identify the rows: there are repeats of "
            f"{counted(len(np.unique(cells[repeated])), 'pair')}, such as "
            f"({first[unit].iloc[0]}, {first[time].iloc[0]}) on {_rows(first.index)}. "
            + RepeatedRows.ADVICE
        )


def cluster_of_each_unit(column: pd.Series, rows: np.ndarray, units: pd.Index) -> pd.Index:
    """The one cluster that each unit's rows name. `rows` is each row's place among the units."""
    by_unit = column.groupby(rows)
    stated = by_unit.nunique().to_numpy()
    if (stated == 0).any():
        raise InputError(f"{column.name!r} is blank for {some(units[stated == 0])}. Fill it in.")
    if (stated > 1).any():
        raise InputError(
            f"{column.name!r} puts {some(units[stated > 1])} in more than one cluster. If units "
            "of different clusters share a name, give each unit a name or a code of its own."
        )
    return pd.Index(by_unit.first().to_list(), name=column.name)


def as_numbers(column: pd.Series) -> np.ndarray:
    if column.dtype.kind in "mM":
        raise InputError(f"{column.name!r} holds dates where numbers are needed.")
    numbers = pd.to_numeric(column, errors="coerce")
    if (text := (numbers.isna() & column.notna()).to_numpy()).any():
        raise InputError(
            f"{column.name!r} must hold numbers, and has text such as {column[text].iloc[0]!r} "
            f"on {_rows(column.index[text])}. Correct it, or let dam.read_panel interpret it."
        )
    return numbers.to_numpy(float, na_value=np.nan)


def _rows(labels: pd.Index) -> str:
    return f"{labels.name or 'row'}{'s' if len(labels) > 1 else ''} {some(labels)}"
