"""What a fit assumed, and how to tell its user what to type."""

from dataclasses import dataclass
from shlex import split
from typing import Literal

from dam.methods import METHODS
from dam.model import Model

# What an interval rests on: one variance for all units, the spread among many adopters, or
# a rule that holds from one adopter up.
IntervalKind = Literal["pooled", "clustered", "few"]
# The options that name a column, and the argument of `read_panel` that each is.
_COLUMNS = {"cluster": "cluster", "covariate": "covariates"}


@dataclass(frozen=True)
class Assumed:
    """What the checks need to know of a fit."""

    method: str
    model: Model | None  # the debiased model, for the methods of `dam.fit`
    interval: IntervalKind
    anticipation: int
    lags: int  # for a method that has lags and no such model

    @property
    def counts(self) -> bool:
        return self.model is not None and self.model.family == "negbin"

    @property
    def linear(self) -> Model:
        """The nearest Gaussian model, for policies that are moved early by the anticipation."""
        model = self.model or Model(lags=self.lags, carryover=0)
        return Model(
            lags=model.lags,
            carryover=model.carryover + self.anticipation,
            interaction=model.interaction,
            modifiers=model.modifiers,
            trend=model.trend,
        )

    def takes(self, option: str) -> bool:
        return option in METHODS[self.method].options

    def to_type(self, method: str | None = None, **options: object) -> str:
        """Options for the command and for Python, with a method that has them if this has not."""
        if method is None and not all(self.takes(name) or name in _COLUMNS for name in options):
            method = "robust"
        flags = [
            f"--{name.replace('_', '-')}{'' if value is True else f' {value}'}"
            for name, value in options.items()
        ]
        python = [f"{name}={value!r}" for name, value in options.items() if name not in _COLUMNS]
        if method not in (None, self.method):
            flags.insert(0, f"--method {method}")
            function = METHODS[method].function_name
            chosen = [f"method={method!r}"] if function == "fit" else []
            python = [f"dam.{function}({', '.join(['panel', *chosen, *python])})"]
        for name in _COLUMNS.keys() & options:
            python.insert(0, f"read_panel(..., {_COLUMNS[name]}={split(str(options[name]))[0]!r})")
        return f"{' '.join(flags)} (in Python, {' and '.join(python)})"
