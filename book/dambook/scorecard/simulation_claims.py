"""What the paper says of its simulations, each statement put as a bound on one number.

Where it uses a word and no number, the bound is our reading of the word. The autoregression is
the one without carryover, which is the model that the paper's design satisfies. The opioid
simulation is scored on counts, as Appendix D.1 describes it.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from dambook.scorecard.verdicts import Row, claim
from dambook.studies import factor_study, opioid_study

GOOD_COVERAGE = 0.90
NO_POWER = 0.10
LARGE_GAIN = 1.5
NEARLY_UNBIASED = 0.25

_DRIFTING_SLOPE = (
    "Under confounding the linear model is biased, because one lag coefficient serves years in "
    "which it differs. Moderate heterogeneity also costs some coverage. The paper gives neither "
    "its constant c nor its priors here, and its confounding may be milder."
)
_ONE_EFFECT = (
    "A SATT in prescriptions gives large states most weight, and the model estimates one effect "
    "for all states alike."
)
_PROPORTIONAL = (
    "The count model does better under confounding: prescribing fell in proportion to its level, "
    "which year effects absorb on the log scale."
)
_NEVER_AHEAD = (
    "Unexplained. Ruled out: the reading on rates, and two periods of carryover. The paper does "
    "not give the traits by which its effects vary, so we could not try those."
)
_OTHER_DESIGN = (
    "Unexplained. With the design as we read it, lags remove the bias for 2, 5 or 10 factors, and "
    "with ten times the units. The chapter gives two other designs in which the bias lasts."
)
_OUR_PRIOR = (
    "The rise, from 8 lags to 10, comes from the U(0, 1) prior on the lags, which is our choice: "
    "Section 6.2 names none. By least squares the chapter finds no rise."
)

# Places along the axes of `_Fits`.
_AR, _SYNTH, _DID, _TWFE = range(4)
_NONE, _MODERATE, _HIGH = range(3)
_CONSTANT, _VARYING = range(2)


@dataclass(frozen=True)
class _Fits:
    """Arrays of replications × two scenario axes × estimators."""

    error: np.ndarray
    covered: np.ndarray
    detected: np.ndarray

    @classmethod
    def of(cls, table: pd.DataFrame, **axes: list) -> "_Fits":
        grid = pd.MultiIndex.from_product([table.replication.unique(), *axes.values()])
        fits = table.set_index(["replication", *axes]).loc[grid]
        columns = (
            fits.estimate - fits.truth,
            fits.truth.between(fits.lower, fits.upper),
            (fits.lower * fits.truth > 0) & (fits.upper * fits.truth > 0),
        )
        return cls(*(column.to_numpy().reshape(grid.levshape) for column in columns))

    def __len__(self) -> int:
        return len(self.error)

    def __getitem__(self, replications: np.ndarray) -> "_Fits":
        return _Fits(*(getattr(self, part.name)[replications] for part in fields(self)))

    @property
    def bias(self) -> np.ndarray:
        return np.abs(np.nanmean(self.error, axis=0))

    @property
    def spread(self) -> np.ndarray:
        return np.nanstd(self.error, axis=0, ddof=1)

    @property
    def mse(self) -> np.ndarray:
        return np.nanmean(self.error**2, axis=0)

    @property
    def advantage(self) -> np.ndarray:
        """In each scenario, the best rival's mean squared error over the autoregression's."""
        return self.mse[..., _SYNTH:].min(axis=-1) / self.mse[..., _AR]

    @property
    def coverage(self) -> np.ndarray:
        return self.covered.mean(axis=0)

    @property
    def power(self) -> np.ndarray:
        return self.detected.mean(axis=0)


def rows(*, stand_in: bool, draft: bool) -> list[Row]:
    """The scorecard's rows for Section 6 and Appendix D."""
    on_counts, on_rates = (
        opioid_rows(opioid_study.results(stand_in=stand_in, draft=draft, reading=reading))
        for reading in ("counts", "rates")
    )
    return [*map(_beside, on_counts, on_rates), *factor_rows(factor_study.results(draft=draft))]


def _beside(on_counts: Row, on_rates: Row) -> Row:
    """The row on counts, with the number on rates in its note if that changes the verdict."""
    if on_counts.verdict == on_rates.verdict:
        return on_counts
    return replace(on_counts, note=f"{on_counts.note} On rates: {on_rates.ours}.".strip())


def opioid_rows(table: pd.DataFrame) -> list[Row]:
    """The claims about the estimators, from a table of `opioid_study.results`."""
    additive, multiplicative = (
        _Fits.of(
            table[table.scale == scale],
            confounding=list(opioid_study.CONFOUNDING),
            heterogeneity=list(opioid_study.HETEROGENEITY),
            estimator=[autoregression, "synth", "did", "twfe"],
        )
        for scale, autoregression in {"additive": "bayes", "multiplicative": "negbin"}.items()
    )
    return [*_additive_rows(additive), *_multiplicative_rows(multiplicative, additive)]


def _additive_rows(fits: _Fits) -> list[Row]:
    check = partial(_check, fits, section="Section 6.1", page="opioid-simulation")

    def closest_step(f: _Fits) -> float:
        mse = f.mse
        steps = mse[..., _DID] / mse[..., :_DID].max(axis=-1), mse[..., _TWFE] / mse[..., _DID]
        return np.min(steps)

    return [
        check(
            "The autoregression and synthetic control do best, then DiD, then fixed effects",
            "smallest ratio of MSE, in any scenario, between a method and one ranked above it",
            closest_step,
            at_least=1,
            figure=6,
        ),
        check(
            "The autoregression covers at 95% unless heterogeneity or confounding is high",
            "lowest coverage in the other four scenarios",
            lambda f: f.coverage[:_HIGH, :_HIGH, _AR].min(),
            at_least=0.95,
            percent=True,
            figure=5,
            note=_DRIFTING_SLOPE,
        ),
        check(
            "Synthetic control has good coverage",
            "lowest coverage",
            lambda f: f.coverage[..., _SYNTH].min(),
            at_least=GOOD_COVERAGE,
            percent=True,
            figure=5,
        ),
        check(
            "DiD has good coverage",
            "lowest coverage",
            lambda f: f.coverage[..., _DID].min(),
            at_least=GOOD_COVERAGE,
            percent=True,
            figure=5,
        ),
        check(
            "The autoregression has the lowest MSE in every scenario",
            "smallest ratio of the best rival's MSE to its own",
            lambda f: f.advantage.min(),
            at_least=1,
            figure=6,
        ),
        check(
            "In some scenarios the autoregression is far more efficient",
            "largest ratio of the best rival's MSE to its own",
            lambda f: f.advantage.max(),
            at_least=LARGE_GAIN,
            figure=6,
        ),
        check(
            "Synthetic control has next to no power",
            "highest power",
            lambda f: f.power[..., _SYNTH].max(),
            at_most=NO_POWER,
            percent=True,
            figure=7,
        ),
        check(
            "DiD has next to no power",
            "highest power",
            lambda f: f.power[..., _DID].max(),
            at_most=NO_POWER,
            percent=True,
            figure=7,
        ),
        check(
            "The autoregression finds the effect more often than not",
            "power over all scenarios",
            lambda f: f.power[..., _AR].mean(),
            at_least=0.5,
            percent=True,
            figure=7,
        ),
        check(
            "Moderate heterogeneity does not hurt the autoregression's coverage",
            "largest fall in coverage from no heterogeneity",
            lambda f: (f.coverage[:, _NONE, _AR] - f.coverage[:, _MODERATE, _AR]).max(),
            at_most=0.05,
            percent=True,
            figure=5,
            note=_ONE_EFFECT,
        ),
        check(
            "Moderate heterogeneity does not hurt the autoregression's accuracy",
            "largest ratio of MSE to that with no heterogeneity",
            lambda f: (f.mse[:, _MODERATE, _AR] / f.mse[:, _NONE, _AR]).max(),
            at_most=1.25,
            figure=6,
            note=_ONE_EFFECT,
        ),
    ]


def _multiplicative_rows(fits: _Fits, additive: _Fits) -> list[Row]:
    check_on = partial(_check, section="Appendix D.2", page="opioid-simulation")
    check = partial(check_on, fits)
    change = fits.covered[..., _AR].astype(float) - additive.covered[..., _AR]
    return [
        check_on(
            change,
            "The count model's results are much like the linear model's",
            "largest difference between their coverages",
            lambda changes: np.abs(changes.mean(axis=0)).max(),
            at_most=0.1,
            percent=True,
            figure=13,
            note=_PROPORTIONAL,
        ),
        check(
            "The count model cuts the MSE by a lot",
            "mean ratio of the best rival's MSE to its own",
            lambda f: f.advantage.mean(),
            at_least=LARGE_GAIN,
            figure=14,
        ),
        check(
            "Synthetic control edges ahead in some scenarios of high heterogeneity",
            "smallest ratio there of its MSE to the count model's",
            lambda f: (f.mse[:, _HIGH, _SYNTH] / f.mse[:, _HIGH, _AR]).min(),
            at_most=1,
            figure=14,
            note=_NEVER_AHEAD,
        ),
        check(
            "The count model has the lowest MSE unless heterogeneity is high",
            "smallest ratio of the best rival's MSE to its own",
            lambda f: f.advantage[:, :_HIGH].min(),
            at_least=1,
            figure=14,
        ),
        check(
            "The count model covers at nearly 95% unless heterogeneity is high",
            "lowest coverage in the other six scenarios",
            lambda f: f.coverage[:, :_HIGH, _AR].min(),
            at_least=GOOD_COVERAGE,
            percent=True,
            figure=13,
        ),
        check(
            "The count model has the most power in every scenario",
            "smallest lead over the best rival",
            lambda f: (f.power[..., _AR] - f.power[..., _SYNTH:].max(axis=-1)).min(),
            at_least=0,
            percent=True,
            figure=15,
        ),
    ]


def assignment_rows(table: pd.DataFrame) -> list[Row]:
    """The claims about who adopts, from a table of `opioid_study.imbalance`.

    The design forces them, so they check our code and are no part of the scorecard.
    """
    gap, timing = (
        table.pivot(index="replication", columns="confounding", values=column)[
            list(opioid_study.CONFOUNDING)
        ].to_numpy()
        for column in ("gap", "timing")
    )
    check = partial(_check, section="Appendix D.1", page="opioid-simulation")
    return [
        check(
            gap,
            "A larger c means more confounding",
            "smallest rise in the adopters' lead in prescribing, in standard deviations",
            lambda gaps: np.diff(gaps.mean(axis=0)).min(),
            at_least=0,
        ),
        check(
            timing,
            "With confounding, states that prescribe more adopt sooner",
            "highest correlation of the start with the earlier rate",
            lambda correlations: correlations[:, _MODERATE:].mean(axis=0).max(),
            at_most=0,
        ),
    ]


def factor_rows(table: pd.DataFrame) -> list[Row]:
    """The claims of Section 6.2, from a table of `factor_study.results`."""
    fits = _Fits.of(
        table,
        assignment=list(factor_study.ASSIGNMENTS),
        factors=list(factor_study.FACTORS),
        lags=list(factor_study.LAGS),
    )
    check = partial(_check, fits, section="Section 6.2", figure=8, page="factor-simulation")
    return [
        check(
            "With constant assignment the estimate is nearly unbiased",
            "largest bias with 10 lags, over the spread of the estimates",
            lambda f: (f.bias / f.spread)[_CONSTANT, :, -1].max(),
            at_most=NEARLY_UNBIASED,
            note="Our prior on the lags adds to the bias at 10 lags. It is smaller at 8.",
        ),
        check(
            "With time-varying assignment it stays biased",
            "largest bias with 10 lags, over the spread of the estimates",
            lambda f: (f.bias / f.spread)[_VARYING, :, -1].max(),
            at_least=NEARLY_UNBIASED,
            note=_OTHER_DESIGN,
        ),
        check(
            "With constant assignment, more lags mean less bias",
            "largest rise in bias from two more lags",
            lambda f: np.diff(f.bias[_CONSTANT]).max(),
            at_most=0,
            note=_OUR_PRIOR,
        ),
        check(
            "More lags spread the estimates out",
            "smallest ratio of the spread with 10 lags to that with 2",
            lambda f: (f.spread[_CONSTANT, :, -1] / f.spread[_CONSTANT, :, 0]).min(),
            at_least=1,
        ),
    ]


def _check(
    replications: _Fits | np.ndarray,
    item: str,
    measure: str,
    statistic: Callable,
    *,
    section: str,
    figure: int | None = None,
    **details: Any,
) -> Row:
    """A claim whose Monte Carlo error comes from resampling whole replications."""
    count = len(replications)
    resamples = np.random.default_rng(0).integers(count, size=(200, count))
    mc_error = np.std([statistic(replications[chosen]) for chosen in resamples], ddof=1)
    value = statistic(replications)
    source = f"{section}, Figure {figure}" if figure else section
    return claim(
        item, source=source, measure=measure, value=value, mc_error=float(mc_error), **details
    )
