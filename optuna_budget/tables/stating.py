"""What a study keeps of its table beyond the trials: rules, limits, and questions for a batch."""

from collections.abc import Collection, Sequence

import numpy as np

from optuna_budget.space.dimensions import Dimension, Params
from optuna_budget.space.inferring import n_decimals
from optuna_budget.space.rules import Rule, shares_of_a_total

_MOST_SLACK = 0.02  # Rounding explains a miss of at most this share of a rule's terms.


def with_slack(rule: Rule, designs: Sequence[Params], stepped: Collection[str]) -> Rule:
    """Allow for half a unit of each column's last decimal place.

    Stated steps are exact, and so are whole numbers unless they are shares of a total.
    """
    slack = size = 0.0
    for name, weight in rule.weights.items():
        numbers = [design[name] for design in designs if name in design] or [0]
        places, size = max(n_decimals(set(numbers)), 0), size + abs(weight * np.mean(numbers))
        if name not in stepped and (places or rule.sign == "=="):
            slack += abs(weight) * 0.499 * 10.0**-places
    return rule._replace(slack=float(min(slack, _MOST_SLACK * size)))


def unstated_total(
    dimensions: Sequence[Dimension], designs: Sequence[Params], rules: Sequence[Rule]
) -> str:
    """Return the rule that some parameters add up to a total, if they do and no rule covers it."""
    names = [d.name for d in dimensions if d.choices is None]
    numbers = np.array([[design.get(name, 0) for name in names] for design in designs], float)
    is_share = shares_of_a_total(numbers.reshape(len(designs), len(names)))
    shares = [name for name, flag in zip(names, is_share, strict=True) if flag]
    in_totals = {name for rule in rules if rule.sign == "==" for name in rule.weights}
    if in_totals.issuperset(shares) or any(rule.weights.keys() >= {*shares} for rule in rules):
        return ""
    terms = " + ".join(name if name.isidentifier() else f"`{name}`" for name in shares)
    return f"{terms} == {np.median(numbers[:, is_share].sum(axis=1)):.6g}"
