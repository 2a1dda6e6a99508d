"""Run a campaign by hand, from nothing: each day, read the sheet and add a batch to it."""

import csv
from pathlib import Path

import numpy as np
import optuna
from optuna.distributions import CategoricalDistribution, IntDistribution

from optuna_budget import explain, next_runs, read_results, recommend

SHEET = Path("runs.csv")
rng = np.random.default_rng(0)


def measure(water: int, oil: int, salt: int, heat: int, solvent: str) -> tuple[float, float]:
    """Stands in for the laboratory. Heat raises the yield, but above 65 it breaks the limit."""
    loss = (water - 45) ** 2 / 60 + (salt - 10) ** 2 / 20 + 8 * (solvent != "ethanol")
    return 70 + heat / 4 - loss + rng.normal(0, 0.5), heat / 34 + rng.normal(0, 0.03)


def read() -> optuna.Study:
    share = IntDistribution(10, 80, step=5)
    return read_results(
        SHEET,
        "yield",
        direction="maximize",
        space={
            "water": share,
            "oil": share,
            "salt": IntDistribution(0, 30, step=5),
            "heat": IntDistribution(20, 90, step=5),
            "solvent": CategoricalDistribution(["acetone", "ethanol", "toluene"]),
        },
        rules=["water + oil + salt == 100"],
        limits=["impurity <= 2"],
        block="day",
    )


optuna.logging.set_verbosity(optuna.logging.WARNING)
SHEET.write_text("water,oil,salt,heat,solvent,day,yield,impurity\n")
for day in range(1, 6):
    batch, weather = next_runs(read(), 8), rng.normal(0, 3)
    with SHEET.open("a", newline="") as file:
        for run in batch:
            amount, impurity = measure(**run)
            results = round(amount + weather, 1), round(impurity, 2)
            csv.writer(file).writerow([*run.values(), day, *results])

optuna.logging.set_verbosity(optuna.logging.INFO)  # Shows what each column was taken for.
study = read()
print(recommend(study))
print(explain(study))
