"""The simulation on the opioid data: Section 6.1 and Appendix D.

It is read in two ways. On *rates*, every method sees prescriptions per 100 people and aims at the
SATT in that unit. On *counts*, as Appendix D.1 ends, every method aims at the SATT in
prescriptions. The rivals then see the counts, and the autoregressions still model the rates, as
Section 6.1 says that they do.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import Self

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import ndtr

from dam.estimate import Estimate
from dam.estimators.debiased import gibbs
from dam.model import Model
from dam.panel import Panel
from dam.paper.panels import dispensing_panel, opioid_panel
from dam.paper.settings import PRIORS
from dam.simulate import Batched, Trial, estimator, performance, run
from dam.simulate.designs import draw_starts, exposure
from dam.simulate.stacked import stacked_designs
from dam.terms import standardise
from dam.treated import Averaged, averaged, treated_cells
from dambook.studies.cache import cached
from dambook.studies.laplace import ScaledSatt, count_fits

REPLICATIONS, DRAFT_REPLICATIONS = 500, 10
TREATED, HORIZON = 20, 3
#: The posterior draws of each linear fit.
DRAWS = 1000
#: θ: prescriptions a head on the additive scale, and the log ratio on the multiplicative one.
EFFECT = -0.02
#: The constant c. The paper does not give its values.
CONFOUNDING = {"none": 0, "moderate": 1, "high": 3}
#: The chance that a state's own effect has the wrong sign, or twice the mean's size.
HETEROGENEITY = {"none": 0.0, "moderate": 0.1, "high": 0.33}

_RIVALS = ("synth", "did", "twfe")
#: The estimators on each scale. A name that ends in 2 has two periods of carryover.
ESTIMATORS = {
    "additive": ("bayes", "bayes2", *_RIVALS),
    "multiplicative": ("negbin", "negbin2", *_RIVALS),
}
#: On additive counts, also least squares that is given the counts themselves, as the rivals are.
RAW = "mle"


@dataclass(frozen=True)
class OpioidDesign:
    """Each replication gives 18 trials, which share one set of random draws.

    A trial's outcome is a count and its population is in hundreds, so that every estimate is in
    prescriptions per 100 people.
    """

    rate: np.ndarray
    hundreds: np.ndarray
    traits: np.ndarray  # X: the seven covariates in the first year, standardised
    k: dict[str, float]

    @classmethod
    def load(cls, *, stand_in: bool) -> Self:
        panel = dispensing_panel(stand_in=stand_in)
        described = opioid_panel(covariates=True, stand_in=stand_in)
        assert panel.population is not None and panel.units.equals(described.units)
        traits = np.column_stack([standardise(x[:, 0]) for x in described.covariates.values()])
        k = {level: _calibrate(traits, chance) for level, chance in HETEROGENEITY.items()}
        return cls(panel.rate, panel.population, traits, k)

    def __call__(self, rng: np.random.Generator) -> list[Trial]:
        starts = self.starts(rng)
        lean = self.traits @ rng.normal(size=(self.traits.shape[1], 1))
        untreated = (self.rate * self.hundreds).round()
        trials = []
        for scale, confounding, heterogeneity in product(ESTIMATORS, starts, self.k):
            policy, window = exposure(starts[confounding], self.rate.shape[1], HORIZON)
            effect = policy * (EFFECT + self.k[heterogeneity] * lean)
            rate = self.rate + 100 * effect if scale == "additive" else self.rate * np.exp(effect)
            counts = (rate * self.hundreds).round()
            trials.append(
                Trial(
                    Panel.from_arrays(counts, policy, population=self.hundreds),
                    truth=((counts - untreated) / self.hundreds)[window].mean(),
                    scenario={
                        "scale": scale,
                        "confounding": confounding,
                        "heterogeneity": heterogeneity,
                    },
                    only=ESTIMATORS[scale],
                )
            )
        return trials

    def both_readings(self, rng: np.random.Generator) -> list[Trial]:
        """Those trials on rates, and the same again on counts."""
        on_rates = self(rng)
        return [
            *(
                replace(trial, scenario={"reading": "rates", **trial.scenario})
                for trial in on_rates
            ),
            *map(self._on_counts, on_rates),
        ]

    def _on_counts(self, trial: Trial) -> Trial:
        panel = Panel.from_arrays(trial.panel.outcome, trial.panel.policy)
        effects = panel.outcome - (self.rate * self.hundreds).round()
        scale = str(trial.scenario["scale"])
        return Trial(
            panel,
            truth=effects[treated_cells(panel, None, range(HORIZON))].mean(),
            scenario={"reading": "counts", **trial.scenario},
            only=(*ESTIMATORS[scale], RAW) if scale == "additive" else ESTIMATORS[scale],
        )

    def starts(self, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """Each state's first treated period, or infinity, at each level of confounding."""
        starts = draw_starts(self.rate, TREATED, list(CONFOUNDING.values()), HORIZON, rng)
        return dict(zip(CONFOUNDING, starts, strict=True))


@cached
def both_readings(*, stand_in: bool, draft: bool, seed: int = 1) -> pd.DataFrame:
    """Every fit of the study, as :func:`dam.simulate.run` tabulates them, by ``reading``."""
    design = OpioidDesign.load(stand_in=stand_in)
    models = {
        "bayes": partial(linear_fits, carryover=0),
        "bayes2": partial(linear_fits, carryover=2),
        "negbin": partial(count_fits, carryover=0),
        "negbin2": partial(count_fits, carryover=2),
    }
    estimators = {
        **{
            name: Batched(partial(fitted_once, fit, design.hundreds))
            for name, fit in models.items()
        },
        **{name: estimator(name) for name in _RIVALS},
        RAW: estimator("mle", carryover=0),
    }
    replications = DRAFT_REPLICATIONS if draft else REPLICATIONS
    return run(design.both_readings, estimators, replications=replications, seed=seed, batch=100)


def results(*, stand_in: bool, draft: bool, seed: int = 1, reading: str = "rates") -> pd.DataFrame:
    """The fits of one reading."""
    table = both_readings(stand_in=stand_in, draft=draft, seed=seed)
    return table[table["reading"] == reading].drop(columns="reading").reset_index(drop=True)


def application_coverage(*, stand_in: bool, draft: bool) -> pd.DataFrame:
    """How often the application's model covers an even effect on rates, by level of confounding."""
    fits = results(stand_in=stand_in, draft=draft)
    summary = performance(fits.query("estimator == 'bayes2' and heterogeneity == 'none'"))
    columns = {"coverage": "coverage", "coverage_mcse": "mc_error"}
    return summary.set_index("confounding")[list(columns)].rename(columns=columns)


def fitted_once(
    fit: Callable[[list[Panel], int], list[ScaledSatt]],
    hundreds: np.ndarray,
    panels: Sequence[Panel],
    seed: int,
) -> list[Estimate]:
    """Model each set of counts once, as rates, and give each panel the SATT in its own unit."""
    keys = [panel.outcome.tobytes() for panel in panels]
    distinct = dict(zip(keys, panels, strict=True))
    rates = [Panel.from_arrays(p.outcome, p.policy, population=hundreds) for p in distinct.values()]
    satts = dict(zip(distinct, fit(rates, seed), strict=True))
    return [
        satts[key](hundreds if panel.population is None else np.ones(panel.shape))
        for key, panel in zip(keys, panels, strict=True)
    ]


def linear_fits(panels: Sequence[Panel], seed: int, *, carryover: int) -> list[ScaledSatt]:
    """The linear model under the paper's priors, with each panel's SATT ready for any scale."""
    model = Model(carryover=carryover)
    designs, _ = stacked_designs(panels, model, HORIZON)
    thetas = gibbs.sample(designs, PRIORS, chains=1, draws=DRAWS, seed=seed)["theta"][:, 0]

    def satt(theta: np.ndarray, treated: Averaged, scale: np.ndarray) -> Estimate:
        return Estimate.from_draws(theta @ (treated.change * scale[treated.cells]).mean(axis=1))

    return [
        partial(satt, theta, averaged(panel, model, None, range(HORIZON)))
        for panel, theta in zip(panels, thetas, strict=True)
    ]


def imbalance(*, stand_in: bool, draft: bool, seed: int = 1) -> pd.DataFrame:
    """How each assignment leans on the rate in period 7.

    ``gap`` is the adopters' mean less the others', in standard deviations, and ``timing`` is the
    correlation of an adopter's start with that rate.
    """
    design, rng = OpioidDesign.load(stand_in=stand_in), np.random.default_rng(seed)
    baseline = standardise(design.rate[:, 6])
    rows = []
    for replication in range(DRAFT_REPLICATIONS if draft else REPLICATIONS):
        for level, start in design.starts(rng).items():
            adopts = np.isfinite(start)
            gap = baseline[adopts].mean() - baseline[~adopts].mean()
            timing = np.corrcoef(start[adopts], baseline[adopts])[0, 1]
            rows.append((replication, level, gap, timing))
    return pd.DataFrame(rows, columns=["replication", "confounding", "gap", "timing"])


def _calibrate(traits: np.ndarray, chance: float) -> float:
    """The k at which P(|k X_i γ| > |θ|) is the given chance, for standard normal γ."""
    if not chance:
        return 0.0
    lengths = np.linalg.norm(traits, axis=1)
    return brentq(lambda k: 2 * ndtr(-abs(EFFECT) / (k * lengths)).mean() - chance, 1e-6, 1)
