"""Other tools' tables keep their meaning."""

import numpy as np
import optuna
import pandas as pd
import pytest
from optuna.samplers import RandomSampler

import optuna_budget as ob
from tests.support import noise, run
from tests.tables.sheets import BEST, read, runs_of, saved, sheet


def test_our_own_facts_and_a_choice_of_none_survive(tmp_path):
    def function(trial):
        x = trial.suggest_float("x", 0, 1)
        trial.suggest_categorical("depth", [None, 3])
        trial.suggest_categorical("layers", ["256,128", "64,32"])
        ob.set_cost(trial, 1 + x), ob.set_stderr(trial, x / 10), ob.replication_seed(trial)
        return x

    study = run(RandomSampler(0), function, 20)
    for table in (frame := study.trials_dataframe(), saved(frame, tmp_path)):
        again = ob.read_results(table, direction="minimize")
        assert runs_of(again) == runs_of(study)
        assert [t.system_attrs for t in again.trials] == [t.system_attrs for t in study.trials]


def test_pruned_rows_are_no_failures_and_get_a_caveat():
    def function(trial):
        value = (trial.suggest_float("x", 0, 1) - 0.4) ** 2 + 0.1 * noise(trial)
        for step in range(3):
            trial.report(value + 2 - step, step)
            if trial.should_prune():
                raise optuna.TrialPruned
        return value

    study = run(RandomSampler(0), function, 40)
    plain = ob.read_results(study.trials_dataframe(), direction="minimize")
    assert "pruner" in ob.recommend(plain).caveat
    whole = study.trials_dataframe(("number", "value", "params", "state", "intermediate_values"))
    again = ob.read_results(whole, direction="minimize").trials
    assert [t.intermediate_values for t in again] == [t.intermediate_values for t in study.trials]


def test_named_objectives_in_alphabetical_order_are_asked_about():
    table = pd.DataFrame({"number": [0, 1], "values_cost": [1, 2], "values_gain": [3, 4]})
    table, ways = table.assign(params_x=[1, 2], state="COMPLETE"), ["maximize", "minimize"]
    with pytest.raises(ValueError, match=r"sorted.*value="):
        ob.read_results(table, direction=ways)
    assert ob.read_results(table, ["gain", "cost"], direction=ways).trials[0].values == [3, 1]


def test_rays_stopped_trials_and_repeats():
    table = pd.DataFrame({"config/lr": [0.1, 0.1, 0.3, 0.3], "config/__trial_index__": [0, 1] * 2})
    table = table.assign(
        loss=[3, 4, 9, 1], training_iteration=[8, 8, 1, 8], **{"config/loss": "l1"}
    )
    states, designs, _ = zip(
        *runs_of(ob.read_results(table, "loss", direction="minimize")), strict=True
    )
    assert states == ("COMPLETE", "COMPLETE", "PRUNED", "COMPLETE")
    assert designs[2] == designs[3] == {"lr": 0.3, "loss": "l1"}
    with pytest.raises(ValueError, match="no column of parameters in this table of Ray Tune"):
        ob.read_results(
            table[["loss", "training_iteration"]].assign(pid=7), "loss", direction="minimize"
        )


def test_tables_without_prefixes(tmp_path):
    clean = sheet().drop(columns="seed")
    other, ids = np.random.default_rng(0).random(len(clean)), [f"a{k}" for k in clean.index]
    page = pd.DataFrame({"Run ID": ids, "Name": ids, "Source Type": "LOCAL", "Status": "FINISHED"})
    page = page.join(clean).assign(haze=other)
    ax = pd.DataFrame({"trial_index": clean.index, "arm_name": ids, "trial_status": "COMPLETED"})
    ax = ax.assign(generation_node="Sobol", haze=other).join(clean[["yield", *BEST]])
    for table in (page, ax):
        assert runs_of(read(saved(table, tmp_path))) == runs_of(read(clean))


def test_mlflows_parameters_are_text():
    table = pd.DataFrame({"params.shift": ["'-0.5", "0.5", "1e-1"], "metrics.yield": [1.0, 2, 3]})
    assert [trial.params["shift"] for trial in read(table).trials] == [-0.5, 0.5, 0.1]


def test_hyperfine():
    table = pd.DataFrame(
        {"command": ["a 1", "a 2"], "mean": [2.0, 1], "stddev": 0.1, "user": [1, 2]}
    )
    for frame, best in [(table, {"command": "a 2"}), (table.assign(parameter_n=[1, 2]), {"n": 2})]:
        assert ob.recommend(ob.read_results(frame, direction="minimize")).params == best


def test_a_saved_search_tells_one_from_one_point_zero(tmp_path):
    table = pd.DataFrame(
        {"param_k": ["1", "1.0"], "params": ["{'k': 1}", "{'k': np.float64(1.0)}"]}
    )
    table = table.assign(split0_test_score=[0.5, 0.9], split1_test_score=[0.6, 0.8])
    best = ob.recommend(ob.read_results(saved(table, tmp_path)))
    assert (repr(best.params), best.n_replications) == ("{'k': 1.0}", 2)
