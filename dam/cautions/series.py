"""What the checks share: a panel of independent series, and a regression within periods."""

import numpy as np
import pandas as pd

from dam.panel import Panel
from dam.strata import Strata
from dam.treated import starts

#: The chance that one test fires by luck. A fit faces about ten, and few fits should be flagged.
LEVEL = 0.005


def independent_series(panel: Panel, *, counts: bool, anticipation: int) -> Panel:
    """The outcome on the model's scale, averaged within clusters, with each policy moved early."""
    outcome = panel.rate
    if counts:
        outcome = np.log(
            (panel.outcome + 0.5) / (1 if panel.population is None else panel.population)
        )
    early = np.minimum(np.arange(panel.shape[1]) + anticipation, panel.shape[1] - 1)
    series = Panel.from_arrays(
        outcome,
        {name: exposure[:, early] for name, exposure in panel.policies.items()},
        covariates=panel.covariates,
    )
    if panel.clusters is None:
        return series
    keys = np.array([panel.cluster_numbers, *(starts(series, name) for name in series.policies)])
    group = np.unique(np.nan_to_num(keys, nan=-1), axis=1, return_inverse=True)[1].ravel()
    weights = 1 if panel.weights is None else panel.weights.mean(axis=1, keepdims=True)

    def mean(values: np.ndarray) -> np.ndarray:
        parts = (values * weights, ~np.isnan(values) * weights)
        total, size = (pd.DataFrame(part).groupby(group).sum() for part in parts)
        return (total / size).to_numpy()

    # Without this, a unit that drops out would move its cluster's mean by its own level.
    table = pd.DataFrame(series.outcome)
    level = (table - table.mean()).mean(axis=1).to_numpy()[:, None]
    return Panel.from_arrays(
        mean(series.outcome - level) + mean(level),
        {name: mean(exposure).clip(0, 1) for name, exposure in series.policies.items()},
        covariates={name: mean(values) for name, values in series.covariates.items()},
    )


def within_periods(grids: np.ndarray, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A row for each grid, less its period means, on those of the cells where all are known."""
    cells = cells & ~np.isnan(grids).any(axis=0)
    return Strata.numbering(np.nonzero(cells)[1]).within(grids[:, cells]), cells


def solver(rows: np.ndarray) -> np.ndarray:
    """The matrix that turns a response into its coefficients on the rows, which may be a batch."""
    sizes = np.linalg.norm(rows, axis=-1, keepdims=True)
    sizes[sizes == 0] = 1
    scaled = rows / sizes
    return np.linalg.pinv(scaled @ scaled.mT, rtol=1e-10, hermitian=True) @ scaled / sizes


def unexplained(response: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """What a regression on the rows leaves of the response."""
    return response - response @ solver(rows).mT @ rows if rows.size else response
