"""How a table was read, in words."""

from collections import Counter
from typing import NamedTuple

from optuna_budget._text import plain, table_lines, trials_text
from optuna_budget.space.rules import broken
from optuna_budget.study.notes import PARTIAL_KEY
from optuna_budget.tables.results import Results
from optuna_budget.tables.roles import Role


class Summary(NamedTuple):
    """Some sentences, and a row for each column."""

    remarks: list[str]
    columns: list[list[str]]

    def __str__(self) -> str:
        first, *others = self.remarks
        return "\n".join([first, *(f"  {line}" for line in table_lines(self.columns)), *others])


def summary_of(results: Results) -> Summary:
    """Return how many runs there are, and what each column was taken for."""
    table, export, rows = results.table, results.export, []
    for header, role in results.roles.items():
        parts = [str(Role.EMPTY if role == Role.PARAMETER else role)]
        if dimension := results.dimensions.get(header):
            parts = [f"{role}: {dimension}", *results.parameters[header].remarks]
            if off := [r for r, d in enumerate(results.designs) if d and dimension.name not in d]:
                more = f" and {len(off) - 1} more" * (len(off) > 1)
                parts.append(f"not used in row {table.line(off[0])}{more}")
        elif role == Role.VALUE:
            parts = [f"{role}, to {results.directions[export.values.index(header)]}"]
        parts += [limit.text for limit in results.limits if header in limit.weights]
        if not role.startswith(Role.OTHER) and table.has_percentages(header):
            parts.append("percentages are read as shares of 1")
        rows.append([plain(header), plain("; ".join(parts))])
    trials = results.study.get_trials(deepcopy=False)
    states = Counter("PART" if PARTIAL_KEY in t.system_attrs else t.state.name for t in trials)
    kinds = {"COMPLETE": "with a value", "FAIL": "failed", "PRUNED": "stopped early"}
    kinds["PART"] = "with only some results"
    counts = [f"{n} {kinds.get(state, 'still to come')}" for state, n in sorted(states.items())]
    source = f" of the sheet {plain(table.file.sheet)!r}" * bool(table.file.sheet)
    source += f" in the layout of {export.tool}" * bool(export.tool)
    lines = [f"Read {results.n_rows} rows{source} as {len(trials)} runs: {', '.join(counts)}."]
    lines = lines if trials else ["There are no runs yet."]
    if states["PRUNED"] and not any(len(trial.intermediate_values) > 1 for trial in trials):
        lines.append("The table lacks the runs' reports, so how those would have ended is unknown.")
    lines += results.skipped
    for rule in results.statement.rules:
        off = [table.line(r) for r, d in enumerate(results.designs) if broken([rule], d)]
        end = f" Row {trials_text(off)} breaks it, and is never recommended." * bool(off)
        lines.append(f"New runs keep the rule {plain(rule.text)}.{end}")
    return Summary(lines, rows)
