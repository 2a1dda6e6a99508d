"""Files as people save them give the study of the clean table, or an error that names the cell."""

import gzip

import numpy as np
import pandas as pd
import polars
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from optuna_budget import BAQMSampler
from optuna_budget.tables.numbers import escaped, values_of
from tests.support import params_of, run
from tests.tables.sheets import read, runs_of, sheet


def text(frame, **options):
    return frame.to_csv(index=False, **options)


def with_units(frame):
    header, body = text(frame).split("\n", 1)
    return f"{header}\nmg,°C,,,\n{body}"


SAVED = {
    "German Excel": lambda t: text(t, sep=";", decimal=",", lineterminator="\r\n").encode("cp1252"),
    "Unicode text": lambda t: text(t, sep="\t").encode("utf-16"),
    "UTF-16 without its mark": lambda t: text(t).encode("utf-16-le"),
    "quoted decimal commas": lambda t: text(t, decimal=",").encode("utf-8-sig"),
    "Excel's hint": lambda t: ("sep=|\n" + text(t, sep="|")).encode(),
    "old line ends": lambda t: text(t, lineterminator="\r").encode(),
    "titles and gaps": lambda t: ("Resin trial\n\nby,the lab\n" + text(t) + "\n,,,,\n").encode(),
    "a row of units": lambda t: with_units(t).encode(),
    "a footer": lambda t: (text(t) + "Mean,,,,70.1\n").encode(),
    "the header twice": lambda t: (text(t[:9]) + text(t[9:])).encode(),
    "spaces": lambda t: text(t).replace(",", " , ").encode(),
    "letter case": lambda t: text(t).replace("yield", "YIELD").replace("blau", "Blau.", 2).encode(),
    "an index": lambda t: t.to_csv().encode(),
    "names, dates and notes": lambda t: text(
        t.assign(
            sample=[f"S-{i}" for i in t.index],
            day=pd.date_range("2026-01-01", periods=len(t)).strftime("%d.%m.%Y"),
            remarks=["cloudy; do it again"] + [""] * (len(t) - 1),
        )
    ).encode(),
    "gzip": lambda t: gzip.compress(text(t).encode()),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_saved_sheet_gives_the_clean_study(form, tmp_path):
    (tmp_path / "t.csv").write_bytes(SAVED[form](sheet()))
    rows = sheet().to_dict("records")
    expected = [
        ("COMPLETE", {k: r[k] for k in ("dose", "heat", "resin")}, [r["yield"]]) for r in rows
    ]
    assert runs_of(read(tmp_path / "t.csv")) == expected


def test_other_containers_give_the_same_study(tmp_path):
    frame = sheet()
    with pd.ExcelWriter(tmp_path / "t.xlsx") as book:
        pd.DataFrame({"about": ["nothing"]}).to_excel(book, sheet_name="cover")
        frame.to_excel(book, sheet_name="runs", startrow=2, index=False)
    columns = frame.to_dict("list")
    for table in (
        tmp_path / "t.xlsx",
        polars.DataFrame(columns),
        columns,
        frame.to_dict("records"),
    ):
        assert runs_of(read(table)) == runs_of(read(frame))


def test_percentages_become_shares(tmp_path):
    (tmp_path / "t.csv").write_text("salt;yield\n5%;71,5 %\n10%;80 %\n")
    assert runs_of(read(tmp_path / "t.csv"))[0] == ("COMPLETE", {"salt": 0.05}, [0.715])


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ('x,yield\n"1,200",3\n"2,400",4\n', r"'1,200' in row 2, column 'x', is ambiguous"),
        ("x;yield\n1.200;3\n2.400;4\n", r"'1.200' in row 2, column 'x', is ambiguous"),
        ("x,yield\n1,3\n2,4\n3,about 5\n", r"'about 5' in row 4, column 'yield', is not a number"),
        ("x,yield\n1,3\n2,4\n3 mg,5\n", r"'3 mg' in row 4, column 'x', is not a number"),
        ("x,yield\n1,3\n2,4\n#REF!,5\n", r"'#REF!' in row 4, column 'x', is not a number"),
        ("x,yield\n1,3%\n2,4\n", r"row 3, column 'yield', has no percent sign"),
        ("x,yield\n1,3\n2,4,5\n3,5\n", r"Row 3 of t.csv has 3 cells"),
        ("x,x,yield\n1,2,3\n", "two columns of one name"),
        ("x,yield\n", "no rows"),
        ("", "is empty"),
    ],
)
def test_a_doubtful_file_is_refused_by_its_cell(content, words, tmp_path):
    (tmp_path / "t.csv").write_text(content)
    with pytest.raises(ValueError, match=words):
        read(tmp_path / "t.csv")


def test_a_table_beyond_the_limit_is_refused(tmp_path):
    (tmp_path / "t.csv").write_text("x,yield\n" + "1,2\n" * 201_000)
    for table in (tmp_path / "t.csv", pd.DataFrame({"x": range(200_001), "yield": 0})):
        with pytest.raises(ValueError, match="over 200,000 rows"):
            read(table)


@settings(derandomize=True, database=None)
@given(st.text("'=+-@", max_size=3), st.sampled_from(["SUM(A1)", "x", "cmd|' /C'!A0"]))
def test_an_escaped_text_is_no_formula_and_reads_back(start, rest):
    cell = escaped(start + rest)
    assert cell[0] not in "=+-@"
    assert values_of(np.array([cell], object), ".") == [start + rest]


def test_candidates_may_be_a_path(tmp_path):
    (tmp_path / "c.csv").write_text("Our options\nx;kind\n0,25;a\n0,5;b\n0,75;a\n")

    def function(trial):
        return trial.suggest_float("x", 0, 1) + len(trial.suggest_categorical("kind", ["a", "b"]))

    study = run(BAQMSampler(candidates=tmp_path / "c.csv", seed=0), function, 3)
    assert sorted(p["x"] for p in params_of(study)) == [0.25, 0.5, 0.75]
