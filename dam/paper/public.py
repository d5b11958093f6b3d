"""The public files as tidy tables, each indexed by state and year."""

import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from dam.paper.downloads import fetch

KEY = ["state", "year"]

_DATE_COLUMNS = {
    "nal_date_nal_protocol_standing": "standing",
    "nal_date_nal_Rx_prescriptive_auth": "prescriptive",
    "pdmp_date_mustaccess": "pdmp",
    "mm_date_effMML": "marijuana",
}

#: In 2017, ``overdoses.rda`` gives each of these states the rate of the next one round.
MISPLACED = ("Illinois", "Iowa", "Indiana")
MISPLACED_YEAR = 2017


def law_dates() -> pd.DataFrame:
    """The day on which each law took effect in each state; NaT where it never did."""
    dates = pd.read_csv(fetch("example_data_wide.csv"), index_col="state")
    dates = dates[list(_DATE_COLUMNS)].rename(columns=_DATE_COLUMNS, index=_state_names())
    return dates.apply(pd.to_datetime, format="%Y-%m-%d")


def share_of_year(dates: pd.Series, years: np.ndarray) -> np.ndarray:
    """How much of each year (columns) follows each date (rows), in whole months.

    A date up to the 3rd counts for its own month, and a later one from the next.
    """
    start = dates.dt.year + (dates.dt.month - 1 + (dates.dt.day > 3)) / 12
    return np.clip(years + 1 - start.fillna(np.inf).to_numpy()[:, None], 0, 1)


def prescribing(*, corrected: bool) -> pd.DataFrame:
    """Opioid prescriptions per 100 people, 2006–2017."""
    rate = _overdoses()["opioid_rx"].dropna()
    if corrected:
        cells = [(state, MISPLACED_YEAR) for state in MISPLACED]
        rate.loc[cells] = np.roll(rate.loc[cells].to_numpy(), 1)
    return rate.to_frame("rate")


def covariates() -> pd.DataFrame:
    """The seven covariates: income in dollars, and the others in per cent."""
    people = _people()
    youngest_age = people["age"].str.extract(r"^(\d+)", expand=False).fillna("0").astype(int)
    groups = {
        "female": people["sex"] == "Female",
        "under_20": youngest_age < 20,
        "over_64": youngest_age > 64,
    }
    total = people.groupby(KEY)["count"].sum()
    shares = {
        name: 100 * people[member].groupby(KEY)["count"].sum() / total
        for name, member in groups.items()
    }
    races = pd.read_csv(fetch("figS01_data.csv")).rename(columns={"name": "state"})
    by_race = races.pivot(index=KEY, columns="race_eth", values="pop")
    saipe = _read_rda("saipe_state").rename(columns={"name": "state"}).set_index(KEY)
    return pd.DataFrame(
        {
            "income": saipe["med_inc"],
            "unemployment": _overdoses()["unemploymentrate"],
            "white": 100 * by_race["nhw"] / by_race["total"],
            **shares,
            "poverty": saipe["pov_rate_all"],
        }
    )


def deaths() -> pd.DataFrame:
    """Overdose deaths and population, 1999–2017."""
    return _overdoses()[["deaths", "population"]]


def dispensing() -> pd.DataFrame:
    """The CDC's prescriptions per 100 people, 2006–2021, with populations."""
    names = {"STATE_NAME": "state", "YEAR": "year", "opioid_dispensing_rate": "rate"}
    table = pd.read_csv(fetch("dispensing_state_year.csv")).rename(columns=names)
    table = table[table["year"] <= 2021].set_index(KEY)[["rate"]].sort_index()
    table["population"] = _people().groupby(KEY)["count"].sum()
    # The population file ends in 2019.
    table["population"] = table.groupby("state")["population"].ffill()
    return table


def _overdoses() -> pd.DataFrame:
    return _read_rda("overdoses").set_index(KEY).sort_index()


def _state_names() -> dict[str, str]:
    saipe = _read_rda("saipe_state")
    return dict(zip(saipe["abbr"], saipe["name"], strict=True))


def _people() -> pd.DataFrame:
    columns = ["age", "state", "sex", "year", "count"]
    people = pd.read_csv(fetch("mid-year_pop_1990-2019.csv"), header=0, names=columns)
    return people[(people["state"] != "United States") & (people["year"] >= 2006)]


def _read_rda(name: str) -> pd.DataFrame:
    return _parsed(fetch(f"{name}.rda"), name).copy()


@cache
def _parsed(path: Path, name: str) -> pd.DataFrame:
    import rdata

    with warnings.catch_warnings():
        # The files hold tibbles, which rdata rightly reads as the data frames that they are.
        warnings.filterwarnings("ignore", "Missing constructor for R class", UserWarning)
        table = rdata.read_rda(path)[name]
    table.columns = [str(column) for column in table.columns]
    return table.astype({"year": int})
