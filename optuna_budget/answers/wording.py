"""The last step of every answer: caveats in words, and losses in the objective's own terms."""

import math
from collections.abc import Iterable
from typing import Any

from optuna_budget._text import params_text, plain
from optuna_budget.answers.reading import Reading
from optuna_budget.evidence.ledger import Ledger
from optuna_budget.selection.caveats import Caveat, Kind
from optuna_budget.selection.estimates import Estimate
from optuna_budget.selection.feasibility import probability_feasible
from optuna_budget.selection.judge import Verdict

_CONFIRM = "Run confirm(study, objective, n_trials) for figures that need no model."
_CHANGED = "The objective seems to have changed during the study"
_OUTSIDE = "{}={!r} is outside the range that the objective now asks for, {}."
_UNSURE = (
    "This design may well break a constraint: its chance to keep them is {:.3g}, not {:g}. More "
    "trials can settle that: run confirm(study, objective, n_trials)."
)
_LOST = "failed, diverged or was pruned in {} of its {} confirming runs"
_WORDS = {
    Kind.UNREPEATED: "No design was repeated, and the other trials say little about this one, so "
    f"luck cannot be told from merit. {_CONFIRM}",
    Kind.LUCKIEST: "If the objective has no noise, the best design is that of trial {}: {}. To "
    "decide, run that one again, and see if its value repeats.",
    Kind.MISFIT: "The model predicts this study's trials badly, so the figures may be off. "
    f"{_CONFIRM}",
    Kind.DRIFT: f"{_CHANGED}: later trials differ from earlier ones by more than their parameters "
    "explain. The figures mix both. Run confirm(study, objective, n_trials) for today's. If the "
    "earlier ones come from another study, pass that as BAQMSampler(low_fidelity=...) instead.",
    Kind.DRIFT_AFTER_ADDED: f"{_CHANGED}: the added trials differ from those that ran here by "
    "more than their parameters explain. The figures mix both. Keep the added ones in a study of "
    "their own, and pass that as BAQMSampler(low_fidelity=...).",
    Kind.SURVIVORS: "The pruner let only the luckier runs finish, and the reports say too little "
    "of how the others would have ended, so the figures may be off. Run confirm(study, objective, "
    "n_trials), whose trials run whole.",
    Kind.ONE_INSTANCE: "No design was repeated, so all the trials ran the same instance, and the "
    "figures hold for that one alone. Run confirm(study, objective, n_trials), or search with "
    "TSOCBASampler.",
    Kind.FIXED_SEED: "The values repeat exactly. If the objective fixes a seed or caches its "
    "results, the figure holds for that seed alone: use replication_seed(trial). If it has no "
    "noise, pass deterministic_objective=True.",
    Kind.BLOW_UPS_FROM_PARAMETERS: "Some trials were far worse than the rest. The figures assume "
    "that their parameters caused that; if it can strike any run, the true mean is worse.",
    Kind.BLOW_UPS_BY_CHANCE: "Some runs are far worse than the rest, perhaps by chance. The "
    "interval allows for that in up to {}% of this design's runs.",
    Kind.WILD_VALUE: "One value of this design is far better than every other, its own included. "
    "Check trial {} for a mistake, since the choice rests on it.",
    Kind.NO_INTERVAL: "Too few trials to tell noise from signal, so there is no interval.",
    Kind.INFINITE_RUNS: "The figures leave out {} infinite values of this design.",
    Kind.FAILED_RUNS: "Most runs of this design failed. The figures are those of the others.",
    Kind.NONE_FEASIBLE: "No design looks feasible, of those compared. The closest is shown.",
    Kind.TOO_FEW_FEASIBLE: "Only {} feasible designs were found, of the {} asked for.",
    Kind.NONE_SAFE: "No design is as sure to keep the constraints as was asked for. " + _UNSURE,
    Kind.MAY_BE_INFEASIBLE: _UNSURE,
    Kind.LOST_CONSTRAINT: "The latest trials lack a constraint that earlier ones had, so it is "
    "judged on the earlier values. If it came from constraints_func, give the study's sampler "
    "that function.",
    Kind.BOLDER: "A design that looked better was passed over: {}. It would gain about {:.3g}, but "
    "keeps the constraints with a chance of only {:.3g}. More runs of it can settle that.",
    Kind.FAILS_OFTEN: "A design that looked better was passed over: runs often fail there.",
    Kind.RISKY_LEFT_OUT: "Designs that may break a constraint, or that often fail, are left out.",
    Kind.OUTSIDE: _OUTSIDE,
    Kind.BETTER_OUTSIDE: f"A design that looked better was passed over: {_OUTSIDE}",
    Kind.WAITING: "{} of the candidates have no value yet, and may be better.",
    Kind.UNCONFIRMED: "The confirmation is unfinished, so the figures still rest on all "
    "the trials. Call confirm again to go on.",
    Kind.LOST_FINALIST: f"A finalist, the design of trial {{}}, {_LOST}.",
    Kind.NO_BASELINE: "The baseline has no finished trial, so the gain is unknown.",
    Kind.LOST_BASELINE: f"The baseline {_LOST}.",
    Kind.UNRELIABLE_BASELINE: "The gain leaves out the baseline's failed and infinite runs.",
    Kind.INFEASIBLE_BASELINE: "The baseline seems to break a constraint, so the gain may be "
    "negative.",
    Kind.NO_MODEL: "There are too few trials, or too few different values, to tell what matters.",
    Kind.NO_EFFECT: "No parameter can be shown to matter: the trials differ no more than noise "
    "explains, or they are too few. The importances mean little.",
    Kind.FEW_DESIGNS: "Too few different designs have run to tell one parameter's effect from "
    "another's. So the importances are unknown, and only this design's values count as good.",
    Kind.NEVER_VARIED: "The trials never varied {}, so that effect is unknown. The other figures "
    "hold that value.",
    Kind.EARLY: "The trials are still few for this many parameters, so a better region may be "
    "unseen, and more may be left to gain than stated.",
}


def words(caveats: Iterable[Caveat]) -> str:
    """Return the caveats as one text, each once."""
    texts = (_WORDS[kind].format(*map(_shown, facts)) for kind, facts in caveats)
    return plain(" ".join(dict.fromkeys(texts)))


def _shown(fact: Any) -> Any:
    if isinstance(fact, dict):
        return params_text(fact)
    return list(fact) if isinstance(fact, tuple) else fact


def in_users_terms(
    loss: Estimate, ledger: Ledger, sign: float
) -> tuple[float, tuple[float, float]]:
    """Convert a loss to the objective's mean and interval, within `ledger.bounds()`.

    If all values have one sign, the interval keeps it.
    """
    stops = [r.reports[max(r.reports)] for r in ledger.runs if r.pruned and r.reports]
    is_negative = ledger.lowest < 0 >= max([ledger.highest, *filter(math.isfinite, stops)])
    loss = loss.within(0.0 if ledger.lowest >= 0 else -math.inf, 0.0 if is_negative else math.inf)
    loss = loss.within(*ledger.bounds())
    mean = min(max(loss.mean, ledger.lowest), loss.high)  # Never better than the best value seen.
    low, high = sorted([sign * loss.low + 0.0, sign * loss.high + 0.0])
    return sign * mean + 0.0, (low, high)


def design_fields(reading: Reading, verdict: Verdict, *remarks: Caveat) -> dict[str, Any]:
    """Return the fields that `Recommendation` and `FrontDesign` have in common."""
    ledger, limits = reading.ledger, verdict.constraints
    stated = ((rule, limits[rule.text]) for rule in reading.statement.limits if rule.text in limits)
    measured = {
        r.text: (r.level(e.mean), *sorted(map(r.level, (e.low, e.high)))) for r, e in stated
    }
    return {
        "params": dict(ledger.designs[verdict.design]),
        "n_replications": len(verdict.results),
        "trial_numbers": tuple(sorted(ledger.tickets[result] for result in verdict.results)),
        "basis": verdict.basis,
        "confidence": reading.confidence,
        "constraints": {name: each.mean for name, each in limits.items()},
        "constraint_intervals": {name: (each.low, each.high) for name, each in limits.items()},
        "limits": measured or None,
        "probability_feasible": probability_feasible(limits),
        "caveat": words([*verdict.caveats, *remarks]),
    }
