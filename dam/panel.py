"""A checked table of units by periods, which every estimator takes."""

from collections.abc import Mapping, Sequence
from copy import copy
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dam import variables
from dam.columns import (
    as_list,
    as_numbers,
    cluster_of_each_unit,
    require_columns,
    require_labels,
    require_no_repeats,
    require_one_source_of_policy,
    unused,
)
from dam.errors import InputError, counted, require_choice, some
from dam.exposure import exposure_of, without_never
from dam.periods import calendar, places_of


class Panel:
    """Units observed over evenly spaced periods, with an outcome and one or more policies.

    Every variable is a read-only array of units × periods, with NaN where it is missing.

    Args:
        frame: One row for each unit and period.
        unit: The column that names the units.
        time: The column of periods: numbers, pandas periods or dates.
        outcome: The column to explain.
        policies: Columns with the share of each period, 0 to 1, that a policy was in force.
        adopted: In place of `policies`, a column with the period or date from which a policy
            is in force for good. Blank and infinity mean never. So does 0, unless it is one of
            the periods and never is marked in another way.
        covariates: Columns to adjust for.
        population: The column of populations, when the outcome is a count.
        per: With a population, give rates and effects for this many people, not for one.
        cluster: The column of groups, such as states, within which units share laws and shocks.
        weights: The column that says how much each unit counts, in a fit and in the SATT. It
            may change over time. A blank takes the unit's last weight, or else its next.

    Attributes:
        units: The units' names, sorted.
        periods: Every period from the first to the last, including any that has no rows.
        outcome: The outcome's array.
        policies: Each policy's array, by name.
        covariates: Each covariate's array, by name.
        population: The populations' array, or None.
        per: How many people a rate is for, or None if that was not given.
        clusters: Each unit's cluster, or None.
        weights: The weights' array, or None. It has no NaN.
        likely_cluster: What `read_panel` would give as `cluster`, if none was given and the
            file has groups within which the policy never differs.
        logged: Whether `read_panel` took the outcome's logarithm.
        notes: What was interpreted or left out in making the panel.
        warnings: The notes that say why an answer from this panel may be wrong.
    """

    units: pd.Index
    periods: pd.Index
    outcome_name: str
    outcome: np.ndarray
    policies: dict[str, np.ndarray]
    covariates: dict[str, np.ndarray]
    population: np.ndarray | None
    per: float | None = None
    clusters: pd.Index | None = None
    weights: np.ndarray | None = None
    likely_cluster: str | None = None
    logged: bool = False
    notes: tuple[str, ...]
    warnings: tuple[str, ...] = ()

    def __init__(
        self,
        frame: pd.DataFrame,
        *,
        unit: str,
        time: str,
        outcome: str,
        policies: str | Sequence[str] = (),
        adopted: str | None = None,
        covariates: str | Sequence[str] = (),
        population: str | None = None,
        per: float | None = None,
        cluster: str | None = None,
        weights: str | None = None,
    ) -> None:
        policies, covariates = as_list(policies), as_list(covariates)
        require_one_source_of_policy(policies, adopted)
        optional = [name for name in (adopted, population) if name is not None]
        require_columns(frame, [unit, time, outcome, *policies, *covariates, *optional])
        # These two may be columns that have another role too, as a population often is.
        require_columns(frame, [name for name in (cluster, weights) if name is not None])
        require_labels(frame, unit, time)
        rows, units = pd.factorize(frame[unit], sort=True)
        self.units = pd.Index(np.asarray(units), name=unit)
        self.periods, columns = calendar(frame[time], len(units))
        require_no_repeats(frame, unit, time, rows * len(self.periods) + columns)

        def spread(name: str) -> np.ndarray:
            values = np.full(self.shape, np.nan)
            values[rows, columns] = as_numbers(frame[name])
            return values

        self.outcome_name, self.notes = outcome, ()
        self.per = variables.per(per, has_population=population is not None)
        if adopted is None:
            exposures = {name: spread(name) for name in policies}
        else:
            dates, self.notes, self.warnings = without_never(frame[adopted], rows, self)
            exposures = {adopted: exposure_of(adopted, self, rows, places_of(dates, self.periods))}
        self._set(
            spread(outcome),
            exposures,
            {name: spread(name) for name in covariates},
            None if population is None else spread(population),
        )
        if cluster is not None:
            self.clusters = cluster_of_each_unit(frame[cluster], rows, self.units)
        if weights is not None:
            self.weights = variables.weights(self, weights, spread(weights))

    @classmethod
    def from_arrays(
        cls,
        outcome: ArrayLike,
        policies: ArrayLike | Mapping[str, ArrayLike],
        *,
        covariates: Mapping[str, ArrayLike] | None = None,
        population: ArrayLike | None = None,
    ) -> Self:
        """A panel from arrays of units × periods, both numbered from 0."""
        shape = np.shape(outcome)
        if len(shape) != 2:
            raise InputError(f"The outcome must be units × periods, not of shape {shape}.")
        panel = cls.__new__(cls)
        panel.units = pd.RangeIndex(shape[0], name="unit")
        panel.periods = pd.RangeIndex(shape[1], name="time")
        panel.outcome_name, panel.notes = "y", ()
        named = policies if isinstance(policies, Mapping) else {"policy": policies}
        panel._set(outcome, named, covariates or {}, population)
        return panel

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of units and of periods."""
        return len(self.units), len(self.periods)

    @property
    def policy(self) -> np.ndarray:
        """The exposure to the panel's only policy."""
        return self.policies[self.policy_name()]

    @property
    def rate(self) -> np.ndarray:
        """The outcome for each head, or for every `per` people; with no population, the outcome."""
        return self.outcome if self.population is None else self.outcome / self.denominator

    @property
    def denominator(self) -> np.ndarray:
        """What the outcome is divided by to give `rate`: the population in units of `per`, or 1."""
        return np.ones(self.shape) if self.population is None else self.population / (self.per or 1)

    @property
    def cluster_numbers(self) -> np.ndarray:
        """Each unit's cluster, numbered from 0. Without clusters, each unit is its own."""
        if self.clusters is None:
            return np.arange(self.shape[0])
        return pd.factorize(self.clusters, sort=True)[0]

    def policy_name(self, policy: str | None = None) -> str:
        """The given policy's name once checked, or else the name of the only policy."""
        if policy is not None:
            require_choice("policy", policy, list(self.policies))
            return policy
        if len(self.policies) > 1:
            raise InputError(
                f"This needs one policy, and the panel has {some(map(repr, self.policies))}. "
                "Choose one."
            )
        return next(iter(self.policies))

    def event_time(self, policy: str | None = None) -> np.ndarray:
        """Periods since each unit first adopted; NaN for a unit that is not seen to adopt."""
        exposure = self.policies[self.policy_name(policy)]
        first = np.argmax(exposure > 0, axis=1)
        seen = (first > 0) & (exposure[np.arange(len(first)), first - 1] == 0)
        return np.arange(len(self.periods)) - np.where(seen, first, np.nan)[:, None]

    def with_outcome(self, outcome: ArrayLike) -> Self:
        """A copy with another outcome."""
        return self._with(outcome=outcome)

    def with_policies(self, policies: ArrayLike | Mapping[str, ArrayLike]) -> Self:
        """A copy with other policies: a mapping by name, or one array for the only policy."""
        named = policies if isinstance(policies, Mapping) else {self.policy_name(): policies}
        return self._with(policies=named)

    def with_covariates(self, covariates: Mapping[str, ArrayLike]) -> Self:
        """A copy with other covariates; an empty mapping leaves none."""
        return self._with(covariates=covariates)

    def with_clusters(self, clusters: ArrayLike | None) -> Self:
        """A copy with a cluster for each unit, in the order of `units`, or with none."""
        panel = copy(self)
        panel.clusters = None
        if clusters is not None:
            if np.shape(clusters) != self.shape[:1]:
                raise InputError(f"Give one cluster for each of the {self.shape[0]:,} units.")
            named = pd.Series(
                np.asarray(clusters), name=getattr(clusters, "name", None) or "cluster"
            )
            panel.clusters = cluster_of_each_unit(named, np.arange(len(named)), self.units)
        return panel

    def with_weights(self, weights: ArrayLike | None) -> Self:
        """A copy with a weight for each unit or for each cell, or with none."""
        panel = copy(self)
        if weights is not None and np.ndim(weights) == 1:
            weights = np.repeat(np.asarray(weights)[:, None], self.shape[1], axis=1)
        panel.weights = None if weights is None else variables.weights(self, "weights", weights)
        return panel

    def select(self, *, units: Any = slice(None), periods: Any = slice(None)) -> Self:
        """A copy with some units and a run of periods, each chosen by a mask, slice or places."""
        rows, columns = np.arange(self.shape[0])[units], np.arange(self.shape[1])[periods]
        if not (rows.size and columns.size) or (np.diff(columns) != 1).any():
            raise InputError("Select at least one unit, and periods that follow one another.")
        part, cut = copy(self), np.ix_(rows, columns)
        part.units, part.periods = self.units[rows], self.periods[columns]
        part.clusters = None if self.clusters is None else self.clusters[rows]
        if self.weights is not None:
            part.weights = variables.array(part, "weights", self.weights[cut])
        return part._with(
            outcome=self.outcome[cut],
            policies={name: values[cut] for name, values in self.policies.items()},
            covariates={name: values[cut] for name, values in self.covariates.items()},
            population=None if self.population is None else self.population[cut],
        )

    def to_frame(self, lags: int = 0) -> pd.DataFrame:
        """One row for each unit and period.

        With `lags`, the outcome and the policies gain columns such as `y_lag` and `y_lag2`.
        If one of these names, or `population`, is taken, the new column's gains an underscore.
        """
        lagged = {self.outcome_name: self.outcome, **self.policies}
        columns = {**lagged, **self.covariates}

        def add(name: str, values: np.ndarray) -> None:
            columns[unused(name, [self.units.name, self.periods.name, *columns])] = values

        if self.population is not None:
            add("population", self.population)
        if self.clusters is not None:
            add(str(self.clusters.name), np.repeat(self.clusters.to_numpy(), self.shape[1]))
        if self.weights is not None:
            add("weights", self.weights)
        for by in range(1, lags + 1):
            suffix = "_lag" if by == 1 else f"_lag{by}"
            for name, values in lagged.items():
                add(f"{name}{suffix}", shift(values, by))
        index = pd.MultiIndex.from_product([self.units, self.periods])
        return pd.DataFrame({name: v.ravel() for name, v in columns.items()}, index).reset_index()

    def name_cells(self, mask: np.ndarray) -> str:
        """The cells of a mask as a phrase for a message, such as 'Ohio in 2011 and 2 more'."""
        rows, columns = np.nonzero(mask)
        pairs = zip(self.units[rows[:4]], self.periods[columns[:4]], strict=True)
        more = [f"{len(rows) - 4:,} more"] if len(rows) > 4 else []
        return some([f"{unit} in {period}" for unit, period in pairs] + more)

    def __repr__(self) -> str:
        return (
            f"Panel of {counted(self.shape[0], 'unit')}, {self.periods[0]} to {self.periods[-1]}: "
            f"outcome {self.outcome_name!r}, policies {list(self.policies)}, "
            f"covariates {list(self.covariates)}"
        )

    def _with(self, **changes: Any) -> Self:
        panel = copy(self)
        names = ("outcome", "policies", "covariates", "population")
        panel._set(**{name: getattr(self, name) for name in names} | changes)
        return panel

    def _set(
        self,
        outcome: ArrayLike,
        policies: Mapping[str, ArrayLike],
        covariates: Mapping[str, ArrayLike],
        population: ArrayLike | None,
    ) -> None:
        if not policies:
            raise InputError("A panel needs at least one policy.")
        self.outcome = variables.array(self, self.outcome_name, outcome)
        if np.isnan(self.outcome).all():
            raise InputError(f"The outcome {self.outcome_name!r} has no values.")
        self.policies = {name: variables.exposure(self, name, v) for name, v in policies.items()}
        self.covariates = {name: variables.array(self, name, v) for name, v in covariates.items()}
        self.population = None if population is None else variables.population(self, population)


def require_panel(panel: object) -> None:
    """Refuse a data frame, or anything else, where a panel is needed."""
    if not isinstance(panel, Panel):
        raise InputError(
            f"Give a dam.Panel, not a {type(panel).__name__}. dam.read_panel makes one from a "
            "data frame or a file."
        )


def shift(values: np.ndarray, by: int, *, carry_back: bool = False) -> np.ndarray:
    """The values `by` periods earlier: before the first period, NaN or else the first value."""
    shifted = values[..., np.maximum(np.arange(values.shape[-1]) - by, 0)]
    if not carry_back:
        shifted[..., :by] = np.nan
    return shifted
