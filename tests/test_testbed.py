"""The testbed: its worlds keep their word, and a quick comparison runs."""

import numpy as np
import pandas as pd
import pytest

from benchmarks import code, parts, suites
from benchmarks.__main__ import main
from benchmarks.figures import Comparison
from benchmarks.jobs.running import Run, cost_of
from benchmarks.statistics import share
from benchmarks.worlds import recorded
from benchmarks.worlds.catalogue import TASKS, cases
from benchmarks.worlds.load import load


@pytest.mark.parametrize("case", cases("generated", "tune", 22, ()), ids=lambda case: case.task)
def test_a_generated_worlds_runs_average_to_its_truth(case):
    world = load(case.family, case.task)
    design, *others = world.random_designs(30, 0)
    runs = np.array([world.run(design, seed) for seed in range(300)])
    runs = runs[np.isfinite(runs)]
    assert abs(runs.mean() - world.truth(design)) <= 4 * runs.std() / len(runs) ** 0.5 + 1e-9
    assert min(map(world.score, others)) >= world.optimum


def test_a_search_that_is_blind_to_cost_is_scored_at_the_budget(tmp_path, monkeypatch):
    monkeypatch.setenv("BENCHMARK_CACHE", str(tmp_path))
    spent, paid = [], []
    for case in cases("generated", "tune", 60, (10,)):
        run = Run("random", case := case._replace(variant="costs"))
        run.spend(10)
        trials = run.paid_for(10).study.trials
        spent.append(run.spent)
        paid.append(sum(cost_of(case, t.params, t.user_attrs["seed"]) for t in trials))
    assert np.mean(spent) > 11 and np.mean(paid) == pytest.approx(10, abs=0.5)


def test_a_pruned_search_is_scored_at_the_budget_and_under_its_pruner():
    run = Run("random", cases("generated", "tune", 1, (1,))[0]._replace(pruner="wilcoxon"))
    run.study.optimize(run.objective, 2)  # Too early to prune, so both are whole runs.
    assert len(run.paid_for(1.7).study.trials) == 2
    shorter = run.paid_for(1.3).study
    assert len(shorter.trials) == 1 and shorter.pruner is run.study.pruner


def test_no_task_or_seed_is_on_both_sides():
    for family in TASKS:
        tune, report = (cases(family, split, 200, ()) for split in ("tune", "report"))
        assert not {case.task for case in tune} & {case.task for case in report}


def test_a_recorded_choice_is_scored_on_the_runs_not_drawn(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("BENCHMARK_DATA", str(tmp_path))
    assert not suites.is_available("recorded", "toy")
    assert "Skipped recorded world toy" in capsys.readouterr().err
    rows = [
        (d, s, b, b * (10 * d + s), d / 9) for d in range(6) for s in range(3) for b in (0.5, 1)
    ]
    names = ["run_id", "seed", "budget", "performance", "hp_config.rate"]
    pd.DataFrame(rows, columns=names).to_csv(tmp_path / "toy.csv")
    world, design = recorded.world("toy"), {"rate": 0.21}
    assert (world.run(design, 2), world.truth(design)) == (-22, -21)
    same_recording, another = ({"rate": 0.23}, 2), ({"rate": 0.5}, 0)
    assert world.score(design, [same_recording, another]) == -20.5


def test_figures_on_known_outcomes(tmp_path, monkeypatch):
    monkeypatch.setenv("BENCHMARK_CACHE", str(tmp_path))
    runs = [cases("generated", "tune", 1, ())[0]._replace(seed=seed) for seed in range(4)]
    ours = [{"loss": 0.2, "truth": 0.2, "interval": (0.1, high)} for high in (0.3, 0.3, 0.3, 0.15)]
    found = Comparison(runs, {"ours": ours, "theirs": [{"loss": 0.4}] * 4})
    held, width, score = found.intervals("ours")
    assert held.tolist() == [True, True, True, False]
    assert score[3] / width[0] == pytest.approx((0.05 + 40 * 0.05) / 0.2)
    assert "0.50 (0.50 to 0.50)" in found.regret_table()


@pytest.mark.parametrize("n_runs", [1, 2])
def test_a_ratios_interval_holds_with_few_runs_of_each_task(n_runs):
    runs, rng = cases("generated", "tune", 11 * n_runs, ()), np.random.default_rng(0)
    found, rows, ends = Comparison(runs, {}), np.ones(len(runs), dtype=bool), []
    for _ in range(100):
        text = found.ratio(*rng.lognormal(0, 0.3, (2, len(runs))), rows)  # The true ratio is 1.
        ends.append([float(word.strip("()")) for word in text.split()[1::2]])
    low, high = np.log(ends).T
    assert np.mean((low <= 0) & (high >= 0)) >= 0.88
    assert np.mean(high - low) < 1.2 * 2 * 1.96 * 0.3 * (2 / len(runs)) ** 0.5


def test_a_ratio_lies_mid_way_in_its_interval_though_one_side_has_a_long_tail():
    runs, rng = cases("generated", "tune", 88, ()), np.random.default_rng(0)
    above = np.where(np.arange(88) < 11, 100, rng.uniform(1, 1.1, 88))  # One wild run a task.
    text = Comparison(runs, {}).ratio(above, np.ones(88), np.ones(88, dtype=bool))
    point, low, high = (float(word.strip("()")) for word in text.split() if word != "to")
    assert np.log(point / low) == pytest.approx(np.log(high / point), rel=0.4)


def test_studies_of_one_case_count_once_in_a_ratios_interval():
    runs = cases("generated", "tune", 33, ())
    figures = np.random.default_rng(0).lognormal(0, 0.3, (2, len(runs)))
    copies = [case._replace(source=source) for source in ("random", "tpe") for case in runs]
    once = Comparison(runs, {}).ratio(*figures, np.ones(33, dtype=bool))
    assert Comparison(copies, {}).ratio(*np.tile(figures, 2), np.ones(66, dtype=bool)) == once


def test_a_share_has_wilsons_interval():
    """With n successes in n, its lower end is n / (n + 1.96 ** 2)."""
    assert share([True] * 16) == "100% (81 to 100)" and share([False] * 16) == "0% (0 to 19)"


def test_rewording_keeps_a_fingerprint_and_an_edit_changes_it(tmp_path):
    texts = ['"""One."""\nx = 1', '"""Two."""\nx = 1  # Same.', "x = 2"]
    for index, text in enumerate(texts):
        (tmp_path / f"{index}.py").write_text(text)
    first, second, third = (code._digest({tmp_path / f"{index}.py"}) for index in range(3))
    assert first == second != third


@pytest.mark.slow
def test_a_quick_comparison_with_every_part_switched_off(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("BENCHMARK_CACHE", str(tmp_path))
    methods = ["ours", "/".join(["ours", *parts.PARTS]), "random"]
    words = [
        "compare",
        "--job",
        "search",
        "--size",
        "1",
        "--families",
        "generated",
        "--budgets",
        "25",
    ]
    main([*words, "--methods", *methods])
    first = capsys.readouterr()
    main([*words, "--methods", *methods])
    assert "| generated | 2 |" in first.out
    assert capsys.readouterr() == (first.out, "")  # All from the cache.
