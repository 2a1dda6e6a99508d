"""What is stored with a study as a whole: its rules, and what a table of results has said."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass, fields, replace

from optuna import Study

from optuna_budget.space.dimensions import Dimension
from optuna_budget.space.rules import Rule
from optuna_budget.study.optuna_api import study_attr, write_study_attr

_KEY = "optuna_budget:problem"


@dataclass(frozen=True)
class Statement:
    """docs/stored-format.md describes the fields."""

    rules: Sequence[Rule] = ()
    limits: Sequence[Rule] = ()
    ranges: Sequence[Dimension] = ()
    inferred: Sequence[str] = ()
    has_blocks: bool = False
    total: str = ""
    may_be_list: bool = False
    names: Sequence[str] = ()

    @classmethod
    def of(cls, study: Study) -> "Statement":
        """Return what a study has stored."""
        stored = study_attr(study, _KEY) or {}
        known = {field.name: stored.get(field.name, field.default) for field in fields(cls)}
        for name in ("rules", "limits"):
            known[name] = [Rule(*each) for each in known[name]]
        ranges = (Dimension(*each) for each in known["ranges"])
        known["ranges"] = [replace(d, choices=d.choices and tuple(d.choices)) for d in ranges]
        return cls(**known)

    def store(self, study: Study) -> None:
        """Write it to a study."""
        lists = {name: list(map(list, vars(self)[name])) for name in ("rules", "limits")}
        write_study_attr(study, _KEY, vars(self) | lists | {"ranges": [*map(astuple, self.ranges)]})
