import zipfile

import openpyxl
import pytest

from malariafit.workflow.read import read

HEADER = ["site", "age_from", "age_to", "positive", "examined", "test"]


@pytest.fixture
def workbook(tmp_path):
    def write(merged=(), formats=(), **rows_by_sheet):
        book = openpyxl.Workbook()
        for name, rows in rows_by_sheet.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
            for span in merged:
                sheet.merge_cells(span)
            for coordinate, number_format in formats:
                sheet[coordinate].number_format = number_format
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return write


def rows_of(path, table="prevalence"):
    return read(path)[table].to_numpy().tolist()


def with_result(path, result):
    with zipfile.ZipFile(path) as book:
        parts = {name: book.read(name) for name in book.namelist()}
    with zipfile.ZipFile(path, "w") as book:
        for name, xml in parts.items():
            book.writestr(name, xml.replace(b"<v />", b"<v>%d</v>" % result))
    return path


def test_a_merged_cell_is_in_every_row_that_it_spans(workbook):
    rows = [HEADER, ["A", 0, 5, 1, 10, "pcr"], [None, 5, 15, 2, 10]]
    path = workbook(["A2:A3", "F2:F3"], prevalence=rows)
    assert rows_of(path) == [["A", 0, 5, "pcr", 1, 10], ["A", 5, 15, "pcr", 2, 10]]


def test_a_formula_needs_its_saved_value(workbook, refusal):
    rows = [["site", "eir", "remark"], ["A", "=2-1", "=1+1"]]
    fault = "1 problem in book.xlsx, sheet sites\n  row 2: eir is a formula with no saved value"
    assert refusal(workbook(sites=rows)).startswith(fault)
    assert refusal(with_result(workbook(sites=rows), 0)).startswith(fault)
    assert read(with_result(workbook(sites=rows), 1))["sites"]["log_eir_mean"].item() == 0


@pytest.mark.parametrize("merged", [[], ["A1:A2", "B1:C1", "D1:E1"]])
def test_two_rows_make_one_header(workbook, merged):
    rows = [
        ["site", "Age (months)", None, "PCR"],
        [None, "from", "to", "positive", "examined"],
        ["A", 6, 60, 1, 10],
    ]
    assert rows_of(workbook(merged, Results=rows)) == [["A", 0.5, 5, "pcr", 1, 10]]


def test_two_tests_side_by_side_are_refused(workbook, refusal):
    rows = [
        ["site", "age", "Microscopy", None, "PCR"],
        [None, None, "positive", "examined", "positive", "examined"],
        ["A", "<5", 1, 10, 2, 10],
    ]
    assert "a row for each test" in refusal(workbook(prevalence=rows))


def test_each_year_may_have_a_sheet(workbook, refusal, tmp_path):
    rows = [HEADER, ["A", 0, 5, 1, 10, "pcr"]]
    data = read(workbook(**{"2019": rows, "2020": rows}))
    assert data["prevalence"]["survey"].tolist() == ["2019", "2020"]
    assert data.locate("prevalence", 1) == "book.xlsx, sheet 2020, row 2"
    data.write(tmp_path / "written")
    assert read(tmp_path / "written") == data
    assert "second prevalence table" in refusal(workbook(**{"2019": rows, "2019 copy": rows}))


def test_formatted_empty_cells_do_not_count_towards_the_limit(workbook, monkeypatch):
    monkeypatch.setattr("malariafit.readers.sheets.MAX_CELLS", 100)
    path = workbook(formats=[("XFD2", "0.0")], prevalence=[HEADER, ["A", 0, 5, 1, 10, "pcr"]])
    assert rows_of(path) == [["A", 0, 5, "pcr", 1, 10]]


def test_a_cell_shown_as_a_percentage_is_not_divided_again(workbook):
    rows = [["site", "treatment rate (%)"], ["A", 0.4], ["B", 40]]
    sites = read(workbook(formats=[("B2", "0%")], sites=rows))["sites"]
    assert sites["treated_alpha"].tolist() == [7.5, 7.5]
