"""Loads what earlier releases pickled.

Format 1 pickled a sampler's private attributes, and some results still name a private module. A
class that has moved since needs an entry in `_MOVED`. These have not moved: the other four
samplers, `samplers._tabu_planner.TabuOptions`, `samplers._stages.Region`,
`allocation.baqm.baqm_ratios` and `search.quantile_partitions.QuantileSettings`.
"""

import pkgutil
import sys
from functools import partial
from types import ModuleType
from typing import Any

from optuna_budget.search import baqm, lookahead

_ATTRIBUTES = "types:SimpleNamespace"  # Stands in for a class of which only attributes are read.
_RECORDS = "Recommendation", "Ranking", "Front", "FrontDesign"
# By old module and name: where a pickle finds the class today.
_MOVED = {
    baqm.__name__: {"QuantileDesign": _ATTRIBUTES},
    lookahead.__name__: {"LookaheadSettings": _ATTRIBUTES},
    "optuna_budget.search.candidates": {"Candidates": _ATTRIBUTES},
    "optuna_budget.search.groups": {"Grouping": _ATTRIBUTES},
    "optuna_budget._results": {name: f"optuna_budget.answers.records:{name}" for name in _RECORDS},
    "optuna_budget._stopping": {"StopAtConfidence": "optuna_budget:StopAtConfidence"},
    "optuna_budget.samplers._tabu": {"TSOCBASampler": "optuna_budget:TSOCBASampler"},
    "optuna_budget.samplers._confirming": {"ConfirmingSampler": f"{__name__}:_finalists_sampler"},
}


def _moved(places: dict[str, str], name: str) -> Any:
    if name not in places:
        raise AttributeError(name)
    return pkgutil.resolve_name(places[name])


for _module, _places in _MOVED.items():
    _namespace = vars(sys.modules.setdefault(_module, ModuleType(_module)))
    _namespace["__getattr__"] = partial(_moved, _places)


def _finalists_sampler(designs: Any, has_baseline: bool, since: int, seed: int, limits: Any) -> Any:
    """Return the sampler of a study that was pickled during `confirm`: it repeats the finalists."""
    sampler = pkgutil.resolve_name("optuna_budget:OCBASampler")
    return sampler(designs, seed=seed, n_initial_replications=2, constraints_func=limits)


# For each sampler, `argument=path` entries: the attribute path at which format 1 kept the argument.
_PATHS = {
    "TSOCBASampler": """budget=_options.budget start=_options.start
        neighbourhood=_options.neighbourhoods tabu_rule=_options.tabu_rule
        tabu_tenure=_options.tenure allocation=_options.allocation
        n_startup_trials=_options.n_startup trials_per_iteration=_options.per_iteration
        n_initial_replications=_options.n_initial step=_options.step
        n_recent_excluded=_options.n_recent""",
    "OCBASampler": """candidates=_table._table m=_m n_candidates=_n_leaders
        n_initial_replications=_n_initial indifference=_indifference""",
    "BAQMSampler": """n_startup_trials=_n_startup sampler=_sampler groups=_grouping.groups
        candidates=_grouping.table._table n_initial_groups=_grouping._n_initial_groups
        alpha=_grouping._design.alpha n_initial_draws=_grouping._design.n_initial
        step=_grouping._design.step""",
    "QuantilePartitionSampler": """quantile=_settings.quantile n_parts=_settings.n_parts
        trials_per_iteration=_settings.per_iteration min_iterations=_settings.min_iterations
        max_depth=_settings.max_depth criterion=_settings.criterion
        allocation=_settings.allocation""",
    "LookaheadPartitionSampler": """budget=_settings.budget n_parts=_settings.n_parts
        n_startup_trials=_settings.n_initial step=_settings.step rule=_settings.rule
        even_share=_settings.even_share""",
}


def upgraded_state(sampler: str, state: dict[str, Any]) -> dict[str, Any]:
    """Return a format 1 sampler's attributes as the state that is pickled today."""
    arguments, used = {"seed": state["_seed"]}, {"_seed", "_method", "_default_samplers"}
    for entry in _PATHS[sampler].split():
        name, first, *rest = entry.replace("=", ".").split(".")
        value = state[first]
        for attribute in rest:
            value = None if value is None else vars(value)[attribute]
        arguments[name] = value
        used.add(first)
    if sampler == "TSOCBASampler":
        arguments["guided"] = state.get("_method") != "tabu"
    if sampler == "OCBASampler" and arguments["candidates"] is not None:
        del arguments["n_candidates"]
    return {"arguments": arguments, "attributes": {k: state[k] for k in state.keys() - used}}
