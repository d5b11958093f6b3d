"""How often a faulty panel gets the truth or the right warning, and a sound one any warning.

Run it as `python tests/benchmarks/warning_rates.py [PANELS]`. Every policy is simulated, and so
is every outcome but the prescribing rates, which are used if they are at hand.
"""

import re
import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd

import dam
from dam.cli import dispatch
from dam.treated import treated_cells

#: Words by which each warning is known.
SHARED, NOISY, CHANGING = "rise and fall together", "noisier than the rest", "still changing"
JUMP, DRIFT, SEASONS = "jumped before", "drifting away", "such as seasons"
FADING, LEVELS, SLOPES = "already moving apart", "differed from the rest", "changes over time"


@dataclass(frozen=True)
class World:
    """A panel, each cell's true effect, and the columns that a warning may call for."""

    panel: dam.Panel
    effect: np.ndarray
    clusters: np.ndarray | None = None
    driver: np.ndarray | None = None

    def truth(self, horizon):
        return self.effect[treated_cells(self.panel, None, range(horizon))].mean()


def wander(rng, units, periods, persistence=0.7, noise=0.5):
    """A stationary autoregression for each unit."""
    values = rng.normal(size=(units, periods)) * noise
    values[:, 0] /= np.sqrt(1 - persistence**2)
    for t in range(1, periods):
        values[:, t] += persistence * values[:, t - 1]
    return values


def ordinary(rng, units=50, periods=16, **options):
    """Levels that differ, a common path, and persistent noise."""
    common = np.cumsum(rng.normal(0.15, 0.3, periods))
    return rng.normal(20, 2, (units, 1)) + common + wander(rng, units, periods, **options)


def event_times(rng, units=50, periods=16, adopters=25, cohorts=(5, 7, 9, 11)):
    """Periods since adoption, for adopters drawn at random; −∞ for the rest."""
    start = np.full(units, np.inf)
    start[rng.permutation(units)[:adopters]] = np.resize(cohorts, adopters)
    return np.arange(periods) - start[:, None]


def world(untreated, since, effect=0.0, **columns):
    effect = np.broadcast_to(effect, untreated.shape)
    return World(dam.Panel.from_arrays(untreated + effect, since >= 0), effect, **columns)


def steady(rng, units=50, periods=16, adopters=25, effect=-2, **options):
    cohorts = np.linspace(periods // 3, periods - 4, 4).astype(int)
    since = event_times(rng, units, periods, adopters, cohorts)
    return world(ordinary(rng, units, periods, **options), since, effect * (since >= 0))


def counties(rng, shuffled=False):
    state = np.repeat(np.arange(30), 12)
    state = rng.permutation(state) if shuffled else state
    untreated = ordinary(rng, 360, 11) + wander(rng, 30, 11, noise=0.4)[state]
    return world(untreated, event_times(rng, 30, 11, 15, (4, 6, 8))[state], clusters=state)


def growing(rng):
    since = event_times(rng, 50, 26, 25, (7, 10, 13))
    return world(ordinary(rng, 50, 26), since, -0.5 * (since + 1).clip(0))


def all_adopt(rng):
    since = event_times(rng, 48, 16, 48, (5, 6, 7))
    return world(ordinary(rng, 48), since, -1.0 * (since + 1).clip(0))


def anticipated(rng, early=1):
    since = event_times(rng)
    return world(ordinary(rng), since, -2.0 * (since >= -early))


def drifting(rng, others=0.2):
    """The adopters drift down, and so does a share of the other units."""
    since = event_times(rng)
    kind = np.isfinite(since[:, :1]) | (rng.random((50, 1)) < others)
    untreated = ordinary(rng) - 0.4 * kind * np.arange(16)
    return world(untreated, since, driver=np.broadcast_to(kind, (50, 16)))


def seasonal(rng):
    since = event_times(rng, 40, 72, 20, (27, 39, 51))
    swing = np.where(np.isfinite(since[:, :1]), 3, 1) * -np.cos(np.arange(72) * np.pi / 6)
    return world(ordinary(rng, 40, 72) + swing, since)


def set_apart(rng):
    """The adopters' levels are higher, for good."""
    since = event_times(rng)
    return world(rng.normal(size=(50, 16)) + 1.5 * np.isfinite(since[:, :1]), since)


def noisy(rng, adopters=12):
    since = event_times(rng, adopters=adopters)
    extra = np.isfinite(since[:, :1]) * wander(rng, 50, 16, noise=1.2)
    return world(ordinary(rng) + extra, since)


def dose(rng):
    exposure = (event_times(rng) >= 0) * rng.uniform(0.1, 0.4, (50, 1))
    return World(dam.Panel.from_arrays(ordinary(rng) - 8 * exposure, exposure), -8 * exposure)


def autoregressive(rng, **options):
    """The model itself. With `confounding`, units adopt when their outcome is high."""
    panel = dam.simulate.autoregressive(effect=-1.0, period_effects=0.5, seed=rng, **options)
    return World(panel, -panel.policy)


def changing_slopes(rng):
    """Gaps between units stop lasting just when the highest units start to adopt."""
    values, since = np.zeros((50, 16)), np.full((50, 16), -np.inf)
    values[:, 0] = rng.normal(0, 4, 50)
    for t in range(1, 16):
        values[:, t] = (1.02 if t < 8 else 0.8) * values[:, t - 1] + rng.normal(0, 0.5, 50)
        if 8 <= t < 12:
            keenness = np.where(since[:, t] >= 0, -np.inf, values[:, t - 1] + rng.gumbel(size=50))
            since[np.argsort(keenness)[-4:]] = np.arange(16) - t
    return world(values, since)


def counts(rng, size=13):
    since, people = event_times(rng), np.exp(rng.normal(size, 1, (50, 1))) * np.ones(16)
    mean = people * np.exp(-9 + ordinary(rng) / 10 - 2 - 0.2 * (since >= 0))
    panel = dam.Panel.from_arrays(rng.poisson(mean), since >= 0, population=people)
    return World(panel, mean / people * (1 - np.exp(0.2 * (since >= 0))))


def counted(rng, make):
    """Another kind's untreated outcome as a log rate, of which only counts are seen."""
    made, people = make(rng), np.full((50, 16), 1e6)
    mean = people * np.exp(-5 + (made.panel.outcome - made.effect) / 20)
    panel = dam.Panel.from_arrays(rng.poisson(mean), made.panel.policy, population=people)
    return World(panel, 0 * mean)


def planted(rng, panel, confounding):
    """The book's own simulation: a law planted in real prescribing rates."""
    design = dam.simulate.planted(panel, effects=[-2], treated=20, confounding=[confounding])
    made = design(rng)[0].panel
    return World(made, -2 * made.policy)


def clustered(rng):
    made = counties(rng)
    return World(made.panel.with_clusters(made.clusters), made.effect)


@dataclass(frozen=True)
class Kind:
    """A way to make panels, the fit that they are given, and the warning that suits them."""

    make: Callable
    method: str = "mle"
    warning: str | None = None
    options: dict = field(default_factory=dict)
    horizon: int = 3


# Least squares stands for the default, whose posterior it matches and whose checks it shares.
FAULTY = {
    "Counties in states, did": Kind(counties, "did", SHARED),
    "Counties in states, twfe": Kind(counties, "twfe", SHARED),
    "Counties in states, in no order": Kind(partial(counties, shuffled=True), "mle", SHARED),
    "A growing effect": Kind(growing, "mle", CHANGING),
    "A growing effect, horizon 10": Kind(growing, "mle", CHANGING, horizon=10),
    "All adopt, and the effect grows": Kind(all_adopt, "mle", CHANGING),
    "One adopter, synth": Kind(partial(steady, units=40, adopters=1, effect=-20), "synth"),
    "A response one period early": Kind(anticipated, "mle", JUMP),
    "A response two periods early, did": Kind(partial(anticipated, early=2), "did", JUMP),
    "Adopters drift, did": Kind(partial(drifting, others=0), "did", DRIFT),
    "Adopters and some others drift, did": Kind(drifting, "did", DRIFT),
    "Adopters and some others drift": Kind(drifting, "mle", DRIFT),
    "More seasonal adopters": Kind(seasonal, "mle", SEASONS),
    "More seasonal adopters, did": Kind(seasonal, "did", SEASONS),
    "A dose, twfe": Kind(dose, "twfe"),
    "Adopters at another level": Kind(set_apart, "mle", LEVELS),
    "Noisier adopters": Kind(noisy, "mle", NOISY),
    "Changing lag slopes": Kind(changing_slopes, "mle", SLOPES),
    "Changing lag slopes, counts": Kind(
        partial(counted, make=changing_slopes), "mle", SLOPES, {"family": "negbin"}
    ),
    "High units adopt, did": Kind(partial(autoregressive, confounding=2), "did", FADING),
}

SOUND = {
    "Unit levels": Kind(steady),
    "Unit levels, bayes": Kind(steady, "bayes"),
    "Unit levels, recursive": Kind(steady, "recursive"),
    "Unit levels, robust": Kind(steady, "robust"),
    "Unit levels, did": Kind(steady, "did"),
    "Unit levels, twfe": Kind(steady, "twfe"),
    "Unit levels, synth": Kind(partial(steady, adopters=8), "synth"),
    "Unit levels, no persistence": Kind(partial(steady, persistence=0)),
    "20 units, 10 periods": Kind(partial(steady, units=20, periods=10, adopters=8)),
    "500 units": Kind(partial(steady, units=500, adopters=200)),
    "72 periods": Kind(partial(steady, periods=72)),
    "One adopter": Kind(partial(steady, adopters=1)),
    "Three adopters, robust": Kind(partial(steady, adopters=3), "robust"),
    "Persistence 0.3": Kind(partial(autoregressive, persistence=0.3)),
    "Persistence 0.98": Kind(partial(autoregressive, persistence=0.98)),
    "High units adopt": Kind(partial(autoregressive, confounding=2)),
    "High units adopt, 500 units": Kind(partial(autoregressive, confounding=1, units=500)),
    "A policy that comes and goes": Kind(
        partial(autoregressive, confounding=1, adoption="switching")
    ),
    "A policy that comes and goes, dr": Kind(
        partial(autoregressive, confounding=0.5, adoption="switching", units=200), "dr"
    ),
    "Counts": Kind(counts, options={"family": "negbin"}),
    "Small counts": Kind(partial(counts, size=11), options={"family": "negbin"}),
    "High units adopt, counts": Kind(
        partial(counted, make=partial(autoregressive, confounding=2, units=50, periods=16)),
        options={"family": "negbin"},
    ),
    "Counties with clusters, robust": Kind(clustered, "robust"),
}


def fit(panel, method, options, horizon):
    """As the command would."""
    seed = {"seed": 1} if method in ("synth", "bayes") else {}
    return dispatch.estimate(panel, method, ["policy"], options | seed, horizon)


def follow(warning, made, kind):
    """The fit that typing the warning's advice gives."""
    typed = dict(re.findall(r"--([a-z-]+)(?: (\w+))?", warning))
    panel, method = made.panel, typed.pop("method", kind.method)
    if typed.pop("cluster", None):
        panel = panel.with_clusters(made.clusters)
    if typed.pop("covariate", None):
        panel = panel.with_covariates({"driver": made.driver})
    options = {name.replace("-", "_"): int(v) if v else True for name, v in typed.items()}
    options |= {"family": "gaussian"} if "leave out the family" in warning else {}
    return fit(panel, method, kind.options | options, kind.horizon)


def trial(kind, seed):
    """What one panel gets, and what it gets once the right warning's advice is followed."""
    made = kind.make(np.random.default_rng(seed))

    def covers(result):
        satt = result.satt(kind.horizon)
        return satt.lower <= made.truth(kind.horizon) <= satt.upper

    result = fit(made.panel, kind.method, kind.options, kind.horizon)
    right = [text for text in result.warnings if kind.warning and kind.warning in text]
    row = {"truth": covers(result), "any warning": bool(result.warnings)}
    row |= {"right warning": bool(right), "either": row["truth"] or bool(right)}
    if right:
        mended = follow(right[0], made, kind)
        row |= {"then truth": covers(mended), "then no warning": not mended.warnings}
    return row


def rates(kinds, panels):
    """The share of panels with each outcome, for each kind."""
    found = {
        name: pd.DataFrame(trial(kind, seed) for seed in range(panels)).astype(float).mean()
        for name, kind in kinds.items()
    }
    return pd.DataFrame(found).T


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 100
    show = {"float_format": "{:.0%}".format, "na_rep": ""}
    columns = ["truth", "right warning", "either", "then truth", "then no warning"]
    print(rates(FAULTY, count)[columns].to_string(**show), end="\n\n")
    print(rates(SOUND, count)[["truth", "any warning"]].to_string(**show), end="\n\n")
    if dam.paper.available("dispensing"):
        real = partial(planted, panel=dam.paper.dispensing_panel())
        kinds = {
            f"Prescribing, confounding {c}": Kind(partial(real, confounding=c), "mle", SLOPES)
            for c in (0, 3)
        }
        print(rates(kinds, count).to_string(**show))
