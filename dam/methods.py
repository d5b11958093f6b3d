"""Every estimator, declared once. The commands, report, summaries and plots read this table."""

from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from typing import Any


@dataclass(frozen=True, kw_only=True)
class Method:
    """How to call an estimator, and how to show what it finds."""

    name: str
    label: str  # its name in a heading, a legend or a table
    colour: str
    module: str  # imported on first use
    function_name: str  # which is also its name in `dam`
    options: tuple[str, ...] = ()  # the commands' options that it uses
    several_policies: bool = False  # if not, it is given each policy alone
    label_for_counts: str = ""  # if `label` is untrue of the count model

    def load(self) -> Callable[..., Any]:
        return getattr(import_module(self.module), self.function_name)


_TIMING = ("horizon", "leads", "anticipation")
_MODEL = ("lags", "carryover", "interaction", "family", *_TIMING)

METHODS = {
    method.name: method
    for method in (
        Method(
            name="robust",
            label="Autoregression (robust)",
            colour="#332288",
            module="dam.estimators.debiased",
            function_name="fit",
            options=(*_MODEL, "period_slopes"),
            several_policies=True,
        ),
        Method(
            name="bayes",
            label="Autoregression (Bayes)",
            colour="#0072B2",
            module="dam.estimators.debiased",
            function_name="fit",
            options=(*_MODEL, "se", "ar_prior", "seed"),
            several_policies=True,
        ),
        Method(
            name="mle",
            label="Autoregression (least squares)",
            label_for_counts="Autoregression (maximum likelihood)",
            colour="#56B4E9",
            module="dam.estimators.debiased",
            function_name="fit",
            options=(*_MODEL, "se", "period_slopes"),
            several_policies=True,
        ),
        Method(
            name="recursive",
            label="Recursive estimator",
            colour="#999933",
            module="dam.estimators.recursive",
            function_name="recursive",
            options=("horizon",),
        ),
        Method(
            name="ipw",
            label="Weighting",
            colour="#E69F00",
            module="dam.estimators.weighting",
            function_name="ipw",
            options=("lags",),
        ),
        Method(
            name="dr",
            label="Doubly robust",
            colour="#882255",
            module="dam.estimators.weighting",
            function_name="dr",
            options=("lags",),
        ),
        Method(
            name="did",
            label="Difference in differences",
            colour="#D55E00",
            module="dam.estimators.did",
            function_name="did",
            options=_TIMING,
        ),
        Method(
            name="synth",
            label="Synthetic control",
            colour="#009E73",
            module="dam.estimators.synth",
            function_name="synth",
            options=("seed", *_TIMING),
        ),
        Method(
            name="twfe",
            label="Two-way fixed effects",
            colour="#CC79A7",
            module="dam.estimators.twfe",
            function_name="twfe",
            several_policies=True,
        ),
    )
}
