"""Each adopter's donors and their weights, for the partially pooled synthetic control."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from dam.estimators.simplex import closest_mixtures

# The penalty that makes the weights unique.
RIDGE = 1e-4
# The same for the first, unpooled fit, as a share of the mean squared gap to a single donor.
# R's augsynth uses RIDGE there too, which makes its answer depend a little on the outcome's units.
PILOT_RIDGE = 1e-5
# The most placebos for an adopter, and the most gaps that their fit may hold.
MOST_PLACEBOS, MOST_PLACEBO_GAPS = 100, 1_000_000
# So many gaps stay in the processor's cache while their panels are solved together.
_GAPS_AT_ONCE = 80_000


@dataclass(frozen=True)
class SynthWeights:
    """A synthetic control for each treated unit. Every array has a row for each of those."""

    treated: np.ndarray  # its place among the units
    allowed: np.ndarray  # which units could have been its donors
    reference: np.ndarray  # each unit's weight in the plain mean that the bootstrap centres on
    before: np.ndarray  # the weight of each period in the mean before adoption
    after: np.ndarray  # the period at each event time, or −1 if it is not observed
    donors: np.ndarray  # each unit's weight in its synthetic control, summing to 1
    pooling: float  # ν: 0 fits each treated unit alone, and 1 fits only their average


def synth_weights(
    outcome: np.ndarray, adoption: np.ndarray, *, horizon: int = 3, sizes: np.ndarray | None = None
) -> SynthWeights:
    """The weights, which depend only on outcomes before each adoption.

    `adoption` is each unit's first treated period, or infinity. An adopter with no donor is
    left out. `sizes` says how much each unit counts in the adopters' average.
    """
    return _weigh([_Matching.of(outcome, adoption, horizon, sizes)])[0]


def many_synth_weights(
    cases: Iterable[tuple[np.ndarray, np.ndarray]], *, horizon: int
) -> Iterator[SynthWeights]:
    """`synth_weights` of each outcome and adoption. Small neighbours are solved together."""
    batch: list[_Matching] = []
    for outcome, adoption in cases:
        matching = _Matching.of(outcome, adoption, horizon)
        full = len(batch) * matching.gaps.size > _GAPS_AT_ONCE
        if batch and (full or matching.gaps.shape != batch[0].gaps.shape):
            yield from _weigh(batch)
            batch = []
        batch.append(matching)
    if batch:
        yield from _weigh(batch)


@dataclass(frozen=True)
class _Matching:
    """What one panel's weights must achieve."""

    unweighted: partial[SynthWeights]  # the answer, but for its donors and its pooling
    gaps: np.ndarray  # adopters × periods left to adoption × units
    allowed: np.ndarray
    separate: np.ndarray  # how much each adopter's own misfit counts
    pooled: float  # how much the misfit of their sum counts

    @classmethod
    def of(
        cls,
        outcome: np.ndarray,
        adoption: np.ndarray,
        horizon: int,
        sizes: np.ndarray | None = None,
    ) -> Self:
        treated = np.flatnonzero(np.isfinite(adoption))
        before, after, allowed = windows(outcome, adoption, treated, horizon)
        treated, before, after, allowed = (
            x[allowed.any(axis=1)] for x in (treated, before, after, allowed)
        )
        lengths = before.sum(axis=1)
        mean_before = before / lengths[:, None]

        # Gaps to each candidate, net of both units' means, lined up by the time left to adoption.
        starts = adoption[treated].astype(int)
        periods = starts[:, None] - np.arange(1, starts.max() + 1)
        counts = (periods >= 0) & np.take_along_axis(before, np.maximum(periods, 0), axis=1)
        filled = np.nan_to_num(outcome).T  # Missing cells never get any weight.
        paths = filled[np.maximum(periods, 0)] - (mean_before @ filled)[:, None, :]
        gaps = paths[np.arange(len(treated)), :, treated][:, :, None] - paths
        gaps *= counts[:, :, None] & allowed[:, None, :]
        gaps /= np.sqrt(((gaps**2).sum(axis=1) / lengths[:, None])[allowed].mean()) or 1.0

        separate, pooled = 1 / (len(treated) * lengths), 1 / (len(treated) ** 2 * starts.max())
        if sizes is not None:  # An adopter of twice the size then counts as two.
            shares = sizes[treated] / sizes[treated].mean()
            gaps, separate = gaps * shares[:, None, None], separate / shares

        never = allowed & np.isinf(adoption)
        reference = np.where(never.any(axis=1, keepdims=True), never, allowed)
        reference = reference / reference.sum(axis=1, keepdims=True)
        unweighted = partial(SynthWeights, treated, allowed, reference, mean_before, after)
        return cls(unweighted, gaps, allowed, separate, pooled)


def _weigh(matchings: list[_Matching]) -> list[SynthWeights]:
    """Solve matchings of one shape: first with no pooling, and then with as much as that shows."""
    alone = len(matchings) == 1  # and perhaps too large to copy
    gaps = matchings[0].gaps[None] if alone else np.array([m.gaps for m in matchings])
    allowed = np.array([m.allowed for m in matchings])
    separate = np.array([m.separate for m in matchings])
    pooled = np.array([m.pooled for m in matchings])

    pilot = closest_mixtures(gaps, allowed, separate=separate, pooled=0 * pooled, ridge=PILOT_RIDGE)
    errors = np.einsum("pjli,pji->pjl", gaps, pilot)
    own, common = np.linalg.norm(errors, axis=-1), np.linalg.norm(errors.sum(axis=1), axis=-1)
    pooling = np.minimum(common / np.where(own.any(axis=1), own.sum(axis=1), 1), 1)
    # Each kind of misfit counts relative to the pilot's. The floor is for a perfect pilot.
    own_share = (1 - pooling) / np.maximum(np.vecdot(separate, own**2), 1e-6)
    donors = closest_mixtures(
        gaps,
        allowed,
        separate=own_share[:, None] * separate,
        pooled=pooling * pooled / np.maximum(pooled * common**2, 1e-6),
        ridge=RIDGE,
    )
    return [
        m.unweighted(*found) for m, *found in zip(matchings, donors, pooling.tolist(), strict=True)
    ]


def placebo_contrasts(history: np.ndarray, pool: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Units of the `pool` to act as placebos, and for each a row: itself, less its own donors."""
    paths = history[pool] - history[pool].mean(axis=1, keepdims=True)
    paths -= paths.mean(axis=0)
    units = len(paths)
    # Distances are all that matter, and a long history needs no more dimensions than units.
    paths = np.asarray(np.linalg.qr(paths.T, mode="r"))
    count = min(units, int(np.clip(MOST_PLACEBO_GAPS // paths.size, 20, MOST_PLACEBOS)))
    # Evenly through the units from the most typical to the least, whatever they are called.
    ranks = ((np.arange(count) + 0.5) * units / count).astype(int)
    targets = np.argsort(np.linalg.norm(paths, axis=0))[ranks]
    gaps = paths.T[targets][:, :, None] - paths
    gaps /= np.sqrt((gaps**2).sum(axis=1).mean()) or 1.0
    others = targets[:, None] != np.arange(units)
    [donors] = closest_mixtures(
        gaps[None],
        others[None],
        separate=np.ones((1, count)),
        pooled=np.zeros(1),
        ridge=PILOT_RIDGE,
    )
    contrasts = np.zeros((count, len(pool)))
    contrasts[:, pool] = ~others - donors
    return np.flatnonzero(pool)[targets], contrasts


def windows(
    outcome: np.ndarray, adoption: np.ndarray, treated: np.ndarray, horizon: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each adopter's observed periods before adoption and after it, and its possible donors."""
    missing = np.isnan(outcome)
    starts = adoption[treated].astype(int)[:, None]
    event_time = np.arange(outcome.shape[1]) - starts
    needed = ~missing[treated] & (event_time < horizon)
    after = np.full((len(treated), min(horizon, outcome.shape[1])), -1)
    rows, periods = np.nonzero(needed & (event_time >= 0))
    after[rows, event_time[rows, periods]] = periods
    allowed = (adoption > starts + horizon) & ~(needed @ missing.T)
    return needed & (event_time < 0), after, allowed & (after >= 0).any(axis=1, keepdims=True)
