"""Files as people save them give the study of the clean table, or an error that names the cell."""

import gzip

import pandas as pd
import polars
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from optuna_budget import BAQMSampler
from optuna_budget.tables.cells import escaped, meaning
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
            run=[f"S-{i}" for i in t.index],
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
        ("x,yield\n1,45:30\n2,1:02:10\n", "'45:30' in row 2, column 'yield', may be minutes or"),
        ("x,yield,status\n1,3,ok\n2,4,no errors\n", "'no errors' in row 3.* not a known status"),
        ('x,yield,notes\n1,3,"cloudy\n2,4,\n', "Line 2 of t.csv has a quote"),
        ('x,yield,notes\n1,3,a\n2,4,"\n3,5,"\n', "Line 3 of t.csv has a quote"),
        ("x,yield\nA,3\nB,4\n\nA = resin,\n", "'A = resin' in row 5.* legend"),
        ("x,n,yield\nA,1,3\nB,2,4\nA is resin,,\n", "'A is resin' in row 4.* legend"),
        ('x,yield\n"128,64",0.5\n"64,32",0.7\n', "'128,64' in row 2.* a number or a list"),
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


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"x,yield\n" + b"1,2\n" * 3_000_000, "over 5,000,000 cells"),
        (b"x," * 1900 + b"yield\n" + b"1\n" * 3000, "over 5,000,000 cells"),
        (b"x," * 2000 + b"yield\n1\n", "over 2,000 columns"),
        (None, "over 100 MB"),
    ],
    ids=["rows", "short rows", "columns", "bytes"],
)
def test_a_small_file_that_unpacks_to_much_is_refused(content, words, tmp_path):
    (path := tmp_path / "t.csv.gz").write_bytes(gzip.compress(content or b" " * 100_000_001, 1))
    with pytest.raises(ValueError, match=words):
        read(path)


def test_empty_rows_and_columns_count_for_nothing(tmp_path):
    (path := tmp_path / "t.csv").write_text(
        "x,yield" + "," * 16_000 + "\n1,2" * 400 + "\n,,,,," * 10**6
    )
    assert len(read(path).trials) == 400


def test_a_corrupt_gzip(tmp_path):
    packed = gzip.compress(text(sheet()).encode())
    for content in (packed[:-30], packed[:20] + bytes(9) + packed[29:]):
        (path := tmp_path / "t.csv.gz").write_bytes(content)
        with pytest.raises(ValueError, match="not a whole gzip"):
            read(path)


@pytest.mark.parametrize("encoding", ["cp1251", "utf-16-le"])
def test_another_encoding_must_be_named(encoding, tmp_path):
    frame = sheet().replace({"grün": "медь", "blau": "цинк"})
    (path := tmp_path / "t.csv").write_bytes(text(frame).encode(encoding))
    with pytest.raises(ValueError, match="encoding="):
        read(path)
    assert runs_of(read(path, encoding=encoding)) == runs_of(read(frame))


@settings(derandomize=True, database=None)
@given(st.text("'=+-@", max_size=3), st.sampled_from(["SUM(A1)", "x", "cmd|' /C'!A0"]))
def test_an_escaped_text_is_no_formula_and_reads_back(start, rest):
    cell = escaped(start + rest)
    assert cell[0] not in "=+-@"
    assert meaning(cell) == start + rest


def test_candidates_may_be_a_path(tmp_path):
    (tmp_path / "c.csv").write_text("Our options\nx;kind\n0,25;a\n50%;b\n0,75;a\n")

    def function(trial):
        return trial.suggest_float("x", 0, 1) + len(trial.suggest_categorical("kind", ["a", "b"]))

    study = run(BAQMSampler(candidates=tmp_path / "c.csv", seed=0), function, 3)
    assert sorted(p["x"] for p in params_of(study)) == [0.25, 0.5, 0.75]
