"""What intermediate reports say of a run: whether it was cut short, and how it stood by then."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from optuna_budget._arrays import Mask
from optuna_budget.evidence.runs import Run

Curve = Mapping[int, float]
# Most runs examined, latest first, to tell whether steps are problem instances and how hard each
# is. It caps the runs with the most reports and the shorter runs separately.
_N_EXAMINED = 40


def was_pruned_on_a_report(run: Run) -> bool:
    """Tell whether a run was pruned on a finite report. One pruned on NaN or infinity diverged."""
    return run.pruned and bool(run.reports) and math.isfinite(run.reports[max(run.reports)])


def reports_vary(designs: Sequence[int], runs: Sequence[Run]) -> bool:
    """Tell whether two runs of a design reported different values at one step."""
    seen: dict[tuple[int, int], float] = {}
    return any(
        seen.setdefault((design, step), value) != value
        for design, run in zip(designs, runs, strict=True)
        for step, value in _finite(run.reports).items()
    )


class Reports:
    """The reports of some results. Masks and lists have an entry per result."""

    def __init__(self, runs: Sequence[Run], losses: Sequence[float], by_instance: bool) -> None:
        """With `by_instance`, the pruner is known to take each step for a problem instance."""
        self._runs, self._losses = runs, np.array(losses)
        self.cut_short: Mask = np.array(list(map(was_pruned_on_a_report, self._runs)), dtype=bool)
        lengths = np.array([len(run.reports) for run in self._runs]) * np.isfinite(self._losses)
        self._longest = np.flatnonzero(lengths == lengths.max(initial=1))[-_N_EXAMINED:].tolist()
        self._by_instance = bool(self._longest) and (by_instance or self._are_averaged())
        shorter = (lengths > 0) & (lengths < lengths.max(initial=0))
        # Optuna's manual has a trial that WilcoxonPruner stops return its partial mean.
        if self._by_instance and (by_instance or self._are_shuffled(shorter)):
            self.cut_short |= shorter
        self.whole: Mask = np.isfinite(self._losses) & ~self.cut_short

    def curves(self) -> list[Curve]:
        """Return each run's finite reports by step.

        If the steps are problem instances, the key is instead the number of instances so far,
        from 1. The value is then their running mean, adjusted for each instance's difficulty.
        """
        curves = [_finite(run.reports) for run in self._runs]
        if not self._by_instance:
            return curves
        values = defaultdict(list)
        for result in self._longest:
            for instance, value in curves[result].items():
                values[instance].append(value)
        medians = {instance: float(np.median(each)) for instance, each in values.items()}
        level = sum(medians.values()) / max(len(medians), 1)
        sums = (np.cumsum([v - medians.get(k, level) for k, v in c.items()]) for c in curves)
        return [{n: level + total / n for n, total in enumerate(s.tolist(), 1)} for s in sums]

    def _are_averaged(self) -> bool:
        """Tell whether the objective returns the mean of its reports, and not the last."""
        runs = [
            (c, self._losses[r]) for r in self._longest if (c := _finite(self._runs[r].reports))
        ]
        means = [abs(sum(curve.values()) / len(curve) - loss) for curve, loss in runs]
        lasts = [abs(curve[max(curve)] - loss) for curve, loss in runs]
        return bool(runs) and bool(np.median(means) < 1e-3 * np.median(lasts))

    def _are_shuffled(self, shorter: Mask) -> bool:
        """Tell whether shorter runs have irregular subsets of the steps that the longest share.

        A stored study does not name its pruner, but only instances come in a random order.
        """
        steps = self._runs[self._longest[0]].reports.keys()
        if any(self._runs[result].reports.keys() != steps for result in self._longest):
            return False
        subsets = [self._runs[r].reports.keys() for r in np.flatnonzero(shorter)[-_N_EXAMINED:]]
        places = [np.searchsorted(sorted(steps), sorted(subset)) for subset in subsets]
        # A run that reports at a fixed stride may also report its last step.
        irregular = [len(set(np.diff(each)[:-1].tolist())) > 1 for each in places if len(each) > 3]
        return all(subset <= steps for subset in subsets) and 2 * sum(irregular) > len(irregular)


def _finite(curve: Curve) -> Curve:
    if math.isfinite(sum(curve.values())):
        return curve
    return {step: value for step, value in curve.items() if math.isfinite(value)}
