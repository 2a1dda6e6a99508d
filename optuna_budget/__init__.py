"""Optuna samplers for noisy objectives, and functions that pick the best design of a study."""

from typing import TYPE_CHECKING

from optuna_budget.answers.confirm import confirm
from optuna_budget.answers.explain import explain
from optuna_budget.answers.explanation_record import Explanation
from optuna_budget.answers.initial_design import initial_design
from optuna_budget.answers.next_runs import next_runs
from optuna_budget.answers.pareto_front import pareto_front
from optuna_budget.answers.predict import predict
from optuna_budget.answers.read_results import read_results
from optuna_budget.answers.recommend import rank, recommend
from optuna_budget.answers.records import Ranking, Recommendation
from optuna_budget.answers.stopping import StopAtConfidence
from optuna_budget.samplers._baqm import BAQMSampler
from optuna_budget.samplers._instances import suggest_instance
from optuna_budget.samplers._lookahead import LookaheadPartitionSampler
from optuna_budget.samplers._ocba import OCBASampler
from optuna_budget.samplers._quantile import QuantilePartitionSampler
from optuna_budget.samplers._seeds import replication_seed
from optuna_budget.samplers._stages import Region
from optuna_budget.samplers._tsocba import TSOCBASampler
from optuna_budget.study.facts import set_cost, set_stderr
from optuna_budget.views.callback import ShowRecommendation
from optuna_budget.views.report import write_report

if TYPE_CHECKING:
    from optuna_budget.answers.evaluator import ImportanceEvaluator

__version__ = "0.3.0"
__all__ = [
    "BAQMSampler",
    "Explanation",
    "ImportanceEvaluator",
    "LookaheadPartitionSampler",
    "OCBASampler",
    "QuantilePartitionSampler",
    "Ranking",
    "Recommendation",
    "Region",
    "ShowRecommendation",
    "StopAtConfidence",
    "TSOCBASampler",
    "confirm",
    "explain",
    "initial_design",
    "next_runs",
    "pareto_front",
    "predict",
    "rank",
    "read_results",
    "recommend",
    "replication_seed",
    "set_cost",
    "set_stderr",
    "suggest_instance",
    "write_report",
]

# A pickle records each class's module. Make that the public package, not a private module.
for _name in __all__:
    if isinstance(globals().get(_name), type):
        globals()[_name].__module__ = __name__


def __getattr__(name: str) -> type:
    if name != "ImportanceEvaluator":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from optuna_budget.answers.evaluator import ImportanceEvaluator

    ImportanceEvaluator.__module__ = __name__
    return ImportanceEvaluator
