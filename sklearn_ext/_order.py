"""Tells whether the order of the rows carries information, so that shuffling them would leak."""

from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from datetime import date, time, timedelta
from typing import Any

import numpy as np
from scipy import sparse
from scipy.stats import rankdata
from sklearn.feature_extraction.text import HashingVectorizer

from optuna_budget._arrays import Floats, Ints, native
from optuna_budget._streams import stream
from sklearn_ext._private import n_samples, safe_indexing

_N_SHUFFLES = 199  # Permutations in the test: a false positive rate of at most 0.5% per statistic.
_N_BLOCKS = 200  # A long table is judged on so many blocks of neighbouring rows.
_BLOCK = 10  # Rows in one such block.
_MOST_COLUMNS = 512  # A wider table is thinned or folded to so many columns.


def rows_are_ordered(X: Any, y: Any, groups: Any, stratified: bool) -> bool:
    """Tell whether neighbouring rows are more alike than in any of many shuffles.

    Stratified folds split each class separately. So rows are then compared within their class, and
    rows that are merely sorted by class count as unordered. Unreadable data counts as ordered.
    """
    classes, target = np.zeros(n_samples(X), dtype=np.intp), y
    if stratified:
        classes, target = np.unique(np.ravel(y), return_inverse=True)[1], None
        one_run_each = np.count_nonzero(np.diff(classes)) == classes.max()
        if not one_run_each and _neighbours_are_alike([], classes, np.zeros_like(classes)):
            return True
    try:
        return _neighbours_are_alike([p for p in (X, groups) if p is not None], target, classes)
    except (TypeError, ValueError):
        return True


def _neighbours_are_alike(inputs: list[Any], target: Any, classes: Ints) -> bool:
    """Run a permutation test on the columns' largest and mean lag-1 autocorrelation of ranks."""
    rows = classes.argsort(kind="stable")
    if len(rows) > _N_BLOCKS * _BLOCK:
        starts = np.linspace(0, len(rows) - _BLOCK, _N_BLOCKS).astype(np.intp)
        rows = rows[(starts[:, None] + np.arange(_BLOCK)).ravel()]
    columns = np.hstack([np.empty((len(rows), 0)), *(_numbers(part, rows) for part in inputs)])
    # An input of rising whole numbers is an ID, and is dropped. A target like that is kept.
    with np.errstate(invalid="ignore"):
        is_id = (np.diff(columns[rows.argsort()], axis=0) > 0) & (columns[1:] % 1 == 0)
    columns = columns[:, ~is_id.all(axis=0)]
    if target is not None:
        columns = np.hstack([columns, _numbers(target, rows)])
    ranks, classes = rankdata(np.nan_to_num(columns, nan=np.inf), axis=0), classes[rows]
    for each in np.unique(classes):
        ranks[classes == each] -= ranks[classes == each].mean(axis=0)
    sizes = np.linalg.norm(ranks, axis=0)
    if not sizes.any():
        return False
    ranks = (ranks[:, sizes > 0] / sizes[sizes > 0]).astype(np.float32)

    def likeness(ranks: Floats) -> Floats:
        correlations = np.einsum("ij,ij->j", ranks[1:], ranks[:-1])
        return np.array([correlations.max(), correlations.mean()]).round(6)

    seen, unmatched, rng = likeness(ranks), np.ones(2, dtype=bool), stream(0)
    for _ in range(_N_SHUFFLES):
        unmatched &= likeness(ranks[np.lexsort((rng.random(len(rows)), classes))]) < seen
        if not unmatched.any():
            return False
    return True


def _numbers(data: Any, rows: Ints) -> Floats:
    """Return rows as columns of numbers. Text becomes counts of its words."""
    if sparse.issparse(data):
        part = sparse.csr_array(data)[rows].tocoo()
        width = min(part.shape[1], _MOST_COLUMNS)
        return sparse.coo_array(
            (part.data, (part.row, part.col % width)), (len(rows), width)
        ).toarray()
    part = safe_indexing(data, rows)
    cells = np.asarray(part, dtype=object if isinstance(part, list) else None)
    cells = cells.reshape(len(rows), -1)
    if cells.shape[1] == 1 and all(isinstance(cell, Mapping) for cell in cells[:, 0]):
        keys = Counter(key for cell in cells[:, 0] for key in cell).most_common(_MOST_COLUMNS)
        columns = [np.fromiter((c.get(key) for c in cells[:, 0]), object) for key, _ in keys]
        cells = np.column_stack(columns)
    cells = cells[:, :: -(-cells.shape[1] // _MOST_COLUMNS) or 1]
    if cells.dtype.kind in "fiub":
        return cells.astype(float)
    return np.hstack([_column_numbers(column) for column in cells.T])


def _column_numbers(cells: Any) -> Floats:
    """Return a column's numbers, then counts of the words in its other cells.

    Raises TypeError for a cell that is neither, since its `str` would hide what it holds.
    """
    with suppress(TypeError, ValueError):
        return cells.astype(float)[:, None]
    numbers, texts = np.full((len(cells), 1), np.nan), [""] * len(cells)
    for row, cell in enumerate(map(native, cells)):
        if isinstance(cell, (list, tuple, set)) and all(isinstance(word, str) for word in cell):
            cell = " ".join(cell)
        try:
            numbers[row] = np.nan if cell is None else float(cell)
        except (TypeError, ValueError):
            if not isinstance(cell, (str, bytes, date, time, timedelta)):
                raise
            texts[row] = str(cell)
    if not any(texts):
        return numbers
    words = HashingVectorizer(n_features=32, token_pattern=r"[^\W_]+", norm=None)
    return np.hstack([numbers, words.transform(texts).toarray()])
