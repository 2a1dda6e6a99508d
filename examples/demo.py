"""Size a production line from noisy simulations: the whole pipeline against Optuna's default."""

from collections.abc import Mapping
from importlib.util import find_spec
from typing import Any

import numpy as np
import optuna

from optuna_budget import BAQMSampler, TSOCBASampler, confirm, recommend, replication_seed
from sklearn_ext import LowFidelityKMeans

# One job arrives per hour. Each station's speed has a price, and so has a job's time in the line.
STATIONS = ["saw", "drill", "mill", "weld", "grind", "paint", "test", "pack"]
PRICES = np.array([0.1, 0.8, 5.0, 1.0, 0.15, 3.0, 0.4, 2.0])
SPREADS = np.array([0.3, 0.5, 0.4, 1.8, 0.6, 0.3, 1.5, 0.5])  # Of a job's work, over its mean.
SLOWEST, FASTEST, N_JOBS = 1.05, 6.0, 100
N_TRIALS, N_SEARCHES, N_CONFIRMING = 60, 5, 30
TODAY = dict.fromkeys(STATIONS, 2.0)  # The speeds at which the line runs now.


def simulate(design: Mapping[str, float], seed: int) -> float:
    """Return the cost per job of one run."""
    rng, speeds = np.random.default_rng(seed), np.array([design[name] for name in STATIONS])
    leaves = arrivals = rng.exponential(size=N_JOBS).cumsum()
    for speed, spread in zip(speeds, SPREADS, strict=True):
        work = rng.gamma(spread**-2, spread**2, N_JOBS) / speed
        done = work.cumsum()
        leaves = done + np.maximum.accumulate(leaves - done + work)
    return float((leaves - arrivals).mean() + speeds @ PRICES)


def queue_formula(designs: Any) -> Any:
    """The cheap model: the textbook's M/M/1 queues, which know nothing of the spreads."""
    speeds = np.asarray(designs)
    return (1 / (speeds - 1)).sum(axis=1) + speeds @ PRICES


def objective(trial: optuna.Trial) -> float:
    design = {name: trial.suggest_float(name, SLOWEST, FASTEST) for name in STATIONS}
    return simulate(design, replication_seed(trial))


def search(seed: int) -> tuple[optuna.Study, optuna.Study]:
    """Return a study of Optuna's default sampler, and one of the pipeline."""
    speeds = np.random.default_rng(seed).uniform(SLOWEST, FASTEST, (len(STATIONS), 2000))
    pipeline = BAQMSampler(
        candidates=dict(zip(STATIONS, speeds, strict=True)),
        groups=LowFidelityKMeans(models=[queue_formula]),
        sampler=TSOCBASampler(seed=seed, budget=N_TRIALS),
        seed=seed,
    )
    default = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed))
    ours = optuna.create_study(sampler=pipeline)
    for study in (default, ours):
        study.optimize(objective, n_trials=N_TRIALS)
    return default, ours


def true_cost(design: Mapping[str, float]) -> float:
    """Return the design's mean cost under seeds that no search has seen."""
    return float(np.mean([simulate(design, 2**40 + run) for run in range(1000)]))


def draw(studies: dict[str, list[optuna.Study]], results: dict[str, np.ndarray]) -> None:
    from matplotlib import pyplot

    figure, axes = pyplot.subplots(1, 2, figsize=(9, 4), sharey=True, layout="constrained")
    for ax, name in zip(axes, studies, strict=True):
        values = np.array([[trial.value for trial in study.trials] for study in studies[name]])
        claim, truth = results[name].mean(axis=0)
        dots = ax.plot(values.T, ".", color="0.7", markersize=4)
        dots[0].set_label("one simulation")
        ax.axhline(truth, color="C0", label=f"true cost of its choice, {truth:.1f}")
        ax.axhline(claim, color="C1", linestyle="--", label=f"what it claims, {claim:.1f}")
        ax.set(title=f"{name}, {len(values)} searches", xlabel="trial")
        ax.legend(loc="upper right")
    axes[0].set_ylabel("cost per job (the worst trials are cut off)")
    axes[0].set_ylim(values.min() - 1, np.quantile(values, 0.9))
    figure.savefig("demo.png", dpi=120)


def main() -> None:
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    print(f"Choosing the speeds of {len(STATIONS)} stations with {N_TRIALS} simulations.")
    print(f"One search can be lucky, so each way gets {N_SEARCHES}.")
    defaults, ours = map(list, zip(*map(search, range(N_SEARCHES)), strict=True))
    picks = [recommend(study) for study in ours]
    results = {
        "Optuna's default": np.array([(s.best_value, true_cost(s.best_params)) for s in defaults]),
        "optuna-budget": np.array([(pick.mean, true_cost(pick.params)) for pick in picks]),
    }
    if find_spec("matplotlib"):
        draw(dict(zip(results, (defaults, ours), strict=True)), results)
        print("The picture is in demo.png.")
    else:
        print("Install matplotlib to get a picture too.")
    print(f"\n{'cost per job':18}{'claims':>8}{'scores':>8}   each search, on 1,000 fresh seeds")
    for name, rows in results.items():
        claim, truth = rows.mean(axis=0)
        print(f"{name:18}{claim:8.2f}{truth:8.2f}  ", *(f"{cost:.1f}" for cost in rows[:, 1]))
    print(f"\nConfirming the first search with {N_CONFIRMING} more runs, against today's speeds:")
    print(confirm(ours[0], objective, N_CONFIRMING, baseline=TODAY))


if __name__ == "__main__":
    main()
