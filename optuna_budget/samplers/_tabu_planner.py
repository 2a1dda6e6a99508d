"""What the two forms of tabu search share in a study."""

from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain, islice

import numpy as np

from optuna_budget.evidence.ledger import Ledger
from optuna_budget.samplers._base import Plan, Planner
from optuna_budget.search.neighbours import Neighbourhood, random_walk, returns
from optuna_budget.search.tabu import RULES, TabuRule, TabuSettings
from optuna_budget.space.dimensions import Params, agree, design_key
from optuna_budget.space.rules import keeps_exactly
from optuna_budget.study.history import History
from optuna_budget.study.untried import MOST_SEARCHED, N_REDRAWS


@dataclass(frozen=True)
class TabuOptions:
    """The checked arguments of `TSOCBASampler` that both of its forms use."""

    start: Params | None
    neighbourhoods: Sequence[Neighbourhood]
    tabu_rule: TabuRule[Params] | None
    tenure: int
    allocation: str
    per_iteration: int | None


def _checked(neighbourhood: Neighbourhood, ledger: Ledger, design: Params) -> list[Params]:
    """Call the user's neighbourhood on a copy of the design. Return those that keep the rules."""
    returned = neighbourhood(dict(design))
    found = list(returned) if isinstance(returned, Iterable) else [returned]
    if not all(isinstance(neighbour, Mapping) for neighbour in found):
        raise TypeError(f"neighbourhood must return a list of parameter dicts, got {returned!r}.")
    return [dict(neighbour) for neighbour in found if keeps_exactly(ledger.rules, neighbour)]


class TabuPlanner(Planner):
    """Turns the options into settings, and plans the trials before a search can begin."""

    def __init__(self, history: History, entropy: int, options: TabuOptions) -> None:
        super().__init__(history, entropy)
        self._options = options
        self._source = "the neighbourhood's design" if options.neighbourhoods else None
        self.neighbourhoods: list[Neighbourhood] = [
            partial(_checked, function, self.ledger) for function in options.neighbourhoods
        ]

    def _settings(self, neighbourhoods: Sequence[Neighbourhood]) -> TabuSettings[Params]:
        options, tracker = self._options, self.history.tracker
        return TabuSettings(
            neighbourhoods,
            options.tabu_rule or (lambda _, design, moves: returns(tracker.space, design, moves)),
            options.tenure,
            rule=RULES[options.allocation],
            budget=options.per_iteration,
            key=design_key,
        )

    def complete(self, preset: Params, rng: np.random.Generator) -> Plan | None:
        """Return a design with these values that the neighbourhoods reach from the start."""
        origin = self._origin() if self.neighbourhoods else None
        if origin is None:
            return None
        reached = islice(self._reachable(self._options.start or origin), MOST_SEARCHED)
        design = next((each for each in reached if agree(preset, each)), None)
        return None if design is None else Plan(design, {}, source=self._source)

    def _start_up(self, number: int, rng: np.random.Generator, turn: int = 0) -> Plan:
        """Return a trial for when there is nothing to search from yet."""
        if not self.neighbourhoods:
            return self.space_filling(number, turn)
        origin = self._origin()
        if origin is None:
            raise ValueError(
                "A neighbourhood needs a design to start from. Pass start={...} to TSOCBASampler."
            )
        walks = (random_walk(self.neighbourhoods[0], origin, 20, rng) for _ in range(N_REDRAWS))
        first = next(walks)
        design = self.history.tried.first_new(chain([first], walks, self._reachable(origin)))
        return Plan(design or first, {"role": "start"}, source=self._source)

    def _origin(self) -> Params | None:
        """Return the latest design that has all the parameters, or else `start`."""
        whole = len(self._options.start or self.history.tracker.space)
        known = (design for design in reversed(self.ledger.designs) if len(design) >= whole)
        return next(known, None) or self._options.start

    def _reachable(self, origin: Params) -> Iterator[Params]:
        """Yield the designs that the neighbourhoods reach, nearest first."""
        queue, seen = deque([origin]), {design_key(origin)}
        while queue:
            yield (design := queue.popleft())
            for neighbourhood in self.neighbourhoods:
                for neighbour in neighbourhood(design):
                    if (key := design_key(neighbour)) not in seen:
                        seen.add(key)
                        queue.append(neighbour)
