"""What the user says that each column is for, and which of those choices go together."""

import re
from dataclasses import dataclass, field

from dam.columns import as_list, unused
from dam.errors import InputError
from dam.read.layout import name_key
from dam.read.rows import Conditions


@dataclass
class Roles:
    """The columns of the panel's own table. With no `times`, it has a column for each period."""

    unit: str
    times: list[str]
    outcome: str
    policies: list[str]
    dates: list[str]  # of adoption, and then of repeal
    covariates: list[str]
    population: str | None
    weights: str | None
    cluster: str | None
    conditions: Conditions
    columns: list[str] = field(init=False)  # each once, as a long table's `Request` wants them
    numeric: list[str] = field(init=False)
    grouping: str | None = field(init=False)  # the column that the clusters come from
    divisor: int | None = field(init=False)

    def __post_init__(self) -> None:
        self.numeric = [self.outcome, *self.policies, *self.covariates, *as_list(self.population)]
        self.columns = [self.unit, *self.times[:1], *self.numeric, *self.times[1:], *self.dates]
        if self.weights is not None:
            self.weights = self._shared(self.weights)
            self.numeric += [] if self.weights in self.numeric else [self.weights]
        self.grouping = self.divisor = None
        if code := re.fullmatch(r"(.+?) *// *(10+)", self.cluster or ""):
            self.grouping, self.divisor = self._shared(code[1]), int(code[2])
        elif self.cluster is not None:
            self.grouping = self.cluster = self._shared(self.cluster)
        conditions: Conditions = {}
        for (name, is_wanted), values in self.conditions.items():
            conditions.setdefault((self._shared(name), is_wanted), []).extend(values)
        self.conditions = conditions

    @property
    def time(self) -> str:
        """What the periods are called."""
        if len(self.times) == 1:
            return self.times[0]
        return unused(" and ".join(self.times) or "period", self.columns)

    @property
    def labelled(self) -> list[str]:
        """The columns that may be in words, so that a code's label matters more than the code."""
        coded = (*self.numeric, *self.times[:1], *self.dates)
        return [name for name in self.columns if name not in coded or name in self.covariates]

    def _shared(self, name: str) -> str:
        """Ask for a column that may have another role too, under the name that it has there."""
        if name not in self.columns:
            name = next((c for c in self.columns if name_key(c) == name_key(name)), name)
            self.columns += [] if name in self.columns else [name]
        return name


def require_one_calendar(times: list[str], wide: bool) -> None:
    if wide == bool(times) or len(times) > 2:
        raise InputError(
            "Give --time once, or twice for a year and a month or a quarter. If there is a column "
            "for each period, give --wide in its place."
        )


def require_one_policy(
    policies: list[str], adopted: list[str], repealed: str | None, is_file: bool, is_typed: bool
) -> None:
    if bool(policies) + (is_file or bool(adopted)) + is_typed != 1:
        raise InputError(
            "Give either --policy, --adopted, --adoptions or --treated (in Python, `policies`, "
            "`adopted`, `adoptions` or `treated`), to say when the policy is in force."
            + (" To choose a column of --adoptions, use --adopted." if is_file else "")
        )
    if len(adopted) > 1 and not is_file:
        raise InputError(
            "--adopted is given more than once. For several laws, use --policy or --adoptions."
        )
    if repealed is not None and not (is_file or adopted):
        raise InputError("--repealed needs --adopted or --adoptions.")
