"""Plots of the answers: the recommendation over time, the ranking and the front."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from optuna import Study
from optuna.trial import FrozenTrial

from optuna_budget._arrays import Mask
from optuna_budget._checks import check_count
from optuna_budget._text import params_text, value_text
from optuna_budget.answers.counted_trials import Evidence, choose_evidence
from optuna_budget.answers.pareto_front import check_several, pareto_front
from optuna_budget.answers.reading import Reading
from optuna_budget.answers.recommend import best_of, recommendation
from optuna_budget.answers.records import Front, Recommendation
from optuna_budget.space.dimensions import Params
from optuna_budget.study.optuna_api import all_trials, constraints_of
from optuna_budget.study.threads import one_blas_thread
from optuna_budget.views.axes import MOST_DOTS, Axes, finished, label, span, titled

_N_LOOKS = 10  # Points of the history.
_LABEL_WIDTH = 32  # Characters in each of the two lines that name a design.


@one_blas_thread()
def plot_history(study: Study, *, ax: Axes | None = None) -> Axes:
    """Plot the best value so far and the recommended design's estimated mean, by trial number."""
    reading = Reading(study, "plot_history")
    return draw_history(reading, best_of(reading, choose_evidence(reading)), ax)


def draw_history(whole: Reading, last: Recommendation, ax: Axes | None) -> Axes:
    """Draw the history that ends in a recommendation."""
    trials, (sign,), rows = whole.trials, whole.signs, []
    reading = Reading(whole.study, "plot_history", trials=[])
    for size in np.unique(np.linspace(0, len(trials), _N_LOOKS + 1).astype(int))[:-1].tolist():
        reading.update(trials[:size])
        if any(map(reading.allows, reading.ledger.finished_designs())):
            best = best_of(reading, choose_evidence(reading, quick=True))
            rows.append([size - 1, best.mean, *best.interval])
    rows.append([len(trials) - 1, last.mean, *last.interval])
    sizes, means, lows, highs = np.where(np.isfinite(rows), rows, np.nan).T
    trials = finished(trials)
    numbers, values = np.array([(trial.number, trial.value) for trial in trials]).T
    luckiest = sign * np.fmin.accumulate(np.where(_broken(trials), np.nan, sign * values))

    ax = titled(
        ax,
        "Luckiest value and recommended design",
        "run" if whole.is_sheet else "trial",
        whole.names[0],
    )
    is_many = len(values) > MOST_DOTS
    ax.plot(numbers, values, ".", color="0.75", markersize=3, label="runs", rasterized=is_many)
    ax.step(numbers, luckiest, where="post", color="C1", label="luckiest value")
    ax.plot(sizes, means, "o-", color="C0", markersize=3, label="recommended design")
    ax.fill_between(sizes, lows, highs, color="C0", alpha=0.2, label="its 95% interval")
    ax.locator_params("x", integer=True)
    span(ax, "y", [luckiest[-1], np.median(values), *means, *lows, *highs])
    ax.legend(fontsize="small")
    return ax


@one_blas_thread()
def plot_ranking(study: Study, m: int = 10, *, ax: Axes | None = None) -> Axes:
    """Plot the top `m` designs with their 95% intervals; infeasible ones follow the feasible.

    A baseline that `confirm` ran is marked, and added if it is not among them.
    """
    reading = Reading(study, "plot_ranking")
    drawn = draw_ranking(reading, choose_evidence(reading), check_count("m", m), ax)
    if ax is None:
        drawn.figure.set(size_inches=(9, min(1.2 + 0.45 * len(drawn.get_yticks()), 60)))
    return drawn


def draw_ranking(
    reading: Reading, evidence: Evidence, m: int, ax: Axes | None, *, by_rank: bool = False
) -> Axes:
    """Draw the top `m` designs. They are named by their parameters, or by their ranks."""
    judge, baseline = evidence.judge, evidence.baseline
    verdicts = judge.verdicts(m)
    if baseline is not None and baseline not in judge.leaders(m):
        verdicts.append(judge.verdict(baseline))
    ax = titled(ax, "Top designs", f"mean of {reading.names[0]}, and 95% interval", "")
    for place, verdict in enumerate(verdicts):
        design, colour = recommendation(reading, verdict), "C0" if verdict.feasible else "C3"
        facts = [f"{design.n_replications} run{'s' * (design.n_replications != 1)}"]
        if verdict.design == baseline:
            colour, facts[0] = "C1", f"baseline; {facts[0]}"
        if math.isinf(design.stderr):
            facts.append("no interval")
        if design.constraints and not by_rank:
            facts.append(f"feasible with a chance of {design.probability_feasible:.2f}")
        ax.plot(design.interval, [place, place], color=colour)
        ax.plot(design.mean, place, "o" if verdict.feasible else "x", color=colour)
        where = ax.get_yaxis_transform()
        ax.text(0.01, place - 0.15, "; ".join(facts), size="x-small", c="0.35", transform=where)
    if baseline is not None:
        mean = recommendation(reading, judge.verdict(baseline)).mean
        ax.axvline(mean, color="C1", linestyle=":", linewidth=1, label="baseline")
    designs = [reading.ledger.designs[verdict.design] for verdict in verdicts]
    ranks = [str(place + 1) if place < m else "" for place in range(len(designs))]
    ax.set_yticks(range(len(designs)), ranks if by_rank else _names(designs), fontsize="small")
    ax.set_ylim(len(designs) - 0.5, -0.6)
    return ax


def _broken(trials: Sequence[FrozenTrial]) -> Mask:
    return np.array([any(limit > 0 for limit in constraints_of(t).values()) for t in trials])


def _names(designs: Sequence[Params]) -> list[str]:
    """Name each design in two short lines, starting with the parameters that differ."""
    names = list(dict.fromkeys(name for design in designs for name in design))
    names.sort(key=lambda name: len({value_text(each.get(name)) for each in designs}) == 1)
    found = []
    for design in designs:
        ordered = {name: design[name] for name in names if name in design}
        lines = params_text(ordered, _LABEL_WIDTH).split("\n")
        text = "\n".join(label(line, _LABEL_WIDTH) for line in lines[:2])
        found.append(f"{text} \u2026" if len(lines) > 2 else text)
    return found


def plot_front(study: Study, *, ax: Axes | None = None) -> Axes:
    """Plot `pareto_front` with its 95% intervals, beside the raw values.

    Designs are numbered as in the table. A third objective is shown by colour, a fourth by size.
    """
    check_several(study, "plot_front")
    return draw_front(study, pareto_front(study), ax)


def draw_front(study: Study, front: Front, ax: Axes | None) -> Axes:
    """Draw a study's front."""
    means, ends = np.array([d.means for d in front]), np.array([d.intervals for d in front])
    ends = np.where(np.isfinite(ends), ends, means[..., None])
    trials = finished(all_trials(study))
    values = np.array([trial.values for trial in trials])[:, :2]
    broken = _broken(trials)

    lacks_intervals = any(math.inf in design.stderrs for design in front)
    title = "Estimated front, no intervals" if lacks_intervals else "Estimated front"
    ax = titled(ax, title, *front.names[:2])
    raw: dict[str, Any] = {"color": "0.75", "rasterized": len(values) > MOST_DOTS}
    ax.plot(*values[~broken].T, ".", markersize=4, label="runs", **raw)
    if broken.any():
        ax.plot(*values[broken].T, "x", markersize=3, label="broke a limit", **raw)
    ax.hlines(means[:, 1], *ends[:, 0].T, color="C0", zorder=3, label="95% intervals")
    ax.vlines(means[:, 0], *ends[:, 1].T, color="C0", zorder=3)
    style: dict[str, Any] = {"c": means[:, 2] if len(front.names) > 2 else "C0", "s": 25}
    name = "front" if min(d.probability_feasible for d in front) >= 0.5 else "least infeasible"
    if len(front.names) > 3:
        style["s"] = 15 + 120 * (means[:, 3] - means[:, 3].min()) / (np.ptp(means[:, 3]) or 1)
        name += f"; larger is more {label(front.names[3])}"
    dots = ax.scatter(means[:, 0], means[:, 1], zorder=4, label=name, **style)
    if len(front.names) > 2:
        ax.figure.colorbar(dots, label=label(front.names[2]))
    for place, mean in enumerate(means):
        ax.annotate(str(place), mean[:2], (5, 5), textcoords="offset points", fontsize="small")
    for column, axis in enumerate("xy"):
        span(ax, axis, np.append(ends[:, column], np.quantile(values[:, column], [0.25, 0.75])))
    ax.legend(fontsize="small")
    return ax
