"""Studies on which a smooth model with normal noise is wrong: the result is right, or says so."""

import numpy as np
import optuna
import pytest
from optuna.trial import create_trial

from optuna_budget import OCBASampler, TSOCBASampler, recommend, set_stderr
from tests.support import noise, objective, run, suggest, truth

Random = optuna.samplers.RandomSampler


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "n_named"),
    [(lambda n: n / 60, 7), (lambda n: 0.8 * (n >= 40), 7), (lambda n: -0.8 * (n >= 40), 2)],
)
@pytest.mark.parametrize("sampler", [Random, TSOCBASampler])
def test_a_drift_or_a_jump_is_named(sampler, change, n_named):
    """If one design has most of the later runs, a gain may pass for that design's merit."""
    named, widths = 0, []
    for seed in range(9):
        best = recommend(run(sampler(seed=seed), lambda t: objective(t) + change(t.number), 60))
        named += (is_named := "have changed" in best.caveat)
        widths.append(0 if is_named else np.ptp(best.interval))
        assert is_named or best.interval[0] < truth(best.params) + change(59) < best.interval[1]
    assert named >= n_named and sorted(widths)[-3] < 0.7


@pytest.mark.slow
def test_studies_that_fit_raise_hardly_any_alarm():
    samplers = [Random, optuna.samplers.TPESampler, TSOCBASampler] * 7
    studies = [
        run(sampler(seed=s), lambda t, s=s: truth(suggest(t)) + 0.1 * noise(t, s), 40)
        for s, sampler in enumerate(samplers)
    ]
    caveats = [recommend(study).caveat or "" for study in studies]
    # Where nothing was repeated, naming the luckiest design is no alarm.
    assert sum(bool(caveat.partition("If the results have no noise")[0]) for caveat in caveats) <= 1


def test_a_rare_good_result_is_chosen_and_may_be_luck():
    def function(trial):
        x = [trial.suggest_float(f"x{i}", 0, 1) for i in range(8)]
        return 5 * (np.sin(90 * sum(x)) > 0.98) + 0.01 * noise(trial)

    held = doubted = 0
    for seed in range(9):
        best = recommend(run(Random(seed), function, 80, direction="maximize"))
        is_rare = np.sin(90 * sum(best.params.values())) > 0.98
        held += is_rare and -1.5 < best.interval[0] < 5 < best.interval[1] < 9
        doubted += best.interval[0] < 2.5 and "No design was repeated" in best.caveat
    assert held >= 7 and doubted >= 7


@pytest.mark.slow
def test_errors_from_two_runs_do_not_narrow_the_intervals():
    def figures(declare):
        for seed in range(6):

            def function(trial, seed=seed):
                runs = truth(suggest(trial)) + np.random.default_rng([seed, trial.number]).normal(
                    0, 0.3, 2
                )
                if declare:
                    set_stderr(trial, runs.std(ddof=1) / 2**0.5)
                return runs.mean()

            best = recommend(run(Random(seed), function, 50))
            yield truth(best.params), best.stderr

    (regret, error), (plain_regret, plain_error) = (np.mean([*figures(d)], 0) for d in (1, 0))
    assert regret < plain_regret + 0.02
    assert 0.75 < error / plain_error < 1.1


@pytest.mark.parametrize("n_trials", [20, 300])
def test_one_repeat_that_agrees_may_do_so_by_chance(n_trials):
    def function(trial):
        x = trial.suggest_float("x", 0, 1)
        return 0.1 * x + np.random.default_rng(round(1e9 * x)).normal()

    study = run(Random(0), function, n_trials)
    study.enqueue_trial(study.best_params)
    study.optimize(function, 1)
    assert recommend(study).interval[1] > study.best_value + 1  # That is likely one time in five.


def test_a_perfect_batch_beside_others_is_not_exact():
    def function(trial):
        rate = [0.9, 0.95][trial.suggest_int("k", 0, 1)]
        wins = np.random.default_rng(trial.number).random(8) < rate
        set_stderr(trial, wins.std(ddof=1) / 8**0.5)
        return wins.mean()

    study = run(OCBASampler([{"k": 0}, {"k": 1}], seed=0), function, 120, direction="maximize")
    best = recommend(study)
    assert best.params == {"k": 1}
    assert 0.88 < best.interval[0] < 0.95 < best.interval[1] < best.interval[0] + 0.12


def test_steps_that_repeat_exactly_give_their_own_value():
    def function(trial):
        return round(abs(trial.suggest_float("x", 0, 9) - 4)) / 7 + 0.1

    best = recommend(run(TSOCBASampler(seed=0), function, 30))
    assert best.interval[0] <= best.mean == 0.1 <= best.interval[1] < 0.2


@pytest.mark.parametrize("top", [1, 100])
def test_a_rate_of_successes_stays_below_its_ceiling(top):
    def function(trial):
        return top * (trial.suggest_int("n", 0, 1) > 0 and trial.number != 20)

    study = run(OCBASampler([{"n": 0}, {"n": 1}], seed=0), function, 40, direction="maximize")
    assert 0.7 * top < recommend(study).interval[0] < recommend(study).interval[1] == top


def test_a_designs_rough_and_precise_runs_together_give_its_true_mean():
    for seed in range(4):
        rng, study = np.random.default_rng(seed), optuna.create_study()
        for number in range(80):
            study.enqueue_trial({"x": number // 4 / 19})
            trial, error = study.ask(), 2.0 if number % 4 else 0.02
            set_stderr(trial, error)
            study.tell(
                trial, 4 * (trial.suggest_float("x", 0, 1) - 0.6) ** 2 + rng.normal(0, error)
            )
        best = recommend(study)
        assert best.params["x"] == pytest.approx(0.6, abs=0.1)
        assert best.mean == pytest.approx(4 * (best.params["x"] - 0.6) ** 2, abs=0.05)


@pytest.mark.parametrize("way", ["added", "copied", "enqueued"])
def test_results_in_order_of_merit_are_no_drift(way):
    def function(trial):
        x = np.array([trial.suggest_float(name, 0, 1) for name in "xyz"])
        return np.square(x - 0.4).sum() + 0.15 * noise(trial)

    study = optuna.create_study()
    for trial in sorted(run(Random(0), function, 50).trials, key=lambda trial: trial.value):
        if way == "enqueued":
            study.enqueue_trial(trial.params)
            study.tell(study.ask(trial.distributions), trial.value)
        else:
            parts = {"params": trial.params, "distributions": trial.distributions}
            study.add_trial(trial if way == "copied" else create_trial(value=trial.value, **parts))
    assert "changed" not in recommend(study).caveat


@pytest.mark.parametrize("is_copied", [False, True])
def test_a_jump_after_added_trials_points_to_a_guide(is_copied):
    def function(trial):
        return trial.suggest_float("x", 0, 1) ** 2 + 0.05 * noise(trial)

    study = optuna.create_study(sampler=Random(1))
    for t in run(Random(0), lambda trial: function(trial) + 0.4, 27).trials:
        rebuilt = create_trial(value=t.value, params=t.params, distributions=t.distributions)
        study.add_trial(t if is_copied else rebuilt)
    study.optimize(function, 20)
    assert "low_fidelity=" in recommend(study).caveat


@pytest.mark.slow
def test_an_error_that_covers_part_of_the_noise_does_no_harm():
    def function(trial):
        set_stderr(trial, 0.1)
        return 20 * (trial.suggest_float("x", 0, 1) - 0.3) ** 2 + 2 * noise(trial, seed)

    held, widths = 0, []
    for seed in range(50):
        best = recommend(run(Random(seed), function, 30))
        held += best.interval[0] <= 20 * (best.params["x"] - 0.3) ** 2 <= best.interval[1]
        widths.append(np.ptp(best.interval))
    assert held >= 44
    assert np.median(widths) < 5
