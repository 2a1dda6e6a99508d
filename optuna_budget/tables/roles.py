"""What each column of a table of results is for, as far as the user or a format has said."""

import re
from datetime import date
from enum import StrEnum

from optuna_budget._text import spelling
from optuna_budget.tables.columns import Column


class Role(StrEnum):
    """The use of a column, in the words that the user is told."""

    VALUE = "the value"
    PARAMETER = "a parameter"
    SEED = "a seed, shared among designs"
    FOLD = "a fold, shared among designs"
    BLOCK = "the block, whose rows share their luck"
    REPEAT = "numbers the runs"
    COST = "the cost"
    STATUS = "the run's status"
    LIMITED = "a result with a limit"
    ATTRIBUTE = "kept with the run"
    LABEL = "left out: a row's number or name"
    DATE = "left out: a date"
    NOTE = "left out: notes"
    EMPTY = "left out: empty"
    OTHER = "left out"


_HEADERS = {  # docs/tables.md lists them.
    Role.SEED: r"(random )?seed|random state",
    Role.FOLD: r"(cv )?fold",
    Role.REPEAT: r"rep|repeat|replicate|replication|repetition|trial index",
    Role.STATUS: r"status",
    Role.NOTE: r"notes?|comments?|remarks?",
    Role.DATE: r"date|timestamp",
    Role.LABEL: r"(run|trial|experiment)( (id|name|no\.?|number))?|nr\.?|no\.|#|unnamed: [\d.]+|",
}
_DAY, _MONTH, _YEAR = r"(0?[1-9]|[12]\d|3[01])", r"(0?[1-9]|1[0-2]|[^\W\d]{3,9})", r"(19|20)\d\d"
_DATE = "|".join(
    "[-/., ]+".join(order) + r"([ T].*)?"
    for order in [(_YEAR, _MONTH, _DAY), (_DAY, _MONTH, _YEAR), (_MONTH, _DAY, _YEAR)]
)


def header_role(header: str) -> Role | None:
    """Return the role of one of the few headers that have one."""
    words = spelling(header.replace("_", " "))
    return next((role for role, form in _HEADERS.items() if re.fullmatch(form, words)), None)


def plain_role(header: str, column: Column) -> Role | None:
    """Return the role that a column has by its exact header or by its dates, if any."""
    filled = [value for value in column.values if value is not None]
    if role := header_role(header):
        # Names that recur do not label rows. They may be the choices, as an index of pandas.
        is_named = role == Role.LABEL and all(isinstance(value, str) for value in filled)
        return None if is_named and 2 * len(set(filled)) <= len(filled) > 0 else role
    if not filled:
        return Role.EMPTY
    is_dated = (
        isinstance(v, date) or (isinstance(v, str) and re.fullmatch(_DATE, v)) for v in filled
    )
    return Role.DATE if all(is_dated) else None
