"""Proposes candidates with the guided search, in rounds, on the splitter's own splits."""

import math
from typing import Any

import numpy as np
from optuna import Trial
from optuna.trial import TrialState

from optuna_budget import TSOCBASampler
from optuna_budget.answers.reading import Reading
from optuna_budget.study.notes import SEED_KEY, write_fact
from optuna_budget.study.optuna_api import study_of
from optuna_budget.study.threads import one_blas_thread
from sklearn_ext._fits import ROUND, Fits
from sklearn_ext._race import Fit
from sklearn_ext._space import SearchSpace, suggest

_FINAL_SHARE = 0.2  # Of the fits, which go to the finalists.
_PATIENCE = 4  # A round ends after so many proposals for each that it should have.


class Proposer:
    """Adds candidates to `fits`, and makes their first fits."""

    def __init__(self, space: SearchSpace, fits: Fits, seed: int) -> None:
        self._axes, self._fits, self._seed = space.axes(), fits, seed
        self._study = study_of([], ["maximize"], "search")
        self._places: dict[Any, int] = {}
        self._of_trial: list[int] = []  # Each trial's candidate.

    def so_many(self, size: int, n_splits: int) -> None:
        """Propose `size` candidates, or all that there are, and give each the first splits."""
        n_startup = min(max(size // 3, 4), 10)
        self._study.sampler = TSOCBASampler(
            seed=self._seed, n_startup_trials=n_startup, deterministic_objective=True
        )
        fits, candidates = self._fits, self._fits.candidates
        while wanted := min(math.ceil(ROUND / n_splits), size - (before := len(candidates))):
            if fits.n_in_time < wanted * n_splits + fits.splits.per_pass:
                return
            asked: list[tuple[Trial, list[Fit]]] = []
            while len(candidates) < before + wanted and len(asked) < _PATIENCE * ROUND:
                trial, candidate = self._ask()
                asked.append((trial, [(candidate, turn) for turn in range(n_splits)]))
            if not self._run(asked):
                return

    def while_affordable(self) -> list[int]:
        """Give each proposal one split, until the finalists need the rest. Return those."""
        fits, per_pass = self._fits, self._fits.splits.per_pass
        self._study.sampler = TSOCBASampler(seed=self._seed, deterministic_objective=per_pass == 1)
        while True:
            kept = max(_FINAL_SHARE * (fits.n_left + len(fits.outcomes)), 2 * per_pass)
            wanted = ROUND if fits.n_left == math.inf else int(min(ROUND, fits.n_left - kept))
            if (wanted < ROUND / 2 and fits.outcomes) or not self._run(self._round(wanted)):
                break
        if not np.isfinite(fits.scores(list(fits.outcomes))).any():
            return []
        with one_blas_thread():
            reading = Reading(self._study, "the search")
            leaders = reading.judge().leaders(max(1, int(fits.n_left // per_pass)))
        return list(dict.fromkeys(self._of_trial[reading.ledger.ticket_of(d)] for d in leaders))

    def _round(self, size: int) -> list[tuple[Trial, list[Fit]]]:
        """Ask until there are `size` new fits. A candidate that has had every split needs none."""
        asked = list[tuple[Trial, list[Fit]]]()
        new = set[Fit]()
        per_pass = self._fits.splits.per_pass
        while len(new) < size and len(asked) < _PATIENCE * size:
            trial, candidate = self._ask()
            shared = (len(self._fits.outcomes) + len(new)) // (
                ROUND // 2
            )  # Half a round shares one.
            lacking = set(self._fits.lacking(candidate)) - new
            fit = min(lacking, key=lambda f: (f[1] - shared) % per_pass, default=(candidate, 0))
            new |= {fit} & lacking
            write_fact(trial, SEED_KEY, fit[1])
            asked.append((trial, [fit]))
        return asked

    def _ask(self) -> tuple[Trial, int]:
        key, params = suggest(trial := self._study.ask(), self._axes)
        if self._places.setdefault(key, len(self._places)) == len(self._fits.candidates):
            self._fits.candidates.append(params)
        self._of_trial.append(self._places[key])
        return trial, self._places[key]

    def _run(self, asked: list[tuple[Trial, list[Fit]]]) -> bool:
        """Make a round's fits, and give each trial the mean of its own. Tell if any was new."""
        before = len(self._fits.outcomes)
        self._fits.run([fit for _, own in asked for fit in own])
        for trial, own in asked:
            if math.isfinite(score := float(np.mean(self._fits.scores(own)))):
                self._study.tell(trial, score)
            else:
                self._study.tell(trial, state=TrialState.FAIL)
        return len(self._fits.outcomes) > before
