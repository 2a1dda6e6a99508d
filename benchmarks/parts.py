"""Switches parts of the model and the search off, by patching the library in a worker."""

import math
import pkgutil

_SEARCH, _POLICY = "search.guided.search:", "search.guided.policy:"
_PRIOR = "model.prior:_PRIOR."

# Each part, and the changes that take it out.
MODEL = {
    "link": [f"{_PRIOR}shift=14, 0"],
    "bias": ["model.likelihood:System._bias=lambda self, linked: 0 * self.noise"],
    "main-effects": [f"{_PRIOR}effects=-30, 0"],
    "common-effect": [f"{_PRIOR}common=-30, 0"],
    "bowl": [f"{_PRIOR}bowl=0, 0"],
    "walls": [f"{_PRIOR}walls=-30, 0"],
    "rough-part": [f"{_PRIOR}rough=-30, 0"],
    "uneven-noise": [f"{_PRIOR}tilts=0, 0"],
    "seeds": [f"{_PRIOR}offset=-30, 0", f"{_PRIOR}seed_effect=-30, 0"],
    "outliers": ["model.outliers:_RATE=1e-12", "model.outliers:_RATE_WEIGHT=1e15"],
    "blow-ups": ["model.blow_ups:_JUMP=inf", "model.blow_ups:_JUMP_TO_CONSTANT=inf"],
    "bad-runs": ["model.bad_runs:BadRuns.shifts=lambda *_: 0"],
    "chain": ["model.quantity:Quantity.sample_settings=lambda *_: None"],
}
SEARCH = {
    "knowledge-gradient": [
        f"{_POLICY}Policy._knowledge_gradient=lambda self, *a: self._bounds(*a)"
    ],
    "bound": [f"{_POLICY}Policy._bounds=lambda self, _, a, f=old: f(self, 0, a)"],
    "random-width": [f"{_POLICY}_SPREAD=0"],
    "best-mean": [f"{_POLICY}Policy._best_new_mean=lambda _: None"],
    "least-repeats": [f"{_POLICY}_REPEATS=0"],
}
# These act only in a long study, with a cheap model, or under a pruner.
_OCCASIONAL = {
    "branches": [f"{_SEARCH}_BRANCH_EVERY=inf"],
    "narrow-wells": ["search.guided.proposals:_LONG=inf"],
    "unaided": [f"{_SEARCH}_UNAIDED_EVERY=inf"],
    "groups": ["samplers._baqm_planner:_N_BEST=inf"],
    "pruned-runs": ["model.early:_scale=lambda *_: 0"],
}
PARTS = MODEL | SEARCH | _OCCASIONAL
# A test that fails without the part.
NEEDED_BY = {
    "link": "losses_over_many_orders",
    "bias": "the_best_mean_wins",
    "common-effect": "stages_with_steep_walls",
    "rough-part": "replications_overrule",
    "uneven-noise": "the_best_design_is_the_noisiest",
    "seeds": "shared_noise_cancels",
    "outliers": "may_be_an_outlier",
    "blow-ups": "a_wall_of_penalties",
    "bad-runs": "hide_the_rare_bad_run",
    "chain": "a_lucky_value_among_few",
    "pruned-runs": "the_survivors_luck",
    "random-width": "what_lies_beside",
    "least-repeats": "every_short_search",
    "narrow-wells": "finds_a_narrow_well",
}


def source(change: str) -> str:
    """Return what a change does, for the cache's key."""
    return "/".join(PARTS.get(change, [change]))


def apply(change: str) -> None:
    """Switch a named part off, or set `module:name=value` within `optuna_budget`.

    In the value, `old` stands for what it replaces.
    """
    for setting in PARTS.get(change, [change]):
        target, _, text = setting.partition("=")
        module, _, path = target.partition(":")
        owner_path, _, name = path.rpartition(".")
        owner = path and pkgutil.resolve_name(f"optuna_budget.{module}:{owner_path}")
        if not path or name not in (owner if isinstance(owner, dict) else vars(owner)):
            raise ValueError(f"{change!r} is no name of the library, and none of {list(PARTS)}.")
        old = owner[name] if isinstance(owner, dict) else getattr(owner, name)
        value = eval(text, {"inf": math.inf, "old": old})
        if isinstance(owner, dict):
            owner[name] = value
        else:
            setattr(owner, name, value)
