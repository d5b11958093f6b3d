"""A study's finished tasks, kept in a file: one line of JSON to describe it, then one a task."""

import json
import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

from dam.errors import InputError

Rows = list[dict[str, Any]]
_INTERVAL = ("std_error", "lower", "upper")
_FITTED = ("estimate", *_INTERVAL)


@dataclass(frozen=True)
class Checkpoint:
    path: Path
    study: dict[str, Any]

    def resume(self, first_task: Callable[[], Rows]) -> list[Rows]:
        """The tasks already finished, once it is clear that they belong to this study.

        No hash sees all that a function depends on, such as its data or the code that it calls.
        So the first task is run again, and must give the rows that were saved. If only their
        intervals differ, as after a correction to a method, the study starts again.
        """
        header = _line({"dam study": self.study, "format": 1})
        try:
            content = self.path.read_bytes() if self.path.exists() else b""
            if not content:
                self.path.write_bytes(header)
                return []
        except OSError as error:
            raise InputError(
                f"Cannot keep a checkpoint at {self.path}: {error.strerror}. Name another file."
            ) from error
        if not content.startswith(header):
            raise self._refusal(f"it does not describe a study with {self.study}")

        # An interruption may leave part of a line at the end.
        *lines, unfinished = content[len(header) :].split(b"\n")
        try:
            finished = [json.loads(line) for line in lines]
        except ValueError as error:
            raise self._refusal("it is damaged") from error
        fresh = first_task() if finished else []
        if finished and not _agree(finished[0], fresh, apart_from=_INTERVAL):
            raise self._refusal(
                "its first results differ from this study's, so the design, the data or an "
                "estimator has changed, or an estimator does not use the seed that it is given"
            )
        if finished and not _agree(finished[0], fresh):
            self._set_aside()
            self.path.write_bytes(header + _line(fresh))
            return [fresh]
        with self.path.open("r+b") as file:
            file.truncate(len(content) - len(unfinished))
        return finished

    def append(self, rows: Rows) -> None:
        with self.path.open("ab") as file:
            file.write(_line(rows))

    def _set_aside(self) -> None:
        names = (self.path.with_name(f"{self.path.name}.old{n or ''}") for n in count())
        kept = self.path.rename(next(name for name in names if not name.exists()))
        warnings.warn(
            f"{self.path} has this study's estimates, but an estimator's intervals have changed "
            f"since. So as not to mix the two, the study starts again. The old file is {kept}.",
            stacklevel=4,
        )

    def _refusal(self, reason: str) -> InputError:
        return InputError(
            f"{self.path} is not a checkpoint of this study: {reason}. "
            "Name another file, or delete this one to start again."
        )


def saved_estimators(path: str | Path) -> list[str] | None:
    """The estimators that a checkpoint names, or None if the file is not one."""
    try:
        with Path(path).open("rb") as file:
            return list(json.loads(file.readline())["dam study"]["estimators"])
    except (OSError, ValueError, KeyError, TypeError):
        return None


def _line(value: Any) -> bytes:
    return json.dumps(value).encode() + b"\n"


def _agree(saved: Rows, fresh: Rows, apart_from: tuple[str, ...] = ()) -> bool:
    return [list(row) for row in saved] == [list(row) for row in fresh] and all(
        _same(old[column], new[column], new["std_error"] if column in _FITTED else 0)
        for old, new in zip(saved, fresh, strict=True)
        for column in new
        if column not in apart_from
    )


def _same(old: Any, new: Any, std_error: float) -> bool:
    if isinstance(old, float) and isinstance(new, float):
        # Another machine or version rounds differently, and so stops a search a hair away.
        hair = 1e-4 * std_error if 0 < std_error < math.inf else 0
        close = math.isclose(old, new, rel_tol=1e-6, abs_tol=hair)
        return close or (math.isnan(old) and math.isnan(new))
    return bool(old == new)
