"""`next_runs`, and the command on a table."""

import csv
import io
import json

import numpy as np
import optuna
import pandas as pd
import pytest
from optuna.samplers import RandomSampler

from optuna_budget import BAQMSampler, TSOCBASampler, next_runs, read_results, recommend, set_cost
from optuna_budget.__main__ import main
from tests.support import noise, run, truth
from tests.tables.sheets import BEST, read, runs_of, sheet, true_yield

YIELD = "--value", "yield", "--maximize"


def command(capsys, *words):
    return main(list(map(str, words))), *capsys.readouterr()


def test_batches_find_a_setting_that_the_table_lacked():
    rng, table = np.random.default_rng(0), sheet().query("dose != 0.1 and heat != 60 and seed == 0")
    rows = table.drop(columns="seed").to_dict("records")
    assert max(map(true_yield, rows)) < 76
    for _ in range(3):
        study = read(rows)
        batch = next_runs(study, 6)
        assert len(study.trials) == len(rows) and batch == next_runs(read(rows), 6)
        assert all(d["heat"] % 20 == 0 and float(f"{d['dose']:.1g}") == d["dose"] for d in batch)
        rows += [design | {"yield": true_yield(design) + rng.normal(0, 0.3)} for design in batch]
    assert true_yield(recommend(read(rows)).params) > 79


def test_tied_leaders_are_repeated_and_waiting_runs_count():
    rng, means = np.random.default_rng(0), {"a": 10, "b": 10, "c": 0, "d": 0, "e": 1}
    rows = [{"kind": k, "yield": m + rng.normal()} for k, m in means.items() for _ in range(4)]
    assert {design["kind"] for design in next_runs(read(rows), 12)} == {"a", "b"}
    for busy, idle in ("ab", "ba"):
        waiting = [{"kind": busy, "yield": None}] * 20
        assert next_runs(read(rows + waiting), 2) == [{"kind": idle}] * 2


def test_any_study_has_next_runs_within_its_ranges():
    study = run(RandomSampler(0), n_trials=30)
    batch, distributions = next_runs(study, 10), study.trials[0].distributions
    for design in batch:
        assert all(d._contains(d.to_internal_repr(design[k])) for k, d in distributions.items())
    assert np.median(list(map(truth, batch))) < np.quantile([t.value for t in study.trials], 0.3)
    with pytest.raises(ValueError, match="n= must"):
        next_runs(study, 0)


@pytest.mark.parametrize(("separator", "mark"), [(",", "."), (";", ","), ("\t", ",")])
def test_pasted_rows_read_back_as_the_runs(separator, mark, tmp_path, capsys):
    frame, path = (
        sheet().replace({"grün": "=1+1;,", "blau": "@b"}).assign(notes=""),
        tmp_path / "t.csv",
    )
    frame.to_csv(path, index=False, sep=separator, decimal=mark)
    before, expected = path.read_text(), next_runs(read(path), 7)
    status, out, error = command(capsys, path, *YIELD, "--next", 7, "--format", "csv")
    header, *rows = csv.reader(io.StringIO(out), delimiter=separator)
    assert (status, header, path.read_text()) == (0, list(frame), before) and "a parameter" in error
    assert all(row[2].startswith("'") and int(row[3]) > 1 and not row[4] for row in rows)
    assert mark == "." or "." not in out
    path.write_text(before + out)
    assert runs_of(read(path))[len(frame) :] == [("RUNNING", run, None) for run in expected]


def test_a_design_gets_the_folds_that_it_lacks(tmp_path, capsys):
    rows = [("a", 1, 5.0), ("a", 2, 5.6), ("b", 1, 5.5), ("b", 2, 5.1)]
    rows += [("c", fold, 0.1 * fold) for fold in range(1, 6)]
    pd.DataFrame(rows, columns=["kind", "fold", "yield"]).to_csv(tmp_path / "t.csv", index=False)
    out = command(capsys, tmp_path / "t.csv", *YIELD, "--next", 2, "--format", "csv")[1]
    assert sorted(out.split()[1:]) == ["a,3,", "b,3,"]


def test_the_command_can_say_every_role(tmp_path, capfdbinary):
    frame = sheet().replace("grün", "медь").rename(columns={"seed": "rack"})
    frame = frame.assign(day=frame.index % 3, euros=frame.heat, haze=frame.heat / 25)
    frame.to_csv(path := tmp_path / "t.csv", index=False, encoding="cp1251")
    roles = [
        "--block",
        "day",
        "--seed",
        "rack",
        "--cost",
        "euros",
        "--limit",
        "haze<=2",
        "--encoding",
        "cp1251",
    ]
    status, out, error = command(capfdbinary, path, *YIELD, *roles, "--next", 3, "--format", "csv")
    lines = {" ".join(line.split()[:3]) for line in error.decode().splitlines()}
    assert {"day the block,", "rack a seed,", "euros the cost", "haze a result"} <= lines
    assert status == 0 and "медь" in out.decode("cp1251")
    found = json.loads(command(capfdbinary, path, *YIELD, *roles, "--format", "json")[1])
    assert found["params"]["heat"] == 40


def test_the_command_prints_the_columns_the_answer_and_the_runs(tmp_path, capsys):
    sheet().to_csv(path := tmp_path / "t.csv", index=False)
    out = command(capsys, path, *YIELD, "--next", 3, "--html", tmp_path / "r.html")[1]
    for words in (
        "on a log scale",
        "dose   0.1\n  heat   60\n  resin  grün",
        "42, 43",
        "Next: ",
        "Runs to do",
    ):
        assert words in out
    assert "How the table was read" in (tmp_path / "r.html").read_text()
    found = json.loads(command(capsys, path, *YIELD, "--next", 3, "--format", "json")[1])
    assert found["params"] == BEST and found["next_runs"] == next_runs(read(path), 3)


def test_a_table_without_values_gets_a_first_batch(tmp_path, capsys):
    (tmp_path / "t.csv").write_text("heat,resin,yield\n20,a,\n81,b,\n30,a,\n")
    status, out, _ = command(capsys, tmp_path / "t.csv", *YIELD, "--next", 4, "--format", "csv")
    assert status == 0 and len({*out.split()[1:], "20,a,", "81,b,", "30,a,"}) == 7


def test_the_commands_errors_name_its_options(tmp_path, capsys):
    sheet().assign(purity=lambda t: 2 * t["yield"]).to_csv(path := tmp_path / "t.csv", index=False)
    before, named = path.read_bytes(), ["--params", *BEST]
    for words, fix in [
        ([], "with --value"),
        (YIELD, "--params dose heat resin"),
        ([*YIELD[:2], *named], "--maximize or --minimize"),
        ([*YIELD, *named, "--next", 0], "--next must"),
        ([*YIELD, *named, "--html", path], "being read"),
    ]:
        status, out, error = command(capsys, path, *words)
        assert (status, out) == (1, "") and fix in error
    assert path.read_bytes() == before


def test_rounding_leaves_room_in_a_range_that_was_given():
    rows = [{"heat": heat, "salt": 0, "y": (heat - 50) ** 2} for heat in (10, 20, 30, 70, 90)]
    space = {"salt": optuna.distributions.FloatDistribution(0, 0.4)}
    study = read_results(rows, "y", direction="minimize", space=space)
    assert len({design["salt"] for design in next_runs(study, 10)}) > 3


def test_a_parameter_with_one_value_stays_in_its_branch():
    rows = [{"model": "A", "x": x, "alpha": 1, "y": (x - 5) ** 2} for x in (1, 3, 7, 9)]
    rows += [{"model": "B", "x": x, "k": 5, "y": 10 + (x - 5) ** 2} for x in (1, 3, 7, 9)]
    for design in next_runs(read_results(rows, "y", direction="minimize"), 6):
        assert design.keys() == {"model", "x", "alpha" if design["model"] == "A" else "k"}


def test_a_range_that_was_just_narrowed_is_kept():
    study = optuna.create_study(sampler=optuna.samplers.RandomSampler(0))
    for low, n_trials in [(0, 25), (0.6, 2)]:
        study.optimize(lambda t, low=low: (t.suggest_float("x", low, 1) - 0.3) ** 2, n_trials)
    assert min(design["x"] for design in next_runs(study, 5)) >= 0.6


def test_a_first_batch_keeps_to_the_neighbourhood():
    def shift(design):
        moves = [{"a": design["a"] + step, "b": design["b"] - step} for step in (-1, 1)]
        return [move for move in moves if min(move.values()) >= 0]

    sampler = TSOCBASampler(seed=0, start={"a": 5, "b": 5}, neighbourhood=shift)
    study = optuna.create_study(sampler=sampler)
    study.optimize(lambda t: t.suggest_int("a", 0, 10) - t.suggest_int("b", 0, 10), 2)
    assert [design["a"] + design["b"] for design in next_runs(study, 5)] == [10] * 5


def test_a_large_batch_is_shared_among_the_contenders():
    rng, means = np.random.default_rng(0), np.linspace(0, 3, 30)
    rows = [
        {"prompt": f"p{k}", "yield": m + rng.normal()}
        for k, m in enumerate(means)
        for _ in range(5)
    ]
    counts = pd.DataFrame(next_runs(read(rows), 100)).prompt.value_counts()
    leader = recommend(read(rows)).params["prompt"]
    assert counts.max() < 50 and counts[leader] >= 5 and len(counts) >= 4
    assert np.average([means[int(k[1:])] for k in counts.index], weights=counts) > 2.2


@pytest.mark.parametrize("spread", [0, 0.3])
def test_a_pending_batch_is_not_asked_for_again(spread):
    rng, table = np.random.default_rng(0), sheet().drop(columns="seed").sample(12, random_state=0)
    rows = table.drop_duplicates(list(BEST)).to_dict("records")
    rows = [row | {"yield": true_yield(row) + rng.normal(0, spread)} for row in rows]
    first = next_runs(read(rows), 5)
    second = next_runs(read(rows + [design | {"yield": None} for design in first]), 5)
    assert not pd.DataFrame(rows + first + second).duplicated(list(BEST)).any()


def test_a_batch_heeds_the_studys_cost_budget():
    def objective(trial):
        x, size = trial.suggest_float("x", 0, 1), trial.suggest_float("size", 0, 1)
        set_cost(trial, 100**size)
        return (x - 0.3) ** 2 - 0.02 * size + 0.01 * noise(trial)

    study = run(RandomSampler(0), objective, 15)
    free = np.mean([design["size"] for design in next_runs(study, 8)])
    study.sampler = TSOCBASampler(cost_budget=100_000)
    assert np.mean([design["size"] for design in next_runs(study, 8)]) < free - 0.2


def test_a_batch_heeds_the_studys_guide():
    def objective(trial):
        return sum((trial.suggest_float(name, 0, 1) - 0.85) ** 2 for name in "abcde")

    def loss(designs):
        return np.median([sum((x - 0.85) ** 2 for x in design.values()) for design in designs])

    study = run(RandomSampler(1), objective, 6)
    alone = loss(next_runs(study, 5))
    study.sampler = BAQMSampler(low_fidelity=run(RandomSampler(0), objective, 100))
    assert loss(next_runs(study, 5)) < alone / 2
