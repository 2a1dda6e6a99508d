import pickle
from itertools import permutations

import numpy as np
import optuna
import pytest

from optuna_budget import OCBASampler, TSOCBASampler, recommend, replication_seed
from tests.support import noise, notes_of, objective, params_of, run, truth

NAMES, START = "abc", {"a": 14, "b": 3, "c": 3}


def transfers(design):
    return [
        design | {i: design[i] - 1, j: design[j] + 1}
        for i, j in permutations(NAMES, 2)
        if design[i] > 1
    ]


def shares_of_20(trial):
    a, b, c = (trial.suggest_int(name, 1, 18) for name in NAMES)
    return (a - 4) ** 2 + (b - 9) ** 2 + (c - 7) ** 2 + 0.5 * noise(trial)


def test_it_beats_tpe_on_a_noisy_bowl():
    def bowl(params):
        return sum((params[f"x{i}"] - 0.2 * i - 0.1) ** 2 for i in range(4))

    def regret(sampler, seed, pick):
        def function(trial):
            return bowl(
                {f"x{i}": trial.suggest_float(f"x{i}", 0, 1) for i in range(4)}
            ) + 0.1 * noise(trial, seed)

        return bowl(pick(run(sampler(seed=seed), function, 100)))

    ours = sum(regret(TSOCBASampler, seed, lambda s: recommend(s).params) for seed in range(4))
    assert ours < 0.5 * sum(
        regret(optuna.samplers.TPESampler, seed, lambda s: s.best_params) for seed in range(4)
    )


@pytest.mark.parametrize(("guided", "n_trials"), [(True, 80), (False, 800)])
def test_a_neighbourhood_keeps_a_hard_constraint(guided, n_trials):
    study = run(
        TSOCBASampler(seed=0, start=START, neighbourhood=transfers, guided=guided),
        shares_of_20,
        n_trials,
    )
    assert params_of(study)[0] == START
    assert {sum(params.values()) for params in params_of(study)} == {20}
    assert recommend(study).params == {"a": 4, "b": 9, "c": 7}


def test_the_tabu_list_carries_the_search_over_a_hill():
    def two_valleys(trial):
        return [1, 0.5, 2, 3, 4, 3, 2, 1, 0, 1][trial.suggest_int("n", 0, 9)] + 0.01 * noise(trial)

    def best(tenure):
        sampler = TSOCBASampler(guided=False, start={"n": 0}, tabu_tenure=tenure, seed=0)
        return recommend(run(sampler, two_valleys, 300)).params["n"]

    assert (best(0), best(3)) == (1, 8)


@pytest.mark.parametrize(("guided", "n_trials"), [(True, 120), (False, 600)])
def test_a_noisy_constraint_is_respected(guided, n_trials):
    def constrained(trial):
        x, y = trial.suggest_float("x", 0, 1), trial.suggest_float("y", 0, 1)
        trial.set_constraint("sum", 1 - x - y + 0.1 * noise(trial, 1))
        return x**2 + y**2 + 0.1 * noise(trial)

    x, y = recommend(
        run(TSOCBASampler(seed=0, guided=guided), constrained, n_trials)
    ).params.values()
    assert x + y > 0.97
    assert x**2 + y**2 < 0.7  # The optimum is 0.5.


def test_a_budget_buys_a_confirmation_and_can_be_overrun():
    study = run(TSOCBASampler(seed=0, budget=100), n_trials=130)
    roles = [note["role"] for note in notes_of(study)]
    assert roles[94:100] == ["confirmation"] * 6
    assert roles.count("confirmation") == 6
    assert "neighbour" in roles[100:]
    assert truth(recommend(study).params) < 0.05


@pytest.mark.slow
def test_a_long_study_usually_finds_a_narrow_well_beside_a_broad_one():
    def function(trial, seed):
        x = trial.suggest_float("x", 0, 1)
        return min(0.5 + (x - 0.2) ** 2, 2500 * (x - 0.8) ** 2) + 0.05 * noise(trial, seed)

    studies = [run(TSOCBASampler(seed=s), lambda t, s=s: function(t, s), 500) for s in range(6)]
    assert sum(abs(recommend(study).params["x"] - 0.8) < 0.005 for study in studies) >= 5


def test_a_noiseless_objective_is_hardly_replicated():
    study = run(
        TSOCBASampler(seed=0),
        lambda t: abs(t.suggest_float("x", 0, 1) - 0.3) + t.suggest_float("y", 0, 1),
        150,
    )
    best = recommend(study)
    assert len(set(map(repr, params_of(study)[75:]))) >= 73
    assert (best.params, best.mean, best.stderr) == (study.best_params, study.best_value, 0)


@pytest.mark.slow
def test_every_short_search_finds_out_that_a_rugged_objective_is_exact():
    def rugged(trial, seed):
        sizes = [trial.suggest_int(name, 0, 30) for name in "abcd"]
        bump = 0.03 * np.random.default_rng([seed, *sizes]).normal()
        return sum((size / 30 - 0.4) ** 2 for size in sizes) + bump

    for seed in range(40):
        study = run(TSOCBASampler(seed=seed), lambda t, s=seed: rugged(t, s), 30)
        assert len(set(map(repr, params_of(study)))) <= 28  # One repeat might agree by chance.
        assert recommend(study).mean == study.best_value


@pytest.mark.slow
def test_losses_over_many_orders_of_magnitude():
    def log_loss(params):
        return 25 * sum((x - 0.3) ** 2 for x in params.values())

    held = 0
    for seed in range(50):

        def steep(trial, seed=seed):
            params = {name: trial.suggest_float(name, 0, 1) for name in NAMES}
            return np.exp(log_loss(params) + 0.2 * noise(trial, seed))

        best = recommend(run(TSOCBASampler(seed=seed), steep, 70))
        level = np.exp(log_loss(best.params) + 0.02)
        assert level < 1.2
        held += best.interval[0] < level < best.interval[1] < 2
    assert held >= 44  # At a true rate of 80%, nine sets of runs in ten have fewer.


def test_compared_designs_share_seeds_and_replications_do_not():
    def seeded(trial):
        trial.set_user_attr("seed", replication_seed(trial))
        value = objective(trial)
        assert replication_seed(trial) == trial.user_attrs["seed"]
        return value

    for sampler in (
        TSOCBASampler(seed=0),
        TSOCBASampler(seed=0, guided=False),
        OCBASampler(seed=0),
    ):
        study = run(sampler, seeded, 80)
        seeds = [trial.user_attrs["seed"] for trial in study.trials]
        assert len(set(zip(seeds, map(repr, params_of(study)), strict=True))) == 80
        assert 10 < len(set(seeds)) < 70
    study = run(optuna.samplers.TPESampler(seed=0), seeded, 20)
    assert len({trial.user_attrs["seed"] for trial in study.trials}) == 20


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"allocation": "best"}, "allocation must be one of"),
        ({"budget": 0}, "budget must be an integer of at least 1"),
        ({"seed": -1}, "seed must be"),
        ({"neighbourhood": [1]}, "neighbourhood must be a function"),
        ({"neighbourhood": transfers}, "Pass start="),
        ({"start": {"a": 1, "b": 1}}, "'c', which is missing from start"),
        ({"start": START | {"a": 40}}, "a=40 in start is outside"),
        ({"start": START, "neighbourhood": lambda design: design}, "list of parameter dicts"),
        ({"start": START, "neighbourhood": lambda d: [d | {"a": 0}]}, "a=0 in the neighbourhood"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        run(TSOCBASampler(**options), shares_of_20, 5)


def test_picks_do_not_depend_on_noise_drawn_from_the_samplers_own_seed():
    def function(trial):
        return trial.suggest_float("x", 0, 1) ** 2 + 0.05 * noise(trial, 5)

    trials = run(TSOCBASampler(seed=5), function, 250).trials[10:]
    correlation = np.corrcoef([t.params["x"] for t in trials], [noise(t, 5) for t in trials])[0, 1]
    assert abs(correlation) < 2.5 / len(trials) ** 0.5


@pytest.mark.parametrize(
    ("guided", "name"),
    [(True, name) for name in ("n_initial_replications", "step", "n_recent_excluded")]
    + [(False, name) for name in ("budget", "n_startup_trials")],
)
def test_an_argument_of_the_other_form_is_named_once(guided, name):
    with pytest.warns(UserWarning, match=f"^{name} does nothing") as caught:
        pickle.loads(pickle.dumps(TSOCBASampler(guided=guided, **{name: 7})))
        TSOCBASampler(guided=not guided, **{name: 7})
    assert [each.filename for each in caught] == [__file__]
