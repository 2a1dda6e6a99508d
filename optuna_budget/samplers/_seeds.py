"""`replication_seed`."""

from optuna import Trial

from optuna_budget.samplers._base import PlanningSampler, derive_seed
from optuna_budget.samplers._notes import read_note
from optuna_budget.samplers._private import stored_trial, was_enqueued


def replication_seed(trial: Trial) -> int:
    """Return a seed, from 0 to 2**31 - 1, for the objective's own randomness.

    Designs that are being compared get the same seeds, so their difference is less noisy (common
    random numbers). Replications of one design do not, and the seeds change as a search goes
    on, so it cannot overfit one. Under other samplers it depends on the trial's number alone.

    Args:
        trial: The objective's argument. The call may come before or after the suggestions.
    """
    if not isinstance(trial, Trial):  # A frozen or fixed trial, re-run outside its study.
        note = read_note(trial) if hasattr(trial, "state") else None
        return note["seed"] if note and "seed" in note else derive_seed(0, trial.number)
    sampler, entropy = trial.study.sampler, 0
    if isinstance(sampler, PlanningSampler):
        entropy = sampler._entropy(trial.study)
        if not was_enqueued(stored_trial(trial)):
            _ = trial.relative_params  # Has the sampler plan the trial, if it has not yet.
    note = read_note(stored_trial(trial)) or {}
    return note["seed"] if "seed" in note else derive_seed(entropy, trial.number)
