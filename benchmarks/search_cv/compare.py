"""The searches replayed on score tables, over many seeds."""

import time
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, is_classifier
from sklearn.model_selection import (
    RandomizedSearchCV,
)

from benchmarks.cache import cached, run_all
from benchmarks.search_cv.live import live_table
from benchmarks.search_cv.tasks import N_REPEATS, NAMES, SEARCH_SEED, TRUTH_SEED, load, score_table
from benchmarks.statistics import ratio, table
from sklearn_ext import OCBASearchCV
from sklearn_ext._race import plan_race
from sklearn_ext._results import level_means, ranks
from sklearn_ext._splits import SplitSequence

N = 40  # Candidates per search.


def replay(name: str, n_seeds: int) -> list[list[float]]:
    """Return the regrets of plain 5-fold, plain 5 x 5-fold, and our search with 5N and 10N fits.

    The rows are in random order, so any recorded pass can stand for the unshuffled first one.
    Whether `cv=5` goes on to shuffle is the product's own decision, on each seed's order.
    """
    table = np.array(cached(score_table, name, SEARCH_SEED))
    truth = np.mean(cached(score_table, name, TRUTH_SEED), axis=1)
    task, regrets = load(name), []
    for seed in range(n_seeds):
        rng = np.random.default_rng(seed)
        rows = rng.permutation(len(table))[:N]
        columns = np.concatenate([5 * p + rng.permutation(5) for p in rng.permutation(N_REPEATS)])
        scores, order = table[np.ix_(rows, columns)], rng.permutation(len(task.y))
        splits = SplitSequence(
            5, task.X[order], task.y[order], is_classifier(task.estimator), {}, None
        )
        picks = [int(scores[:, :size].mean(axis=1).argmax()) for size in (5, 25)]
        picks += [replayed_choice(scores, n_fits, splits) for n_fits in (5 * N, 10 * N)]
        regrets.append((truth[rows].max() - truth[rows[picks]]).tolist())
    return regrets


def replayed_choice(scores: np.ndarray, max_fits: int, splits: SplitSequence) -> int:
    """Return the row that the search chooses, where the columns are the scores on its splits."""
    length = min(splits.length, scores.shape[1])
    race = plan_race(len(scores), 2, max_fits, splits.per_pass, length, refit=False)
    scores = scores[:, [splits.number(turn) for turn in range(int(length))]]
    while fits := race.next_round():
        race.tell(fits, [scores[fit] for fit in fits])
    given = np.arange(length) < race.counts[:, None]
    means = level_means(np.where(given, scores, np.nan), given, np.ones(len(scores.T), bool))
    return int(ranks(np.where(race.counts < splits.per_pass, np.nan, means), race.counts).argmin())


class _Busy(BaseEstimator):
    """Takes 20 ms of processor time to fit."""

    def __init__(self, level: float = 0.0) -> None:
        self.level = level

    def fit(self, X: Any, y: Any) -> "_Busy":
        end = time.process_time() + 0.02
        while time.process_time() < end:
            pass
        return self

    def score(self, X: Any, y: Any) -> float:
        return self.level + float(y.mean())


def overhead() -> list[float]:
    """Return the time beyond the fits, as a share of theirs, for the plain search and ours."""
    X, grid, shares = np.random.default_rng(0).random((1000, 10)), {"level": np.arange(N) / N}, []
    for kind in (RandomizedSearchCV, OCBASearchCV):
        start = time.process_time()
        search = kind(_Busy(), grid, n_iter=N, refit=False).fit(X, X[:, 0])
        shares.append(
            (time.process_time() - start) / (0.02 * getattr(search, "n_fits_", 5 * N)) - 1
        )
    return shares


def tables(n_jobs: int = 2) -> dict[str, str]:
    """Return the tables by name."""
    names, n_seeds = NAMES, 500
    replays = run_all(replay, [(name, n_seeds) for name in names], n_jobs)
    columns = np.array(list(replays.values())).transpose(2, 0, 1)
    groups = [(name, slice(i, i + 1)) for i, name in enumerate(names)] + [("**all**", slice(None))]
    tasks, rows = np.broadcast_to(np.c_[list(names)], columns.shape[1:]), []
    for name, at in groups:
        labels = tasks[at].ravel(), np.zeros(tasks[at].size)
        pairs = [(columns[a, at].ravel(), columns[b, at].ravel()) for a, b in [(2, 0), (3, 1)]]
        rows.append([name, *(ratio(*pair, *labels, 1e-9) for pair in pairs)])
    header = ["task", "200 fits, over 5-fold (200)", "400 fits, over 5 x 5-fold (1,000)"]
    return {
        "search-cv": table(header, rows),
        "search-cv-live": live_table("report", 10, n_jobs),
        "search-cv-overhead": table(
            ["RandomizedSearchCV", "OCBASearchCV"], [[f"{share:.1%}" for share in cached(overhead)]]
        ),
    }
