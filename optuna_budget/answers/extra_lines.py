"""What a printed answer adds to its figures: the cost of a run, and a guide's worth."""

import math

import numpy as np

from optuna_budget._arrays import Floats
from optuna_budget._text import plain
from optuna_budget.answers.reading import Reading
from optuna_budget.evidence.costs import are_declared, costs_of, usual_cost
from optuna_budget.explanation.guide_worth import Worth, worths_of

_LONG = 1.0  # Seconds. Shorter trials may be mostly the sampler's time, unless that was taken off.
_UNEQUAL = 1.5  # Durations differ if the slowest tenth takes this many times the fastest tenth.


def shown_costs(reading: Reading) -> Floats | None:
    """Return each result's cost, unless there are only durations that say nothing of the runs."""
    costs = costs_of(reading.ledger.runs)
    is_real = are_declared(reading.ledger.runs) or reading.history.is_priced
    return costs if is_real or usual_cost(costs) >= _LONG else None


def cost_text(reading: Reading, cost: float) -> str:
    """Return a cost, with its unit if that is seconds."""
    figure = f"{cost:,.0f}" if 1e3 <= cost < 1e12 else f"{cost:.3g}"
    return figure if are_declared(reading.ledger.runs) else f"{figure} s"


def cost_cells(reading: Reading, design: int) -> dict[str, str]:
    """Return a design's mean cost per whole run, where the designs' costs differ."""
    ledger = reading.ledger
    if (costs := shown_costs(reading)) is None:
        return {}
    known = ledger.reports().whole & ~np.isnan(costs)
    if not (own := [costs[result] for result in ledger.results_of[design] if known[result]]):
        return {}
    low, high = np.quantile(costs[known], [0.1, 0.9])
    differ = np.ptp(costs[known]) > 0 if are_declared(ledger.runs) else high > _UNEQUAL * low
    return {"cost per run": cost_text(reading, float(np.mean(own)))} if differ else {}


def guide_worths(reading: Reading) -> dict[str, Worth]:
    """Return the worth of each guide or cheap model, by name."""
    if len(reading.signs) > 1 or not reading.ledger.features:
        return {}
    worths = worths_of(reading.ledger, reading.signs[0])
    return dict(zip(reading.history.feature_names, worths, strict=False))


def worth_text(reading: Reading, worth: Worth) -> str:
    """Return a rank correlation with its interval, and what that shows."""
    if math.isnan(worth.correlation):
        return "rank correlation unknown"
    verdict = "useful" if worth.low > 0 else "no use shown"
    if worth.high < 0:  # A model of the user's may well score in the other direction.
        verdict = "misleading" if reading.ledger.trusts_features else "useful, inverted"
    figures = f"{worth.correlation:z.2f} ({worth.low:z.2f} to {worth.high:z.2f})"
    return f"rank correlation {figures}, {verdict}"


def guide_cells(reading: Reading) -> dict[str, str]:
    """Return a line on each guide or cheap model."""
    prefix = "" if reading.ledger.trusts_features else "cheap "
    worths = guide_worths(reading).items()
    return {prefix + plain(name): worth_text(reading, worth) for name, worth in worths}
