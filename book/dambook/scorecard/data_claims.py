"""The scorecard's rows for Table 2, and for the paper's claims about its data."""

from functools import partial

from dam.paper.panels import opioid_panel
from dam.paper.settings import LAWS, printed
from dambook.scorecard import verdicts
from dambook.studies.summaries import VARIABLES, table2

PAGE = "opioid-data"

_REASONS = {
    "income": "Ours is the median for households, a substitute for the paper's series.",
    "unemployment": "Ours comes from RAND's file, and the paper's from FRED.",
    "white": "Ours comes from NCHS populations by race, and the paper's from Census estimates.",
    "poverty": "Ours comes from SAIPE, and the paper's from the American Community Survey.",
    "rate": "From the published rates, rounded: a reading inferred from these same four numbers.",
}


def rows(*, stand_in: bool, draft: bool) -> list[verdicts.Row]:
    """A row for each number in Table 2, and for each claim about the data. Nothing is random."""
    ours, theirs = table2(stand_in=stand_in, inferred=True), printed("table2")
    cells = [
        verdicts.statistic(
            f"{VARIABLES[variable]}, {year}: {name}",
            source="Table 2",
            page=PAGE,
            ours=ours.loc[(variable, year), column],
            paper=theirs.loc[(variable, year), column],
            note=_REASONS.get(variable, ""),
        )
        for variable, year in theirs.index
        for column, name in {"mean": "mean", "sd": "standard deviation"}.items()
        # A law that no state has yet would compare zero with zero.
        if theirs.loc[(variable, year), column] != 0
    ]
    return cells + _claims(stand_in)


def _claims(stand_in: bool) -> list[verdicts.Row]:
    describe = partial(verdicts.claim, page=PAGE, group=verdicts.DESCRIPTIONS)
    frame = opioid_panel(covariates=True, stand_in=stand_in).to_frame()
    by_year = frame.groupby("year")
    rate, income = by_year["rate"].mean(), by_year["income"].mean()
    adopters = by_year[list(LAWS)].sum()
    return [
        describe(
            "Incomes rise over the study",
            source="Section 2.2",
            measure="Change in the states' mean from 2006 to 2017, in dollars",
            value=income[2017] - income[2006],
            at_least=0,
        ),
        describe(
            "Many states have each law by 2017",
            source="Figure 1",
            measure="States with the rarest law",
            value=adopters.loc[2017].min(),
            at_least=len(by_year.get_group(2017)) / 10,
            note="We read 'many' as a tenth of the states or more.",
        ),
        describe(
            "Some combinations of the four laws are never seen",
            source="Section 7.2",
            measure="Combinations with no state in any year",
            value=2 ** len(LAWS) - len(frame[list(LAWS)].drop_duplicates()),
            at_least=1,
        ),
        describe(
            "Prescribing rises in the early years",
            source="Appendix E",
            measure="Change in the mean rate from 2006 to 2011",
            value=rate[2011] - rate[2006],
            at_least=0,
        ),
        describe(
            "Prescribing falls in the second half of the study",
            source="Appendix E",
            measure="Change in the mean rate from 2012 to 2017",
            value=rate[2017] - rate[2012],
            at_most=0,
        ),
    ]
