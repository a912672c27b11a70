"""A workbook gives what its cells show, or a message that names the workbook, the sheet and the row."""

import datetime
import re
import shutil

import pytest

import bilevel as bl
from dialects import as_workbook, assert_same_study, repack, write_workbook
from formulations.market import load_study
from networks import DataError
from networks.io.cells import Field
from networks.io.tables import Table, read_file
from studies import TINY, write_study

PLAN = Table("plan.csv", (Field("technology", "text"), Field("bus", "whole"), Field("power_kw", default=0.0)))
PLAN_ROWS = [["Our plan"], [], [None, "Bus", " Technology", "POWER KW"], [None, 18, "wind", 1.234], [None, 8.0, 5]]


@pytest.fixture
def workbook(tmp_path):
    return lambda edit=None: as_workbook(write_study(tmp_path / "csv"), tmp_path / "book", edit)


def cells(sheet, **values):
    def edit(book):
        for place, value in values.items():
            book[sheet][place] = value

    return edit


def renamed(old, new):
    return lambda book: setattr(book[old], "title", new)


def with_result(path, result):
    """As a spreadsheet saves the formulas that it has worked out."""
    repack(
        path,
        lambda xml: re.sub(rb'( r="\w+")(><f>[^<]*</f>)<v ?/>', result, xml).replace(
            b"fullCalcOnLoad", b"forceFullCalc"
        ),
    )


def titled(book):
    sheet = book["buses"]
    sheet.insert_rows(1, 2)
    sheet["A1"] = "Buses as of"
    sheet["D1"] = datetime.date(2024, 5, 1)
    sheet.merge_cells("A1:C1")
    sheet["F900"].number_format = "0.00"


@pytest.mark.parametrize(
    "edit",
    [
        renamed("buses", " BUSES.csv "),
        cells("buses", C2=True, C3=False),
        cells("profiles", A2="1", B2=" 0,4\xa0"),
        lambda book: setattr(book["profiles"]["B2"], "number_format", "0%"),
        lambda book: setattr(book["buses"].row_dimensions[3], "hidden", True),
        lambda book: book.create_sheet("Notes", 0).append(["bus", "#REF!", "=1/0"]),
        titled,
    ],
)
def test_a_sheet_reads_like_its_csv_file(workbook, tmp_path, edit):
    study = load_study(workbook(edit))
    assert_same_study(study, load_study(tmp_path / "csv"))
    assert study.grid.warnings() == []


def test_a_formula_gives_its_saved_result(workbook):
    with_result(path := workbook(cells("buses", B3="=50*3")), rb"\1\2<v>150</v>")
    assert load_study(path).grid.buses.p_demand_mw.tolist() == [0, 150]


def test_a_formula_whose_result_is_no_text_is_an_empty_cell(workbook):
    with_result(path := workbook(cells("branches", D2='=""')), rb'\1 t="str"\2<v></v>')
    assert load_study(path).grid.branches.limit_mw.tolist() == [float("inf")]


def test_a_zero_that_stands_in_for_a_result_is_refused(workbook):
    repack(path := workbook(cells("buses", B3="=50*3")), lambda xml: re.sub(rb"</f><v ?/>", b"</f><v>0</v>", xml))
    with pytest.raises(bl.BilevelError, match="row 3: p_demand_mw is a formula without a saved result"):
        load_study(path)


def test_rows_beyond_a_sheets_stated_size_are_read(workbook):
    repack(path := workbook(), lambda xml: re.sub(rb'dimension ref="[\w:]+"', b'dimension ref="A1:B2"', xml))
    assert load_study(path).grid.generators.p_max_mw.tolist() == [80, 100]


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (cells("branches", D2="=250*2"), "sheet branches, row 2: limit_mw is a formula without a saved result"),
        (cells("branches", D2="#DIV/0!"), "sheet branches, row 2: limit_mw is the error #DIV/0!"),
        (cells("generators", A2="#N/A"), "sheet generators, row 2: unit is the error #N/A"),
        (cells("buses", B3=datetime.date(2024, 5, 1)), "sheet buses, row 3: p_demand_mw is the date or time 2024-05"),
        (cells("profiles", A2=datetime.time(1)), "sheet profiles, row 2: hour is the date or time 01:00"),
        (cells("buses", B3=True), "sheet buses, row 3: p_demand_mw is 'True', which is not a number"),
        (cells("buses", B2=0.5, B3="1.200"), "sheet buses, row 3: p_demand_mw .* thousands or decimals"),
        (cells("buses", E3="check this"), "sheet buses, row 3: has 5 cells"),
        (cells("storage", B2=9), "sheet storage, row 2: bus 9 is not a bus in data.xlsx, sheet buses"),
        (lambda book: book["generators"].merge_cells("C2:C3"), "sheet generators, row 3: p_min_mw is part of a merged"),
        (renamed("storage", "Storge"), "sheet Storge: is not a table of a market study, and the sheet storage is"),
    ],
)
def test_a_fault_names_its_sheet_and_row(workbook, edit, message):
    with pytest.raises(bl.BilevelError, match=f"^data.xlsx, {message}") as caught:
        load_study(workbook(edit).parent)
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    ("edit", "warning", "units"),
    [
        (lambda book: setattr(book["storage"], "sheet_state", "hidden"), "sheet storage: is hidden, and is read", 1),
        (renamed("storage", "batteries"), "sheet batteries: is not a table of a market study, and is not read", 0),
    ],
)
def test_a_sheet_that_may_surprise_gets_a_warning(workbook, edit, warning, units):
    grid = load_study(workbook(edit)).grid
    assert warning in grid.warnings()[0]
    assert len(grid.storage) == units


def test_a_table_may_be_a_file_or_a_sheet_but_not_both(workbook):
    folder = workbook(lambda book: book.remove(book["profiles"])).parent
    with pytest.raises(bl.BilevelError, match=r"profiles.csv: is missing .* data.xlsx has no sheet profiles"):
        load_study(folder)
    write_workbook(folder / "Profiles.xlsx", {"Sheet1": [["hour", "demand"], [7, 1]], "Sheet2": []})
    assert load_study(folder).grid.hours == [7]
    (folder / "storage.csv").write_text(TINY["storage.csv"])
    with pytest.raises(bl.BilevelError, match=r"data.xlsx, sheet storage: is the same table as storage.csv"):
        load_study(folder)


def test_of_several_workbooks_one_must_be_named(workbook):
    path = workbook()
    other = shutil.copy(path, path.with_name("high.xlsx"))
    repack(other, lambda xml: xml.replace(b"<v>500</v>", b"<v>600</v>"))
    with pytest.raises(bl.BilevelError, match=r"several workbooks with tables \(data.xlsx, high.xlsx\)"):
        load_study(path.parent)
    assert [load_study(each).grid.branches.limit_mw.item() for each in (path, other)] == [500, 600]


@pytest.mark.parametrize(
    ("name", "message"),
    [("data.xls", "Save it as an Excel workbook"), ("data.ods", "Save it as an"), ("data.xlsx", "have a password")],
)
def test_a_spreadsheet_that_cannot_be_read_is_named(tmp_path, name, message):
    (tmp_path / name).write_bytes(b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1")
    (tmp_path / "study.toml").write_text("format = 1")
    with pytest.raises(bl.BilevelError, match=f"^{name}: .*{message}[^\n]*$"):
        load_study(tmp_path)
    assert message in load_study(write_study(tmp_path)).grid.warnings()[0]
    with pytest.raises(bl.BilevelError, match=message):
        load_study(tmp_path / name)
    (tmp_path / name).rename(tmp_path / name.replace("data", "renewables"))
    with pytest.raises(bl.BilevelError, match=message):
        load_study(tmp_path)


def test_a_single_table_may_be_a_workbook_of_one_sheet(tmp_path):
    frame = read_file(write_workbook(tmp_path / "mine.XLSX", {"Tabelle1": PLAN_ROWS, "Tabelle2": []}), PLAN)
    assert frame.reset_index().to_numpy().tolist() == [[4, "wind", 18, 1.234], [5, "5", 8, 0]]
    with pytest.raises(DataError, match="must hold one table, and has the sheets a, b"):
        read_file(write_workbook(tmp_path / "two.xlsx", {"a": PLAN_ROWS, "b": PLAN_ROWS}), PLAN)
