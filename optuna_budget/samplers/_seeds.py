"""`replication_seed`."""

from optuna import Trial

from optuna_budget.samplers._base import PlanningSampler, derive_seed, study_entropy
from optuna_budget.samplers._notes import read_note
from optuna_budget.samplers._private import first_trial, stored_trial, was_enqueued


def replication_seed(trial: Trial) -> int:
    """Return a seed, from 0 to 2**31 - 1, for the objective's own randomness.

    Designs that are being compared get the same seeds, so their difference is less noisy (common
    random numbers). Replications of one design do not, and the seeds change as a search goes
    on, so it cannot overfit one. Under other samplers each trial gets its own.

    Args:
        trial: The objective's argument. The call may come before or after the suggestions.
    """
    if not isinstance(trial, Trial):  # A frozen or fixed trial, re-run outside its study.
        note = read_note(trial) if hasattr(trial, "state") else None
        return note["seed"] if note and "seed" in note else derive_seed(trial.number)
    sampler, seed = trial.study.sampler, None
    if isinstance(sampler, PlanningSampler):
        seed = sampler._seed
        if not was_enqueued(stored_trial(trial)):
            _ = trial.relative_params  # Has the sampler plan the trial, if it has not yet.
    note = read_note(stored_trial(trial))
    if note is not None and "seed" in note:
        return int(note["seed"])
    if seed is None:
        seed = study_entropy(trial.study, first_trial(trial.study))
    return derive_seed(seed, trial.number)
