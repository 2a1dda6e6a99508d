"""How a table was read, in words."""

from collections import Counter

from optuna_budget._text import plain, table_lines, value_text
from optuna_budget.space.dimensions import Dimension
from optuna_budget.tables.results import Results
from optuna_budget.tables.roles import Role

_MOST_SHOWN = 8  # Choices of one parameter.


def summary_of(results: Results) -> str:
    """Return how many runs there are, and what each column was taken for."""
    table, export, rows = results.table, results.export, []
    for header, role in results.roles.items():
        parts = [str(Role.EMPTY if role == Role.PARAMETER else role)]
        if dimension := results.dimensions.get(header):
            parts = [f"{role}: {_range_text(dimension)}", *results.parameters[header].remarks]
            if off := [r for r, d in enumerate(results.designs) if d and dimension.name not in d]:
                more = f" and {len(off) - 1} more" * (len(off) > 1)
                parts.append(f"not used in row {table.line(off[0])}{more}")
        elif role == Role.VALUE:
            parts = [f"{role}, to {results.directions[export.values.index(header)]}"]
        parts += [limit.text for limit in results.limits if header in limit.weights]
        if not role.startswith(Role.OTHER) and table.has_percentages(header):
            parts.append("percentages are read as shares of 1")
        rows.append([f"  {plain(header)}", plain("; ".join(parts))])
    trials = results.study.get_trials(deepcopy=False)
    states = Counter(trial.state.name for trial in trials)
    kinds = {"COMPLETE": "with a value", "FAIL": "failed", "PRUNED": "stopped early"}
    counts = [f"{n} {kinds.get(state, 'still to come')}" for state, n in sorted(states.items())]
    source = f" of the sheet {plain(table.file.sheet)!r}" * bool(table.file.sheet)
    source += f" in the layout of {export.tool}" * bool(export.tool)
    total = f"{len(trials)} runs: {', '.join(counts)}" if trials else "no runs"
    lines = [f"Read {results.n_rows} rows{source} as {total}."]
    if states["PRUNED"] and not any(len(trial.intermediate_values) > 1 for trial in trials):
        lines.append("The table lacks the runs' reports, so how those would have ended is unknown.")
    return "\n".join([*lines, *results.skipped, *table_lines(rows)])


def _range_text(dimension: Dimension) -> str:
    if dimension.choices is not None:
        shown = ", ".join(map(value_text, dimension.choices[:_MOST_SHOWN]))
        n_more = len(dimension.choices) - _MOST_SHOWN
        return f"one of {shown}" + (f" and {n_more} more" if n_more > 0 else "")
    if dimension.low == dimension.high:
        return f"always {dimension.low:g}"
    kind = "whole numbers" if dimension.integer else "numbers"
    text = f"{kind} from {dimension.low:g} to {dimension.high:g}"
    if dimension.log:
        return f"{text}, on a log scale"
    return f"{text}, in steps of {dimension.step:g}" if dimension.step not in (None, 1) else text
