"""Every sampler on every kind of space and number."""

import json
import math

import numpy as np
import optuna
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from optuna_budget import BAQMSampler, OCBASampler, TSOCBASampler, rank, recommend
from optuna_budget.answers.reading import Reading
from optuna_budget.model.surrogate import close_look
from optuna_budget.search.guided.branches import rival_branch
from optuna_budget.search.guided.proposals import Proposals
from optuna_budget.space.dimensions import Dimension, Space
from tests.support import SAMPLERS, noise, notes_of, objective, params_of, run, suggest, truth

FREE = [kind for kind in SAMPLERS if "table" not in kind]


def everything(trial):
    loss = (trial.suggest_float("float", -1, 2) - 0.5) ** 2
    loss += 0.1 * abs(math.log10(trial.suggest_float("log", 1e-6, 1, log=True)) + 3)
    loss += trial.suggest_float("stepped", -1, 1, step=0.1) ** 2
    loss += 0.01 * trial.suggest_int("int", -4, 8, step=3)
    loss += 0.01 * trial.suggest_int("log int", 1, 64, log=True)
    loss += trial.suggest_categorical("mixed", [None, True, "a", 2.5, float("nan")]) is None
    loss += trial.suggest_int("single", 3, 3)
    if trial.suggest_categorical("branch", [True, False]):
        loss += trial.suggest_float("left", 0, 1)
    else:
        loss += 0.2 * trial.suggest_int("right", 0, 5)
    return loss + 0.2 * noise(trial)


@pytest.mark.parametrize("kind", FREE)
def test_values_are_native_and_in_range(kind):
    study = run(SAMPLERS[kind](), everything, 70)
    for trial in study.trials:
        for name, value in trial.params.items():
            distribution = trial.distributions[name]
            assert type(value) in (int, float, str, bool, type(None))
            assert distribution._contains(distribution.to_internal_repr(value))
    assert json.loads(json.dumps(notes_of(study))) == notes_of(study)
    assert repr(recommend(study).params) in map(repr, params_of(study))


@pytest.mark.parametrize("kind", ["guided", "tabu", "ranking"])
def test_a_replication_repeats_conditional_parameters_exactly(kind):
    study = run(SAMPLERS[kind](), everything, 70)
    seen = list(map(repr, params_of(study)))
    repeats = [i for i, note in enumerate(notes_of(study)) if note.get("replication")]
    assert len(repeats) >= 5
    assert all(seen[i] in seen[:i] for i in repeats)


def test_a_replication_keeps_another_samplers_rounding_error():
    def stepped(trial):
        return -trial.suggest_float("x", 0, 0.7, step=0.1)

    study = run(optuna.samplers.RandomSampler(0), stepped, 40)
    first = {trial.params["x"] for trial in study.trials}
    assert 0.30000000000000004 in first
    study.sampler = OCBASampler()
    study.optimize(stepped, n_trials=20)
    assert {trial.params["x"] for trial in study.trials} == first


def test_seed_fixes_the_trials_in_both_directions(kind):
    first = params_of(run(SAMPLERS[kind]()))
    assert params_of(run(SAMPLERS[kind]())) == first
    mirrored = run(SAMPLERS[kind](), lambda trial: -objective(trial), direction="maximize")
    assert params_of(mirrored) == first
    assert kind == "ranking-table" or params_of(run(SAMPLERS[kind](1))) != first


def test_roles_show_in_the_dataframe(kind):
    roles = run(SAMPLERS[kind](), n_trials=20).trials_dataframe()["system_attrs_optuna_budget:role"]
    word = {"baqm": "group", "ranking": "replication"}.get(kind.split("-")[0], "iteration")
    assert word in roles.iloc[-1]


@pytest.mark.parametrize("kind", [k for k in SAMPLERS if not k.startswith(("guided", "ranking"))])
def test_a_multi_objective_study_is_refused(kind):
    study = optuna.create_study(directions=["minimize"] * 2, sampler=SAMPLERS[kind]())
    with pytest.raises(ValueError, match=r"multi-objective .* pareto_front"):
        study.optimize(lambda trial: (objective(trial), 0), n_trials=1)


@pytest.mark.slow
def test_the_units_of_the_objective_do_not_matter(kind):
    plain = recommend(run(SAMPLERS[kind]()))
    for scale, offset in [(1e-12, 0), (1e12, 0), (1e-3, 1e9)]:
        best = recommend(run(SAMPLERS[kind](), lambda t, a=offset, b=scale: a + b * objective(t)))
        assert truth(best.params) <= truth(plain.params) + 0.1
        assert (best.mean - offset) / scale == pytest.approx(truth(best.params), abs=0.2)


@pytest.mark.parametrize("value", [0.0, 7.5])
def test_a_constant_objective(kind, value):
    study = run(SAMPLERS[kind](), lambda trial: value + 0 * truth(suggest(trial)))
    assert recommend(study).mean == value
    assert len({repr(params) for params in params_of(study)}) >= 6


def test_exact_ties(kind):
    study = run(SAMPLERS[kind](), lambda trial: float(suggest(trial)["x"] > 0.6), 50)
    values = sorted({repr(trial.params): trial.value for trial in study.trials}.values())
    assert [design.params["x"] > 0.6 for design in rank(study, 2)] == values[:2]


@pytest.mark.parametrize("kind", FREE)
def test_a_space_that_is_used_up(kind):
    def function(trial):
        return trial.suggest_int("n", 0, 2) + 0.2 * noise(trial)

    found = [recommend(run(SAMPLERS[kind](seed), function, 90)) for seed in range(2)]
    assert [best.params for best in found] == [{"n": 0}] * 2
    # The published tabu search keeps its best design's samples, and spends on the neighbours.
    assert np.mean([best.n_replications for best in found]) >= (10 if kind == "tabu" else 15)


@pytest.mark.parametrize("kind", FREE)
def test_an_objective_without_parameters(kind):
    study = run(SAMPLERS[kind](), lambda t: t.suggest_int("n", 1, 1) + noise(t), 30)
    assert recommend(study).mean == pytest.approx(np.mean([t.value for t in study.trials]))


@pytest.mark.parametrize("kind", FREE)
def test_a_range_that_depends_on_another_parameter(kind):
    def nested(trial):
        low = trial.suggest_float("low", 0, 0.9)
        return (low - 0.5) ** 2 + (trial.suggest_float("high", low, 1) - 0.8) ** 2

    studies = [run(SAMPLERS[kind](seed), nested, 60) for seed in range(5)]
    assert all(params["low"] <= params["high"] for s in studies for params in params_of(s))
    assert np.median([recommend(study).mean for study in studies]) < 0.06


@pytest.mark.parametrize("kind", FREE)
def test_a_parameter_added_half_way(kind):
    study = run(SAMPLERS[kind](), n_trials=25)
    study.optimize(lambda t: objective(t) + t.suggest_float("late", -1, 0), n_trials=40)
    assert "late" in recommend(study).params


@pytest.mark.parametrize("seed", range(3))
def test_the_search_does_not_aim_at_a_point_that_a_range_forbids(seed):
    def triangle(trial):
        a = trial.suggest_int("a", 0, 20)
        return -(a + 1) * (trial.suggest_int("b", 0, 20 - a) + 1) ** 2

    study = run(TSOCBASampler(seed=seed), triangle, 80)
    assert params_of(study).count({"a": 20, "b": 0}) <= 3
    assert study.best_params == {"a": 6, "b": 14}


def test_the_search_follows_a_range_that_was_moved():
    n_settled = 0
    for seed in range(4):
        study = run(TSOCBASampler(seed=seed), lambda t: (t.suggest_float("x", 0, 1) - 0.2) ** 2, 30)
        study.optimize(lambda t: (t.suggest_float("x", 5, 9) - 8) ** 2 + 1, n_trials=40)
        moved = np.array([params["x"] for params in params_of(study)[30:]])
        assert np.abs(moved - 8).min() < 0.05
        n_settled += abs(np.median(moved[-15:]) - 8) < 0.5
    assert n_settled >= 3


@pytest.mark.parametrize("kind", FREE)
@pytest.mark.slow
def test_a_hundred_parameters_and_a_thousand_categories(kind):
    def wide(trial):
        loss = sum(trial.suggest_float(f"x{i}", 0, 1) for i in range(99))
        return loss + trial.suggest_categorical("c", range(1000)) / 1000

    study = run(SAMPLERS[kind](), wide, 35)
    assert recommend(study).mean < np.mean([trial.value for trial in study.trials[:8]])
    assert len(json.dumps(notes_of(study))) < 1000 * 35


@pytest.mark.parametrize("sampler", [TSOCBASampler, BAQMSampler])
def test_a_space_beyond_the_limits_is_refused(sampler):
    study = optuna.create_study(sampler=sampler())
    with pytest.raises(ValueError, match="limits are 500 and 5000"):
        study.optimize(lambda trial: trial.suggest_categorical("c", range(5001)), n_trials=2)
    assert study.best_trial.number == 0


@settings(derandomize=True, deadline=None)
@given(st.integers(1, 50), st.integers(1, 500), st.integers(1, 7), st.booleans(), st.floats(0, 1))
def test_the_unit_cube_round_trips(low, n_steps, step, log, unit):
    step = 1 if log else step
    space = Space([Dimension("n", low, low + n_steps * step, log, step, integer=True)])
    params = space.decode(np.array([unit]))
    assert params["n"] in range(low, low + n_steps * step + 1, step)
    assert space.decode(space.encode([params])[0]) == params


def test_a_choice_added_half_way_gets_turns_while_an_older_design_leads():
    def before(trial):
        return (trial.suggest_float("old", 0, 1) - 0.5) ** 2 + 0.001 * noise(trial)

    def after(trial):
        if trial.suggest_categorical("family", ["old", "new"]) == "old":
            return before(trial)
        return 1 + sum((trial.suggest_float(name, 0, 1) - 0.2) ** 2 for name in "abc")

    study = run(TSOCBASampler(seed=0), before, 30)
    for family in ("old", "new", "old", "new"):
        study.enqueue_trial({"family": family, "old": 0.1})
    study.optimize(after, 4)
    reading = Reading(study, "test")
    proposals = Proposals(close_look(reading.ledgers, reading.space), reading.ledger, {})
    older = reading.ledger.design_of(study.best_trial.number)
    assert "family" not in study.best_params
    assert "family" in rival_branch(proposals, older, np.random.default_rng(0))
