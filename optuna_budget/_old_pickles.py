"""Loads what earlier releases pickled.

Format 1 pickled a sampler's private attributes, so those pickles name private classes. A class that
has moved since needs an entry in `_MOVED`. These have not moved: the five samplers,
`samplers._tabu_planner.TabuOptions`, `samplers._stages.Region`, `allocation.baqm.baqm_ratios`,
`search.quantile_partitions.QuantileSettings`, and the classes of `_results` and `_stopping`.
"""

import sys
from types import ModuleType, SimpleNamespace
from typing import Any

from optuna_budget.search import baqm, lookahead

# Old module -> the class that a pickle looks for there. A `SimpleNamespace` stands in for each
# class, since only its attributes are read.
_MOVED = {
    baqm.__name__: "QuantileDesign",
    lookahead.__name__: "LookaheadSettings",
    "optuna_budget.search.candidates": "Candidates",
    "optuna_budget.search.groups": "Grouping",
}
for _module, _name in _MOVED.items():
    setattr(sys.modules.setdefault(_module, ModuleType(_module)), _name, SimpleNamespace)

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
