"""The three covariances of an M-estimate."""

from dataclasses import dataclass

import numpy as np

from dam.design import Design
from dam.errors import InputError


@dataclass(frozen=True)
class Solution:
    """An M-estimate, and the regression that approximates the model near it.

    `slopes` and `residuals` are within periods, and scaled by the root of `weights`. For counts
    those include each cell's precision.
    """

    coefficients: np.ndarray
    slopes: np.ndarray  # coefficients × cells
    residuals: np.ndarray
    weights: np.ndarray
    converged: bool
    dispersion: float | None = None  # the negative binomial's r; its variance is μ + μ² / r
    rival: np.ndarray | None = None  # another local minimum, where the fit is nearly as good

    def variance(self, design: Design) -> float:
        """σ²: the residual sum of squares over its degrees of freedom, or 1 for counts."""
        if self.dispersion is not None:
            return 1.0
        return float(error_variance(design, self.slopes, self.residuals))


def error_variance(design: Design, slopes: np.ndarray, residuals: np.ndarray) -> np.ndarray:
    """σ², from the design's cells or its compressed ones, for one fit or a batch of its shape."""
    free = len(design.unit) - len(design.period_sizes) - slopes.shape[-2]
    return (residuals**2).sum(axis=-1) / free


def model_covariance(slopes: np.ndarray, variance: float | np.ndarray) -> np.ndarray:
    """Right if the errors are uncorrelated and have this variance. It takes a batch too."""
    return np.expand_dims(variance, (-2, -1)) * bread(slopes)


def clustered_covariance(design: Design, solution: Solution) -> np.ndarray:
    """The sandwich, by cluster or else by unit, with no small-sample factor."""
    scores = np.array(
        [np.bincount(design.cluster, row * solution.residuals) for row in solution.slopes]
    )
    influence = bread(solution.slopes) @ scores
    return influence @ influence.T


def jackknife_covariance(left_out: np.ndarray) -> np.ndarray:
    """From the coefficients without each cluster in turn, clusters × coefficients."""
    deviations = left_out - left_out.mean(axis=0)
    return (1 - 1 / len(left_out)) * deviations.T @ deviations


def require_jackknife(design: Design, solution: Solution) -> None:
    """Refuse a design in which some coefficient rests on one cluster, or unit, alone."""
    products = products_by_cluster(design, solution.slopes, solution.weights)
    # The share of the information about some direction that each cluster holds.
    shares = np.linalg.eigvals(bread(solution.slopes) @ products).real.max(axis=1)
    if shares.max() > 1 - 1e-8:
        panel = design.panel
        kind, names = (
            ("unit", panel.units) if panel.clusters is None else ("cluster", panel.clusters)
        )
        name = names[np.nonzero(design.used)[0][np.argmax(design.cluster == shares.argmax())]]
        raise InputError(
            f"The jackknife leaves out each {kind} in turn, and without {name} the model is not "
            f"identified: it may be the single treated {kind}. Use the method 'robust'."
        )


def products_by_cluster(design: Design, rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """What the cross-products of rows like a solution's would lose without each cluster."""
    totals, clusters = np.bincount(design.period, weights), design.cluster.max() + 1
    places = design.cluster * len(totals) + design.period

    def by_cluster_and_period(values: np.ndarray) -> np.ndarray:
        return np.bincount(places, values, clusters * len(totals)).reshape(clusters, -1)

    # Dropping cells also moves their period's mean.
    rest = np.maximum(totals - by_cluster_and_period(weights), 1e-12 * totals)
    moved = np.stack([by_cluster_and_period(row) for row in rows * np.sqrt(weights)], axis=1)
    order = np.argsort(design.cluster, kind="stable")
    parts = np.split(rows[:, order], np.cumsum(np.bincount(design.cluster))[:-1], axis=1)
    return np.array([own @ own.T for own in parts]) + moved / rest[:, None] @ moved.mT


def bread(slopes: np.ndarray) -> np.ndarray:
    """(JJᵀ)⁻¹, the outside of the sandwich."""
    products = slopes @ slopes.mT
    sizes = np.sqrt(np.einsum("...ii->...i", products))
    scale = sizes[..., :, None] * sizes[..., None, :]
    if not sizes.all() or np.linalg.eigvalsh(products / scale).min() < 1e-12:
        raise InputError(
            "At the best fit the model's terms are collinear, so the effect is not identified. "
            "Use fewer lags, less carryover or a simpler basis."
        )
    return np.linalg.inv(products / scale) / scale


def rescaled(
    sample: dict[str, np.ndarray], assumed: np.ndarray, actual: np.ndarray
) -> dict[str, np.ndarray]:
    """Posterior draws, stretched about their mean from the likelihood's covariance to another.

    This is the "open-faced sandwich" of Shaby (2014).
    """
    names = ("theta", "beta", "gamma")
    draws = np.concatenate([sample[name] for name in names], axis=-1)
    centre, root = draws.mean(axis=(0, 1)), np.linalg.cholesky(assumed)
    whiten = np.linalg.inv(root)
    values, vectors = np.linalg.eigh(whiten @ actual @ whiten.T)
    stretch = root @ (vectors * np.sqrt(values.clip(0))) @ vectors.T @ whiten
    cuts = np.cumsum([sample[name].shape[-1] for name in names[:-1]])
    blocks = np.split(centre + (draws - centre) @ stretch.T, cuts, axis=-1)
    return sample | dict(zip(names, blocks, strict=True))
