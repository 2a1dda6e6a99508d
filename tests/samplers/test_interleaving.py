"""Two workers do anything in any order. Those of a twin study do the same, but never restart."""

import math
from collections import Counter

import optuna
import pytest
from hypothesis import HealthCheck, Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)
from optuna.trial import TrialState

from optuna_budget import BAQMSampler, OCBASampler, TSOCBASampler, rank
from optuna_budget.study.history import History
from tests.support import SAMPLERS, noise, params_of

ROWS = [{"a": a, "b": 30 - a} for a in range(31)]
FEW = ROWS[::6]


def transfers(design):
    return [row for row in ROWS if 0 < abs(row["a"] - design["a"]) <= 2]


RULE = {"seed": 0, "start": ROWS[3], "neighbourhood": transfers}
CASES = {  # A sampler, and the designs that it must keep to.
    "guided": (lambda: TSOCBASampler(**RULE), ROWS),
    "tabu": (lambda: TSOCBASampler(**RULE, guided=False, n_initial_replications=2, step=3), ROWS),
    "baqm-table": (lambda: BAQMSampler(candidates=ROWS * 2, n_startup_trials=999, seed=0), None),
    "ranking-table": (lambda: OCBASampler(FEW, n_initial_replications=2, seed=0), FEW),
    **{kind: (SAMPLERS[kind], None) for kind in ("baqm", "ranking", "quantile", "lookahead")},
}
WORKER, PLACE = st.integers(0, 1), st.integers(0, 99)


def evaluate(trial):
    return abs(trial.suggest_int("a", 0, 30) - 20) + trial.suggest_int("b", 0, 30) + noise(trial)


class Workers(RuleBasedStateMachine):
    def __init__(self, kind):
        super().__init__()
        self.kind, (self.make, self.allowed) = kind, CASES[kind]
        self.storages = [optuna.storages.InMemoryStorage() for _ in range(2)]
        self.twins = [[self.load(storage) for _ in range(2)] for storage in self.storages]
        self.pending, self.told, self.history = [], {}, History(1.0)

    def load(self, storage):
        return optuna.create_study(
            study_name="s", storage=storage, sampler=self.make(), load_if_exists=True
        )

    @rule(worker=WORKER, names=st.lists(st.sampled_from(["", "a", "ab"]), min_size=1, max_size=3))
    def ask(self, worker, names):
        for drawn in names:
            self.pending.append([workers[worker].ask() for workers in self.twins])
            for trial in self.pending[-1]:
                for name in drawn:
                    trial.suggest_int(name, 0, 30)

    @precondition(lambda self: self.pending)
    @rule(place=PLACE)
    def tell(self, place):
        for trial in self.pending.pop(place % len(self.pending)):
            self.told[trial.number] = evaluate(trial)
            trial.study.tell(trial, self.told[trial.number])

    @rule(worker=WORKER, n_trials=st.integers(1, 6))
    def run(self, worker, n_trials):
        for _ in range(n_trials):
            self.ask(worker, [""])
            self.tell(-1)

    @precondition(lambda self: self.pending)
    @rule(place=PLACE, end=st.sampled_from(["fail", "prune", "retry"]))
    def lose(self, place, end):
        for trial in self.pending.pop(place % len(self.pending)):
            state = TrialState.PRUNED if end == "prune" else TrialState.FAIL
            dead = trial.study.tell(trial, state=state)
            if end == "retry":
                optuna.storages.RetryHeartbeatStaleTrialCallback()(trial.study, dead)

    @rule(row=st.sampled_from(FEW), whole=st.booleans())
    def enqueue(self, row, whole):
        for workers in self.twins:
            workers[0].enqueue_trial(row if whole else {"a": row["a"]})

    @rule(worker=WORKER)
    def reload(self, worker):
        self.twins[0][worker] = self.load(self.storages[0])

    @invariant()
    def each_result_counts_once(self):
        list(self.history.read(self.twins[0][0].get_trials(deepcopy=False)))
        pairs = zip(self.history.ledger.tickets, self.history.ledger.losses, strict=True)
        assert sorted(p for p in pairs if not math.isnan(p[1])) == sorted(self.told.items())

    @invariant()
    def hard_rules_hold(self):
        designs = params_of(self.twins[0][0])
        assert self.allowed is None or all(designs[n] in self.allowed for n in self.told)
        if self.kind == "baqm-table":  # Until the rows run out, and TPE takes over.
            trials = self.twins[0][0].get_trials(deepcopy=False)[: len(ROWS)]
            assert all(trial.params in ROWS for trial in trials if trial.number in self.told)

    @invariant()
    def restarts_change_nothing(self):
        assert params_of(self.twins[0][0]) == params_of(self.twins[1][0])

    def teardown(self):
        if self.kind == "ranking-table":
            while self.pending:
                self.tell(0)
            self.run(0, 30)
            study = self.twins[0][0]
            counts = Counter(params_of(study)[number]["a"] for number in self.told)
            assert {d.params["a"]: d.n_replications for d in rank(study, len(FEW))} == counts


@pytest.mark.parametrize("kind", CASES)
def test_any_interleaving_keeps_the_promises(kind):
    options = settings(
        derandomize=True,
        max_examples=8,
        stateful_step_count=50,
        deadline=None,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )
    run_state_machine_as_test(lambda: Workers(kind), settings=options)
