"""What `read_results` takes each column and each row for."""

import logging

import numpy as np
import optuna
import pandas as pd
import pytest
from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution
from sklearn.datasets import load_wine
from sklearn.model_selection import GridSearchCV
from sklearn.tree import DecisionTreeClassifier

import optuna_budget as ob
from tests.support import noise, run
from tests.tables.sheets import BEST, read, runs_of, sheet


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([1e-4, 1e-3, 1e-2], FloatDistribution(1e-4, 1e-2, log=True)),
        ([1, 2, 4, 8], IntDistribution(1, 8, log=True)),
        ([10, 20, 30, 70, 90], IntDistribution(10, 90, step=10)),
        ([16, 32, 64, 128, 256], IntDistribution(16, 256, log=True)),
        ([10, 30, 50, 90], IntDistribution(10, 90, step=20)),
        ([0.0, 0.1, 0.3, 0.5], FloatDistribution(0, 0.5, step=0.1)),
        ([0.123456, 0.5, 0.87654], FloatDistribution(0.123456, 0.87654)),
        (["b", "a", 3], CategoricalDistribution([3, "a", "b"])),
        ([True, False], CategoricalDistribution([False, True])),
    ],
)
def test_a_range_is_inferred(values, expected):
    study = read([{"x": value, "yield": 1.0} for value in values])
    assert study.trials[0].distributions["x"] == expected


def test_the_answer_and_the_log():
    records, logger = [], optuna.logging.get_logger("optuna.budget")
    logger.addFilter(keep := records.append)
    logger.setLevel(logging.INFO)
    try:
        best = ob.recommend(read(sheet().assign(seconds=lambda t: t.heat * 2), cost="seconds"))
    finally:
        logger.removeFilter(keep)
        logger.setLevel(logging.NOTSET)
    lines = [" ".join(line.split()) for line in records[0].getMessage().splitlines()]
    assert "dose a parameter: numbers from 0.001 to 1, on a log scale" in lines
    assert {"seed a seed, shared among designs", "seconds the cost"} <= set(lines)
    assert best.params == BEST and best.interval[0] < 80 < best.interval[1]
    low, high = ob.recommend(read(sheet().drop(columns="seed"))).interval
    assert 79 < low < 80 < high < 81  # Two seeds alone would leave their mean effect in doubt.
    assert " ".join(repr(best).split()).endswith("cost per run: 120")


def test_readings_of_one_run_count_once_and_a_repeat_is_a_run():
    rows = [{"x": 1, "seed": seed, "yield": value} for seed, value in [(7, 1), (7, 3), (8, 5)]]
    assert [trial.value for trial in read(rows).trials] == [2, 5]
    frame = pd.DataFrame(rows).rename(columns={"seed": "repeat"})
    assert runs_of(read(frame)) == [("COMPLETE", {"x": 1}, [value]) for value in (1, 3, 5)]
    assert len(read(frame, seed="repeat").trials) == 2


def test_missing_failed_and_inactive(tmp_path):
    lines = ["x,y,yield,status", "1,NA,4,ok", "2,5,,", "3,5,NaN,", "4,5,,Crashed", "5,6,9,failed"]
    (tmp_path / "t.csv").write_text("\n".join(lines))
    states, designs, _ = zip(*runs_of(read(tmp_path / "t.csv")), strict=True)
    assert states == ("COMPLETE", "RUNNING", "FAIL", "FAIL", "FAIL") and designs[0] == {"x": 1}
    assert runs_of(read(pd.read_csv(tmp_path / "t.csv")[1:]))[1][0] == "RUNNING"


def test_a_second_result_is_not_taken_for_a_parameter():
    frame = sheet().assign(purity=lambda t: t["yield"] ** 2 + t.index % 3)
    with pytest.raises(ValueError, match=r"(?s)'purity'.*params=\['dose', 'heat', 'resin'\]"):
        read(frame)
    assert runs_of(read(frame, params=list(BEST))) == runs_of(read(sheet()))


def test_space_overrules_and_is_checked():
    wide = IntDistribution(0, 200)
    assert read(sheet(), space={"heat": wide}).trials[0].distributions["heat"] == wide
    with pytest.raises(ValueError, match=r"80 in row .* 'heat', is outside"):
        read(sheet(), space={"heat": IntDistribution(0, 70)})


def test_nothing_is_guessed_and_readers_point_here():
    with pytest.raises(ValueError, match="direction='maximize'"):
        ob.read_results(sheet(), "yield")
    with pytest.raises(ValueError, match="'resin'"):
        ob.read_results(sheet(), "gain", direction="maximize")
    for reader in (ob.recommend, ob.explain, ob.pareto_front, lambda t: ob.next_runs(t, 1)):
        for table in (sheet(), "runs.csv"):
            with pytest.raises(TypeError, match="read_results"):
                reader(table)


@pytest.mark.parametrize("n_objectives", [1, 2])
def test_optunas_export_keeps_states_and_constraints(n_objectives, tmp_path):
    def function(trial):
        x = trial.suggest_float("x", 0, 1)
        trial.set_user_attr("other", x)
        trial.set_constraint("floor", 0.4 - x)
        if trial.number % 9 == 4:
            raise optuna.TrialPruned if n_objectives == 1 else ArithmeticError
        return [x + 0.01 * noise(trial), 1 - x][:n_objectives]

    ways = ["minimize"] * n_objectives
    study = run(optuna.samplers.RandomSampler(0), function, 30, directions=ways)
    study.trials_dataframe().to_csv(tmp_path / "t.csv")
    again = ob.read_results(tmp_path / "t.csv", direction=ways)
    assert runs_of(again) == runs_of(study)
    assert [t.constraints for t in again.trials] == [t.constraints for t in study.trials]


@pytest.mark.parametrize("name", ["test_f1", "mean_test_test_f1", None])
def test_a_metric_may_be_named_like_a_column(name):
    scoring = {"test_f1": "f1_macro", "f1": "accuracy"}
    search = GridSearchCV(
        DecisionTreeClassifier(), {"max_depth": [1]}, scoring=scoring, refit="test_f1"
    )
    study = ob.read_results(search.fit(*load_wine(return_X_y=True)), name)
    assert np.mean([trial.value for trial in study.trials]) == pytest.approx(search.best_score_)


def test_a_search_of_scikit_learn_has_a_run_per_split(tmp_path):
    grid = {"max_depth": [1, 3, None], "criterion": ["gini", "entropy"]}
    search = GridSearchCV(DecisionTreeClassifier(random_state=0), grid, cv=3)
    results = search.fit(*load_wine(return_X_y=True)).cv_results_
    expected = [
        ("COMPLETE", params, [results[f"split{split}_test_score"][row]])
        for row, params in enumerate(results["params"])
        for split in range(3)
    ]
    pd.DataFrame(results).to_csv(tmp_path / "t.csv")
    for table in (search, results, pd.DataFrame(results), tmp_path / "t.csv"):
        study = ob.read_results(table)
        assert runs_of(study) == expected and study.direction.name == "MAXIMIZE"


@pytest.mark.parametrize(
    ("prefix", "value", "others"),
    [
        ("config/", "score", ["time_total_s", "training_iteration", "pid", "train_loss"]),
        ("params.", "metrics.score", ["experiment_id", "metrics.train_loss", "tags.size"]),
    ],
    ids=["Ray Tune", "MLflow"],
)
def test_another_tools_metrics_are_left_out(prefix, value, others):
    rng, clean = np.random.default_rng(0), sheet()
    frame = clean.rename(columns={k: prefix + k for k in [*BEST, "seed"]} | {"yield": value})
    frame[others] = rng.random((len(frame), len(others)))
    assert runs_of(ob.read_results(frame, "score", direction="maximize")) == runs_of(read(clean))
