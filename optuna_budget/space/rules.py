"""Linear equalities and inequalities, read from text that is parsed and never evaluated."""

import ast
import math
import re
from collections.abc import Iterable, Mapping
from itertools import pairwise
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from optuna_budget._arrays import Floats, Mask

_NAME = re.compile(r"`([^`]+)`|(?<![\w.])([^\W\d]\w*)")
_SIGNS = {ast.LtE: "<=", ast.Lt: "<", ast.Eq: "==", ast.GtE: ">=", ast.Gt: ">"}
_Terms = dict[str, float]  # Weights by name. The constant has the empty name.


class Rule(NamedTuple):
    """`sum(weight * value) sign bound`, where the sign is "<=", "<" or "=="."""

    text: str  # The user's words.
    weights: _Terms
    sign: str
    bound: float
    slack: float = 0.0  # By how much a sheet's rounding may make a run miss it.

    def excess(self, values: Mapping[str, Any]) -> Any:
        """Return by how much the sum is over the bound."""
        return sum(weight * values[name] for name, weight in self.weights.items()) - self.bound

    def level(self, excess: float) -> float:
        """Return the named value at an excess. With several names, return their weighted sum."""
        first, *others = self.weights.values()
        return (excess + self.bound) / (math.copysign(1, first) if others else first)

    def is_broken(self, values: Mapping[str, Any], slack: float = 0.0) -> Any:
        """Tell whether numbers, or each row of some arrays, miss it by more than `slack`."""
        excess, terms = self.excess(values), (abs(w * values[k]) for k, w in self.weights.items())
        rounding = 1e-11 * sum(terms, abs(self.bound))
        if self.sign == "<" and not slack:
            return excess >= -rounding
        return (abs(excess) if self.sign == "==" else excess) > slack + rounding


def broken(rules: Iterable[Rule], params: Mapping[str, Any], exactly: bool = False) -> list[str]:
    """Return the texts of the rules that a design breaks, of those for which it has all numbers.

    A design that has run may have been rounded in a sheet, so it gets the rule's slack. One that
    we propose must keep the rules `exactly`.
    """
    return [
        rule.text
        for rule in rules
        if all(isinstance(params.get(name), Real) for name in rule.weights)
        and rule.is_broken(params, 0 if exactly else rule.slack)
    ]


def keeps_exactly(rules: Iterable[Rule], params: Mapping[str, Any]) -> bool:
    """Tell whether a design keeps the rules, with no allowance for a sheet's rounding."""
    return not broken(rules, params, exactly=True)


def parse_rules(texts: Any, argument: str) -> list[Rule]:
    """Return a rule for each comparison in some texts. `argument` names them in errors."""
    texts = [texts] if isinstance(texts, str) else texts
    if not isinstance(texts, (list, tuple)) or not all(isinstance(each, str) for each in texts):
        raise TypeError(f'{argument} must be a list of texts such as "a + b <= 2", got {texts!r}.')
    return [rule for text in texts for rule in _parsed(text.strip(), argument)]


def _parsed(text: str, argument: str) -> list[Rule]:
    names: list[str] = []

    def numbered(found: re.Match[str]) -> str:  # So that a keyword, such as yield, can be a name.
        names.append(found[1] or found[2])
        return f"_{len(names) - 1}"

    source = _NAME.sub(numbered, text).translate({0x2264: "<=", 0x2265: ">=", 0x2212: "-"})
    source = re.sub(r"([\d.]+) ?%", r"(\1/100)", source)
    try:
        tree = ast.parse(source, mode="eval").body
        if not isinstance(tree, ast.Compare):
            raise SyntaxError
        sides = [_terms(side, names) for side in (tree.left, *tree.comparators)]
        signs = [_SIGNS[type(op)] for op in tree.ops]
    except (SyntaxError, KeyError, ValueError, ArithmeticError, RecursionError, MemoryError):
        raise ValueError(
            f"{text[:200]!r} in {argument} is not a linear comparison. Write sums of names and "
            "numbers with ==, <= or >=, as in 'a + 2 * b <= 10'. A name with spaces or signs goes "
            "in backticks."
        ) from None
    rules = []
    for place, ((left, right), sign) in enumerate(zip(pairwise(sides), signs, strict=True)):
        terms = _scaled(_sum(left, _scaled(right, -1)), -1 if ">" in sign else 1)
        bound, weights = -terms.pop("", 0.0), {k: w for k, w in terms.items() if w}
        if not weights or not math.isfinite(sum(weights.values(), bound)):
            raise ValueError(f"{text!r} in {argument} needs a name, and finite numbers.")
        own = f"{text} ({'left' if place == 0 else 'right'})" if len(signs) == 2 else text
        rules.append(Rule(own, weights, sign.replace(">", "<"), bound))
    return rules


def _terms(node: ast.expr, names: list[str]) -> _Terms:
    match node:
        case ast.Name(id=name):
            return {names[int(name[1:])]: 1.0}
        case ast.Constant(value=int(number) | float(number)):
            return {"": float(number)}
        case ast.UnaryOp(op=ast.USub() | ast.UAdd() as op):
            return _scaled(_terms(node.operand, names), -1 if isinstance(op, ast.USub) else 1)
        case ast.BinOp(op=op):
            left, right = _terms(node.left, names), _terms(node.right, names)
            if isinstance(op, (ast.Add, ast.Sub)):
                return _sum(left, _scaled(right, -1 if isinstance(op, ast.Sub) else 1))
            if isinstance(op, (ast.Mult, ast.Div)) and right.keys() == {""}:
                return _scaled(left, right[""] if isinstance(op, ast.Mult) else 1 / right[""])
            if isinstance(op, ast.Mult) and left.keys() == {""}:
                return _scaled(right, left[""])
    raise SyntaxError


def _scaled(terms: _Terms, factor: float) -> _Terms:
    return {name: factor * weight for name, weight in terms.items()}


def _sum(first: _Terms, second: _Terms) -> _Terms:
    return first | {name: first.get(name, 0.0) + weight for name, weight in second.items()}


def shares_of_a_total(numbers: Floats) -> Mask:
    """Tell which columns add up to one total in every row, but for rounding. Usually none do."""
    varies = np.ptp(numbers, axis=0) > 0 if len(numbers) else np.zeros(numbers.shape[1], bool)
    if len(np.unique(numbers[:, varies], axis=0)) > max(varies.sum(), 2):
        weights = np.linalg.lstsq(np.where(varies, numbers, 0), np.ones(len(numbers)))[0]
        for weight in weights[varies]:
            shares = varies & (np.abs(weights - weight) <= 0.1 * weight)
            spreads = np.ptp(numbers[:, shares], axis=0)
            if len(spreads) > 1 and np.ptp(numbers[:, shares].sum(axis=1)) <= 0.05 * spreads.min():
                return shares
    return np.zeros_like(varies)
