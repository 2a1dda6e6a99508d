"""Scripts that work under Optuna's own samplers work under ours. These also run on Optuna 4."""

import json

import numpy as np
import optuna
import pytest
from optuna.distributions import IntDistribution

import optuna_budget as ob
from optuna_budget.study.history import History
from optuna_budget.study.optuna_api import constraints_of
from tests.support import SAMPLERS, STATE, noise, objective, params_of, run, suggest

Random = optuna.samplers.RandomSampler
DRAWING = [kind for kind in SAMPLERS if "table" not in kind]


@pytest.mark.parametrize("kind", DRAWING)
def test_the_ends_of_a_continuous_range_are_never_drawn(kind):
    def function(trial):
        a, b = trial.suggest_float("a", 0, 1), trial.suggest_float("b", 1e-3, 1, log=True)
        c = trial.suggest_float("c", a, 2)
        assert 0 < a < c < 2 and 1e-3 < b < 1
        return a - b + c + 0.001 * noise(trial)

    study = run(SAMPLERS[kind](), function, 300 if kind == "tabu" else 60)
    assert kind not in ("guided", "tabu") or min(p["a"] for p in params_of(study)) < 1e-4


@pytest.mark.filterwarnings("ignore:No design looks feasible")
def test_every_sampler_takes_a_constraints_func(kind):
    sampler = SAMPLERS[kind]()
    sampler = type(sampler)(
        **sampler._arguments | {"constraints_func": lambda t: [0.45 - t.params["x"]]}
    )
    study = run(sampler)
    assert all(constraints_of(t) == {"0": 0.45 - t.params["x"]} for t in study.trials)
    best = ob.recommend(study)
    assert best.constraints["0"] == pytest.approx(0.45 - best.params["x"], abs=0.01)


@pytest.mark.parametrize("step_of", [lambda i, size: i, lambda i, size: (i + 1) * 24 // size])
def test_whole_runs_with_fewer_reports_keep_their_values(step_of):
    def function(trial):
        size = trial.suggest_categorical("size", [6, 12, 24])
        values = size / 100 + trial.suggest_float("x", 0, 0.01) + np.linspace(0, 1, size)
        for i, value in enumerate(values + 0.001 * noise(trial)):
            trial.report(value, step_of(i, size))
        return values.mean() + 0.001 * noise(trial)

    best = ob.recommend(run(Random(0), function, 20))
    assert (best.params["size"], best.mean) == (6, pytest.approx(0.56, abs=0.01))


@pytest.mark.parametrize("is_loaded", [False, True])
def test_a_partial_mean_is_not_recommended(is_loaded):
    def function(trial):
        x, order = (
            trial.suggest_float("x", 0, 1),
            np.random.default_rng(trial.number).permutation(20),
        )
        values = (x + order)[: 20 if x < 0.4 or trial.number < 3 else 6]
        for instance, value in zip(order.tolist(), values, strict=False):
            trial.report(value, instance)
        return values.mean()

    study = run(
        Random(0), function, 30, pruner=None if is_loaded else optuna.pruners.WilcoxonPruner()
    )
    best = ob.recommend(study)
    assert study.best_params["x"] > 0.4 > best.params["x"]
    assert best.mean == pytest.approx(9.5 + best.params["x"], abs=0.05)


@pytest.mark.skipif(optuna.__version__ < "5", reason="set_constraint is new in Optuna 5")
def test_a_retry_does_not_measure_its_inherited_constraint_again():
    study, history = optuna.create_study(), History(1.0)
    for state in ("FAIL", "FAIL", "COMPLETE"):
        suggest(trial := study.ask())
        if not trial.number:
            trial.set_constraint("c", 0.3)
        ended = study.tell(
            trial, 1.0 if state == "COMPLETE" else None, optuna.trial.TrialState[state]
        )
        if state == "FAIL":
            optuna.storages.RetryHeartbeatStaleTrialCallback()(study, ended)
    list(history.read(study.trials))
    assert history.ledger.constraints == {"c": {0: 0.3}}


@pytest.mark.parametrize("seed", range(3))
def test_a_space_is_used_up_once_if_the_storage_shuffles_parameters(seed, monkeypatch):
    def function(trial):
        a = trial.suggest_int("a", 0, 3)
        b = trial.suggest_int("b", a, 3)
        return np.sin(seed + 5 * a + 3 * b + (b == 3 and trial.suggest_int("c", 0, 2)))

    rng, read = np.random.default_rng(seed), History.read

    def shuffled(history, trials):
        for trial in trials:
            names = rng.permutation(list(trial.distributions)).tolist()
            trial.distributions = {name: trial.distributions[name] for name in names}
        return read(history, trials)

    monkeypatch.setattr(History, "read", shuffled)
    study = optuna.create_study(sampler=ob.TSOCBASampler(seed=seed, deterministic_objective=True))
    ranges = {"b": IntDistribution(1, 3), "a": IntDistribution(0, 3)}
    study.add_trial(optuna.create_trial(params={"b": 2, "a": 1}, distributions=ranges, value=0))
    study.optimize(function, 50)
    assert len(study.trials) == len({frozenset(p.items()) for p in params_of(study)}) == 6 + 4 * 3


def test_notes_stay_small_with_long_choices_and_many_features():
    prompts = [f"{i} " + "word " * 20_000 for i in range(3)]
    study = run(ob.TSOCBASampler(seed=0), lambda t: len(t.suggest_categorical("p", prompts)), 3)
    assert max(len(json.dumps(t.system_attrs[STATE])) for t in study.trials) < 300

    rows = [{"x": x} for x in np.linspace(0, 1, 50)]
    study = run(Random(0), function := lambda t: t.suggest_float("x", 0, 1) + noise(t), 700)
    labels = [f"group {i % 8}" for i in range(50)]
    study.sampler = ob.BAQMSampler(candidates=rows, groups=labels, sampler=ob.TSOCBASampler(seed=0))
    study.optimize(function, 1)
    note = study.trials[-1].system_attrs[STATE]
    assert note["features"]
    assert len(json.dumps(note)) < 10_000


@pytest.mark.parametrize(
    "save", [lambda x: float(np.float32(x)), lambda x: f"{x:.9g}", "{:g}".format]
)
def test_choices_saved_with_fewer_digits_are_told_apart(save):
    choices = [1 / 3, 1 / 7, 1e-3 / 3]
    sampler = ob.OCBASampler([{"rate": save(choice)} for choice in choices], seed=0)
    study = run(sampler, lambda t: t.suggest_categorical("rate", choices) + 0.01 * noise(t), 15)
    assert [design.params["rate"] for design in ob.rank(study, 3)] == sorted(choices)


@pytest.mark.parametrize("names", ["sS", "Ss"])
def test_one_column_does_not_feed_two_parameters(names):
    with pytest.raises(ValueError, match="a column of exactly its name"):
        run(
            ob.OCBASampler([{"s": 1}, {"s": 2}]),
            lambda t: sum(t.suggest_int(k, 0, 9) for k in names),
            1,
        )


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: ob.recommend("my-study"), "study must be"),
        (lambda: ob.rank("postgresql://me:secret@host/db", 2), "got a str. Open"),
        (lambda: ob.pareto_front(None), "study must be"),
        (lambda: ob.confirm(objective, optuna.create_study(), 9), "objective must be"),
        (lambda: ob.QuantilePartitionSampler().best_region("name"), "study must be"),
        (lambda: ob.BAQMSampler(sampler=ob.TSOCBASampler), "sampler must be"),
        (lambda: ob.TSOCBASampler(constraints_func=[0.0]), "constraints_func must be"),
        (lambda: ob.replication_seed(3), "trial must be"),
        (lambda: ob.set_stderr(0.1, optuna.create_study().ask()), "trial must be"),
    ],
)
def test_an_argument_of_the_wrong_type_is_named(call, words):
    with pytest.raises(TypeError, match=words):
        call()


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_huge_reports_leak_no_warning():
    def function(trial):
        value = objective(trial)
        for step in range(3):
            trial.report(1e200 * value if trial.params["x"] > 0.7 else value, step)
            if step < 2 and trial.should_prune():
                raise optuna.TrialPruned
        return value

    found = [ob.recommend(run(ob.TSOCBASampler(seed=seed), function, 30)) for seed in range(7)]
    assert all(best.params["x"] <= 0.7 and np.isfinite(best.interval).all() for best in found)
    assert np.median([best.mean for best in found]) < 1
