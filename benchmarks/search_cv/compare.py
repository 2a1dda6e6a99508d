"""The searches replayed on score tables, over many seeds, and run live, over a few."""

import time
import warnings
from typing import Any

import numpy as np
import optuna
from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution
from sklearn.base import BaseEstimator, is_classifier
from sklearn.experimental import enable_halving_search_cv  # noqa: F401
from sklearn.model_selection import (
    HalvingRandomSearchCV,
    RandomizedSearchCV,
)

from benchmarks.cache import cached, run_all
from benchmarks.search_cv.tasks import N_REPEATS, NAMES, SEARCH_SEED, TRUTH_SEED, load, score_table
from benchmarks.statistics import ratio, table, with_interval
from sklearn_ext import OCBASearchCV
from sklearn_ext._race import plan_race
from sklearn_ext._results import level_means, ranks
from sklearn_ext._splits import SplitSequence

N = 40  # Candidates per search.
LIVE = ["RandomizedSearchCV", "OCBASearchCV", "HalvingRandomSearchCV", "OptunaSearchCV"]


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
    return int(ranks(means, race.counts, splits.per_pass).argmin())


def _for_optuna(distribution: Any) -> Any:
    if isinstance(distribution, list):
        return CategoricalDistribution(distribution)
    low, high = distribution.support()
    if distribution.dist.name == "randint":
        return IntDistribution(int(low), int(high))
    return FloatDistribution(low, high, log=distribution.dist.name != "uniform")


def live(method: str, name: str, seed: int) -> list[float]:
    """Return a real search's regret against the pool's best, its fits and its seconds."""
    from optuna_integration import OptunaSearchCV

    warnings.simplefilter("ignore")
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    task = load(name)
    order = np.random.default_rng(seed).permutation(len(task.y))
    shared: dict[str, Any] = {"cv": 5, "random_state": seed + 2, "refit": False}
    if method == "OptunaSearchCV":
        space = {key: _for_optuna(value) for key, value in task.space.items()}
        search = OptunaSearchCV(task.estimator, space, n_trials=N, **shared)
    elif method == "HalvingRandomSearchCV":
        search = HalvingRandomSearchCV(task.estimator, task.space, **shared)
    else:
        kind = OCBASearchCV if method == "OCBASearchCV" else RandomizedSearchCV
        search = kind(task.estimator, task.space, n_iter=N, **shared)
    start = time.process_time()
    search.fit(task.X[order], task.y[order])
    seconds = time.process_time() - start
    n_fits = getattr(search, "n_fits_", None) or 5 * len(search.cv_results_["mean_test_score"])
    best = np.mean(cached(score_table, name, TRUTH_SEED), axis=1).max()
    return [best - float(np.mean(task.scores(search.best_params_, TRUTH_SEED))), n_fits, seconds]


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
    names, n_seeds, n_live = NAMES, 500, 12
    replays = run_all(replay, [(name, n_seeds) for name in names], n_jobs)
    columns = np.array(list(replays.values())).transpose(2, 0, 1)
    groups = [(name, slice(i, i + 1)) for i, name in enumerate(names)] + [("**all**", slice(None))]
    tasks, rows = np.broadcast_to(np.c_[list(names)], columns.shape[1:]), []
    for name, at in groups:
        labels = tasks[at].ravel(), np.zeros(tasks[at].size)
        pairs = [(columns[a, at].ravel(), columns[b, at].ravel()) for a, b in [(2, 0), (3, 1)]]
        rows.append([name, *(ratio(*pair, *labels, 1e-9) for pair in pairs)])
    runs = run_all(
        live, [(m, name, s) for m in LIVE for name in names for s in range(n_live)], n_jobs
    )
    figures = np.array(list(runs.values())).reshape(len(LIVE), len(names), n_live, 3)
    means, by_shuffle = figures.mean(axis=2), 100 * figures[..., 0].mean(axis=1)
    live_rows = [
        [name, *(f"{100 * r:.2f}" for r in means[:, i, 0])] for i, name in enumerate(names)
    ]
    regrets, fits, seconds = means.mean(axis=1).T
    leads = by_shuffle - by_shuffle[LIVE.index("OCBASearchCV")]
    live_rows += [
        ["**mean regret**", *(f"{100 * r:.2f}" for r in regrets)],
        ["above ours by", *(with_interval(x, 2) if x.any() else "" for x in leads)],
        ["fits", *(f"{n:.0f}" for n in fits)],
        ["seconds", *(f"{s:.2f}" for s in seconds)],
    ]
    header = ["task", "200 fits, over 5-fold (200)", "400 fits, over 5 x 5-fold (1,000)"]
    return {
        "search-cv": table(header, rows),
        "search-cv-live": table(["task", *LIVE], live_rows),
        "search-cv-overhead": table(LIVE[:2], [[f"{share:.1%}" for share in cached(overhead)]]),
    }
