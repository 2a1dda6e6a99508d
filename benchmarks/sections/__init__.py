"""The published measurements, on the report split.

A section takes the number of cases per family, and returns its tables by name.
"""

from benchmarks.figures import Comparison

Tables = dict[str, str]
QUICK = ("recorded", "measured", "tables", "simulations", "generated")  # Their truth costs little.
_NAMES = {"luckiest": "`best_params`", "tpe": "TPE", "textbook": "textbook GP"}
_NAMES |= {"astro-df": "ASTRO-DF", "strong": "STRONG", "blend": "BlendSearch", "nsga": "NSGA-II"}


def name_of(method: str) -> str:
    """Return a method's name for a reader."""
    return _NAMES.get(method, method)


def regrets_and_intervals(label: str, found: Comparison, by: str = "family") -> Tables:
    """Return a comparison's two tables."""
    return {
        label: found.regret_table(by, name_of),
        f"{label}-intervals": found.interval_table(by, name_of),
    }
