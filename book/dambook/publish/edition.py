"""Which book is being built: on the real data or the stand-in, at full size or as a draft."""

import re
from dataclasses import dataclass

from dam import paper
from dam.errors import some
from dam.paper.downloads import is_set

__all__ = ["Edition"]

PANELS = ("opioid", "deaths", "dispensing")
STAND_IN_CALL = re.compile(r"use_stand_in\(([^)]*)\)")


@dataclass(frozen=True)
class Edition:
    """``simulated`` names the panels whose files can't be had."""

    simulated: tuple[str, ...]
    draft: bool

    @classmethod
    def decide(cls) -> "Edition":
        """Look for the data files, downloading them if need be, and read the switches."""
        if is_set("DAM_STAND_IN") or not paper.available("opioid", "deaths"):
            simulated: tuple[str, ...] = PANELS
        else:
            # The application does not need this file, which is the likeliest to disappear.
            simulated = () if paper.available("dispensing") else ("dispensing",)
        return cls(simulated, draft=is_set("DAM_DRAFT"))

    @property
    def stand_in(self) -> bool:
        """Whether the application runs on the stand-in."""
        return "opioid" in self.simulated

    def simulates(self, chapter: str) -> bool:
        """Whether the chapter with this text asks for a panel that it will not get."""
        return any(
            panel in self.simulated
            for arguments in STAND_IN_CALL.findall(chapter)
            for panel in re.findall(r"""["'](\w+)["']""", arguments) or ["opioid"]
        )

    @property
    def name(self) -> str:
        data = "standin" if self.stand_in else "partial" if self.simulated else "real"
        return f"{data}-{'draft' if self.draft else 'full'}"

    @property
    def environment(self) -> dict[str, str]:
        """Variables that hold every chapter to this decision, with no second download."""
        return {"DAM_OFFLINE": "1", "DAM_STAND_IN": str(int(self.stand_in))}

    @property
    def summary(self) -> str:
        """The build's last line."""
        size = "as a DRAFT, with fewer replications," if self.draft else "at full size"
        data = "the real opioid data"
        if self.stand_in:
            data = f"a simulated STAND-IN, not {data}"
        elif self.simulated:
            data += f", but with a simulated STAND-IN for the {some(self.simulated)} panel"
        return f"This book was built {size} from {data}."
