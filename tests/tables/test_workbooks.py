"""A workbook is read as a person sees it."""

import openpyxl
import pytest

from tests.tables.sheets import read, runs_of, sheet

ROWS = [["resin", "heat", "yield"], ["a", 20, 1], ["a", 40, 2], ["b", 20, 3], ["b", 40, 4]]
RUNS = [("COMPLETE", {"resin": resin, "heat": heat}, [y]) for resin, heat, y in ROWS[1:]]


def book_of(**sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    return book


def test_merged_cells_are_filled_and_hidden_sheets_skipped(tmp_path):
    book = book_of(old=ROWS[:3], runs=[["Resin trial"], *ROWS])
    book["old"].sheet_state = "hidden"
    for cells in ("A1:C1", "A3:A4", "A5:A6"):
        book["runs"].merge_cells(cells)
    book.save(path := tmp_path / "t.xlsx")
    assert runs_of(read(path)) == RUNS and runs_of(read(path, sheet="old")) == RUNS[:2]


def test_several_sheets_that_fit_are_named(tmp_path):
    book_of(May=ROWS[:3], June=ROWS).save(path := tmp_path / "t.xlsx")
    with pytest.raises(ValueError, match=r"\['May', 'June'\].*sheet="):
        read(path)
    assert runs_of(read(path, sheet="june")) == RUNS
    with pytest.raises(ValueError, match="encoding= for a text file"):
        read(path, sheet="June", encoding="cp1251")


def test_a_formula_without_a_value_and_a_broken_file(tmp_path):
    book_of(runs=[*ROWS, ["b", 60, "=C5+1"]]).save(path := tmp_path / "t.xlsx")
    with pytest.raises(ValueError, match=r"C6 .* formula with no stored value"):
        read(path)
    path.write_bytes(path.read_bytes()[:-99])
    with pytest.raises(ValueError, match="not a whole xlsx"):
        read(path)


def test_too_many_cells_are_refused_before_any_is_parsed(tmp_path, monkeypatch):
    sheet().to_excel(path := tmp_path / "t.xlsx", index=False)
    monkeypatch.setattr("optuna_budget.tables.size.MOST_CELLS", 300)
    monkeypatch.setattr("openpyxl.worksheet._read_only.ReadOnlyWorksheet.rows", None)
    with pytest.raises(ValueError, match="over 300 cells"):
        read(path)
