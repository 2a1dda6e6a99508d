"""A study's answers, worked out once for the report, the command and the callback."""

import dataclasses
import math
from functools import cached_property
from typing import Any

from optuna import Study
from optuna.trial import FrozenTrial

from optuna_budget.answers.counted_trials import choose_evidence
from optuna_budget.answers.explain import Findings, findings_of
from optuna_budget.answers.pareto_front import front_of
from optuna_budget.answers.reading import Reading
from optuna_budget.answers.recommend import best_against, best_of
from optuna_budget.answers.records import Front, Recommendation
from optuna_budget.study.notes import read_note


class Overview:
    """Raises a ValueError if no trial has a value. `user` names the caller in it."""

    def __init__(self, study: Study, user: str, is_sheet: bool = False) -> None:
        self.study, self.reading = study, (reading := Reading(study, user, several=True))
        reading.is_sheet, self.evidence = is_sheet, (evidence := choose_evidence(reading))
        self.answer: Front | Recommendation
        if len(reading.signs) > 1:
            self.answer = front_of(reading, evidence)
        elif evidence.baseline is None:
            self.answer = best_of(reading, evidence)
        else:
            self.answer = best_against(reading, evidence.baseline, evidence)

    @cached_property
    def findings(self) -> list[Findings]:
        """The explanation of each objective."""
        return findings_of(self.reading, self.evidence)

    @cached_property
    def lucky(self) -> FrozenTrial | None:
        """`study.best_trial`, if there is one."""
        try:
            return None if isinstance(self.answer, Front) else self.study.best_trial
        except ValueError:  # No trial kept the constraints.
            return None

    @property
    def n_repeats(self) -> int:
        """How many finished trials our samplers or `confirm` gave to a design that had run."""
        ledger, trials = self.reading.ledger, self.reading.trials
        later = (result for results in ledger.results_of for result in results[1:])
        notes = (read_note(trials[ledger.tickets[result]]) for result in later)
        return sum(note is not None and note["role"] != "enqueued" for note in notes)

    def fields(self) -> dict[str, Any]:
        """Return the answer's fields."""
        if isinstance(self.answer, Recommendation):
            return dataclasses.asdict(self.answer)
        designs = [dataclasses.asdict(design) for design in self.answer]
        return {"names": self.answer.names, "front": designs, "caveat": self.answer.caveat}


def for_json(data: Any) -> Any:
    """Return the data with None for figures that JSON does not have: NaN and infinity."""
    if isinstance(data, dict):
        return {k: json_design(v) if k == "params" else for_json(v) for k, v in data.items()}
    if isinstance(data, (list, tuple)):
        return list(map(for_json, data))
    return None if isinstance(data, float) and not math.isfinite(data) else data


def json_design(params: dict[str, Any]) -> dict[str, Any]:
    """Return a design with such values as text, since None may be another of the choices."""
    return {name: _json_value(value) for name, value in params.items()}


def _json_value(value: Any) -> Any:
    if isinstance(value, (list, tuple)):
        return list(map(_json_value, value))
    is_plain = isinstance(value, (str, int, type(None)))
    return value if is_plain or (isinstance(value, float) and math.isfinite(value)) else str(value)
