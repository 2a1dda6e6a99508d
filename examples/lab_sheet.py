"""Run an experiment by hand: read a sheet of results, and add the next batch to it."""

import csv
from pathlib import Path

import numpy as np
import optuna

from optuna_budget import explain, next_runs, read_results, recommend

SHEET = Path("runs.csv")
rng = np.random.default_rng(0)


def measure(heat: int, dose: float, solvent: str) -> float:
    """Stands in for the laboratory. The best is 60 degrees, a dose of 0.1, and ethanol."""
    loss = ((heat - 60) / 10) ** 2 + 4 * (np.log10(dose) + 1) ** 2 + 5 * (solvent != "ethanol")
    return round(80 - loss + rng.normal(0, 1), 1)


def run(designs: list[dict]) -> None:
    with SHEET.open("a", newline="") as file:
        csv.writer(file).writerows([*design.values(), measure(**design)] for design in designs)


optuna.logging.set_verbosity(optuna.logging.WARNING)
SHEET.write_text("heat,dose,solvent,yield\n")
first = [(20, 0.001, "water"), (35, 1, "ethanol"), (50, 0.01, "acetone"), (70, 0.1, "water")]
first += [(90, 0.003, "ethanol"), (80, 0.3, "acetone")]  # The first runs set the ranges.
run([{"heat": heat, "dose": dose, "solvent": solvent} for heat, dose, solvent in first])
for _ in range(5):
    run(next_runs(read_results(SHEET, "yield", direction="maximize"), 6))

optuna.logging.set_verbosity(optuna.logging.INFO)  # Shows what each column was taken for.
study = read_results(SHEET, "yield", direction="maximize")
print(recommend(study))
print(explain(study))
