"""Guesses about columns. They only ever raise a question, and never settle one."""

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence

import numpy as np
from scipy.special import fdtrc

from optuna_budget._arrays import Floats, Mask
from optuna_budget._text import spelling
from optuna_budget.space.rules import shares_of_a_total
from optuna_budget.tables.columns import N_EXAMINED, Column

_RESULT = (
    "loss|acc|accuracy|score|auc|f1|errors?|rmse|mse|mae|r2|recall|precision|reward|purity|"
    "impurity|yield|conversion|selectivity|efficiency|latency|throughput|result|response|output|"
    "measured|mean|avg|median|sd|std|stdev|stddev|stderr|sem|rank"
)
_LAST_WORDS = {
    "a time or a cost": "seconds|secs|runtime|walltime|elapsed|cost|price",
    "a block": "day|week|batch|plate|block|lot|session|shift|operator|technician|user|machine|host|"
    "site|well|sample|specimen|subject",
    "bookkeeping": "id|uuid|idx|index|row|order|no|nr|number|name|label|file|path|date|seed|fold|"
    "rep|repeat|replicate|attempt|reading|epoch|iteration|state|status|notes?|comments?|description",
}
_FEW = 6  # Up to so many different values are a parameter's levels, whatever predicts them.
_CLEAR = 1e-3  # The level of each test.


def doubts_about(
    columns: Mapping[str, Column], unnamed: Collection[str], named: Collection[str], value: str
) -> dict[str, str]:
    """Return the `unnamed` columns that may be no parameters, with reasons. `named` ones are."""
    found = {h: why for h in unnamed if (why := _own_doubt(h, columns[h], value))}
    rest = [h for h in columns if h in named or (h in unnamed and h not in found)]
    before = set(list(columns)[: list(columns).index(value)])
    is_left = 2 * len(before.intersection(rest)) >= len(rest)
    for header in (h for h in rest if (h in before) != is_left and h in unnamed):
        found[header] = f"it is on the far side of {value!r} from the other parameters"
    rest = [h for h in rest if h not in found and len(columns[h].levels[0]) > 1]
    if len(rest) > len(columns[value].cells) > 1:
        found |= dict.fromkeys(rest, "there are more columns than rows")
    elif len(rest) > 1:
        found |= _joint_doubts({h: columns[h] for h in rest}, columns[value])
    return {h: found[h] for h in columns if h in found and h in unnamed}


def _words(header: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z]|ID)|(?<=.)[(\[].*", " ", header)
    return re.findall(r"\b[fr][12]\b|[^\W\d_]+", spelling(spaced.replace("_", " "))) or [""]


def _own_doubt(header: str, column: Column, value: str) -> str:
    words, numbers = _words(header), column.numbers()
    texts = [each for each in column.values if isinstance(each, str)]
    # Rows after both ends of the range have shown may be our own runs, which add levels.
    ends = np.unique(numbers, return_index=True)[1][[0, -1]]
    codes = column.levels[1][: max(_FEW + 1, *ends) + 1]
    is_varied = len(set(codes)) > min(max(len(codes) / 2, _FEW), 2 * _FEW, 0.75 * len(codes))
    if 2 * len(texts) < len(numbers) and (
        re.fullmatch(_RESULT, words[-1])
        or (is_varied and any(re.fullmatch(_RESULT, word) for word in words))
        or (len(set(codes)) > _FEW and {*_words(value)} <= {*words})
    ):
        return "its name is a word for a result"
    if is_varied and (numbers % 5).any() and {"time", "duration", "minutes", "hours"} & {*words}:
        return "its name is a word for a time, and its values may be measured"
    for kind, form in _LAST_WORDS.items():
        if re.fullmatch(form, words[-1]):
            return f"its name is a word for {kind}"
    is_dated = (
        re.fullmatch(r"[0-3]?\d([/.])[0-3]?\d\1\d\d( .*)?|\d\d?-\w{3}(-\d\d)?", t) for t in texts
    )
    return "it may hold dates" if texts and all(is_dated) else ""


def _joint_doubts(columns: Mapping[str, Column], value: Column) -> dict[str, str]:
    """Return the columns that do not look set, beside the others."""
    headers, found, size = list(columns), {}, min(len(value.cells), N_EXAMINED)
    rows = np.linspace(0, len(value.cells) - 1, size).round().astype(int)
    codes = np.column_stack([column.levels[1][rows] for column in columns.values()])
    numbers = np.column_stack([column.numbers()[rows] for column in columns.values()])
    keys = codes * np.random.default_rng(0).integers(
        2**40, size=len(headers)
    )  # They sum to a hash.
    totals, is_share = keys.sum(axis=1), shares_of_a_total(np.nan_to_num(numbers))
    blocks = [_terms(column, rows) for column in columns.values()]
    terms, starts = np.hstack(blocks), np.cumsum([0, *(block.shape[1] for block in blocks)])
    precision = np.linalg.inv(terms.T @ terms + 1e-6 * np.eye(starts[-1]))
    results = _terms(value, rows)[:, 0]
    for place, (header, column) in enumerate(columns.items()):
        n_levels, own = len(set(codes[:, place])), slice(*starts[place : place + 2])
        repeats = Counter(Counter((totals - keys[:, place]).tolist()).values())
        (n_each, n_even), n_designs = repeats.most_common(1)[0], repeats.total()
        is_varied = 2 * n_levels > size and n_levels > _FEW
        if (size > _FEW or n_designs == size > 3) and (np.diff(column.numbers()) == 1).all():
            found[header] = "it counts the rows"
        elif is_varied and np.isnan(numbers[:, place]).all():
            found[header] = "its texts hardly recur"
        elif n_levels <= _FEW or is_share[place] or np.isnan(numbers[:, place]).all():
            continue
        elif is_varied and n_each > 1 and n_even >= max(3, 0.8 * n_designs):
            found[header] = "its values hardly recur, and the other columns repeat without it"
        elif abs(terms[:, own.start] @ results) > (0.9 if 2 * n_designs <= size else 0.99):
            found[header] = "it nearly restates the value"
        # The inverse of a block of the precision is what the other columns leave of it.
        elif starts[-1] < 2 * size and (left := np.linalg.inv(precision[own, own])[0, 0]) < 0.3:
            used = np.linalg.matrix_rank(np.delete(terms, own, axis=1))
            if _is_clear(1, left, used, len(set(totals)) - 1 - used):
                found[header] = "the other columns predict it"
    return found


def tells_apart(some: Mask, others: Mask, columns: Sequence[Column], results: Floats) -> bool:
    """Tell whether the results of two sets of rows clearly differ, given these other columns."""
    rows = np.flatnonzero(np.isfinite(results))
    rows = np.union1d(rows[some[rows]][:N_EXAMINED], rows[:N_EXAMINED])
    terms = np.column_stack([some[rows], (some | others)[rows], np.ones(len(rows))])
    terms = np.hstack([terms, *(_terms(column, rows) for column in columns)])
    fits = [(part, *np.linalg.lstsq(part, results[rows])) for part in (terms[:, 1:], terms)]
    before, after = (np.square(results[rows] - fit[0] @ fit[1]).sum() for fit in fits)
    return _is_clear(before, after, fits[1][3] - fits[0][3], len(rows) - fits[1][3])


def _is_clear(before: float, after: float, n_terms: int, freedom: int) -> bool:
    """Tell whether some terms lower a sum of squares by more than chance would: the F-test."""
    if min(n_terms, freedom) < 1 or before < 1e-20:
        return False
    return (
        fdtrc(n_terms, freedom, (before - after) / n_terms / max(after / freedom, 1e-30)) < _CLEAR
    )


def _terms(column: Column, rows: np.ndarray) -> Floats:
    """Return standardised regressors: a number's rank and its square, or one for each level."""
    numbers, codes = column.numbers()[rows], column.levels[1][rows]
    levels, counts = np.unique(codes, return_counts=True)
    if len(levels) > _FEW and not np.isnan(numbers).all():
        ranks = np.sort(numbers).searchsorted(numbers) / len(rows) - 0.5
        terms = np.column_stack([ranks, ranks**2])
    else:
        terms = 1.0 * (codes[:, None] == levels[counts.argsort()[-5 * _FEW :]])
    terms -= terms.mean(axis=0)
    return terms / np.linalg.norm(terms, axis=0).clip(1e-12)
