"""What a picture of effects shows, for a result or a constraint, in the user's own units."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from optuna_budget._arrays import Floats, Ints
from optuna_budget._streams import stream
from optuna_budget.answers.explain import Findings
from optuna_budget.answers.reading import Reading
from optuna_budget.explanation.planes import plane
from optuna_budget.explanation.slices import Slice
from optuna_budget.search.guided.proposals import Proposals
from optuna_budget.selection.estimates import centre
from optuna_budget.space.dimensions import Dimension

_MOST_PANELS = 12


@dataclass
class Effects:
    """One quantity. Dicts go by parameter, and their arrays by that one's places."""

    reading: Reading
    found: Findings
    name: str
    column: int  # Among the objectives, and then the constraints.
    in_units: Callable[[Floats], Floats]  # Converts a loss, or a constraint's value.
    results: Ints  # The runs that measured it.
    values: Floats
    slices: list[Slice]  # Most important first.
    bands: dict[str, Floats]  # The mean, and its interval's ends.
    chances: dict[str, Floats]  # That a place keeps the constraints. 0 where it cannot run.

    @property
    def bounds(self) -> list[float]:
        """The limit, if it is a constraint."""
        return self.in_units(np.zeros(int(self.column >= len(self.reading.signs)))).tolist()

    @property
    def sign(self) -> float:
        """1 if lower is better, and else -1."""
        return float(np.sign(np.diff(self.in_units(np.arange(2.0)))[0]))

    @property
    def pair(self) -> list[Slice]:
        """The two parameters of the design that matter most, if it has so many."""
        return [cut for cut in self.slices if cut.own is not None and cut.is_whole][:2]

    def tried(self, dimension: Dimension) -> Floats:
        """Return each run's value of a parameter, as a number. Choices are spread a little."""
        ledger, name = self.reading.ledger, dimension.name
        designs = (ledger.designs[ledger.design_ids[result]] for result in self.results)
        numbers = np.array([dimension.number(d[name]) if name in d else np.nan for d in designs])
        spread = stream(0, len(name)).uniform(-0.25, 0.25, len(numbers))
        return numbers + spread * bool(dimension.choices)

    def plane(self) -> tuple[Floats, Floats]:
        """Return its mean over `pair`, and by how much the constraints' means are broken there."""
        model = self.found.model
        assert model is not None
        proposals = Proposals(model, self.reading.ledger, self.reading.never_varied)
        means = plane(model, proposals, *self.pair)
        heights = self.in_units(np.concatenate(means, axis=-1)[..., self.column])
        return heights, means.limits.max(axis=-1, initial=-1)


def effects_of(reading: Reading, found: Findings) -> tuple[Effects, list[Effects]]:
    """Return the effects on an objective, and on each constraint around the same design."""
    model = found.model
    assert model is not None
    cuts, ledger = found.slices[:_MOST_PANELS], reading.ledgers[found.column]
    names, points = [cut.dimension.name for cut in cuts], np.vstack([cut.points for cut in cuts])
    ends, new = np.cumsum([len(cut.places) for cut in cuts])[:-1], np.full(len(points), -1)

    def by_name(figures: Floats) -> dict[str, Floats]:
        return dict(zip(names, np.split(figures, ends, axis=-1), strict=True))

    def bands(mean: Floats, draws: Floats) -> dict[str, Floats]:
        return by_name(np.vstack([mean, np.quantile(draws, [0.025, 0.975], axis=0)]))

    limits = {name: each.draws(points, new, stream(0)) for name, each in model.constraints.items()}
    possible = np.concatenate([cut.possible for cut in cuts])
    kept = [possible, *((draws <= 0).mean(axis=0) for draws in limits.values())]
    chances, sign = by_name(np.prod(kept, axis=0).astype(float)), reading.signs[found.column]
    mean, draws = (
        found.mean + sign * np.hstack(part)
        for part in zip(*((c.mean, c.draws) for c in cuts), strict=True)
    )
    whole = np.flatnonzero(ledger.reports().whole)
    values, name = sign * np.array(ledger.losses)[whole], reading.names[found.column]
    own = Effects(
        reading,
        found,
        name,
        found.column,
        lambda x: sign * x,
        whole,
        values,
        cuts,
        bands(mean, draws),
        chances,
    )
    others, rules = [], {rule.text: rule for rule in reading.statement.limits}
    for column, (name, draws) in enumerate(limits.items(), len(reading.signs)):
        rule, measured = rules.get(name), ledger.constraints[name]
        in_units: Callable[..., Any] = rule.level if rule else np.asarray
        curves = bands(in_units(centre(draws)), in_units(draws))
        order = sorted(cuts, key=lambda cut: -np.ptp(curves[cut.dimension.name][0]))
        results = np.array([r for r, value in measured.items() if np.isfinite(value)], np.intp)
        values = in_units(np.array([measured[result] for result in results.tolist()]))
        name = next(iter(rule.weights)) if rule and len(rule.weights) == 1 else name
        if len(results):
            others.append(
                Effects(
                    reading, found, name, column, in_units, results, values, order, curves, chances
                )
            )
    return own, others
