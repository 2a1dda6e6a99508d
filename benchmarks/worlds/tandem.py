"""Twelve stations in series, as a SimOpt problem: buy service rates, pay for time in the line."""

from typing import Any, ClassVar

import numpy as np
from mrg32k3a.mrg32k3a import MRG32k3a
from pydantic import BaseModel
from simopt.base import ConstraintType, Model, Problem, VariableType
from simopt.problem import Objective, RepResult

PRICES = np.array(
    [0.3, 2.0, 0.8, 0.15, 1.2, 3.0, 0.5, 0.2, 1.6, 0.7, 2.5, 0.4]
)  # Per unit of rate.
SLOWEST, FASTEST = 1.1, 5.0  # Jobs arrive at a rate of 1.
_N_JOBS, _WARM_UP = 250, 50


class _Factors(BaseModel):
    rates: tuple[float, ...] = (3.0,) * len(PRICES)


class _Settings(BaseModel):
    initial_solution: tuple[float, ...] = _Factors().rates
    budget: int = 1000


class _Line(Model):
    class_name_abbr = class_name = "TANDEM"
    config_class, n_rngs, n_responses = _Factors, 1, 1

    def before_replicate(self, rng_list: list[MRG32k3a]) -> None:
        self._rng = np.random.default_rng(int(rng_list[0].random() * 2**32))

    def replicate(self) -> tuple[dict[str, float], dict[str, Any]]:
        gaps, *works = self._rng.standard_exponential((len(PRICES) + 1, _N_JOBS))
        arrivals = leaves = gaps.cumsum()
        for work, rate in zip(works, self.factors["rates"], strict=True):
            busy = work.cumsum() / rate  # Lindley's recursion, for all jobs at once.
            leaves = busy + np.maximum.accumulate(leaves - busy + work / rate)
        return {"time": float((leaves - arrivals)[_WARM_UP:].mean())}, {}


class Tandem(Problem):
    """The mean time in the line, plus the price of the rates."""

    class_name_abbr = class_name = "TANDEM"
    config_class, model_class = _Settings, _Line
    constraint_type, variable_type = ConstraintType.BOX, VariableType.CONTINUOUS
    gradient_available, n_objectives, n_stochastic_constraints, minmax = False, 1, 0, (-1,)
    model_default_factors: ClassVar[dict[str, Any]] = {}
    model_decision_factors: ClassVar[set[str]] = {"rates"}
    dim = len(PRICES)
    lower_bounds, upper_bounds = (SLOWEST,) * dim, (FASTEST,) * dim

    def vector_to_factor_dict(self, vector: tuple[float, ...]) -> dict[str, Any]:
        return {"rates": vector}

    def factor_dict_to_vector(self, factor_dict: dict[str, Any]) -> tuple[float, ...]:
        return tuple(factor_dict["rates"])

    def get_random_solution(self, rand_sol_rng: MRG32k3a) -> tuple[float, ...]:
        return tuple(rand_sol_rng.uniform(SLOWEST, FASTEST) for _ in PRICES)

    def replicate(self, x: tuple[float, ...]) -> RepResult:
        return RepResult([Objective(self.model.replicate()[0]["time"], None, float(PRICES @ x))])
