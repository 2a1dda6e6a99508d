"""A guess may ask a question, but never decide."""

import itertools

import numpy as np
import pandas as pd
import pytest
from optuna.distributions import CategoricalDistribution

from optuna_budget import recommend
from tests.tables.sheets import BEST, read, runs_of, saved, sheet


def noise(size=64, seed=1):
    return np.random.default_rng(seed).normal(size=size)


EXTRA = {
    "purity": (lambda t: 90 + noise(), "a word for a result"),
    "val_loss": (lambda t: noise(), "a word for a result"),
    "yield_2": (lambda t: noise(), "a word for a result"),
    "Elapsed (s)": (lambda t: t.heat * 2, "a time or a cost"),
    "cost": (lambda t: t.heat / 20, "a time or a cost"),
    "drying time": (lambda t: (30 + noise()).round(1), "a word for a time"),
    "plate": (lambda t: t.index // 16, "a block"),
    "sampleID": (lambda t: t.index // 2, "bookkeeping"),
    "Versuch": (lambda t: t.index + 1, "counts the rows"),
    "Probe": (lambda t: [f"P{k}" for k in t.index], "texts hardly recur"),
    "haze": (lambda t: noise(), "repeat without it"),
    "gloss": (lambda t: t.heat + 9 * np.log10(t.dose), "predict it"),
    "when": (lambda t: [f"{1 + k // 8}/3/26" for k in t.index], "dates"),
}


@pytest.mark.parametrize("name", EXTRA)
def test_a_doubted_column_is_asked_about_and_never_proposed(name, tmp_path):
    (table := sheet()).insert(1, name, EXTRA[name][0](table))
    with pytest.raises(ValueError, match=EXTRA[name][1]) as caught:
        read(path := saved(table, tmp_path))
    assert repr(name) in str(caught.value) and f"params={list(BEST)}" in str(caught.value)
    assert runs_of(read(path, params=list(BEST))) == runs_of(read(sheet()))
    assert name in read(path, params=[*BEST, name]).trials[0].params


def test_one_error_lists_every_doubt():
    table = sheet().assign(colour=["red", "pink"] * 32)
    table.insert(0, "day", 1)
    with pytest.raises(ValueError, match=r"(?s)'day': .*block.*'colour': .*far side"):
        read(table)
    with pytest.raises(ValueError, match="more columns than rows"):
        read(pd.DataFrame(np.arange(15).reshape(3, 5) ** 2, columns=[*"abcd", "yield"]))


@pytest.mark.parametrize("seed", range(5))
def test_plain_tables_need_no_names(seed):
    rng = np.random.default_rng(seed)
    search = pd.DataFrame({"lr": 10 ** rng.uniform(-5, -1, 50), "dropout": rng.random(50)})
    search = search.assign(batch_size=rng.choice([16, 32, 64], 50), kind=rng.choice([*"ab"], 50))
    levels = itertools.product((10, 20, 45), ("+", "-"), range(1, 9))
    levels = pd.DataFrame(levels, columns=["time (min)", "stirred", "layers"])
    mixture = pd.DataFrame(rng.dirichlet([2] * 3, 30).round(2), columns=[*"abc"])
    for table in (search, search[["lr", "kind"]], levels, mixture, pd.DataFrame({"n": range(20)})):
        values = table.iloc[:, 0].rank(pct=True).sub(0.6).abs() + noise(len(table), seed) / 20
        for order in (1, -1):
            study = read(table.assign(**{"yield": values}).iloc[:, ::order])
            assert all(trial.params.keys() == set(table) for trial in study.trials)


def screen(name, means):
    rows = [
        (level, heat, mean - heat / 10) for level, mean in means.items() for heat in (20, 40, 60)
    ]
    table = pd.DataFrame(rows * 2, columns=[name, "heat", "yield"])
    return table.assign(**{"yield": table["yield"] + noise(len(table))})


@pytest.mark.parametrize("choices", [["Co", "CO", "Ni"], ["3.10", "3.1", "3.9"]])
def test_two_spellings_are_one_value_unless_their_results_differ(choices, tmp_path):
    path = saved(screen("x", dict(zip(choices, (80, 80, 70), strict=True))), tmp_path)
    assert len({trial.params["x"] for trial in read(path).trials}) == 2
    path = saved(table := screen("x", dict(zip(choices, (80, 40, 70), strict=True))), tmp_path)
    with pytest.raises(ValueError, match=f"{choices[1]!r} in row 5.*other results.*space="):
        read(path)
    for study in (read(path, space={"x": CategoricalDistribution(choices)}), read(table)):
        assert recommend(study).params["x"] == choices[0]


@pytest.mark.parametrize("choices", [["Na", "K"], ["64-32-16", "12-12-12"], ["1:30", "1:10"]])
def test_a_choice_that_looks_like_something_else(choices, tmp_path):
    study = read(saved(screen("x", dict(zip(choices, (80, 70), strict=True))), tmp_path))
    assert {trial.params["x"] for trial in study.trials} == set(choices)


@pytest.mark.parametrize("choices", [["128,64", "64,32"], [None, 3], [1.0, 1], ["007", "7"]])
def test_a_frames_cells_keep_their_types(choices):
    rows = [
        {"x": x, "heat": np.int32(heat), "yield": np.float32(80 - 9 * place - heat / 10 + luck)}
        for place, x in enumerate(choices)
        for heat in (20, 40, 60)
        for luck in (0, 0.5)
    ]
    assert repr(recommend(read(rows)).params) == repr({"x": choices[0], "heat": 20})


def test_a_hole_is_asked_about_unless_a_condition_explains_it(tmp_path):
    table = sheet()
    table.loc[table.resin == "blau", "heat"] = np.nan
    for trial in read(saved(table, tmp_path)).trials:
        assert ("heat" in trial.params) == (trial.params["resin"] == "grün")
    table.loc[4, "dose"] = np.nan
    with pytest.raises(ValueError, match="row 6, column 'dose', is a hole"):
        read(saved(table, tmp_path))
    marked = table.astype(object).fillna("NA")
    assert read(saved(marked, tmp_path)).trials[4].params == {"heat": 40, "resin": "grün"}


def test_an_exact_header_wins_and_a_name_has_one_role():
    table = sheet().assign(Yield=0.0)
    assert runs_of(read(table, params=list(BEST))) == runs_of(read(sheet()))
    with pytest.raises(ValueError, match="'heat' cannot be both"):
        read(sheet(), params=list(BEST), block="heat")


@pytest.mark.parametrize("slip", ["about 60", "ca. 60", "forgot"])
def test_a_word_among_numbers_does_not_make_them_choices(slip, tmp_path):
    table = sheet().astype({"heat": object})
    table.loc[5, "heat"] = slip
    with pytest.raises(ValueError, match="row 7, column 'heat', is not a number"):
        read(saved(table, tmp_path))


def test_further_levels_of_a_time_that_is_set_raise_no_doubt():
    times = [12, 55, 25, 40] * 3 + list(range(26, 40))
    rows = [{"time": t, "heat": 20 * (k % 3), "yield": k % 7} for k, t in enumerate(times)]
    assert list(read(rows).trials[0].params) == ["time", "heat"]


def test_a_few_random_rows_do_not_predict_each_other():
    for seed in range(20):
        rng = np.random.default_rng(seed)
        table = pd.DataFrame(rng.integers(99, size=(8, 5)), columns=[*"abcd", "yield"])
        assert len(read(table.assign(kind=list("xyzxyzxy"))[["kind", *table]]).trials) == 8
