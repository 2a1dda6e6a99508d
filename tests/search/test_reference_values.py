"""The procedures and simulators against values computed independently of this code."""

import copy

import numpy as np
import optuna
import pytest
from scipy.stats import binomtest, ks_2samp

from benchmarks.papers import tabu_compiled, tabu_problems
from benchmarks.papers.__main__ import unpublished_differences
from benchmarks.papers.baqm import baqm_case
from benchmarks.papers.findings import level, lower
from benchmarks.papers.ranking import ranking_curves
from benchmarks.papers.tabu import SINGLE_RULES, correct_moves, new_search
from benchmarks.papers.tabu_tables import exact_loss
from benchmarks.simulators import flow_line, inventory, physicians, servers, transfer_line
from optuna_budget import TSOCBASampler
from optuna_budget.search.tabu import TabuSearch
from tests.support import notes_of

# From 4,000 runs: draws per group, then the fifth-smallest value for BAQM, all-to-best and equal.
BAQM_TABLE = {
    1: ([78.8, 8.6, 4.9, 4.0, 3.7], 3.73, 3.79, 6.73),
    2: ([71.3, 13.3, 6.3, 4.8, 4.2], 0.88, 0.99, 4.53),
    3: ([70.6, 10.9, 7.0, 5.9, 5.6], 5.45, 5.35, 7.37),
    4: ([77.0, 11.3, 4.8, 3.7, 3.2], -0.86, -0.55, 3.94),
    5: ([44.1, 27.1, 14.9, 8.5, 5.4], -0.29, -0.25, 1.14),
    6: ([29.3, 52.2, 8.8, 5.3, 4.3], 7.57, 7.71, 8.72),
}
# From 4,000 runs: the rate of correct moves, in the order of SINGLE_RULES.
MOVES_TABLE = {
    "A1": (0.926, 0.908, 0.646, 0.773),
    "A2": (0.973, 0.978, 0.964, 0.768),
    "B1": (0.990, 0.985, 0.982, 0.868),
    "B2": (0.946, 0.897, 0.986, 0.882),
}


def assert_within_error(sample, expected, rounding=0.0):
    sample = np.asarray(sample)
    error = sample.std(axis=0, ddof=1) / np.sqrt(len(sample))
    assert (np.abs(sample.mean(axis=0) - expected) <= 3.5 * error + rounding).all()


def assert_rate(hits, expected):
    assert binomtest(int(np.sum(hits)), len(hits), expected).pvalue > 0.001


@pytest.mark.parametrize("case", BAQM_TABLE)
@pytest.mark.slow
def test_baqm_table(case):
    draws, ours, greedy, equal = BAQM_TABLE[case]
    assert_within_error(baqm_case(case, "BAQM", 150), [*draws, ours], rounding=0.05)
    assert_within_error(np.array(baqm_case(case, "all to best", 50))[:, -1], greedy)
    assert_within_error(np.array(baqm_case(case, "equal", 50))[:, -1], equal)


@pytest.mark.parametrize("instance", MOVES_TABLE)
@pytest.mark.slow
def test_correct_moves_table(instance):
    for rule, expected in zip(SINGLE_RULES, MOVES_TABLE[instance], strict=True):
        hits = correct_moves(instance, rule, 6, 600, compiled=True)
        assert_rate(hits, expected)
        assert correct_moves(instance, rule, 6, 20) == hits[:20]


@pytest.mark.parametrize("allocation", ["ts-ocba", "ocba", "equal"])
@pytest.mark.parametrize(("problem", "budget"), [("inventory", 200), ("flow line", 100)])
def test_the_compiled_loop_allocates_as_the_shipped_one(problem, budget, allocation):
    rng, search = np.random.default_rng(0), new_search(problem, allocation, budget)
    scenarios = set()
    for _ in range(40):
        losses = np.array([exact_loss(problem, design) for design in search.designs])
        table = losses[:, None] * rng.normal(1, 0.05, (len(losses), budget))
        shipped, twin = search.comparison, copy.deepcopy(search.comparison)
        tabu_compiled.spend(twin, allocation, 5, table, np.arange(len(losses)), np.arange(budget))
        search.run_iteration(lambda d, t=table, c=shipped: t[search.slots[d], c.spent - 1])
        assert twin.tally.counts.tolist() == shipped.tally.counts.tolist()
        assert twin.move() == shipped.move()
        scenarios.add(shipped.move()[1] == 0)
    assert scenarios == {False, True}


def test_stored_replications_vary_as_the_simulators_own():
    rng = np.random.default_rng(0)
    for stored, fresh in (
        (
            inventory.simulate_many(np.array([(20, 53)]), 10, 1000, rng),
            [inventory.simulate(20, 53, 10, rng) for _ in range(1000)],
        ),
        (
            flow_line.simulate_many(np.array([flow_line.OPTIMUM]), 30, 1000, rng),
            [flow_line.simulate(flow_line.OPTIMUM, 30, rng) for _ in range(1000)],
        ),
    ):
        assert ks_2samp(stored[0], fresh).pvalue > 0.001


def test_verdicts_need_evidence():
    rng = np.random.default_rng(0)
    first, second, third = (rng.random((3, 5000)) < [[0.5], [0.5], [0.6]]).astype(float)
    assert level("", first, second, 0.05).verdict == "agree"
    assert level("", first[:30], second[:30], 0.05).verdict == "undecided"
    assert level("", first[:5], first[:5], 0.05).verdict == "undecided"
    assert level("", first, third, 0.05).verdict == "differ"
    assert lower("", first, second).verdict == "undecided"
    assert lower("", first, second, least=0.1).verdict == "differ"
    wrong = lower("", third, first).suspect("if level", lambda: lower("", first, second))
    assert wrong.cause().startswith("no cause is known")
    assert wrong.suspect("if turned", lambda: lower("", first, third)).cause().startswith("agrees")


def test_a_quick_run_reports_only_new_differences():
    page = "| old | 1 | 2 | **differ**: why |\n| new | 1 | 1 | agree |"
    rows = [["old", "differ"], ["new", "differ"], ["other", "undecided"]]
    assert unpublished_differences(rows, page) == ["new"]


@pytest.mark.parametrize(
    ("scenario", "budget", "expected"), [(1, 6520, 0.989), (2, 4140, 0.987), (3, 5410, 0.985)]
)
@pytest.mark.slow
def test_ranking_table(scenario, budget, expected):
    assert_rate(np.array(ranking_curves(scenario, "CmR-OCBA", 20, budget, 40))[:, -1], expected)


def test_inventory():
    policies = [(low, high) for low in range(20, 81) for high in range(40, 101) if low < high]
    assert min(policies, key=lambda policy: inventory.exact_cost(*policy)) == (20, 53)
    assert inventory.exact_cost(20, 53) == pytest.approx(111.12654, abs=5e-6)
    rng = np.random.default_rng(0)
    assert_within_error([inventory.simulate(20, 53, 500, rng) for _ in range(200)], 111.12654)


def test_flow_line():
    for line in [(6, 7, 7, 12, 8), (7, 7, 6, 8, 12)]:
        assert flow_line.exact_throughput(line) == pytest.approx(5.77612, abs=5e-6)
    assert flow_line.exact_throughput((14, 3, 3, 17, 3)) == pytest.approx(2.4)
    rng = np.random.default_rng(0)
    assert_within_error(
        [flow_line.simulate((6, 7, 7, 12, 8), 5000, rng) for _ in range(100)], 1 / 5.77612
    )


def test_transfer_line():
    assert transfer_line.throughput(1.0 * transfer_line.BEST_BUFFERS) == pytest.approx(
        0.82987, abs=5e-6
    )
    assert transfer_line.cost(transfer_line.BEST_BUFFERS) == pytest.approx(163.65, abs=0.005)


def test_server_allocation():
    assert len(np.unique(servers.all_designs(), axis=0)) == 26_334
    assert servers.jackson_time(np.array([servers.OPTIMUM])) == pytest.approx(18.08, abs=0.005)
    assert_within_error(
        [servers.Shop(1e5, seed).lead_time(servers.OPTIMUM) for seed in range(6)], 222
    )


def test_physicians_without_waiting_score_their_preferences():
    rng = np.random.default_rng(0)
    schedule = physicians.random_schedule(rng)
    assert (
        physicians.simulate(schedule, 0, rng)
        == -physicians.PREFERENCES[range(90), list(schedule)].sum()
    )
    assert physicians.simulate(schedule, 1, rng) >= 4 * 60  # Four slots a patient at the least.


@pytest.mark.parametrize("allocation", ["ts-ocba", "ocba", "equal"])
@pytest.mark.parametrize("problem", ["inventory", "flow line"])
def test_the_sampler_and_the_bare_procedure_make_the_same_moves(problem, allocation):
    if problem == "inventory":
        start, settings = (
            tabu_problems.INVENTORY_START,
            tabu_problems.inventory_settings(allocation, 170),
        )
    else:
        start, settings = (
            tabu_problems.FLOW_LINE_START,
            tabu_problems.flow_line_settings(allocation, 60),
        )

    def evaluator():
        rng = np.random.default_rng(0)
        if problem == "inventory":
            return lambda design: inventory.simulate(*design, 10, rng)
        return lambda design: flow_line.simulate(design, 30, rng)

    bare, evaluate, n_iterations = (
        TabuSearch(start, settings),
        evaluator(),
        6 if problem == "inventory" else 18,
    )
    bests = [start]
    for _ in range(n_iterations):
        bare.run_iteration(evaluate)
        bests.append(bare.best)

    names, evaluate = "abcde"[: len(start)], evaluator()

    def point(params):
        return tuple(params[name] for name in names)

    sampler = TSOCBASampler(
        guided=False,
        start=dict(zip(names, start, strict=True)),
        neighbourhood=lambda at: [
            dict(zip(names, n, strict=True)) for n in settings.neighbourhoods[0](point(at))
        ],
        tabu_rule=lambda at, to, moves: settings.is_tabu(
            point(at), point(to), [tuple(map(point, m)) for m in moves]
        ),
        tabu_tenure=settings.tenure,
        n_recent_excluded=3,
        allocation=allocation,
        trials_per_iteration=settings.budget,
    )
    study = optuna.create_study(sampler=sampler)
    study.optimize(
        lambda trial: evaluate(tuple(trial.suggest_int(name, 1, 100) for name in names)),
        n_trials=n_iterations * settings.budget + 1,
    )
    trials, positions = (
        study.get_trials(deepcopy=False),
        [n["position"] for n in notes_of(study)[:: settings.budget]],
    )
    for role, expected in (("current", bare.path), ("best", bests)):
        assert [
            start if p[role] == "start" else point(trials[p[role]].params) for p in positions
        ] == expected
