"""Plots of a study, with matplotlib (the `plots` extra).

Each takes a study and returns its Axes. Those with one panel can draw on your own `ax`.
"""

from optuna_budget.views.answer_plots import plot_front, plot_history, plot_ranking
from optuna_budget.views.effect_plots import plot_effects
from optuna_budget.views.group_plots import plot_groups
from optuna_budget.views.search_plots import plot_partitions, plot_tabu_path

__all__ = [
    "plot_effects",
    "plot_front",
    "plot_groups",
    "plot_history",
    "plot_partitions",
    "plot_ranking",
    "plot_tabu_path",
]
