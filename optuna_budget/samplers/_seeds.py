"""`replication_seed`."""

from optuna import Trial
from optuna.trial import FrozenTrial

from optuna_budget.samplers._base import PlanningSampler, derive_seed
from optuna_budget.study.notes import SEED_KEY, read_fact, read_note, write_fact
from optuna_budget.study.optuna_api import check_trial, stored_trial, was_enqueued, wrapped_sampler


def replication_seed(trial: Trial) -> int:
    """Return a seed, from 0 to 2**31 - 1, for the objective's own randomness.

    Designs that are being compared get the same seeds, so their difference is less noisy (common
    random numbers). Repeats of one design get different seeds. The seeds also change as a search
    goes on, so that it cannot overfit one seed. With a sampler from outside this package, the seed
    depends on the trial's number alone.

    Args:
        trial: The objective's argument. The call may come before or after the suggestions.
            A finished trial gives the seed that it ran with.
    """
    check_trial(trial)
    if not isinstance(trial, Trial):  # A frozen or fixed trial, re-run outside its study.
        return _seed_of(trial, 0) if hasattr(trial, "state") else derive_seed(0, trial.number)
    stored, sampler, entropy = stored_trial(trial), wrapped_sampler(trial.study.sampler), 0
    if (seed := read_fact(stored, SEED_KEY)) is not None:
        return seed
    if isinstance(sampler, PlanningSampler):
        entropy = sampler._entropy(trial.study)
        if not was_enqueued(stored):
            _ = trial.relative_params  # Makes the sampler plan the trial, if it has not yet.
    seed = _seed_of(stored_trial(trial), entropy)
    write_fact(trial, SEED_KEY, seed)  # This also tells the model that noise may be shared.
    return seed


def _seed_of(trial: FrozenTrial, entropy: int) -> int:
    known = read_fact(trial, SEED_KEY), (read_note(trial) or {}).get("seed")
    return next((seed for seed in known if seed is not None), derive_seed(entropy, trial.number))
