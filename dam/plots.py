"""The house style, and the figures that recur. Each takes anyone's panel or result."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.rcsetup import cycler
from matplotlib.text import Text
from matplotlib.ticker import MaxNLocator

from dam.errors import InputError
from dam.methods import METHODS
from dam.summary import p_value, readable_scale

if TYPE_CHECKING:
    from dam.panel import Panel
    from dam.result import Result

__all__ = [
    "COLOURS",
    "LABELS",
    "PALETTE",
    "adoption_grid",
    "event_study",
    "forest",
    "literal",
    "stamp",
    "trends",
    "use_style",
]

#: Okabe and Ito's colours, which colour-blind readers can tell apart, with wine for their yellow.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#882255")

#: The colour that each method keeps from figure to figure.
COLOURS = {name: method.colour for name, method in METHODS.items()} | {
    "paper": "#707070",
    "truth": "#000000",
}

#: Each method's name in a legend.
LABELS = {name: method.label for name, method in METHODS.items()} | {
    "paper": "The paper",
    "truth": "Truth",
}

_MARKERS = "osD^vPX"
_OFF, _MISSING = "#EDEDED", "#FFFFFF"
_MOST_NAMED_UNITS = 80
_STAMP_ID = "dam-stamp"


def use_style() -> None:
    """Apply the house style to every figure drawn from now on."""
    mpl.rcParams.update(
        {
            "axes.axisbelow": True,
            "axes.edgecolor": "#555555",
            "axes.grid": True,
            "axes.prop_cycle": cycler(color=PALETTE),
            "axes.spines.right": False,
            "axes.spines.top": False,
            "axes.titlelocation": "left",
            "axes.titlesize": 11.5,
            "figure.constrained_layout.use": True,
            "figure.dpi": 130,
            # An opaque ground keeps the black text legible on a dark page.
            "figure.facecolor": "white",
            "figure.figsize": (7.0, 3.8),
            # A phone shows a figure at about half its size.
            "font.size": 11,
            "grid.color": "#E8E8E8",
            "legend.fontsize": 10,
            "legend.frameon": False,
            "lines.linewidth": 1.8,
            "lines.markersize": 5.5,
            "savefig.bbox": "tight",
        }
    )


def literal(text: object) -> str:
    """Text that Matplotlib shows as written, where a pair of ``$`` would start mathematics."""
    return str(text).replace("$", r"\$")


def stamp(figure: Figure, text: str | None = "SIMULATED DATA: not the real states") -> None:
    """Say above a figure where its data come from, in place of any earlier stamp.

    The words are part of the image, so they survive a paste into a slide. ``None`` removes them.
    If the figure has a legend at its top, they go below it instead.
    """
    for earlier in _stamps(figure):
        earlier.remove()
    if text is not None:
        box = {"boxstyle": "round,pad=0.3", "facecolor": "#FFF3CD", "edgecolor": "#E69F00"}
        figure.text(
            0.5, 1.01, literal(text), ha="center", va="bottom", size=10, bbox=box, gid=_STAMP_ID
        )
        figure.canvas.mpl_connect("draw_event", _keep_stamp_clear)


def _stamps(figure: Figure) -> list[Text]:
    return [text for text in figure.texts if text.get_gid() == _STAMP_ID]


def _keep_stamp_clear(event: Any) -> None:
    """Saving draws a figure, widens it to take in the stamp, and moves its legends to the edge."""
    figure = event.canvas.figure
    if any(key.get_window_extent().y0 > figure.bbox.height / 2 for key in figure.legends):
        for text in _stamps(figure):
            text.set(y=-0.01, va="top")


def stamp_new_figures() -> None:
    """Stamp every figure made from now on as simulated, so that none can be forgotten."""
    mpl.rcParams["figure.hooks"] = sorted({*mpl.rcParams["figure.hooks"], f"{__name__}:stamp"})


def forest(
    table: pd.DataFrame,
    *,
    label: str = "label",
    by: str | None = None,
    xlabel: str = "Effect, with its 95% interval",
    names: Mapping[str, str] | None = None,
    reference: float | None = 0.0,
    ax: Axes | None = None,
) -> Axes:
    """Estimates and their intervals, from top to bottom in the table's order.

    The table has the columns ``estimate``, ``lower`` and ``upper``. The column ``label`` names
    each line of the plot, and ``by`` splits a line into series. A series or a line that is named
    after a method, such as ``"did"``, takes that method's colour and full name, unless
    ``names`` gives it another.
    """
    full_names = LABELS | dict(names or {})
    lines = list(dict.fromkeys(table[label]))
    series = [(None, table)] if by is None else list(table.groupby(by, sort=False))
    ax = _axes(ax, height=1.1 + len(lines) * (0.16 + 0.16 * len(series)))
    step = min(0.22, 0.75 / len(series))
    handles = []
    for index, (name, part) in enumerate(series):
        y = np.array([lines.index(line) for line in part[label]], dtype=float)
        y += step * (index - (len(series) - 1) / 2)
        if by is None:
            colours = [COLOURS.get(line, PALETTE[0]) for line in part[label]]
        else:
            colours = [COLOURS.get(str(name), PALETTE[index % len(PALETTE)])] * len(part)
        ax.hlines(y, part["lower"], part["upper"], colors=colours)
        marker = _MARKERS[index % len(_MARKERS)]
        handles.append(ax.scatter(part["estimate"], y, c=colours, marker=marker, zorder=3))
    if reference is not None:
        ax.axvline(reference, color="black", linewidth=0.8)
    ax.set_yticks(range(len(lines)), [literal(full_names.get(x, x)) for x in lines])
    ax.set(ylim=(len(lines) - 0.5, -0.5), xlabel=literal(xlabel))
    ax.grid(visible=False, axis="y")
    if by is not None:
        key = [literal(full_names.get(str(name), name)) for name, _ in series]
        ax.legend(handles, key, loc="lower left", bbox_to_anchor=(0, 1), ncols=2)
    return ax


def event_study(
    result: Result, *, horizon: int = 3, policy: str | None = None, ax: Axes | None = None
) -> Axes:
    """The effect on the treated, with its 95% interval, in each period since adoption.

    Any leads are hollow, to the left of a dotted line, and the title gives their joint test.
    """
    factor, outcome = readable_scale(result.panel)
    table = factor * result.event_study(horizon=horizon, policy=policy)
    colour = COLOURS.get(result.method, PALETTE[0])
    ax = _axes(ax)
    ax.axhline(0, color="black", linewidth=0.8)
    ax.vlines(table.index, table["lower"], table["upper"], color=colour)
    before, after = table[table.index < 0], table[table.index >= 0]
    if len(before):
        ax.axvline(-0.5, color="#555555", linewidth=0.8, linestyle=":")
        ax.plot(before.index, before["estimate"], "o", color=colour, markerfacecolor="white")
        with suppress(InputError):
            if not np.isnan(chance := result.leads_p_value(policy=policy)):
                ax.set_title(f"Joint test of no effect before adoption: {p_value(chance)}")
    ax.plot(after.index, after["estimate"], "o", color=colour, label=LABELS.get(result.method))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.set_xlim(table.index.min() - 0.5, table.index.max() + 0.5)
    unit = outcome.removeprefix(name := result.panel.outcome_name).strip()
    ax.set(xlabel="Periods since adoption", ylabel=literal(f"Effect on {name}\n{unit}".strip()))
    return ax


def adoption_grid(panel: Panel, *, policy: str | None = None, ax: Axes | None = None) -> Axes:
    """Which unit has the policy in which period, with the earliest adopters at the top."""
    name = panel.policy_name(policy)
    exposure = panel.policies[name]
    on = exposure > 0
    first = np.where(on.any(axis=1), on.argmax(axis=1), on.shape[1])
    order = np.lexsort((-np.nansum(exposure, axis=1), first))
    named = len(order) <= _MOST_NAMED_UNITS
    ax = _axes(ax, height=1.4 + 0.145 * min(len(order), _MOST_NAMED_UNITS))

    shades = LinearSegmentedColormap.from_list("exposure", [_OFF, PALETTE[0]])
    rows, columns = (np.arange(size + 1) - 0.5 for size in exposure.shape)
    ax.pcolormesh(
        columns,
        rows,
        exposure[order],
        cmap=shades.with_extremes(bad=_MISSING),
        vmin=0,
        vmax=1,
        edgecolors="white",
        linewidth=0.5 if max(exposure.shape) <= _MOST_NAMED_UNITS else 0,
    )
    ax.set(ylim=(rows[-1], rows[0]), yticks=[], ylabel="" if named else f"{len(order):,} units")
    if named:
        ax.set_yticks(range(len(order)), [literal(panel.units[i]) for i in order], size=8.5)
    _label_periods(ax, panel)
    ax.tick_params(length=0)
    ax.grid(visible=False)
    ax.spines[:].set_visible(False)

    key = {f"{literal(name)} in force": PALETTE[0], "Not in force": _OFF}
    if ((exposure > 0) & (exposure < 1)).any():
        key["Part of the period"] = mpl.colors.to_hex(shades(0.5))
    if np.isnan(exposure).any():
        key["Unknown"] = _MISSING
    patches = [Patch(facecolor=colour, edgecolor="#BBBBBB") for colour in key.values()]
    ax.legend(patches, list(key), loc="lower left", bbox_to_anchor=(0, 1), ncols=len(key))
    return ax


def trends(panel: Panel, *, highlight: Iterable[object] = (), ax: Axes | None = None) -> Axes:
    """Every unit's outcome over time and their mean, with the units in ``highlight`` in colour."""
    ax = _axes(ax)
    x = np.arange(len(panel.periods))
    outcome = pd.DataFrame(panel.outcome, index=panel.units)
    paths = np.stack(np.broadcast_arrays(x, panel.outcome), axis=-1)
    each = LineCollection(list(paths), color="#B5B5B5", linewidth=0.7, alpha=0.7)
    handles = [
        ax.add_collection(each),
        *ax.plot(x, outcome.mean(), color="black", linewidth=2.4, zorder=3),
    ]
    names = [f"Each {literal(panel.units.name)}", "Their mean"]
    for index, unit in enumerate(highlight):
        handles += ax.plot(x, outcome.loc[unit], color=PALETTE[index % len(PALETTE)])
        names.append(literal(unit))
    _label_periods(ax, panel)
    ax.set_ylabel(literal(panel.outcome_name))
    ax.legend(handles, names, loc="lower left", bbox_to_anchor=(0, 1), ncols=4)
    return ax


def _axes(ax: Axes | None, *, height: float = 3.8) -> Axes:
    return plt.subplots(figsize=(7.0, height), layout="constrained")[1] if ax is None else ax


def _label_periods(ax: Axes, panel: Panel) -> None:
    """Name as many of the positions 0, 1, … as fit, whatever kind of calendar the panel has."""
    names = [literal(period) for period in panel.periods]
    room = max(2, 64 // (max(map(len, names)) + 2))
    step = -(-len(names) // room)
    ax.set_xticks(range(0, len(names), step), names[::step])
    ax.set_xlabel(literal(panel.periods.name))
