"""From a panel and a model to the arrays that the estimators work on."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from dam.errors import InputError, counted, some
from dam.model import Cells, Model
from dam.panel import Panel, shift
from dam.strata import Strata
from dam.terms import TermName, effect_terms, observed_history, standardise

_COLLINEAR = 1e-10


@dataclass(frozen=True)
class Design:
    """The cells that can be fitted, with the outcome and its lags centred on `level`.

    For counts the lags are log rates and `cells.outcome` is the count itself, whose log mean
    is `offset` plus the debiased mean.
    """

    panel: Panel
    model: Model
    cells: Cells
    used: np.ndarray  # units × periods: which cells are fitted
    unit: np.ndarray  # each cell's unit, numbered among the units that have a cell
    period: np.ndarray  # each cell's period, likewise
    level: float
    spread: float
    term_names: list[TermName]
    covariate_names: list[str]
    notes: tuple[str, ...]
    weights: np.ndarray | None = None  # how much each cell counts, if they differ; the mean is 1

    @classmethod
    def build(cls, panel: Panel, model: Model) -> Self:
        """Lag by the calendar, and keep the cells that have all that the model needs."""
        _require_long_enough(panel, model)
        counts = model.family == "negbin"
        response, zero, notes = _log_rates(panel) if counts else (panel.rate, None, [])
        observed = response[~np.isnan(response)]
        level, spread = float(observed.mean()), float(observed.std())
        response = response - level
        named = effect_terms(panel, model, observed_history(panel))
        terms = np.array(list(named.values()))
        lags = np.array([shift(response, by) for by in range(1, model.lags + 1)])
        lagged_terms = np.array([shift(terms, by) for by in range(1, model.lags + 1)])
        covariates = {name: standardise(values) for name, values in panel.covariates.items()}

        needs = {"the outcome": response[None], "an earlier outcome": lags}
        needs["a policy"] = np.concatenate([terms, *lagged_terms])
        needs |= {f"the covariate {name!r}": values[None] for name, values in covariates.items()}
        used, left_out = _usable(panel, model.lags, needs)
        if zero is not None:
            # A zero count stays zero without the policy, so its lag has nothing to debias.
            for by in range(1, model.lags + 1):
                was_zero = used & (shift(zero.astype(float), by) == 1)
                if was_zero.any():
                    lagged_terms[by - 1][:, was_zero] = 0
                    covariates[f"zero_lag_{by}"] = was_zero.astype(float)

        outcome = panel.outcome if counts else response
        adjusted = np.array(list(covariates.values())).reshape(-1, *panel.shape)
        variables = (outcome, lags, terms, lagged_terms, adjusted)
        places = np.flatnonzero(used)
        cells = Cells(*(v.reshape(*v.shape[:-2], used.size).take(places, -1) for v in variables))
        rows, columns = np.divmod(places, panel.shape[1])
        return cls(
            panel=panel,
            model=model,
            cells=cells,
            used=used,
            unit=(np.cumsum(used.any(axis=1)) - 1)[rows],
            period=(np.cumsum(used.any(axis=0)) - 1)[columns],
            level=level,
            spread=spread,
            term_names=list(named),
            covariate_names=list(covariates),
            notes=(*notes, *left_out),
            weights=None if panel.weights is None else _relative(panel.weights[used]),
        )

    @cached_property
    def periods(self) -> Strata:
        """The fitted periods, each of which has an effect of its own."""
        return Strata(self.period)

    @property
    def period_sizes(self) -> np.ndarray:
        """How many cells each fitted period has."""
        return self.periods.sizes

    @cached_property
    def cluster(self) -> np.ndarray:
        """Each cell's cluster, numbered among those that have a cell; without any, its unit."""
        if self.panel.clusters is None:
            return self.unit
        return Strata.numbering(self.panel.cluster_numbers[np.nonzero(self.used)[0]]).labels

    @property
    def cell_weights(self) -> np.ndarray:
        """The weights, or ones."""
        return np.ones(len(self.unit)) if self.weights is None else self.weights

    def within(self, rows: np.ndarray) -> np.ndarray:
        """What the period effects leave of each row, scaled so that its squares are weighted."""
        if self.weights is None:
            return self.periods.within(rows)
        deviations = self.periods.within(rows, self.weights)
        return np.multiply(deviations, np.sqrt(self.weights), out=deviations)

    def weighted(self, weights: np.ndarray) -> Self:
        """The design with other weights, one for each cell."""
        return replace(self, weights=_relative(weights))

    @cached_property
    def offset(self) -> np.ndarray:
        """For counts: each cell's log expected count at the panel's mean log rate."""
        return np.log(self.panel.denominator[self.used]) + self.level

    @cached_property
    def compressed(self) -> Cells:
        """A few artificial cells with the cross-products of the real ones, within periods.

        Any sum of squared residuals is the same on these as on the data, whatever its size.
        """
        return self._compress(self.within(self.cells.matrix()))

    def keep(self, keep: np.ndarray) -> Self:
        """The design with only the cells of a mask, on the same scale."""
        used = self.used.copy()
        used[used] = keep
        return replace(
            self,
            cells=Cells(*(variable[..., keep] for variable in self.cells)),
            used=used,
            unit=np.unique(self.unit[keep], return_inverse=True)[1],
            period=np.unique(self.period[keep], return_inverse=True)[1],
            weights=None if self.weights is None else _relative(self.weights[keep]),
        )

    def require_identified(self, strata: Strata | None = None) -> None:
        """Refuse a design whose coefficients the data cannot tell apart, and say which.

        The intercepts are those of the periods, unless other strata are given.
        """
        intercepts = len((strata or self.periods).sizes)
        compressed = (
            self._compress(strata.within(self.cells.matrix())) if strata else self.compressed
        )
        terms = [f"{policy!r} ({name})" for policy, name in self.term_names]
        lags = [f"lag {by} of the outcome" for by in range(1, self.model.lags + 1)]
        names = np.array([*terms, *lags, *(f"the covariate {c!r}" for c in self.covariate_names)])
        if len(self.unit) <= len(names) + intercepts:
            raise InputError(
                f"Only {counted(len(self.unit), 'cell')} can be fitted, too few for "
                f"{len(names) + intercepts} coefficients. Use fewer lags, covariates "
                f"or periods of carryover, or add units. {' '.join(self.notes)}".strip()
            )
        raw, small = (
            np.concatenate([cells.terms, cells.lags, cells.covariates])
            for cells in (self.cells, compressed)
        )
        sizes = np.linalg.norm(small, axis=1)
        flat = sizes <= _COLLINEAR * np.linalg.norm(raw, axis=1)
        if flat.any():
            raise InputError(self._why_flat(int(np.argmax(flat)), names))
        scaled = small / sizes[:, None]
        values, vectors = np.linalg.eigh(scaled @ scaled.T)
        if values[0] < _COLLINEAR:
            tied = names[np.abs(vectors[:, 0]) > 1e-4]
            raise InputError(
                f"These are collinear, given the period effects: {some(tied, 8)}. The data cannot "
                "tell their coefficients apart. Leave one out, or use fewer lags, less carryover "
                "or no interaction."
            )

    def _compress(self, deviations: np.ndarray) -> Cells:
        return self.cells.like(matrix_root(deviations @ deviations.T))

    def _why_flat(self, index: int, names: np.ndarray) -> str:
        cause = f"There is no variation between units in {names[index]} in any fitted period"
        if index >= len(self.term_names):
            return f"{cause}: it is constant, or the same for all units. Leave it out."
        policy, name = self.term_names[index]
        if name == "theta_0" and policy not in self.panel.policies:
            advice = "Those policies are never seen together in only some units: drop the product."
        elif name == "theta_0":
            advice = "Some units must have the policy while others do not, after the first lags."
        else:
            advice = "The follow-up is too short for this term: use less carryover."
        return " ".join([f"{cause}, so its effect is not identified.", advice, *self.notes])


def matrix_root(products: np.ndarray) -> np.ndarray:
    """R with R Rᵀ equal to a matrix of cross-products, which may be singular or a batch."""
    sizes = np.sqrt(np.einsum("...ii->...i", products).clip(0))[..., None]
    safe = np.where(sizes > 0, sizes, 1)
    values, vectors = np.linalg.eigh(products / safe / safe.mT)
    return sizes * vectors * np.sqrt(values.clip(0))[..., None, :]


def _require_long_enough(panel: Panel, model: Model) -> None:
    """One refusal for a short panel, with every option that must change."""
    periods = panel.shape[1]
    if model.lags >= periods:
        cause = (
            f"{counted(model.lags, 'lag')} need at least {model.lags + 1} periods, and the panel "
            f"has {periods}. Use fewer lags"
        )
    elif model.carryover >= periods:
        cause = (
            f"A carryover of {model.carryover} is more than {periods} periods can show. "
            "Use less carryover"
        )
    elif model.anticipation >= periods - 1 and model.anticipation:
        raise InputError(f"{periods} periods are too few for that much anticipation. Use less.")
    else:
        return
    if periods == 1:
        raise InputError(f"{cause.partition('. ')[0]}. Add periods from before the policy.")
    follow_up = min(int(np.nan_to_num(panel.event_time(p)).max()) for p in panel.policies)
    carryover = min(model.carryover, follow_up)
    raise InputError(
        f"{cause}, as with --lags {max(1, min(2, model.lags, periods - 1 - follow_up))} "
        f"--carryover {carryover} --horizon {carryover + 1}."
    )


def _relative(weights: np.ndarray) -> np.ndarray | None:
    return None if np.ptp(weights) == 0 else weights / weights.mean()


def _usable(panel: Panel, lags: int, needs: dict[str, np.ndarray]) -> tuple[np.ndarray, list[str]]:
    """The cells that have everything needed, and a note for each reason that others do not."""
    used, notes = np.ones(panel.shape, dtype=bool), []
    used[:, :lags] = False
    for name, values in needs.items():
        lost = used & np.isnan(values).any(axis=0)
        if lost.any():
            notes.append(
                f"Left out {counted(int(lost.sum()), 'cell')} where {name} is missing: "
                f"{panel.name_cells(lost)}."
            )
            used &= ~lost
    if not used.any():
        raise InputError(
            f"No cell has all that the model needs. {' '.join(notes)} Fill in what is missing, "
            "or use fewer lags or covariates."
        )
    if notes and (absent := ~used.any(axis=1)).any():
        notes.append(f"That leaves nothing of {some(panel.units[absent])}.")
    return used, notes


def _log_rates(panel: Panel) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """The log rates, the cells whose count is zero, and notes on how zeros were handled."""
    counts, notes = panel.outcome, []
    if (bad := (counts < 0) | (counts % 1 > 0)).any():
        raise InputError(
            f"The negative binomial model needs counts, and {panel.outcome_name!r} is negative or "
            f"fractional for {panel.name_cells(bad)}. Give whole counts with their population, "
            "or use the Gaussian family."
        )
    rate = panel.rate
    if not (rate > 0).any():
        raise InputError(f"Every count in {panel.outcome_name!r} is zero: there is nothing to fit.")
    if (silent := (rate == 0).any(axis=1) & ~(rate > 0).any(axis=1)).any():
        rate = np.where(silent[:, None], np.nan, rate)
        notes.append(
            f"Every count is zero for {some(panel.units[silent])}, which says nothing about a "
            "proportional effect, so those outcomes are treated as missing."
        )
    zero = rate == 0
    logs = np.log(np.where(zero, np.nan, rate))
    if zero.any():
        notes.append(
            f"Zero has no logarithm, and is the count in {counted(int(zero.sum()), 'cell')} "
            f"({panel.name_cells(zero)}). All are kept: as a lag, a zero enters through its own "
            "indicator in place of the log rate."
        )
    # At the mean, a zero's centred lag vanishes and leaves the indicator to speak for it.
    return np.where(zero, np.nanmean(logs), logs), zero, notes
