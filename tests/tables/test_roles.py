"""Blocks, costs and limits."""

import numpy as np
import pandas as pd
import pytest

from optuna_budget import recommend
from tests.tables.sheets import read, saved, sheet


def test_a_block_takes_up_its_days_luck():
    """The best heat ran mostly on the bad days."""
    rng, luck = np.random.default_rng(0), {"Mon": -9, "Tue": -7, "Wed": 8, "Thu": 9}
    plan = {"Mon": (50, 60, 60, 70), "Tue": (40, 60, 60, 50), "Wed": (40, 50, 50, 70, 80)}
    plan["Thu"] = 40, 50, 70, 70, 80
    rows = [
        {"heat": heat, "day": day, "yield": luck[day] - abs(heat - 60) / 4 + rng.normal(0, 0.2)}
        for day, heats in plan.items()
        for heat in heats
    ]
    study = read(rows, block="day")
    assert len(study.trials) == len(rows) and recommend(study).params == {"heat": 60}
    assert recommend(read(rows, params=["heat"])).params != {"heat": 60}


def test_a_cost_is_named_and_may_be_a_duration(tmp_path):
    table = sheet().assign(took=lambda t: [f"0:{heat // 10:02}:30" for heat in t.heat])
    best = recommend(read(saved(table, tmp_path), cost="took"))
    assert " ".join(repr(best).split()).endswith("cost per run: 390")
    with pytest.raises(ValueError, match="'took', is no cost"):
        read(sheet().assign(took=-1), cost="took")


@pytest.mark.parametrize("limit", ["impurity <= 2", "2 >= impurity", "0.1 < `impurity` < 2"])
def test_a_limit_bounds_a_measured_column(limit):
    table = sheet().assign(impurity=lambda t: t.heat / 25 + t.seed / 100)
    assert recommend(read(table, limits=[limit])).params["heat"] == 40


@pytest.mark.parametrize("n_repeats", [1, 3])
def test_a_design_that_was_never_measured_is_not_taken_to_keep_a_limit(n_repeats):
    table = pd.DataFrame({"heat": np.tile(np.arange(20, 100, 10), n_repeats)})
    table["yield"] = table.heat + np.random.default_rng(0).normal(0, 1, len(table))
    table["impurity"] = (table.heat / 28).where(~table.heat.isin([70, 90]))
    assert recommend(read(table, limits=["impurity <= 2"])).params == {"heat": 50}


@pytest.mark.parametrize(
    ("limit", "words"),
    [
        ("sugar <= 2", "limits= names 'sugar'"),
        ("salt == 2", "Give bounds"),
        ("salt * salt <= 2", "not a linear"),
        ("salt <= 2", "percent sign"),
        ("blank <= 2", "No row has"),
    ],
)
def test_a_limit_that_cannot_be_used(limit, words, tmp_path):
    path = saved(sheet().assign(salt=lambda t: [f"{h / 25}%" for h in t.heat], blank=""), tmp_path)
    with pytest.raises(ValueError, match=words):
        read(path, limits=[limit])
    assert recommend(read(path, limits=["salt <= 2%", "yield >= 1"])).params["heat"] == 40


@pytest.mark.parametrize(
    ("cells", "seconds"),
    [
        (["950 ms", "1,200 ms", "800.5 ms"], [0.95, 1.2, 0.8005]),
        (["1.200 ms", "0,5 s", "0:00:01,5"], [1.2, 0.5, 1.5]),
        (["1.200 s", "2min", "1 200 ms"], [1.2, 120, 1.2]),
    ],
)
def test_a_duration_has_the_marks_of_any_number(cells, seconds):
    study = read([{"heat": k, "yield": cell} for k, cell in enumerate(cells)])
    assert [trial.value for trial in study.trials] == pytest.approx(seconds)
    with pytest.raises(ValueError, match="ambiguous"):
        read([{"heat": 1, "yield": "1,200 ms"}, {"heat": 2, "yield": "950 ms"}])
