"""Tables as people load them give the trials of the clean table, or an error that says why not."""

import csv
import io
import pickle
import zlib

import numpy as np
import optuna
import pandas as pd
import polars as pl
import pytest
from sklearn.cluster import KMeans

from optuna_budget import BAQMSampler, OCBASampler
from optuna_budget.tables.cells import decimal_marks
from sklearn_ext import LowFidelityKMeans
from tests.support import noise, notes_of, params_of, run

CLEAN = [
    {"rate": rate / 10, "depth": depth, "kind": kind, "flag": flag}
    for rate in range(1, 8)
    for depth in (1, 2, 3)
    for kind in ("a", None)
    for flag in (True, False)
]
TEXT = pd.DataFrame(CLEAN).to_csv(index=False, lineterminator="\n")
HEADER, *LINES = TEXT.splitlines()


def mixed(trial):
    loss = trial.suggest_float("rate", 0.1, 0.7, step=0.1) + trial.suggest_int("depth", 1, 3)
    loss += trial.suggest_categorical("kind", ["a", None]) is None
    return loss + trial.suggest_categorical("flag", [True, False]) + 0.1 * noise(trial)


def with_csv(text, **options):
    return list(csv.DictReader(io.StringIO(text), **options))


def with_pandas(text, **options):
    return pd.read_csv(io.StringIO(text), **options)


@pytest.fixture(params=["baqm", "ranking"])
def make(request):
    if request.param == "ranking":
        return lambda table: OCBASampler(table, seed=0)
    return lambda table: BAQMSampler(candidates=table, groups=3, seed=0)


def messy_tables():
    frame = pd.DataFrame(CLEAN)
    yield frame
    yield frame.to_dict()
    yield frame.to_dict("list")
    yield {name: column.to_numpy() for name, column in frame.items()}
    yield pl.DataFrame(CLEAN)
    yield pl.read_csv(io.StringIO(TEXT + ",,,\n"), infer_schema=False)
    yield frame.convert_dtypes()
    yield frame.astype({"kind": "category", "depth": "category", "rate": "float32"})
    yield frame.assign(depth=frame.depth * 1.0, rate=(frame.rate * 10).round() * 0.1)
    yield frame[frame.columns[::-1]].set_axis([7] * len(frame)).assign(note=range(len(frame)))
    yield pd.concat([frame, frame.iloc[::3].assign(rate=lambda f: f.rate * (1 + 2e-16))])
    yield [
        row
        | {
            "rate": np.float64(row["rate"]),
            "depth": np.int32(row["depth"]),
            "flag": np.bool_(row["flag"]),
        }
        for row in CLEAN
    ]


@pytest.mark.parametrize("table", list(messy_tables()))
def test_tables_as_people_have_them(make, table):
    assert repr(params_of(run(make(table), mixed, 20))) == repr(
        params_of(run(make(CLEAN), mixed, 20))
    )


def test_conditional_candidates():
    def branches(trial):
        return trial.suggest_int(trial.suggest_categorical("use", ["a", "b"]), 0, 9)

    rows = [{"use": name, name: value} for name in "ab" for value in range(10)]
    study = run(BAQMSampler(candidates=pd.DataFrame(rows), seed=0), branches, 20)
    assert sorted(map(repr, params_of(study))) == sorted(map(repr, rows))


SAVED = {
    "plain": (TEXT, ","),
    "spaces": (TEXT.replace(",", " , "), ","),
    "upper case": (TEXT.upper(), ","),
    "None": (TEXT.replace(",,", ",None,"), ","),
    "a mark before quotes": ('\ufeff"rate"' + TEXT.removeprefix("rate"), ","),
    "empty rows": ("\n".join([HEADER, ",,,", *LINES[:5], " , ,,", *LINES[5:], ",,,"]), ","),
    "a last delimiter": (TEXT.replace("\n", ",\n"), ","),
    "decimal commas": (TEXT.replace(",", ";").replace(".", ","), ";"),
}


@pytest.mark.parametrize("read", [with_csv, with_pandas])
@pytest.mark.parametrize("form", SAVED)
def test_a_file_however_it_was_saved(make, read, form):
    table = read(SAVED[form][0], delimiter=SAVED[form][1])
    sampler = pickle.loads(pickle.dumps(make(table)))
    assert repr(params_of(run(sampler, mixed, 10))) == repr(params_of(run(make(CLEAN), mixed, 10)))


def test_replications_are_credited_to_rows_of_text():
    def trials(table):
        return params_of(run(OCBASampler(table, seed=0, n_initial_replications=2), mixed, 30))

    assert trials(with_csv(TEXT.upper())[::17]) == trials(CLEAN[::17])


@pytest.mark.parametrize(
    ("choices", "cells", "meant"),
    [
        (["3", "None", " a", "a", 3, None],) * 3,
        (["3", "None", "TRUE", "0.5"], [3.0, np.nan, True, 0.5], ["3", "None", "TRUE", "0.5"]),
        (
            ["caf\xe9", 0.5, 1200],
            ["cafe\u0301", "\uff10\uff0e5", "1\xa0200"],
            ["caf\xe9", 0.5, 1200],
        ),
        (["a", "A", "03", "3"], ["A ", " a", "3 ", " 03"], ["A", "a", "3", "03"]),
        (["sqrt", 0.5, None, True], ["SQRT", "0,5", "", "yes"], ["sqrt", 0.5, None, True]),
    ],
)
def test_a_cell_is_read_by_the_choices(choices, cells, meant):
    sampler = OCBASampler([{"c": cell, "id": i} for i, cell in enumerate(cells)])
    study = run(sampler, lambda t: len(str(t.suggest_categorical("c", choices))), len(cells))
    assert repr([params["c"] for params in params_of(study)]) == repr(meant)


@pytest.mark.parametrize("read", [with_csv, with_pandas])
def test_a_cheap_model_gets_numbers_and_a_categorys_own_strings(read):
    seen = []

    def model(X):
        seen.append(X.to_dict("list"))
        return X["cost"] * X["n"]

    def objective(trial):
        return trial.suggest_int("n", 1, 3) + int(trial.suggest_categorical("c", ["1", "2"]))

    table = read("N; c; cost;\n1; 1; 0,5;\n;;;\n2; 2; 1,125;\n3; 1; 2;\n", delimiter=";")
    run(BAQMSampler(candidates=table, groups=LowFidelityKMeans(2, models=[model])), objective, 3)
    assert seen[0] == {"n": [1, 2, 3], "c": ["1", "2", "1"], "cost": [0.5, 1.125, 2]}


def test_labels_from_a_column_of_text_keep_their_order():
    def trials(table, labels):
        sampler = BAQMSampler(candidates=table, groups=labels, seed=0)
        return params_of(run(sampler, lambda trial: trial.suggest_int("x", 0, 59), 15))

    table = with_csv("x,g\n,\n" + "".join(f"{x}, {x // 2}\n" for x in range(60)))
    expected = trials({"x": range(60)}, np.arange(60) // 2)
    assert trials(table, [row["g"] for row in table]) == expected
    assert trials(table, np.arange(60) // 2) == expected


def test_an_empty_row_that_can_only_mean_none_is_a_design(make):
    def objective(trial):
        return (
            trial.suggest_float("size", 0, 1) if trial.suggest_categorical("p", [None, "l1"]) else 2
        )

    rows = [{"p": "l1", "size": 0.5}, {"p": None}, {"p": "l1", "size": 0.7}]
    assert {"p": None} in params_of(run(make(rows), objective, 3))


def test_a_stored_reference_is_of_the_cells_as_given():
    study = run(
        OCBASampler([{" x": "", "y": None}, {" x": "3", "y": 2.0}]),
        lambda t: t.suggest_int("x", 0, 5),
        1,
    )
    assert notes_of(study)[0]["row"] == [1, zlib.crc32(b"[(' x', '3'), ('y', 2.0)]")]


def two(trial):
    return trial.suggest_int("x", 0, 5000) + len(trial.suggest_categorical("c", ["ab", "AB"]))


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ({"x": 5001}, "x=5001 in candidate 71 is outside"),
        ({"x": "2.5"}, "x=2.5 in candidate 71 is outside"),
        ({"x": " "}, "'x', which is missing from candidate 71"),
        ({"x": "1,234"}, "x='1,234' in candidate 71 is ambiguous"),
        ({"x": "1.000", "cost": "0,5"}, "x='1.000' in candidate 71 is ambiguous"),
        ({"x": "1_0"}, "x='1_0' in candidate 71 is not a number"),
        ({"x": "12 kg"}, "x='12 kg' in candidate 71 is not a number"),
        ({"c": "Ab"}, "c='Ab' in candidate 71 is ambiguous"),
        ({"c": "abc"}, "c='abc' in candidate 71 is outside"),
    ],
)
def test_a_bad_row_shows_in_the_second_trial(make, cells, message):
    rows = [{"x": x, "c": "ab"} for x in range(90)]
    rows[71] |= cells
    study = optuna.create_study(sampler=make(rows))
    with pytest.raises(ValueError, match=message):
        study.optimize(two, n_trials=2)


def nested(trial):
    if trial.suggest_categorical("use", ["one", "two"]) == "one":
        return trial.suggest_int("a", 0, 9)
    return trial.suggest_int("high", trial.suggest_int("low", 0, 3), 3)


NESTED = [{"use": "two", "low": 3 - a, "high": 3 - b} for a in range(4) for b in range(a + 1)]
NESTED += [{"use": "one", "a": a} for a in range(10)]


def test_rows_that_fit_their_own_branch_and_range_are_all_tried(make):
    table = pd.DataFrame(NESTED).fillna({"a": -1})  # Out of range, where nobody asks for it.
    assert sorted(map(repr, params_of(run(make(table), nested, 20)))) == sorted(map(repr, NESTED))


def test_a_bad_row_of_a_branch_shows_soon_after_the_branch(make):
    with pytest.raises(ValueError, match="a=10 in candidate 20 is outside"):
        run(make([*NESTED, {"use": "one", "a": 10}]), nested, 6)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ([], "candidates is empty"),
        ({"x": 1, "c": "ab"}, "Column 'x' is 1, not a list"),
        ({"x": [1, 2], "c": ["ab"]}, "differ in length"),
        ([{"X": 1, " X": 2}], "several columns"),
        (with_csv("x;c\n1;ab"), "Read the file with ';'"),
        (with_csv("x,c\n1,ab\n1,0,ab"), "Row 1 of candidates has more cells"),
        (with_pandas("My designs,\nx,c\n1,ab"), "first line is its header"),
    ],
)
def test_a_table_that_cannot_be_read(make, table, message):
    with pytest.raises((ValueError, TypeError), match=message):
        run(make(table), two, 2)


def test_a_cell_that_stops_the_clusterer_is_named():
    sampler = BAQMSampler(candidates={"x": [1, 2, 3], "cost": ["1", "2", "?"]}, groups=KMeans(2))
    with pytest.raises(ValueError, match=r"cost='\?' in candidate 2 is not a number"):
        run(sampler, lambda trial: trial.suggest_int("x", 1, 3), 2)


def test_a_decimal_comma_shows_after_a_unicode_minus():
    assert decimal_marks(["\N{MINUS SIGN}0,5"]) == ","
    assert not decimal_marks(["\N{MINUS SIGN}1,500"])
