"""Rows in an order are never shuffled, whatever holds them."""

import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import load_iris
from sklearn.tree import DecisionTreeClassifier

from sklearn_ext import OCBASearchCV
from sklearn_ext._order import rows_are_ordered

FORMS = {
    "nullable": lambda frame: frame.mask(frame > 0.97).convert_dtypes(),
    "dicts": lambda frame: frame.to_dict("records"),
    "text with gaps": lambda frame: frame.astype(str).mask(frame > 0.97, "?"),
    "None for gaps": lambda frame: frame.astype(object).mask(frame > 0.97, None).to_numpy(),
}


@pytest.mark.parametrize("form", FORMS)
def test_runs_of_similar_rows_show_in_any_container(form):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        rng.random((30, 3)).repeat(8, 0) + rng.normal(0, 0.01, (240, 3)), columns=[*"abc"]
    )
    y, hold = rng.normal(size=240), FORMS[form]
    assert rows_are_ordered(hold(frame), y, None, stratified=False)
    assert not rows_are_ordered(
        hold(frame.sample(frac=1, random_state=0)), y, None, stratified=False
    )


def test_a_running_total_is_an_order_but_an_id_column_is_none():
    rng = np.random.default_rng(0)
    x, total = rng.random((100, 2)), rng.integers(1, 9, 100).cumsum()
    assert rows_are_ordered(x, total, None, stratified=False)
    assert not rows_are_ordered(np.c_[x, total], rng.random(100), None, stratified=False)


def test_rows_that_cannot_be_examined_count_as_ordered():
    rng = np.random.default_rng(0)
    assert rows_are_ordered(
        [rng.random(n) for n in rng.integers(2, 9, 50)], rng.random(50), None, False
    )


def test_callbacks_get_the_sample_weights():
    pytest.importorskip("sklearn.callback")
    seen = []

    class Watcher:
        def setup(self, estimator, context): ...
        def teardown(self, estimator, context): ...
        def on_fit_task_begin(self, estimator, context): ...

        def on_fit_task_end(self, estimator, context, *, X=None, metadata=None):
            if X is not None:
                seen.append(len(metadata["sample_weight"]) == len(X))

    search = OCBASearchCV(DecisionTreeClassifier(), {"max_depth": [1, 3]}, random_state=0)
    search.set_callbacks(Watcher()).fit(*load_iris(return_X_y=True), sample_weight=np.ones(150))
    assert seen == [True] * (search.n_fits_ + 2)


@pytest.mark.parametrize("seed", range(3))
def test_the_shuffles_share_no_numbers_with_the_users_data(seed):
    rng = np.random.default_rng(seed)
    X, y = np.c_[np.arange(300), rng.random(300)], rng.integers(1, 90, 300).cumsum()
    assert rows_are_ordered(X, y, None, stratified=False)
