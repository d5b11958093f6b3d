"""The scorecard's rows for what the paper says about the bias from unequal effects."""

from functools import partial
from typing import Any

import numpy as np

import dam
from dam import bias
from dam.paper.panels import opioid_panel
from dambook.scorecard import verdicts
from dambook.scorecard.verdicts import Row
from dambook.studies.unequal_effects import (
    World,
    full_against_simplified,
    ingredients,
    simulated_bias,
    with_tilted_error,
)

_claim = partial(verdicts.claim, page="measurement-error")

# Two biases count as the same if they are within 5% of one another.
_SAME: dict[str, Any] = {"at_least": 0.95, "at_most": 1.05}
# The paper does not say how small "small" is. We read it as a tenth.
_SMALL = 0.1


def rows(*, stand_in: bool, draft: bool) -> list[Row]:
    """A row for each claim of Sections 4.1.2-4.1.3 and Appendix B that a number can test."""
    rng, states = np.random.default_rng(1), 50_000 if draft else 400_000
    return [
        *_formulas(states, rng),
        _full_model(draft),
        _opioid_bias(stand_in),
        *_lasting_effects(states, rng),
        _selection(states, rng),
        *_projection(states, rng),
    ]


def _relative(sample: np.ndarray, benchmark: float) -> dict[str, Any]:
    found = simulated_bias(sample)
    return {"value": found.estimate / benchmark, "mc_error": found.std_error / abs(benchmark)}


def _classical(world: World) -> float:
    """The classical bias for an error of this world's variance."""
    return float(bias.classical_bias(world.beta, world.gamma, world.covariance()[2, 2], 1))


def _formulas(states: int, rng: np.random.Generator) -> list[Row]:
    plain, tangled = World(1.5), World(1.5, lasting=0.3, lag_link=-0.5)
    measure = "Simulated bias as a multiple of the formula's"
    return [
        _claim(
            "The classical formula gives the bias when the error is unrelated to all else",
            source="Section 4.1.2",
            measure=measure,
            **_relative(plain.draw(states, rng), _classical(plain)),
            **_SAME,
        ),
        _claim(
            "The general limit holds when the error is related to the policy, lag and outcome",
            source="Appendix B",
            measure=measure,
            **_relative(
                tangled.draw(states, rng), bias.general_limit(tangled.covariance()) - World.theta
            ),
            **_SAME,
        ),
    ]


def _full_model(draft: bool) -> Row:
    biases = full_against_simplified(draft=draft).query("lasting == 0 and heterogeneity == 1")
    ratios = biases["full"] / biases["simplified"]
    return _claim(
        "The full model gives the same results as the simplified one",
        source="Section 4.1.2",
        measure="The full model's bias as a multiple of the simplified one's",
        value=ratios.mean(),
        mc_error=ratios.sem(),
        note="The footnote gives no design; in our staggered one the two biases share their "
        "sign and shape, but not their size.",
        **_SAME,
    )


def _opioid_bias(stand_in: bool) -> Row:
    panel = opioid_panel("pdmp", stand_in=stand_in)
    fit = dam.fit(panel, method="mle", lags=1, carryover=0)
    theta, beta = fit.coefficients()["estimate"]
    gamma, residual_variance = ingredients(panel, theta)
    error_variance = theta**2 * panel.policy[:, :-1].mean()
    return _claim(
        "At the opioid data's variances the classical bias is small",
        source="Section 4.1.2",
        measure="The bias as a share of the PDMP effect, if effects spread as widely as their mean",
        value=abs(
            float(bias.classical_bias(beta, gamma, error_variance, residual_variance)) / theta
        ),
        at_most=_SMALL,
        note="This is for one lag; the chapter shows that a model with two is more exposed.",
    )


def _lasting_effects(states: int, rng: np.random.Generator) -> list[Row]:
    world = World(0.5, lasting=1)
    terms = bias.decomposition(world.covariance())
    bound = float(bias.bias_bound(world.beta, world.gamma, world.error_variance))
    return [
        _claim(
            "With little heterogeneity, effects that last add little to the classical bias",
            source="Section 4.1.3",
            measure="The size of the C₃ term as a multiple of the classical bias",
            value=abs(terms.c3 / terms.denominator) / _classical(world),
            at_most=_SMALL,
            note="The term is as large as the classical bias, but works against it, so the "
            "paper's conclusion that the bias is small stands.",
        ),
        _claim(
            "With effects that last, the bias stays within Proposition 3's bound",
            source="Section 4.1.3",
            measure="Simulated bias as a multiple of the bound",
            at_least=-1,
            at_most=1,
            **_relative(world.draw(states, rng), bound),
        ),
    ]


def _selection(states: int, rng: np.random.Generator) -> Row:
    """Effects are fresh each year: if selected ones lasted, that would break Assumption 3."""
    world = World(0.3, selection=0.6)
    return _claim(
        "An error that rises with the policy lowers the estimate",
        source="Appendix B",
        measure="Simulated bias as a multiple of the classical bias, which is positive",
        at_most=1,
        **_relative(world.draw(states, rng), _classical(world)),
    )


def _projection(states: int, rng: np.random.Generator) -> list[Row]:
    world, variance = World(0), 0.4
    classical = float(bias.classical_bias(world.beta, world.gamma, variance, 1))
    cases = [
        ("positive", 0.5, ""),
        ("negative", -0.5, "The projection also shrinks the lag's own share of the signal."),
    ]
    return [
        _claim(
            f"An error that is correlated with the lag does less harm: {name} correlation",
            source="Appendix B",
            measure="Simulated bias as a multiple of the classical bias",
            at_least=-1,
            at_most=1,
            note=note,
            **_relative(with_tilted_error(world.draw(states, rng), variance, r, rng), classical),
        )
        for name, r, note in cases
    ]
