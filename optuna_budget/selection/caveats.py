"""What must be said of a figure, and what to do about it. docs/caveats.md explains each."""

from collections.abc import Iterable

import numpy as np

from optuna_budget.allocation import Floats
from optuna_budget.evidence.ledger import Ledger
from optuna_budget.evidence.repeats import n_agreeing
from optuna_budget.evidence.reports import Reports, reports_vary
from optuna_budget.model import check
from optuna_budget.model.constraints import Constraint
from optuna_budget.model.objective import Objective
from optuna_budget.selection.records import Verdict

_ROWS_PER_PARAMETER = 3  # With fewer rows per parameter, the model could fit any values.
_POORLY_EXPLAINED = 0.2  # Below this `check.share_explained`, designs predict each other badly.

_CONFIRM = "Run confirm(study, objective, n_trials) for figures that need no model."
_FIXED_SEED = (
    "The values repeat exactly. If the objective fixes a seed or caches its results, the figure "
    "holds for that seed alone: use replication_seed(trial). If it has no noise, pass "
    "deterministic_objective=True."
)
_SURVIVORS = (
    "The pruner let only the luckier runs finish, and the reports say too little of how the others "
    "would have ended, so the figures may be off. Run confirm(study, objective, n_trials), "
    "whose trials run whole."
)
_UNREPEATED = (
    "No design was repeated, and the other trials say little about this one, so luck cannot be "
    f"told from merit. {_CONFIRM}"
)
_MISFIT = f"The model predicts this study's trials badly, so the figures may be off. {_CONFIRM}"
DRIFT = (
    "The objective seems to have changed during the study: later trials differ from earlier ones "
    "by more than their parameters explain. The figures mix both. Run confirm(study, objective, "
    "n_trials) for today's."
)
TOO_RISKY = (
    "A design that looked better was passed over: it may break a constraint, or it often fails. "
    "More replications can settle that."
)
LOST_CONSTRAINT = (
    "The latest trials lack a constraint that earlier ones had, so it is judged on the earlier "
    "values. If it came from constraints_func, give the study's sampler that function."
)
_BLOW_UPS_FROM_PARAMETERS = (
    "Some trials were far worse than the rest. The figures assume that their parameters caused "
    "that; if it can strike any run, the true mean is worse."
)
_BLOW_UPS_BY_CHANCE = (
    "Some runs are far worse than the rest, perhaps by chance. The interval allows for that in up "
    "to {}% of this design's runs."
)


def model_caveats(objective: Objective, points: Floats, design: int) -> tuple[str, ...]:
    """Return the caveats on a modelled design."""
    caveats = []
    if objective.quantity.probability_exact < 0.5:
        caveats.append(_misfit(objective, design))
    lost = objective.cut_short & ~objective.valued
    if objective.completion and (lost.mean() > 0.1 or not objective.completion.is_telling()):
        caveats.append(_SURVIVORS)
    if (blow_ups := objective.blow_ups) is not None:
        chances, _ = blow_ups.draws(points[[design]], 1000, np.random.default_rng(0))
        if high := np.quantile(chances, 0.975):
            percent = np.format_float_positional(100 * high, 2, fractional=False, trim="-")
            caveats.append(_BLOW_UPS_BY_CHANCE.format(percent))
        elif not blow_ups.is_clear_of(points[design]):
            caveats.append(_BLOW_UPS_FROM_PARAMETERS)
    return tuple(filter(None, caveats))


def constraint_caveats(constraints: Iterable[Constraint]) -> tuple[str, ...]:
    """Return the caveat that a modelled constraint has drifted, if one has."""
    noisy = (each.quantity.posterior for each in constraints if not each.is_exact)
    return (DRIFT,) * any(map(check.has_drifted, noisy))


def _misfit(objective: Objective, design: int) -> str:
    """Return the first caveat that applies, of drift, no repeats and bad fit. It may be empty."""
    posterior = objective.quantity.posterior
    data, surprises = posterior.data, check.surprises(posterior)
    if check.has_drifted(posterior):
        return DRIFT
    is_sparse = len(data.rows) < _ROWS_PER_PARAMETER * len(data.n_choices)
    stands_out = surprises[design] < -1 and posterior.left_out.counts[design] == 1
    is_unrepeated = np.isnan(data.stderrs).all() and posterior.left_out.counts.max() == 1
    is_unexplained = check.share_explained(posterior) < _POORLY_EXPLAINED
    if is_unrepeated and (is_sparse or stands_out or is_unexplained):
        return _UNREPEATED
    return _MISFIT * bool(stands_out or (np.abs(surprises) > 1).sum() > 1)


def noise_caveats(ledger: Ledger, verdict: Verdict) -> list[str]:
    """Return the caveat that a fixed seed hides the noise, or that a pruner kept lucky runs."""
    if ledger.exact:
        return []
    finite = np.flatnonzero(np.isfinite(ledger.losses))
    runs = [ledger.runs[result] for result in finite.tolist()]
    n_repeats = n_agreeing(np.array(ledger.design_ids)[finite], np.array(ledger.losses)[finite])
    if n_repeats and not reports_vary(ledger):
        accounted = all(run.seed is not None or run.stderr == run.stderr for run in runs)
        return [] if accounted else [_FIXED_SEED]
    if verdict.basis == "model":
        return []
    cut_short = Reports(ledger).cut_short
    # For a repeated design, only its own runs matter, from the verdict's first result onwards.
    if len(verdict.results) > 1:
        own = np.array(ledger.results_of[verdict.design])
        cut_short = cut_short[own[own >= verdict.results[0]]]
    return [_SURVIVORS] * bool(cut_short.any())
