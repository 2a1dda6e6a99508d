"""Small sheets as people type them, with their slips."""

import pytest

from optuna_budget import read_results, recommend
from optuna_budget.__main__ import main

GRID = "heat,dose,yield\n" + "".join(
    f"{heat},{dose},{80 - (heat - 50) ** 2 / 40 - 3 * (dose - 2) ** 2 + error:.1f}\n"
    for heat in (20, 35, 50, 65)
    for dose in (1, 2, 3)
    for error in (-0.5, 0.5)
)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "runs.csv"


def study_of(path, text):
    path.write_text(text)
    return read_results(path, "yield", direction="maximize")


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("time (min)", [10, 20, 30, 45, 60, 90]),
        ("catalyst", ["Pd", "Pt", "Ni", "Cu", "Fe", "Ru"]),
        ("layers", [2, 1, 3, 6, 5, 4]),
    ],
)
def test_a_setting_with_another_value_in_each_row_is_kept(path, header, cells):
    rows = zip(cells, [40, 60] * 3, [40, 55, 72, 80, 70, 20], strict=True)
    text = f"{header},heat,yield\n" + "".join(f"{a},{b},{c}\n" for a, b, c in rows)
    assert study_of(path, text).trials[0].params == {header: cells[0], "heat": 40}


@pytest.mark.parametrize("header", ["heat,yield\nC,%", "heat,yield (%)"])
def test_a_unit_is_no_part_of_the_value(path, header):
    study = study_of(path, f"{header}\n20,43.1\n35,69.6\n50,75\n")
    assert [trial.value for trial in study.trials] == [43.1, 69.6, 75]


def test_a_lost_decimal_point_is_named(path):
    assert "Check trial 24 for a mistake" in recommend(study_of(path, GRID + "20,1,545\n")).caveat
    assert "mistake" not in recommend(study_of(path, GRID + "20,1,54.5\n")).caveat


def test_a_forgotten_cell_is_named(path, capsys):
    path.write_text(GRID + "50,,80\n")
    assert main([str(path), "--value", "yield", "--maximize"]) == 1
    assert "row 26, column 'dose', is a hole" in capsys.readouterr().err


def test_the_report_never_replaces_another_kind_of_file(path, capsys):
    path.write_text(GRID)
    (other := path.with_name("other.csv")).write_text(GRID)
    assert main([str(path), "--value", "yield", "--maximize", "--html", str(other)]) == 1
    assert "is no HTML file" in capsys.readouterr().err and other.read_text() == GRID
