"""What a format's own library would read wrongly, or as blank, without a word."""

import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

import dam

COLUMNS = {"unit": "u", "time": "t", "outcome": "y", "adopted": "start"}
MONTHS = pd.date_range("2011-02-01", periods=4, freq="MS")


def r_file(columns, encoding="UTF-8"):
    """A data frame in R's text format, since rdata cannot write dates or other encodings."""

    def strings(*words):
        cells = (f"9 {len(re.sub(r'[0-7]{3}', '', word))} {word}" for word in words)
        return f"16 {len(words)} {' '.join(cells)}"

    def tagged(**attributes):
        pairs = (f"1026 1 262153 {len(k)} {k} {v}" for k, v in attributes.items())
        return " ".join(pairs) + " 254"

    def vector(values, kind=None):
        if isinstance(values[0], str):
            return strings(*values)
        numbers = f"{len(values)} {' '.join(map(str, values))}".replace("inf", "Inf")
        if kind is None:
            return f"14 {numbers}"
        return f"782 {numbers} {tagged(**{'class': strings(kind)}, tzone=strings(''))}"

    body = " ".join(vector(*column) for column in columns.values())
    rows = f"13 2 NA -{len(columns['u'][0])}"
    names = tagged(names=strings(*columns), **{"class": strings("data.frame"), "row.names": rows})
    text = f"A 3 262656 197888 {len(encoding)} {encoding} 787 {len(columns)} {body} {names} "
    return text.replace(" ", "\n")


@pytest.mark.parametrize(
    "zone",
    ["Europe/Berlin", "Europe/London", "Pacific/Auckland", "Pacific/Honolulu", "Asia/Kolkata"],
)
def test_local_midnights_that_were_saved_as_utc_keep_their_months(save, zone):
    utc = MONTHS.tz_localize(zone).tz_convert("UTC")
    seconds = [moment.timestamp() for moment in utc]
    in_r = {"u": [["a"] * 4], "t": [seconds, "POSIXct"], "y": [[1, 2, 3, 4]]}
    table = pd.DataFrame({"u": "a", "y": 1.0, "start": "2011-04-01"}, index=range(4))
    for source in (
        save(r_file(in_r | {"start": [[seconds[2]] * 4, "POSIXct"]})),
        table.assign(t=utc.strftime("%Y-%m-%dT%H:%M:%SZ")),
        table.assign(t=seconds),
    ):
        panel = dam.read_panel(source, **COLUMNS)
        assert list(panel.periods) == list(MONTHS.to_period("M"))
        assert panel.policy.tolist() == [[0, 0, 1, 1]]


def test_an_r_file_gives_inf_as_never_and_names_in_its_declared_encoding(save):
    columns = {"u": [["\\243a", "\\243a", "b", "b"]], "t": [[2010, 2011] * 2], "y": [[1, 2, 3, 4]]}
    columns["start"] = [[15000, 15000, np.inf, np.inf], "Date"]
    panel = dam.read_panel(save(r_file(columns, "CP1250")), **COLUMNS)
    assert dict(zip(panel.units, panel.policy.tolist(), strict=True)) == {"Ła": [0, 1], "b": [0, 0]}
    assert "--encoding" in dam.read_panel(save(r_file(columns)), **COLUMNS).notes[0]


def test_statas_weeks_run_on_over_new_year(tmp_path):
    weeks = pd.to_datetime(["2011-12-17", "2011-12-24", "2012-01-01", "2012-01-08"])
    table = pd.DataFrame({"u": "a", "t": weeks, "y": [1, 2, 3, 4], "start": weeks[2]})
    for form in ("tw", "td"):
        table.to_stata(tmp_path / "a.dta", convert_dates={"t": "tw", "start": form})
        panel = dam.read_panel(tmp_path / "a.dta", **COLUMNS)
        assert list(panel.periods) == [2702, 2703, 2704, 2705]
        assert panel.policy.tolist() == [[0, 0, 1, 1]]


@pytest.mark.parametrize(
    ("cell", "message"), [("#REF!", "'#REF!' on line 4"), ("=2010+1", "no saved value on line 4")]
)
@pytest.mark.parametrize("engine", ["openpyxl", "xlsxwriter"])
def test_a_broken_cell_in_a_workbook_is_not_never(tmp_path, engine, cell, message):
    pytest.importorskip(engine)
    table = pd.DataFrame({"u": list("aabb"), "t": [2010, 2011] * 2, "y": 1.0})
    with pd.ExcelWriter(tmp_path / "a.xlsx", engine=engine) as book:
        pd.DataFrame({"About": ["#NAME?"]}).to_excel(book, sheet_name="Cover")
        table.assign(start=[None, None, cell, cell]).to_excel(book, sheet_name="R&D")
    with pytest.raises(dam.InputError, match=message):
        dam.read_panel(tmp_path / "a.xlsx", **COLUMNS)


def test_a_formula_whose_saved_value_is_a_date_or_empty_text_is_read(tmp_path):
    book = openpyxl.Workbook()
    for row in [list(COLUMNS.values()), *([u, t, 1, f"={u}"] for u in "ab" for t in (2010, 2011))]:
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    with zipfile.ZipFile(tmp_path / "a.xlsx") as old, zipfile.ZipFile(tmp_path / "b", "w") as new:
        for name in old.namelist():
            xml = re.sub(r"<v ?/>|<v></v>", "", old.read(name).decode())
            xml = xml.replace("<f>a</f>", "<f>a</f><v>2011</v>")
            new.writestr(name, xml.replace("><f>b</f>", ' t="str"><f>b</f><v></v>'))
    assert dam.read_panel(tmp_path / "b", **COLUMNS).policy.tolist() == [[0, 1], [0, 0]]


def test_an_ods_sheet_gives_its_merged_cells_and_its_errors(tmp_path):
    def cell(text, more=""):
        opening = f'<table:table-cell office:value-type="string" {more}>'
        return f"{opening}<text:p>{text}</text:p></table:table-cell>"

    def write(start):
        merged, covered = 'table:number-rows-spanned="2"', "<table:covered-table-cell/>"
        rows = [
            "".join(map(cell, COLUMNS.values())),
            cell("a", merged) + cell(2010) + cell(1) + start,
            covered + cell(2011) + cell(2),
        ]
        body = (
            '<table:table-row table:number-rows-repeated="2"><table:table-cell/></table:table-row>'
        )
        body += "".join(f"<table:table-row>{row}</table:table-row>" for row in rows)
        with zipfile.ZipFile(tmp_path / "a.ods", "w") as archive:
            archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
            archive.writestr("META-INF/manifest.xml", "<manifest/>")
            archive.writestr("content.xml", f'<table:table table:name="s">{body}</table:table>')
        return tmp_path / "a.ods"

    assert dam.read_panel(write(cell(2011)), **COLUMNS).policy.tolist() == [[0, 1]]
    with pytest.raises(dam.InputError, match="'#REF!' on line 4"):
        error = cell("#REF!", 'table:formula="of:=[.#REF!]" office:string-value=""')
        dam.read_panel(write(error), **COLUMNS)


def test_a_failed_look_up_is_never_with_a_warning():
    table = pd.DataFrame({"u": list("ab"), "t": 2011, "y": 1, "start": ["2011", "#N/A"]})
    assert "--missing '#N/A'" in dam.read_panel(table, **COLUMNS).warnings[0]
    assert not dam.read_panel(table, **COLUMNS, missing="#N/A").warnings


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
@pytest.mark.parametrize("error", ["#REF!", "#N/A", "#DIV/0!"])
def test_a_spreadsheets_error_in_the_outcome_is_missing_and_is_said_to_be(tmp_path, suffix, error):
    table = pd.DataFrame({"u": list("aabb"), "t": [2010, 2011] * 2, "y": [1.5, error, 2.5, 3.5]})
    table["start"], path = [None, None, 2011, 2011], tmp_path / f"a.{suffix}"
    (table.to_csv if suffix == "csv" else table.to_excel)(path, index=False)
    panel = dam.read_panel(path, **COLUMNS)
    assert pd.isna(panel.outcome).tolist() == [[False, True], [False, False]]
    assert error in " ".join(panel.notes)
