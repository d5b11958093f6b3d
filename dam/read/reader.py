"""The steps from a source to a panel, in order."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from dam.columns import RepeatedRows, as_list, unused
from dam.errors import InputError, require_choice
from dam.panel import Panel
from dam.read import doubts, laws
from dam.read.adoptions import DateReader, dates_of_pulses
from dam.read.categories import indicators, is_category
from dam.read.dates import split_heading
from dam.read.formats import Source, Table, open_table
from dam.read.layout import Request, name_key
from dam.read.numbers import read_numbers
from dam.read.roles import Roles, require_one_calendar, require_one_policy
from dam.read.rows import Pairs, conditions_of, explain_repeats, keep_rows
from dam.read.times import read_times, read_two_columns
from dam.read.units import note_split_units, read_clusters, read_units
from dam.read.wide import lengthen

#: A cluster is sought among so many units, and in the columns of a table of so many rows.
_FEWEST_UNITS_SEARCHED, _MOST_ROWS_SEARCHED = 20, 100_000


def read_panel(
    source: Source,
    *,
    unit: str,
    time: str | Sequence[str] = (),
    outcome: str,
    policies: str | Sequence[str] = (),
    adopted: str | Sequence[str] | None = None,
    repealed: str | None = None,
    adoptions: Source | None = None,
    treated: Pairs = (),
    fractional: bool = False,
    covariates: str | Sequence[str] = (),
    population: str | None = None,
    per: float | None = None,
    log: bool = False,
    cluster: str | None = None,
    weights: str | None = None,
    where: Pairs = (),
    wide: bool = False,
    sheet: str | None = None,
    adoptions_sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    missing: str | Sequence[str] = (),
) -> Panel:
    """Read a panel from a file, or from a data frame that needs tidying.

    Give the policy in one of four ways: `policies`, `adopted`, `adoptions` or `treated`. The
    panel's `notes` say what was left out or interpreted, and its `warnings` what may be wrong.
    The last six options are needed only when a file is ambiguous, and then the error or the
    note names the one to use.

    Args:
        source: A CSV, TSV, Excel, Stata, R or Parquet file, or a data frame.
        unit: The column that names the units. Case and spacing in column names do not matter.
        time: The column of years, quarters, months, dates or period numbers. Or two columns: a
            year, and a month or a quarter.
        outcome: The column to explain.
        policies: Columns of 0/1, true/false, yes/no or the share of the period in force.
        adopted: The column of periods or dates of adoption, blank for never. With `adoptions`,
            the columns to use from that table, if not all.
        repealed: The column of dates from which the policy is no longer in force.
        adoptions: A second file or data frame, of units or clusters and their dates, with a
            column for each law and optionally for its repeal. Units that it lacks never adopt.
        treated: The same without a table, as ``{"West Germany": 1990}``.
        fractional: Count a date within a period as a share of it. Otherwise a period counts in
            full if the policy is in force for any of it.
        covariates: Columns to adjust for. One in words, or a factor, becomes indicators.
        population: The column of populations, when the outcome is a count.
        per: With a population, give rates and effects for this many people, not for one.
        log: Analyse the natural logarithm of the outcome, or of its rate if there is a population.
        cluster: The column of groups, such as states, whose units share laws and shocks.
            ``"fips//1000"`` takes a code without its last three digits.
        weights: The column that says how much each unit counts.
        where: The rows to keep, as ``{"sex": "female"}`` or ``["sex=female", "state!=Ohio"]``.
        wide: In place of `time`: there is a column for each period, such as ``2011`` or
            ``rate2011``. `outcome` is then their stub, or only a name.
        sheet: The sheet of a workbook, or the data frame of an R file.
        adoptions_sheet: The same for `adoptions`.
        encoding: The encoding of a text file, such as "cp1250".
        decimal: The decimal mark, "." or ",".
        date_order: "dmy" if 01/02/2020 is in February, "mdy" if it is in January.
        missing: More spellings of a missing value, such as "-999".

    Raises:
        InputError: If the source cannot be read, or could be read in more than one way.
    """
    times, policies, adopted = as_list(time), as_list(policies), as_list(adopted)
    missing, is_typed = as_list(missing), treated is not None and len(treated) > 0
    is_listed = is_typed or adoptions is not None
    require_one_policy(policies, adopted, repealed, adoptions is not None, is_typed)
    require_one_calendar(times, wide)
    if fractional and policies:
        raise InputError("--fractional is for dates. A --policy column may hold shares itself.")
    if adoptions_sheet is not None and adoptions is None:
        raise InputError("--adoptions-sheet needs --adoptions.")
    if decimal is not None:
        require_choice("decimal mark", decimal, [".", ","])
    if date_order is not None:
        require_choice("date order", date_order, ["dmy", "mdy"])
    roles = Roles(
        unit=unit,
        times=times,
        outcome=outcome,
        policies=policies,
        dates=[] if is_listed else [*adopted, *as_list(repealed)],
        covariates=as_list(covariates),
        population=population,
        weights=weights,
        cluster=cluster,
        conditions=conditions_of(where),
    )

    request = Request(roles.columns, sheet, encoding, labelled=roles.labelled)
    if wide:
        request = replace(request, columns=[unit], shape="wide", keep_others=True)
    opened, notes = open_table(source, request), request.notes
    whole = opened(request)
    if whole.empty:
        raise InputError("The table has a header but no rows of data.")
    if wide:
        whole = lengthen(whole, roles, notes)
    table = keep_rows(whole, roles.conditions, notes)

    if len(times) == 2:
        calendar = read_two_columns(table[times], date_order, notes)
    else:
        calendar = read_times(table[roles.time], date_order, notes)
    frame, covariates = _interpret(table, roles, request, decimal, missing)
    frame[roles.time] = calendar.times
    note_split_units(frame[unit], frame[roles.time], notes)
    try:
        panel = _panel_of(frame, roles, covariates, per)
    except RepeatedRows as repeats:
        others = _other_columns(opened, request, roles, table.index)
        advice = explain_repeats(frame[unit], frame[roles.time], others)
        raise InputError(f"{repeats.cause} {advice}" if advice else str(repeats)) from None

    rows = frame[unit].cat.codes.to_numpy(int)
    reader = DateReader(panel, calendar, missing, fractional, notes, warnings=[])
    if is_listed:
        # How the panel's file orders its dates says nothing of a list from elsewhere.
        reader.calendar = replace(calendar, order=date_order)
        second = Request([], adoptions_sheet, encoding, shape="list")
        names = laws.names_in(panel, whole[unit], whole.get(roles.cluster))
        found = laws.read_list(adoptions, treated, second, names, adopted, repealed, reader)
        # A list's dates are often headed "year", as the panel's periods are.
        spare = unused("policy", [*frame, *found])
        renamed = {spare if law == roles.time else unused(law, list(frame)): law for law in found}
        panel = panel.with_policies({name: found[law] for name, law in renamed.items()})
    elif adopted:
        starts = dates_of_pulses(table[adopted[0]], frame[unit], calendar, notes)
        exposure = reader.exposure(rows, starts, table.get(repealed), request)
        panel = panel.with_policies({adopted[0]: exposure})

    if cluster is None and len(panel.units) >= _FEWEST_UNITS_SEARCHED:
        is_small = len(table) <= _MOST_ROWS_SEARCHED
        others = _other_columns(opened, request, roles, table.index) if is_small else pd.DataFrame()
        panel.likely_cluster = doubts.likely_cluster(panel, others, rows)
    panel.warnings = (*dict.fromkeys(reader.warnings), *doubts.warnings_about(panel))
    panel = _logged(panel, notes) if log else panel
    panel.notes = (*notes, *panel.warnings)
    return panel


def _logged(panel: Panel, notes: list[str]) -> Panel:
    if (lacking := panel.rate <= 0).any():
        raise InputError(
            f"{panel.outcome_name!r} is zero or negative for {panel.name_cells(lacking)}, and so "
            "has no logarithm. Leave out --log; for counts, use --family negbin."
        )
    logged = panel.with_outcome(np.log(panel.rate))
    logged.outcome_name = f"log {panel.outcome_name}{'' if panel.population is None else ' rate'}"
    logged.population = logged.per = None
    logged.logged = True
    notes.append("The outcome is a logarithm: an effect of b is a change of 100 × (exp(b) − 1)%.")
    return logged


def _interpret(
    table: pd.DataFrame, roles: Roles, request: Request, decimal: str | None, missing: list[str]
) -> tuple[pd.DataFrame, list[str]]:
    """The numbers, indicators, units and clusters, and which of those columns are covariates."""
    notes = request.notes
    words = [name for name in roles.covariates if is_category(table[name], missing)]
    words = [name for name in words if name != roles.weights]
    frame = read_numbers(
        table[[name for name in roles.numeric if name not in words]],
        shares=roles.policies,
        decimal=decimal,
        separator=request.separator,
        missing=missing,
        notes=notes,
    )
    covariates = []
    for name in roles.covariates:
        made = indicators(table[name], missing, notes) if name in words else frame[[name]]
        frame[list(made)] = made
        covariates += list(made)
    frame[roles.unit] = read_units(table[roles.unit], notes)
    if roles.cluster is not None and roles.cluster not in frame:
        frame[roles.cluster] = read_clusters(table[roles.grouping], roles.divisor, notes)
    return frame, covariates


def _panel_of(frame: pd.DataFrame, roles: Roles, covariates: list[str], per: float | None) -> Panel:
    """Dates are placed on a panel's calendar, so until then it has a policy that nobody adopts."""
    unadopted = {} if roles.policies else {unused("policy", list(frame)): 0.0}
    return Panel(
        frame.assign(**unadopted),
        unit=roles.unit,
        time=roles.time,
        outcome=roles.outcome,
        policies=[*roles.policies, *unadopted],
        covariates=covariates,
        population=roles.population,
        per=per,
        cluster=roles.cluster,
        weights=roles.weights,
    )


def _other_columns(opened: Table, request: Request, roles: Roles, lines: pd.Index) -> pd.DataFrame:
    """The columns that have no role. They serve only for advice, so a fault in them is no error."""
    try:
        table = opened(replace(request, keep_others=True, notes=[]))
    except InputError:
        return pd.DataFrame()
    # A covariate may also be what groups the units, or tells rows apart.
    used = {name_key(name) for name in roles.columns if name not in roles.covariates}
    is_other = [
        not (name_key(name) in used or split_heading(name))
        and list(table.columns).count(name) == 1
        and (column.dtype != object or column.map(pd.api.types.is_hashable).all())
        for name, column in table.items()
    ]
    return table.loc[:, is_other].reindex(lines)
