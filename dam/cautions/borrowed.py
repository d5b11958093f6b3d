"""Adopters that the model's SATT averages, though it cannot measure their own effect."""

from typing import NamedTuple

import numpy as np

from dam.design import Design
from dam.treated import cell_weights, treated_cells

_MATERIAL_SHARE = 0.2


class Borrowed(NamedTuple):
    text: str
    material: bool  # whether so many adopters borrow that a note is not enough


def borrowed_effect(design: Design, policy: str) -> Borrowed | None:
    """What to say if some adoptions are not among the fitted cells."""
    panel, first = design.panel, treated_cells(design.panel, policy, [0])
    # Losing the policy measures its effect as well as gaining it does.
    lost = design.used[:, 1:] & (np.diff(panel.policies[policy]) < 0)
    if not (unfitted := first & ~design.used & ~lost.any(axis=1, keepdims=True)).any():
        return None
    before = int(np.nonzero(unfitted)[1].min())
    advice = "Compare with --method did."
    if before < design.model.lags:
        advice = f"Use --lags {before} (in Python, lags={before})."
    share = np.average(unfitted[first], weights=cell_weights(panel, first))
    return Borrowed(
        f"The adoption of {policy!r} by {panel.name_cells(unfitted)} lacks the earlier outcomes "
        "or other data to measure it, so its effect is taken from the other adopters. If their "
        f"effects differ, the estimate is wrong. {advice}",
        material=bool(share >= _MATERIAL_SHARE),
    )
