"""How a result came about, beyond its design and its loss."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True, slots=True)
class Run:
    """The circumstances of one evaluation."""

    seed: int | None = None  # The replication seed, if the objective asked for one.
    stderr: float = math.nan  # As the objective declared it.
    reports: Mapping[int, float] = field(default_factory=dict)  # Intermediate losses, by step.
    pruned: bool = False
    # When it started, in seconds. NaN for a result that came from elsewhere, as by `add_trial`.
    started: float = 0.0
    seconds: float = 0.0  # How long it took, less our own planning where that was timed.
    cost: float = math.nan  # As the objective declared it.
    enqueued: bool = False  # Whether the user chose all of its parameters.
    partial: bool = False  # Whether it is a table's row with only some results. It has not failed.
