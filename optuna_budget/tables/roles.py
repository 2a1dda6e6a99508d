"""What each column of a table of results is for."""

import re
from collections.abc import Mapping, Sequence
from enum import StrEnum
from typing import Any

import numpy as np

from optuna_budget.tables.cells import spelling
from optuna_budget.tables.numbers import is_date, seconds_of

Columns = Mapping[str, Sequence[Any]]  # By header, the values of `numbers.values_of`.


class Role(StrEnum):
    """The use of a column, in the words that the user is told."""

    VALUE = "the value"
    PARAMETER = "a parameter"
    SEED = "a seed, shared among designs"
    FOLD = "a fold, shared among designs"
    REPEAT = "numbers the runs"
    COST = "the cost"
    STATUS = "the run's status"
    CONSTRAINT = "a constraint"
    LABEL = "left out: a row's number or name"
    DATE = "left out: a date"
    NOTE = "left out: notes"
    RESULT = "left out: another result"
    EMPTY = "left out: empty"
    OTHER = "left out"


# The exports of other tools: columns that tell one, and the prefixes of its parameters.
_LAYOUTS = {
    "Optuna": ({"number", "state"}, ("params_",)),
    "scikit-learn": ({"split"}, ("param_",)),  # After `splits.by_split`.
    "Ray Tune": (set[str](), ("config/",)),
    "Ray Tune's older form": ({"time_total_s"}, ("config.",)),
    "MLflow": (set[str](), ("params.",)),
}
_THEIR_COLUMNS = {
    "state": Role.STATUS,
    "status": Role.STATUS,
    "split": Role.FOLD,
    "duration": Role.COST,
    "mean_fit_time": Role.COST,
    "time_total_s": Role.COST,
}
_MLFLOW_PAGE = {"run id", "name", "source type", "source name", "user", "status"}
# Patterns of a whole name, in lower case and with its words apart.
_NAMES = {
    Role.SEED: r"(random |rng |np |torch )?seed( id| no)?|random state",
    Role.FOLD: r"(cv |k )?fold( id| no| index)?",
    Role.REPEAT: r"(rep|repeat|replicate|replication|repetition|attempt|reading)"
    r"( id| no| nr| number)?",
    Role.STATUS: r"(run |job |trial )?status",
    Role.LABEL: r"unnamed \d+|id|uuid|idx|index|no|nr|row|level 0|"
    r"(run|trial|job|row|exp|experiment)( (id|name|no|nr|number|index))?",
    Role.DATE: r"(.* )?(date|datetime|timestamp)( .*)?|(start|end) time|"
    r"(created|started|finished)( at)?",
    Role.NOTE: r"(.* )?(notes?|comments?|remarks?|description)",
    Role.COST: r"seconds|secs|cost|(run|wall|wall clock|cpu|gpu|fit|train|training) ?time( .*)?|"
    r"elapsed( .*)?|(gpu|cpu) hours",
}
# These may as well name a setting. They are results only if their values hardly recur,
# and are not all round.
_MAYBE_COST = r"(.* )?(duration|time|seconds|secs|minutes|hours|cost)( .*)?"
_MAYBE_RESULT = (
    r"(.* )?(loss|acc|accuracy|score|auc|f1|error|rmse|mse|mae|r2|recall|precision|reward|sd|std|"
    r"stdev|stderr|sem)"
)
_MAYBE_LABEL = r"(.* )?(name|label|tag|id|no|nr|number|order|sample|batch|test|file|path)"
_SHORT = 12  # In so few rows, a setting too may have another value in each.
_RESTATES = 0.9  # The rank correlation with the value, from which a column is suspected.
_FEWEST = 6  # Fewer cells say nothing by being all different.


def layout_of(headers: Sequence[str]) -> tuple[str, str]:
    """Return the tool that wrote a table, and the prefix of its parameters; or two empty texts."""
    names = set(map(spelling, headers))
    for tool, (marks, prefixes) in _LAYOUTS.items():
        for prefix in prefixes:
            if marks <= names and any(name.startswith(prefix) for name in names):
                return tool, prefix
    return ("MLflow's page", "") if names >= _MLFLOW_PAGE else ("", "")


def roles_of(columns: Columns, values: Sequence[str]) -> dict[str, Role]:
    """Return each column's role, given the headers of the values."""
    headers, (tool, prefix) = list(columns), layout_of(list(columns))
    roles = {}
    for place, header in enumerate(headers):
        filled = [cell for cell in columns[header] if cell is not None]
        name = spelling(header)
        if header in values:
            roles[header] = Role.VALUE
        elif not filled:
            roles[header] = Role.EMPTY
        elif prefix and name.startswith(prefix):  # Only a seed can be told from a parameter.
            by_name = _by_name(name[len(prefix) :])
            roles[header] = by_name if by_name in (Role.SEED, Role.FOLD) else Role.PARAMETER
        elif tool == "Optuna" and name.startswith("system_attrs_constraint"):
            roles[header] = Role.CONSTRAINT
        elif prefix or (tool and (name in _MLFLOW_PAGE or place > headers.index(values[0]))):
            roles[header] = _THEIR_COLUMNS.get(name, Role.OTHER)  # The page lists parameters first.
        else:
            roles[header] = _role(name, filled, len(columns[header]))
    if Role.PARAMETER not in roles.values():  # Then a column that counts up is the one setting.
        guessed = [h for h in roles if roles[h] == Role.LABEL and not _by_name(spelling(h))]
        roles |= dict.fromkeys(guessed[-1:], Role.PARAMETER)
    return roles


def _words(name: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", name)) or "no"  # A header such as "#" numbers the rows.


def _by_name(name: str) -> Role | None:
    return next((role for role, form in _NAMES.items() if re.fullmatch(form, _words(name))), None)


def _role(name: str, filled: Sequence[Any], n_rows: int) -> Role:
    """Return the role of a column of the user's own, from its name and its cells."""
    role, levels = _by_name(name), set(map(repr, filled))
    texts = [cell for cell in filled if isinstance(cell, str)]
    is_measured = 2 * len(levels) > len(filled) >= _FEWEST
    is_measured &= not all(type(cell) is int and cell % 5 == 0 for cell in filled)
    is_duration = all(seconds_of(cell) is not None for cell in filled)
    if role is not None and (role != Role.COST or is_duration or 2 * len(texts) < len(filled)):
        return role
    if all(map(is_date, filled)):
        return Role.DATE
    if _words(name) == "state" and any(re.match(r"(?i)complete|finish|done|ok", t) for t in texts):
        return Role.STATUS
    if is_measured and (is_duration or (not texts and re.fullmatch(_MAYBE_COST, _words(name)))):
        return Role.COST
    if is_measured and 2 * len(texts) < len(filled) and re.fullmatch(_MAYBE_RESULT, _words(name)):
        return Role.RESULT
    may_be_label = len(filled) > _SHORT or re.fullmatch(_MAYBE_LABEL, _words(name))
    if may_be_label and len(levels) == len(filled) >= _FEWEST:
        counts_up = all(type(c) is int for c in filled) and max(filled) - min(filled) < len(filled)
        if len(texts) == len(filled) or counts_up:
            return Role.LABEL
    is_prose = any(len(text.split()) > 3 for text in texts) and len(filled) < n_rows
    return Role.NOTE if is_prose and 2 * len(levels) > len(filled) else Role.PARAMETER


def restates(cells: Sequence[Any], values: Sequence[Any]) -> bool:
    """Tell whether a column has its own number in most rows, and ranks them like the value."""
    from scipy.stats import spearmanr  # It is slow to import.

    pairs = [p for p in zip(cells, values, strict=True) if all(type(v) in (int, float) for v in p)]
    own, theirs = np.reshape(pairs, (len(pairs), 2)).T
    n_own, n_theirs = len(set(own.tolist())), len(set(theirs.tolist()))
    if min(n_own, n_theirs) < _FEWEST or 2 * n_own <= n_theirs:
        return False
    return bool(abs(spearmanr(own, theirs).statistic) > _RESTATES)
