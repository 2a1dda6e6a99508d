"""What must be said of a figure, as values. `answers.wording` has their words."""

from enum import Enum, auto
from typing import Any, NamedTuple


class Kind(Enum):
    """The kinds of caveat. docs/caveats.md explains each."""

    UNREPEATED = auto()
    LUCKIEST = auto()
    MISFIT = auto()
    DRIFT = auto()
    DRIFT_AFTER_ADDED = auto()
    SURVIVORS = auto()
    ONE_INSTANCE = auto()
    FIXED_SEED = auto()
    BLOW_UPS_FROM_PARAMETERS = auto()
    BLOW_UPS_BY_CHANCE = auto()
    WILD_VALUE = auto()
    NO_INTERVAL = auto()
    INFINITE_RUNS = auto()
    FAILED_RUNS = auto()
    NONE_FEASIBLE = auto()
    TOO_FEW_FEASIBLE = auto()
    NONE_SAFE = auto()
    MAY_BE_INFEASIBLE = auto()
    LOST_CONSTRAINT = auto()
    BOLDER = auto()
    FAILS_OFTEN = auto()
    RISKY_LEFT_OUT = auto()
    OUTSIDE = auto()
    BETTER_OUTSIDE = auto()
    WAITING = auto()
    UNCONFIRMED = auto()
    NONE_CONFIRMED = auto()
    LOST_FINALIST = auto()
    NO_BASELINE = auto()
    LOST_BASELINE = auto()
    UNRELIABLE_BASELINE = auto()
    INFEASIBLE_BASELINE = auto()
    BASELINE_BREAKS_RULE = auto()
    UNTRIED_BASELINE = auto()
    FAR_BASELINE = auto()
    BEYOND = auto()
    FAR = auto()
    MAY_FAIL = auto()
    BREAKS_RULE = auto()
    NO_PREDICTION = auto()
    NO_MODEL = auto()
    NO_EFFECT = auto()
    FEW_DESIGNS = auto()
    NEVER_VARIED = auto()
    EARLY = auto()


class Caveat(NamedTuple):
    """A kind, with the facts that its words need."""

    kind: Kind
    facts: tuple[Any, ...] = ()
