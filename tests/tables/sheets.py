"""A laboratory's table, whose best setting is known."""

import itertools

import numpy as np
import pandas as pd

from optuna_budget import read_results

BEST = {"dose": 0.1, "heat": 60, "resin": "grün"}


def true_yield(design):
    loss = 3 * (np.log10(design["dose"]) + 1) ** 2 + ((design["heat"] - 60) / 15) ** 2
    return 80 - loss - 4 * (design["resin"] != "grün")


def sheet():
    grid = itertools.product((0.001, 0.01, 0.1, 1.0), (20, 40, 60, 80), ("grün", "blau"), (0, 1))
    frame = pd.DataFrame(grid, columns=["dose", "heat", "resin", "seed"])
    noise = np.random.default_rng(0).normal(0, 0.3, len(frame))
    return frame.assign(**{"yield": (frame.apply(true_yield, axis=1) + noise).round(2)})


def read(table, **options):
    return read_results(table, "yield", direction="maximize", **options)


def runs_of(study):
    return [(trial.state.name, trial.params, trial.values) for trial in study.trials]


def saved(frame, folder):
    frame.to_csv(path := folder / "t.csv", index=False)
    return path
