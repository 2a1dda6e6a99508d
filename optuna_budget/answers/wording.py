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
from optuna_budget.space.dimensions import Params

_CHANGED = "The results seem to have changed"
_OUTSIDE = "{}={!r} is outside the range that now applies, {}."
_UNSURE = "This design may well break a constraint: its chance to keep them is {:.3g}, not {:g}."
_LOST = "failed, diverged or was pruned in {} of its {} confirming runs"
_WORDS = {
    Kind.UNREPEATED: "No design was repeated, and the other runs say little about this one, so "
    "luck cannot be told from merit.",
    Kind.LUCKIEST: "If the results have no noise, the best design is the luckiest one: {1}.",
    Kind.MISFIT: "The model predicts these runs badly, so the figures may be off.",
    Kind.DRIFT: f"{_CHANGED} over time: later runs differ from earlier ones by more than their "
    "parameters explain. The figures mix both.",
    Kind.DRIFT_AFTER_ADDED: f"{_CHANGED}: the added runs differ from those that ran here by more "
    "than their parameters explain. The figures mix both.",
    Kind.SURVIVORS: "The pruner let only the luckier runs finish, and the reports say too little "
    "of how the others would have ended, so the figures may be off.",
    Kind.ONE_INSTANCE: "No design was repeated, so all the runs had the same instance, and the "
    "figures hold for that one alone.",
    Kind.FIXED_SEED: "The values repeat exactly. If a seed is fixed or the results are cached, the "
    "figure holds for that seed alone.",
    Kind.BLOW_UPS_FROM_PARAMETERS: "Some runs were far worse than the rest. The figures assume "
    "that their parameters caused that; if it can strike any run, the true mean is worse.",
    Kind.BLOW_UPS_BY_CHANCE: "Some runs are far worse than the rest, perhaps by chance. The "
    "interval allows for that in up to {}% of this design's runs.",
    Kind.WILD_VALUE: "One value is far better than every other, even than those of the same "
    "design. The figures may rest on it.",
    Kind.NO_INTERVAL: "Too few runs to tell noise from signal, so there is no interval.",
    Kind.INFINITE_RUNS: "The figures leave out {} infinite values of this design.",
    Kind.FAILED_RUNS: "Most runs of this design failed. The figures are those of the others.",
    Kind.NONE_FEASIBLE: "No design looks feasible, of those compared. The closest is shown.",
    Kind.TOO_FEW_FEASIBLE: "Only {} feasible designs were found, of the {} asked for.",
    Kind.NONE_SAFE: f"No design is as sure to keep the constraints as was asked for. {_UNSURE}",
    Kind.MAY_BE_INFEASIBLE: _UNSURE,
    Kind.LOST_CONSTRAINT: "The latest runs lack a constraint that earlier ones had, so it is "
    "judged on the earlier values.",
    Kind.BOLDER: "A design that looked better was passed over: {}. It would gain about {:.3g}, but "
    "keeps the constraints with a chance of only {:.3g}. More runs of it can settle that.",
    Kind.FAILS_OFTEN: "A design that looked better was passed over: runs often fail there.",
    Kind.RISKY_LEFT_OUT: "Designs that may break a constraint, or that often fail, are left out.",
    Kind.OUTSIDE: _OUTSIDE,
    Kind.BETTER_OUTSIDE: f"A design that looked better was passed over: {_OUTSIDE}",
    Kind.WAITING: "{} of the candidates have no value yet, and may be better.",
    Kind.UNCONFIRMED: "The confirmation is unfinished, so the figures still rest on all the runs.",
    Kind.NONE_CONFIRMED: "The confirming runs showed no finalist to be safe, so the figures rest "
    "on all the runs.",
    Kind.LOST_FINALIST: f"A finalist, the design of trial {{}}, {_LOST}.",
    Kind.NO_BASELINE: "The baseline has no finished run, so the gain is unknown.",
    Kind.LOST_BASELINE: f"The baseline {_LOST}.",
    Kind.UNRELIABLE_BASELINE: "The gain leaves out the baseline's failed and infinite runs.",
    Kind.INFEASIBLE_BASELINE: "The baseline seems to break a constraint, so the gain may be "
    "negative.",
    Kind.BASELINE_BREAKS_RULE: "The baseline breaks the rule {!r}, so the gain may be negative.",
    Kind.UNTRIED_BASELINE: "The baseline has not run, so the gain is the model's.",
    Kind.FAR_BASELINE: "The baseline is far from every run, so the gain may be off.",
    Kind.BEYOND: "{}={!r} is outside the range that was searched, {}. The figures may be off.",
    Kind.FAR: "This design is far from every run, so the figures may be off.",
    Kind.MAY_FAIL: "Runs often fail near this design.",
    Kind.BREAKS_RULE: "This design breaks the rule {!r}.",
    Kind.NO_PREDICTION: "There are too few runs, or too few different values, for a prediction.",
    Kind.NO_MODEL: "There are too few runs, or too few different values, to tell what matters.",
    Kind.NO_EFFECT: "No parameter can be shown to matter: the runs differ no more than noise "
    "explains, or they are too few. The importances mean little.",
    Kind.FEW_DESIGNS: "Too few different designs have run to tell one parameter's effect from "
    "another's. So the importances are unknown, and only this design's values count as good.",
    Kind.NEVER_VARIED: "The runs never varied {}, so that effect is unknown. The other figures "
    "hold that value.",
    Kind.EARLY: "The runs are still few for this many parameters, so a better region may be "
    "unseen, and more may be left to gain than stated.",
}
# What to do: in Python, and with a sheet.
_CONFIRM, _REPEAT = "Run confirm(study, objective, n_trials)", "Run it a few more times."
_GUIDE = "pass that as BAQMSampler(low_fidelity=...)"
_ADVICE = {
    Kind.UNREPEATED: (f"{_CONFIRM} for figures that need no model.", _REPEAT),
    Kind.LUCKIEST: (
        "That is trial {0}. To decide, run it again, and see if its value repeats.",
        "To decide, run it again, and see if its value repeats.",
    ),
    Kind.MISFIT: (f"{_CONFIRM} for figures that need no model.", _REPEAT),
    Kind.DRIFT: (
        f"{_CONFIRM} for today's. If the earlier ones come from another study, {_GUIDE} instead.",
        "If a column says which day or batch each row is from, name it with --block.",
    ),
    Kind.DRIFT_AFTER_ADDED: (f"Keep the added ones in a study of their own, and {_GUIDE}.", ""),
    Kind.SURVIVORS: (f"{_CONFIRM}, whose trials run whole.", "Run it to the end a few more times."),
    Kind.ONE_INSTANCE: (f"{_CONFIRM}, or search with TSOCBASampler.", ""),
    Kind.FIXED_SEED: (
        "Then use replication_seed(trial). Without noise, pass deterministic_objective=True.",
        "",
    ),
    Kind.WILD_VALUE: ("Check trial {} for a mistake.", "Check the best value for a mistake."),
    Kind.NONE_SAFE: (f"{_CONFIRM} to settle that.", _REPEAT),
    Kind.LOST_CONSTRAINT: ("If it came from constraints_func, give the sampler that function.", ""),
    Kind.UNCONFIRMED: ("Call confirm again to go on.", ""),
}


def words(caveats: Iterable[Caveat], reading: Reading | None = None) -> str:
    """Return the caveats as one text, each once, with advice that their reader can follow."""
    is_sheet, texts = bool(reading and reading.is_sheet), []
    for kind, facts in caveats:
        parts = _WORDS[kind], _ADVICE.get(kind, ("", ""))[is_sheet]
        texts += [part.format(*map(_shown, facts)) for part in parts if part]
    return plain(" ".join(dict.fromkeys(texts)))


def _shown(fact: Any) -> Any:
    if isinstance(fact, dict):
        return params_text(fact).replace("\n", " ")
    return list(fact) if isinstance(fact, tuple) else fact


def in_users_terms(
    loss: Estimate, ledger: Ledger, sign: float, has_run: bool = True
) -> tuple[float, tuple[float, float]]:
    """Convert a loss to the objective's mean and interval, within `ledger.bounds()`.

    If all values have one sign, the interval keeps it.
    """
    stops = [r.reports[max(r.reports)] for r in ledger.runs if r.pruned and r.reports]
    is_negative = ledger.lowest < 0 >= max([ledger.highest, *filter(math.isfinite, stops)])
    loss = loss.within(0.0 if ledger.lowest >= 0 else -math.inf, 0.0 if is_negative else math.inf)
    loss = loss.within(*ledger.bounds())
    # A design that has run is never said to be better than the best value seen.
    mean = min(max(loss.mean, ledger.lowest), loss.high) if has_run else loss.mean
    low, high = sorted([sign * loss.low + 0.0, sign * loss.high + 0.0])
    return sign * mean + 0.0, (low, high)


def design_fields(reading: Reading, verdict: Verdict, params: Params | None) -> dict[str, Any]:
    """Return the fields that `Recommendation` and `FrontDesign` have in common."""
    ledger, limits = reading.ledger, verdict.constraints
    is_unknown = bool(ledger.constraints) and math.isnan(verdict.losses[0].mean)
    stated = ((rule, limits[rule.text]) for rule in reading.statement.limits if rule.text in limits)
    measured = {
        r.text: (r.level(e.mean), *sorted(map(r.level, (e.low, e.high)))) for r, e in stated
    }
    return {
        "params": dict(ledger.designs[verdict.design] if params is None else params),
        "n_replications": len(verdict.results),
        "trial_numbers": tuple(sorted(ledger.tickets[result] for result in verdict.results)),
        "basis": verdict.basis,
        "confidence": reading.confidence,
        "constraints": {name: each.mean for name, each in limits.items()},
        "constraint_intervals": {name: (each.low, each.high) for name, each in limits.items()},
        "limits": measured or None,
        "probability_feasible": math.nan if is_unknown else probability_feasible(limits),
        "caveat": words(verdict.caveats, reading),
    }
