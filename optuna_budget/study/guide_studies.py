"""The studies that are passed as `low_fidelity`: their checks, and reading them as they grow."""

from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from typing import Any, NoReturn

from optuna import Study
from optuna.trial import FrozenTrial

from optuna_budget.search.cheap.features import MOST_FEATURES
from optuna_budget.search.cheap.guide import Guide
from optuna_budget.space.dimensions import Space
from optuna_budget.study.history import History, loss_signs
from optuna_budget.study.optuna_api import all_trials, is_stored, prunes_by_instance, study_of

_HOW = """Run the cheap form in a study of its own, and pass that:
    cheap = optuna.create_study(sampler=TSOCBASampler())
    cheap.optimize(lambda trial: objective(trial, rows=0.1), timeout=60)
    study = optuna.create_study(sampler=BAQMSampler(low_fidelity=cheap))
For a stored study, use optuna.load_study; for a table of results, read_results."""


class GuideStudies:
    """One or more studies, which are only ever read."""

    def __init__(self, given: Any) -> None:
        studies = list(given) if isinstance(given, (list, tuple)) else [given]
        if wrong := [each for each in studies if not isinstance(each, Study)]:
            kind = type(wrong[0]).__name__  # Not its value, since a URL may hold a password.
            raise TypeError(
                f"low_fidelity must be a study, or a list of them, got a {kind}. {_HOW}"
            )
        if not 1 <= len(studies) <= MOST_FEATURES:
            raise ValueError(
                f"low_fidelity takes 1 to {MOST_FEATURES} studies, got {len(studies)}."
            )
        self._studies: list[Study] = studies
        self._trials = [_finished(study) for study in studies]
        self._guides = tuple(map(self._guide, range(len(studies))))

    def current(self) -> tuple[Guide, ...]:
        """Return the guides as they are now. The tuple stays the same object until one grows."""
        for place, study in enumerate(self._studies):
            trials = known = self._trials[place]
            with suppress(Exception):  # If its study or its storage is gone, it guides as it was.
                if len(found := _finished(study)) > len(known) and is_stored(study, known[0]):
                    trials = found
            if trials is not known:
                self._trials[place], guides = trials, list(self._guides)
                guides[place] = self._guide(place)
                self._guides = tuple(guides)
        return self._guides

    def copies(self) -> list[Study]:
        """Return the studies in memory, free of their storages and samplers, for a pickle."""
        self.current()
        copies = []
        for study, trials in zip(self._studies, self._trials, strict=True):
            copies.append(copy := study_of(trials, study.directions, study.study_name))
            copy.pruner = study.pruner if prunes_by_instance(study) else copy.pruner
        return copies

    def check_apart(self, study: Study) -> None:
        """Raise an error if a guide is the study that it should guide."""
        for guide, (first, *_) in zip(self._studies, self._trials, strict=True):
            is_namesake = guide.study_name == study.study_name
            if is_namesake and _birth(first) in map(_birth, all_trials(study)):
                raise ValueError(
                    f"The study {study.study_name!r} is its own low_fidelity study, or a copy "
                    "of it. Create the new one with another study_name."
                )

    def overlaps(self, space: Space) -> bool:
        """Tell whether each guide has some parameter of a space."""
        return all(set(space.names) & set(guide.space.names) for guide in self._guides)

    def refuse(self, space: Space) -> NoReturn:
        """Raise the error for a space that a guide does not overlap."""
        names = next(
            g.space.names for g in self._guides if set(space.names).isdisjoint(g.space.names)
        )
        raise ValueError(
            f"The low_fidelity study has the parameters {names}, and this one "
            f"has {space.names}. A guide needs at least one in common: use the same names."
        )

    def _guide(self, place: int) -> Guide:
        study, trials = self._studies[place], self._trials[place]
        history = History(*loss_signs(study))
        history.ledger.by_instance = prunes_by_instance(study)
        history.read_all(study_of(trials, study.directions, "").get_trials(deepcopy=False))
        problem, names = "", history.tracker.space.names
        if len(history.ledgers) > 1:
            problem = "has several objectives. Make a study of the one that matches this objective"
        elif not history.ledger.finished_designs():
            problem = "has no finished trial with a finite value. Run its optimize first"
        elif not names:
            problem = "has no parameter that varies. Let its objective suggest this study's"
        if problem:
            raise ValueError(f"The low_fidelity study, with the parameters {names}, {problem}.")
        name = "guide" if len(self._studies) == 1 else f"guide {place}"
        return Guide(name, history.ledger, history.tracker.space)


def _birth(trial: FrozenTrial) -> tuple[int, datetime | None]:
    return trial.number, trial.datetime_start


def _finished(study: Study) -> Sequence[FrozenTrial]:
    return [trial for trial in all_trials(study) if trial.state.is_finished()]
