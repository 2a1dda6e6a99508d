"""A live search within linear rules, or on a list of candidates."""

import itertools
import pickle

import numpy as np
import optuna
import pandas as pd
import pytest
from optuna.samplers import RandomSampler
from scipy.stats import beta, kstest

from optuna_budget import (
    BAQMSampler,
    OCBASampler,
    TSOCBASampler,
    confirm,
    explain,
    next_runs,
    recommend,
    set_cost,
    write_report,
)
from tests.support import noise, open_storage, params_of, run

RULES = ["a + b + `c c` == 100", "a <= 3 * b"]


def recipe(trial):
    a, b = trial.suggest_float("a", 0, 100), trial.suggest_int("b", 0, 100, step=5)
    c = trial.suggest_float("c c", 0, 50, step=0.5)
    set_cost(trial, 1 + a / 50)
    return ((a - 90) ** 2 + (b - 10) ** 2 + (c - 20) ** 2) / 1000 + 0.01 * noise(trial)


def is_kept(params):
    return abs(sum(params.values()) - 100) < 1e-9 and params["a"] <= 3 * params["b"] + 1e-9


SAMPLERS = {
    "plain": lambda **given: TSOCBASampler(seed=0, **given),
    "priced": lambda **given: TSOCBASampler(seed=0, cost_budget=70, **given),
    "exact": lambda **given: TSOCBASampler(seed=0, deterministic_objective=True, **given),
    "guided": lambda **given: BAQMSampler(
        seed=0, low_fidelity=run(RandomSampler(0), recipe), sampler=TSOCBASampler(seed=0, **given)
    ),
}


@pytest.mark.parametrize("form", SAMPLERS)
def test_every_planned_trial_keeps_the_rules(form):
    study = run(SAMPLERS[form](rules=RULES), recipe, 35)
    assert all(map(is_kept, params_of(study)[1:] + next_runs(study, 3)))
    assert recommend(study).params == pytest.approx({"a": 72.5, "b": 25, "c c": 2.5}, abs=4)


def test_the_rules_stay_with_a_stored_study_and_its_workers(tmp_path):
    storage = open_storage(tmp_path / "journal.log")
    run(TSOCBASampler(seed=0, rules=RULES), recipe, 1, storage=storage, study_name="mix")
    workers = [
        optuna.load_study(study_name="mix", storage=storage, sampler=TSOCBASampler(seed=0))
        for _ in range(3)
    ]
    for _ in range(6):
        started = [(study, trial := study.ask(), recipe(trial)) for study in workers]
        for study, trial, value in started:
            study.tell(trial, value)
    study = workers[0]
    assert all(map(is_kept, params_of(study)[1:]))
    study.sampler = TSOCBASampler(seed=0, rules=[])
    study.optimize(recipe, 10)
    assert not all(map(is_kept, params_of(study)[-10:]))


def test_enqueued_values_are_completed_and_a_breaker_is_never_the_answer():
    study = run(TSOCBASampler(seed=0, rules=RULES), recipe, 3)
    for params in [{"b": 25}, {"a": 90, "b": 10, "c c": 20}] * 7:
        study.enqueue_trial(params)
    study.optimize(recipe, 14)
    assert all(each["b"] == 25 and is_kept(each) for each in params_of(study)[3::2])
    assert not is_kept(study.best_params) and is_kept(recommend(study).params)
    assert is_kept(confirm(study, recipe, 10).params) and all(map(is_kept, params_of(study)[-10:]))
    study.enqueue_trial({"a": 99})
    with pytest.warns(UserWarning, match="never recommended"):
        study.optimize(recipe, 1)


def test_explain_moves_within_the_rules():
    """Along a + b == 1 the loss is lowest at a = 0.3. With b held, it would fall towards a = 0."""

    def objective(trial):
        a, b = (trial.suggest_float(name, 0, 1) for name in "ab")
        return (a - 0.3) ** 2 + 5 * (a + b - 1) + 0.002 * noise(trial)

    study = run(RandomSampler(0), objective, 30)
    study.sampler = TSOCBASampler(seed=0, rules=["a + b == 1"])
    study.optimize(objective, 35)
    found = explain(study, tolerance=0.04)
    assert found.ranges["a"] == pytest.approx((0.1, 0.5), abs=0.08)
    assert not found.at_edge and found.headroom < 0.3


@pytest.mark.parametrize(
    ("rule", "words"),
    [
        ("a + sugar <= 1", "'sugar'"),
        ("a + b >= 201", "No run can keep 'a"),
        ("b == 7", "steps of 5"),
    ],
)
def test_a_rule_that_cannot_be_used_stops_the_second_trial(rule, words):
    study = optuna.create_study(sampler=TSOCBASampler(rules=[rule]))
    with pytest.raises(ValueError, match=words):
        study.optimize(recipe, 5)
    assert [trial.state.name for trial in study.trials] == ["COMPLETE", "FAIL"]


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"rules": ["a * b <= 1"]}, "not a linear"),
        ({"rules": RULES, "guided": False}, "guided=True"),
        ({"candidates": [{"a": 1}], "neighbourhood": list}, "only one"),
        ({"candidates": {"a": np.arange(200_001)}}, "200,000 rows"),
    ],
)
def test_arguments_that_cannot_be_used(given, words):
    with pytest.raises(ValueError, match=words):
        TSOCBASampler(**given)


@pytest.mark.parametrize(
    "given", [{"rules": ["a + b == 6"]}, {"candidates": {"a": range(7), "b": range(6, -1, -1)}}]
)
def test_an_exact_search_stops_when_all_that_is_allowed_has_run(given):
    sampler = TSOCBASampler(seed=0, deterministic_objective=True, **given)
    study = run(sampler, lambda t: t.suggest_int("a", 0, 9) - t.suggest_int("b", 0, 9) ** 2, 30)
    kept = [each["a"] for each in params_of(study) if sum(each.values()) == 6]
    assert sorted(kept) == list(range(7)) and len(study.trials) <= 8


@pytest.mark.parametrize("form", SAMPLERS)
def test_every_trial_is_a_row_of_the_list_that_keeps_the_rules(form):
    rng = np.random.default_rng(0)
    columns = (
        rng.uniform(0, 100, 500),
        5 * rng.integers(21, size=500),
        rng.integers(101, size=500) / 2,
    )
    table = pd.DataFrame(dict(zip(["a", "b", "c c"], columns, strict=True)))
    study = run(SAMPLERS[form](candidates=table, rules=["a <= 3 * b"]), recipe, 20)
    study = pickle.loads(pickle.dumps(study))
    study.enqueue_trial({"b": 50})
    study.optimize(recipe, 10)
    allowed = table.query("a <= 3 * b")
    losses = ((allowed - [90, 10, 20]) ** 2).sum(axis=1)
    rows = allowed.to_dict("records")
    assert all(each in rows for each in params_of(study)[1:] + next_runs(study, 3))
    assert losses.iloc[rows.index(recommend(study).params)] <= losses.nsmallest(5).max()


def test_a_column_that_describes_a_choice_informs_the_search():
    rng = np.random.default_rng(0)
    sizes = dict(zip((f"L{k}" for k in range(150)), rng.permutation(150).tolist(), strict=True))
    table = [
        {"ligand": k, "size": sizes[k], "heat": h} for k, h in itertools.product(sizes, (1, 2))
    ]

    def objective(trial):
        size = sizes[trial.suggest_categorical("ligand", list(sizes))]
        return (size - 110) ** 2 / 100 + trial.suggest_int("heat", 1, 2) + 0.1 * noise(trial)

    study = run(TSOCBASampler(seed=0, candidates=table), objective, 30)
    assert np.median([abs(sizes[each["ligand"]] - 110) for each in params_of(study)[15:]]) < 12


def test_explain_keeps_to_the_list():
    """With b held, the loss would rise steeply in a."""
    table = [{"a": k / 30, "b": k / 30} for k in range(31)]

    def objective(trial):
        a, b = (trial.suggest_float(name, 0, 1) for name in "ab")
        return (a - 0.5) ** 2 + 2 * (a - b) + 0.002 * noise(trial)

    study = optuna.create_study(sampler=TSOCBASampler(seed=0, candidates=table))
    for a, b in np.random.default_rng(0).random((25, 2)):
        study.enqueue_trial({"a": max(a, b), "b": min(a, b)})
    study.optimize(objective, 60)
    found = explain(study, tolerance=0.04)
    low, high = found.ranges["a"]
    assert 0.25 < low < 0.45 and 0.55 < high < 0.75 and found.headroom < 0.1


def test_later_parameters_make_up_for_a_narrowed_range():
    def objective(trial):
        a = trial.suggest_float("a", 0, 1 if trial.number < 15 else 0.3)
        return (a - 0.8) ** 2 + 0 * trial.suggest_float("b", 0, 1) + 0.01 * noise(trial)

    study = run(TSOCBASampler(seed=0, rules=["a + b == 1"]), objective, 22)
    assert [sum(each.values()) for each in params_of(study)] == pytest.approx([1] * 22)


def test_a_row_out_of_range_is_named_at_once():
    table = [{"x": x / 100} for x in range(100)] + [{"x": 7}]
    study = optuna.create_study(sampler=TSOCBASampler(seed=0, candidates=table))
    with pytest.raises(ValueError, match="candidate 100"):
        study.optimize(lambda trial: trial.suggest_float("x", 0, 1), 2)


def test_a_row_that_seems_out_of_range_runs_early_but_only_once():
    table = [{"depth": depth, "x": x} for depth in range(3) for x in range(10)]
    table = [row | {"is_deep": row["depth"] > 0} for row in table]

    def objective(trial):
        is_deep = trial.suggest_categorical("is_deep", [False, True])
        depth = trial.suggest_int("depth", 1, 2) if is_deep else 3
        return abs(trial.suggest_int("x", 0, 9) - 6) + depth + 0.1 * noise(trial)

    best = recommend(run(TSOCBASampler(seed=0, candidates=table), objective, 30))
    assert best.params == {"is_deep": True, "depth": 1, "x": 6}


@pytest.mark.parametrize(("sign", "n_parts"), [("<=", 2), ("==", 2), ("<=", 5), ("==", 5)])
def test_the_start_up_spreads_evenly_within_tight_rules(sign, n_parts):
    names = "abcde"[:n_parts]
    sampler = TSOCBASampler(seed=0, rules=[f"{' + '.join(names)} {sign} 1"], n_startup_trials=200)
    study = run(sampler, lambda trial: sum(trial.suggest_float(k, 0, 9) for k in names), 150)
    share = beta(1, n_parts - (sign == "=="))  # One part of a uniform point of the simplex.
    assert kstest([each["b"] for each in params_of(study)[1:]], share.cdf).statistic < 0.2


def test_a_rule_may_name_a_parameter_with_one_value():
    def objective(trial):
        parts = [trial.suggest_float(name, 0, 9) for name in "ab"]
        return parts[0] * trial.suggest_float("c", 2, 2) + noise(trial)

    study = run(TSOCBASampler(seed=0, rules=["a + b + c == 7"]), objective, 14)
    assert [sum(each.values()) for each in params_of(study)[1:]] == pytest.approx([7] * 13)


def test_an_exact_search_goes_on_along_a_long_range():
    sampler = TSOCBASampler(seed=0, rules=["a + b == 1500"], deterministic_objective=True)
    study = run(sampler, lambda t: t.suggest_int("a", 0, 3000) - t.suggest_int("b", 0, 5), 20)
    assert {each["b"] for each in params_of(study)[1:]} | {study.trials[0].params["b"]} == {
        *range(6)
    }


def total(trial):
    return -trial.suggest_int("a", 0, 4) - trial.suggest_int("b", 0, 4) + 0.1 * noise(trial)


def test_baqm_draws_no_candidate_that_breaks_the_next_samplers_rules():
    table = [{"a": a, "b": b} for a in range(5) for b in range(5)]
    sampler = BAQMSampler(candidates=table, seed=0, sampler=TSOCBASampler(rules=["a + b <= 4"]))
    assert max(sum(each.values()) for each in params_of(run(sampler, total, 14))) == 4


def test_a_design_that_breaks_the_rules_is_no_leader_to_replicate():
    study = run(RandomSampler(0), total, 12)
    study.sampler = TSOCBASampler(seed=0, rules=["a + b <= 4"])
    study.optimize(total, 5)
    study.sampler = OCBASampler(seed=0, n_candidates=3)
    study.optimize(total, 9)
    assert max(sum(each.values()) for each in params_of(study)[12:]) <= 4


def test_runs_that_break_a_rule_may_come_first_or_be_the_baseline(tmp_path):
    study = optuna.create_study(sampler=TSOCBASampler(seed=0, rules=["a + b <= 4"]))
    for b in (3, 4):
        study.enqueue_trial({"a": 4, "b": b})
    study.optimize(total, 12)
    write_report(study, tmp_path / "report.html")
    for b in (2, 4):
        assert "breaks the rule 'a + b <= 4'" in recommend(study, baseline={"a": 4, "b": b}).caveat
