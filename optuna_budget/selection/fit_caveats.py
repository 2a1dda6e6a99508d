"""Finds the caveats that the model's fit, or the kind of noise, calls for."""

import numpy as np

from optuna_budget._arrays import Floats
from optuna_budget._streams import stream
from optuna_budget.evidence.ledger import Ledger
from optuna_budget.evidence.repeats import n_agreeing
from optuna_budget.evidence.reports import reports_vary
from optuna_budget.model import diagnostics
from optuna_budget.model.objective import Objective
from optuna_budget.selection.caveats import Caveat, Kind

_ROWS_PER_PARAMETER = 3  # With fewer rows per parameter, the model could fit any values.
_POORLY_EXPLAINED = (
    0.2  # Below this `diagnostics.share_explained`, designs predict each other badly.
)


def fit_caveats(objective: Objective, design: int) -> list[Caveat]:
    """Return a caveat if a design's luck cannot be told from its merit, or the model fits badly."""
    if objective.quantity.probability_exact >= 0.5:
        return []
    posterior = objective.quantity.posterior
    data, surprises = posterior.data, diagnostics.surprises(posterior)
    is_sparse = len(data.rows) < _ROWS_PER_PARAMETER * len(data.n_choices)
    stands_out = surprises[design] < -1 and posterior.left_out.counts[design] == 1
    is_unrepeated = posterior.left_out.counts.max() == 1
    is_unexplained = diagnostics.share_explained(posterior) < _POORLY_EXPLAINED
    if is_unrepeated and (is_sparse or stands_out or is_unexplained):
        return [Caveat(Kind.UNREPEATED)]
    if stands_out or (np.abs(surprises) > 1).sum() > 1:
        return [Caveat(Kind.MISFIT)]
    return []


def run_caveats(objective: Objective, point: Floats) -> list[Caveat]:
    """Return the caveats on pruned runs and on blow-ups, for the design at a point."""
    caveats, lost = [], objective.cut_short & ~objective.valued
    if objective.completion and (lost.mean() > 0.1 or not objective.completion.is_telling()):
        caveats.append(Caveat(Kind.SURVIVORS))
    if (blow_ups := objective.blow_ups) is not None:
        chances, _ = blow_ups.draws(point[None], 1000, stream(0))
        if high := np.quantile(chances, 0.975):
            percent = np.format_float_positional(100 * high, 2, fractional=False, trim="-")
            caveats.append(Caveat(Kind.BLOW_UPS_BY_CHANCE, (percent,)))
        elif not blow_ups.is_clear_of(point):
            caveats.append(Caveat(Kind.BLOW_UPS_FROM_PARAMETERS))
    return caveats


def hides_its_noise(ledger: Ledger) -> bool:
    """Tell whether the values repeat exactly, with no seed or declaration to account for that."""
    finite = np.flatnonzero(np.isfinite(ledger.losses))
    n_repeats = n_agreeing(np.array(ledger.design_ids)[finite], np.array(ledger.losses)[finite])
    if ledger.exact or not n_repeats or reports_vary(ledger.design_ids, ledger.runs):
        return False
    owners = np.array(ledger.design_ids)
    for at in ledger.constraints.values():  # An exact cost under a noisy limit is common.
        if n_agreeing(owners[list(at)], np.array(list(at.values()))) is None:
            return False
    runs = (ledger.runs[result] for result in finite.tolist())
    return not all(run.seed is not None or run.stderr == run.stderr for run in runs)
