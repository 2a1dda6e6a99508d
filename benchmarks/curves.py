"""The picture of regret against budget."""

from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np

from benchmarks.figures import Comparison


def plot(by_budget: Mapping[int, Comparison], name: Callable[[str], str], path: Path) -> None:
    """Save each method's mean regret, in a panel per family. A band is one standard error."""
    from matplotlib.figure import Figure

    budgets, first = list(by_budget), next(iter(by_budget.values()))
    figure = Figure(figsize=(11, 5.5), layout="constrained")
    for ax, (label, rows) in zip(figure.subplots(2, 4).flat, first.groups().items(), strict=False):
        for method in first.outcomes:
            regrets = np.array([found.regrets(method)[rows] for found in by_budget.values()])
            means, errors = regrets.mean(axis=1), regrets.std(axis=1) / np.sqrt(rows.sum())
            ax.plot(budgets, means, "o-", label=name(method))
            ax.fill_between(budgets, means - errors, means + errors, alpha=0.2)
        ax.set(title=label, xticks=budgets, ylim=0)
    figure.supxlabel("trials")
    figure.supylabel("mean regret")
    figure.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=3)
    figure.savefig(path, dpi=90)
