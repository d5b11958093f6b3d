"""The terms of the effect: the variables that θ multiplies."""

from collections.abc import Callable
from functools import reduce
from itertools import combinations

import numpy as np

from dam.errors import InputError, require_choice
from dam.model import Model
from dam.panel import Panel

# A policy's exposure, units × periods, some number of periods earlier (if negative, later).
History = Callable[[str, int], np.ndarray]
# A term's policy ("a:b" for an interaction) and its coefficient's name.
TermName = tuple[str, str]


def observed_history(panel: Panel, without: str | None = None) -> History:
    """The policies as they were, or as they would have been without one of them."""

    def exposure(policy: str, ago: int) -> np.ndarray:
        if policy == without:
            return np.zeros(panel.shape)
        # Before the panel begins and after it ends, a policy is taken to stay as it was.
        return panel.policies[policy].take(np.arange(panel.shape[1]) - ago, axis=1, mode="clip")

    return exposure


def effect_terms(panel: Panel, model: Model, history: History) -> dict[TermName, np.ndarray]:
    """Each term in every cell of the panel, under a history of its policies."""
    if model.interaction and len(panel.policies) < 2:
        raise InputError("An interaction needs at least two policies, and the panel has one.")
    terms = {}
    for size in range(1, len(panel.policies) + 1 if model.interaction else 2):
        for group in combinations(panel.policies, size):
            for ago in range(-model.anticipation, model.carryover + 1):
                exposures = (history(policy, ago) for policy in group)
                terms[":".join(group), f"theta_{ago}"] = reduce(np.multiply, exposures)
    for policy in panel.policies:
        now = terms[policy, "theta_0"]
        for name, modifier in _modifiers(panel, model, policy).items():
            terms[policy, name] = np.where(now == 0, 0.0, now * modifier)
    return terms


def term_values(panel: Panel, model: Model, history: History) -> np.ndarray:
    """The same as one array, terms × units × periods."""
    return np.array(list(effect_terms(panel, model, history).values()))


def is_modifier(name: TermName) -> bool:
    """Whether a term is a policy times a covariate, whose coefficient the paper calls ν."""
    return name[1].startswith("nu_")


def standardise(values: np.ndarray) -> np.ndarray:
    """Values with mean 0 and standard deviation 1; zeros if they never vary."""
    known = values[~np.isnan(values)]
    if not known.size or known.min() == known.max():
        return values * 0
    return (values - known.mean()) / known.std()


def _modifiers(panel: Panel, model: Model, policy: str) -> dict[str, np.ndarray]:
    modifiers: dict[str, np.ndarray] = {}
    if model.trend:
        # Legendre polynomials over the periods in which the policy exists are nearly orthogonal.
        start = int(np.argmax((panel.policies[policy] > 0).any(axis=0)))
        time = np.r_[np.full(start, -1.0), np.linspace(-1, 1, panel.shape[1] - start)]
        curves = np.polynomial.legendre.legvander(time, model.trend)
        modifiers |= {f"trend_{degree}": curves[:, degree] for degree in range(1, model.trend + 1)}
    for name in model.modifiers:
        require_choice("covariate", name, list(panel.covariates))
        modifiers[f"nu_{name}"] = standardise(panel.covariates[name])
    return modifiers
