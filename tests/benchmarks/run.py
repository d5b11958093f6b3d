"""Time the package against its targets, and print a Markdown table.

    python tests/benchmarks/run.py [NAME ...]

Run it on a quiet machine. It exits with status 1 if a target is missed.
"""

import argparse
import multiprocessing
import os
import platform
import resource
import subprocess
import sys
import tempfile
import timeit
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from statistics import median
from typing import NamedTuple

import numpy as np

import dam
from dam import paper

DAM = Path(sys.executable).with_name("dam")


class Measure(NamedTuple):
    work: str
    value: float
    unit: str
    at_most: float | None = None
    at_least: float | None = None

    @property
    def missed(self):
        too_high = self.at_most is not None and self.value > self.at_most
        return too_high or (self.at_least is not None and self.value < self.at_least)

    def __str__(self):
        bounds = {"at most": self.at_most, "at least": self.at_least}
        target = "".join(f"{words} {x:g} {self.unit}" for words, x in bounds.items() if x)
        verdict = "**missed**" if self.missed else "met" if target else ""
        value = f"{float(f'{self.value:.3g}'):,g} {self.unit}"
        return f"| {self.work} | {value} | {target} | {verdict} |"


def seconds(work, repeat):
    """The median wall time, after one call to pay for imports and compilation."""
    work()
    return median(timeit.repeat(work, number=1, repeat=repeat))


def sampler(stand_in):
    from dam.posterior import diagnose

    def effective_draws_a_second(panel, **options):
        def satt():
            return dam.fit(panel, priors=paper.PRIORS, seed=1, **options).satt()

        return diagnose({"satt": satt().draws}).ess_bulk["satt"] / seconds(satt, repeat=3)

    for covariates in (False, True):
        panel = paper.opioid_panel("pdmp", covariates=covariates, stand_in=stand_in)
        model = f"PDMP {'with' if covariates else 'without'} covariates"
        nutpie = effective_draws_a_second(panel, sampler="pymc")
        yield Measure(f"effective draws of the SATT, {model}: warm nutpie", nutpie, "a second")
        # A short run is mostly Python's overhead.
        short = effective_draws_a_second(panel, sampler="gibbs")
        yield Measure("the same: Gibbs over nutpie, default draws", short / nutpie, "×")
        long = effective_draws_a_second(panel, sampler="gibbs", draws=256_000)
        yield Measure("the same: Gibbs over nutpie, 256,000 draws", long / nutpie, "×", at_least=50)


def least_squares(stand_in):
    panel = paper.opioid_panel("pdmp", stand_in=stand_in)
    taken = seconds(lambda: dam.fit(panel, method="mle").satt(), repeat=200)
    yield Measure("least squares on 51 × 12", 1000 * taken, "ms", at_most=5)
    robust = seconds(lambda: dam.fit(panel, method="robust").satt(), repeat=200)
    yield Measure("the robust fit, over that", robust / taken, "×", at_most=3)


def synth(stand_in):
    panel = paper.opioid_panel("standing", stand_in=stand_in)
    taken = seconds(lambda: dam.synth(panel, seed=1).satt(), repeat=9)
    yield Measure("synthetic control with its bootstrap, standing orders", taken, "s", at_most=0.3)


def counties(stand_in):
    for method, name in {"mle": "least squares", "bayes": "Gibbs"}.items():
        (taken, memory), (tenth, _) = (in_new_process(fit_counties, method, n) for n in (3143, 314))
        yield Measure(f"3,143 counties × 240 months, {name}", taken, "s", at_most=5)
        yield Measure("the same: peak memory of the process", memory, "GB", at_most=1)
        yield Measure("the same: time over that of 314 counties", taken / tenth, "×", at_most=12)


def fit_counties(method, units):
    panel = dam.simulate.autoregressive(units=units, periods=240, effect=-1, seed=1)
    taken = seconds(lambda: dam.fit(panel, method=method, seed=1).satt(), repeat=5)
    return taken, peak_gigabytes(resource.RUSAGE_SELF)


def peak_gigabytes(who):
    return resource.getrusage(who).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9


def in_new_process(function, *arguments):
    # A process's peak memory counts its parent's at the fork, so fork from a small server.
    with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
        return pool.submit(function, *arguments).result()


def compare(stand_in):
    panel = paper.opioid_panel("pdmp", stand_in=stand_in)
    taken = seconds(lambda: dam.simulate.compare(panel, effect=-2, seed=1, progress=False), 1)
    yield Measure("`compare`, 200 replications of every method", taken, "s", at_most=30)


def whole_commands(*commands, repeat):
    """Each command's median seconds and peak GB. They take turns, so that drift hits all alike."""
    rounds = [[in_new_process(launch, command) for command in commands] for _ in range(repeat)]
    return [tuple(map(median, zip(*runs, strict=True))) for runs in zip(*rounds, strict=True)]


def launch(command):
    taken = timeit.timeit(
        partial(subprocess.run, command, check=True, capture_output=True), number=1
    )
    return taken, peak_gigabytes(resource.RUSAGE_CHILDREN)


def county_file(path, periods):
    """3,143 simulated counties in 51 states, of which 20 adopt a law."""
    rng = np.random.default_rng(1)
    frame = dam.simulate.autoregressive(units=3143, periods=periods, seed=rng).to_frame()
    start = np.where(np.arange(51) < 20, rng.integers(periods // 3, periods - 3, 51), periods)
    frame["state"] = frame["unit"] % 51
    frame["policy"] = (frame["time"] >= start[frame["state"]]).astype(int)
    frame["y"] = (50 + frame["y"] - frame["policy"]).round(4)
    frame.to_csv(path, index=False)
    return [path, "--unit", "unit", "--time", "time", "--outcome", "y", "--policy", "policy"]


def commands(stand_in):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        paper.opioid_panel("pdmp", stand_in=stand_in).to_frame().to_csv(folder / "states.csv")
        fit = [DAM, "fit", folder / "states.csv", "--unit", "state", "--time", "year"]
        fit += ["--outcome", "rate", "--policy", "pdmp"]
        (default, _), (mle, _) = whole_commands(fit, [*fit, "--method", "mle"], repeat=5)
        yield Measure("`dam fit --method mle` on 51 × 12", mle, "s")
        yield Measure("`dam fit` with its defaults, over that", default / mle, "×", at_most=1.5)

        months = county_file(folder / "months.csv", 240)
        only_read = [sys.executable, "-c", "import pandas, sys; pandas.read_csv(sys.argv[1])"]
        (read, _), (mle, memory) = whole_commands(
            [*only_read, months[0]], [DAM, "fit", *months, "--method", "mle"], repeat=5
        )
        yield Measure("`dam fit --method mle` on 3,143 × 240", mle, "s")
        yield Measure("the same: over a process that only reads it", mle / read, "×", at_most=4)
        yield Measure("the same: peak memory", memory, "GB", at_most=1)

        years = county_file(folder / "years.csv", 20)
        (report, _), (synth, memory) = whole_commands(
            [DAM, "report", *years, "--output", folder / "report.html", "--force"],
            [DAM, "fit", *years, "--method", "synth", "--cluster", "state"],
            repeat=3,
        )
        yield Measure("`dam report` on 3,143 × 20", report, "s", at_most=20)
        yield Measure("synthetic control on the same, with 51 clusters", synth, "s", at_most=30)
        yield Measure("the same: peak memory", memory, "GB", at_most=2)


def start_up(stand_in):
    commands = {
        "`import dam`": [sys.executable, "-c", "import dam"],
        "`dam --help`": [DAM, "--help"],
    }
    for name, command in commands.items():
        launch = partial(subprocess.run, command, check=True, capture_output=True)
        yield Measure(name, seconds(launch, repeat=5), "s", at_most=1)


BENCHMARKS = {
    b.__name__: b for b in (start_up, least_squares, synth, counties, commands, compare, sampler)
}


def processor():
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return next(names, platform.machine())


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", help=f"some of {', '.join(BENCHMARKS)}; default all")
    names = parser.parse_args().names or BENCHMARKS
    if unknown := set(names) - set(BENCHMARKS):
        parser.error(f"there is no benchmark {min(unknown)!r}")
    stand_in = not paper.available("opioid")

    data = "the simulated stand-in" if stand_in else "the real opioid data"
    print(f"{processor()}, {os.cpu_count()} cores, Python {platform.python_version()}, {data}.\n")
    print("| work | measured | target | |\n|---|---|---|---|")
    missed = False
    for name in names:
        for measure in BENCHMARKS[name](stand_in):
            print(measure, flush=True)
            missed |= measure.missed
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
