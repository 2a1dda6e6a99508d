"""Moving designs onto linear rules, checked against enumeration and plain arithmetic."""

import itertools

import numpy as np
import pytest

from optuna_budget.space.dimensions import Dimension, Space
from optuna_budget.space.inferring import Precision, inferred
from optuna_budget.space.keeping import Keeper
from optuna_budget.space.rules import keeps_exactly, parse_rules


def whole(name, low, high, step=1):
    return Dimension(name, low, high, step=step, integer=True)


@pytest.mark.parametrize("seed", range(40))
def test_whole_numbers_keep_the_rules_whenever_any_can(seed):
    rng = np.random.default_rng(seed)
    steps, weights = rng.choice([1, 2, 5], 3).tolist(), rng.choice([-3, -1, 1, 2, 7], (2, 3))
    signs, bounds = rng.choice(["==", "<=", "<", ">"], 2), rng.integers(-5, 40, 2)
    texts = [
        "{} * a + {} * b + {} * c {} {}".format(*w, *r)
        for w, *r in zip(weights, signs, bounds, strict=True)
    ]
    grid = itertools.product(*(range(1, 2 + 7 * step, step) for step in steps))
    allowed = {x for x in grid if all(eval(t, dict(zip("abc", x, strict=True))) for t in texts)}
    dimensions = [
        whole(name, 1, 1 + 7 * step, step) for name, step in zip("abc", steps, strict=True)
    ]
    keeper, space = Keeper(parse_rules(texts, "rules"), dimensions, {}), Space(dimensions)
    assert keeper.is_possible() == bool(allowed)
    if allowed:
        found = {tuple(space.decode(x).values()) for x in keeper.points(space, rng.random((60, 3)))}
        assert found <= allowed and len(found) >= min(len(allowed), 2)


def test_floats_steps_and_log_scales_together():
    dimensions = [Dimension("a", 1e-3, 50, log=True), whole("b", 0, 80, 5), Dimension("c", 0, 60)]
    dimensions.append(Dimension("d", 0.1, 20.1, step=0.25))
    rules = parse_rules(["a + b + c + d == 100", "c <= 2 * d", "b - c >= 10"], "rules")
    keeper, space = Keeper(rules, dimensions, {}), Space(dimensions)
    for point in np.random.default_rng(0).random((40, 4)):
        a, b, c, d = keeper.design(space.decode(point)).values()
        assert abs(a + b + c + d - 100) < 1e-9 and c <= 2 * d + 1e-9 and b - c >= 10 - 1e-9
        assert b % 5 == 0 and abs((d - 0.1) * 4 - round((d - 0.1) * 4)) < 1e-9 and 1e-3 <= a <= 50


def test_a_design_moves_no_further_than_it_must():
    dimensions = [Dimension(name, 0, 1) for name in "abc"]
    rules, design = parse_rules("a + b + c == 1", "rules"), {"a": 0.5, "b": 0.7, "c": 0.4}
    assert list(Keeper(rules, dimensions, {}).design(design).values()) == pytest.approx(
        [0.3, 0.5, 0.2]
    )
    held = Keeper(rules, dimensions, {"a": 0.5}).design(design)
    assert held == pytest.approx({"a": 0.5, "b": 0.4, "c": 0.1})
    assert (
        keeps_exactly(rules, held)
        and not keeps_exactly(rules, design)
        and keeps_exactly(rules, {"a": 2})
    )


def test_nearly_parallel_rules_leave_each_point_its_own_place():
    dimensions = [Dimension(name, 0, 50) for name in "abcd"]
    rules = parse_rules(["a + b + c + d == 60", "a + 1.05 * b + 1.1 * c + 0.95 * d == 62"], "rules")
    points = np.random.default_rng(0).random((200, 4))
    found = 50 * Keeper(rules, dimensions, {}).points(Space(dimensions), points)
    assert np.abs(found @ np.array([[1, 1, 1, 1], [1, 1.05, 1.1, 0.95]]).T - [60, 62]).max() < 1e-9
    assert len(np.unique(found.round(6), axis=0)) > 150


TYPED = [
    [10, 50, 100, 75],
    [5, 300, 150, 225],
    [0.001, 0.01, 0.1, 1.0],
    [0.0032, 0.56, 0.018, 0.11],
    [16, 128, 32],
    [0.001, 1.0],
    [0.0032, 0.56],
    [3, 9, 27, 243],
    [0.05, 0.77, 0.31],
    np.geomspace(1e-4, 0.3, 6).tolist(),
    np.random.default_rng(0).random(6).tolist(),
]


@pytest.mark.parametrize("values", TYPED)
@pytest.mark.parametrize("end", [0, 1])
def test_our_own_values_never_change_a_range(values, end):
    """The search piles its runs up at one end."""
    first, rng = inferred("x", values), np.random.default_rng(1)
    for _ in range(40):
        precision = Precision(Space([first]), [{"x": value} for value in values], ())
        values = [*values, precision.design(np.abs(end - 0.2 * rng.random(1)))["x"]]
        assert inferred("x", values) == first


@pytest.mark.parametrize(
    ("values", "is_log"),
    [([1e-5, 1e-4, 1e-3, 0.01, 0.1], True), ([1, 2, 4, 8], True), ([10, 20, 30, 60, 100], False)],
)
def test_round_values_have_one_scale_in_any_order(values, is_log):
    assert {inferred("x", each).log for each in itertools.permutations(values)} == {is_log}
