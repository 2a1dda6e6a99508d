"""Reads a stored Optuna study, and prints the design that is really best. It writes nothing."""

import argparse
import dataclasses
import json
import math
import sys
import warnings
from collections.abc import Sequence
from typing import Any

import optuna

from optuna_budget import pareto_front, recommend
from optuna_budget._text import labelled_lines, params_text
from optuna_budget.study.opening import open_study


def main(words: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    parser = argparse.ArgumentParser("optuna-budget", description=__doc__)
    parser.add_argument("storage", help="a database URL, a SQLite file or a journal file")
    parser.add_argument("--study-name", help="needed if the storage holds several studies")
    parser.add_argument("--format", choices=["text", "json"], default="text")
    options = parser.parse_args(words)
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    try:
        with warnings.catch_warnings(action="ignore"):  # The printed caveat repeats each warning.
            study = open_study(options.storage, options.study_name)
            data, text = (_front if len(study.directions) > 1 else _best)(study)
    except ValueError as error:
        print(f"optuna-budget: {error}", file=sys.stderr)
        return 1
    if options.format == "json":
        print(json.dumps(_finite({"study_name": study.study_name} | data), indent=2, default=str))
    else:
        text = f"Study {study.study_name!r}, {len(study.get_trials(False))} trials\n\n{text}"
        encoding = sys.stdout.encoding or "utf-8"
        print(text.encode(encoding, "backslashreplace").decode(encoding))
    return 0


def _best(study: optuna.Study) -> tuple[dict[str, Any], str]:
    """Return the recommendation and `study.best_trial`, as data for JSON and as text."""
    best = recommend(study)
    try:
        lucky = study.best_trial
    except ValueError:  # No trial kept the constraints.
        return dataclasses.asdict(best) | {"best_trial": None}, repr(best)
    data = {"number": lucky.number, "params": lucky.params, "value": lucky.value}
    cells = {"params": params_text(lucky.params), "value": f"{lucky.value:.4g}"}
    lines = labelled_lines(cells | {"trial": str(lucky.number)})
    text = "\n".join([repr(best), "", "Luckiest trial (study.best_trial)", *lines])
    return dataclasses.asdict(best) | {"best_trial": data}, text


def _front(study: optuna.Study) -> tuple[dict[str, Any], str]:
    """Return the Pareto front, as data for JSON and as text."""
    front = pareto_front(study)
    designs = [dataclasses.asdict(design) for design in front]
    return {"names": front.names, "front": designs, "caveat": front.caveat}, repr(front)


def _named(params: dict[str, Any]) -> dict[str, Any]:
    """Return a design with "inf", "-inf" and "nan" as text. None may be another of the choices."""
    return {
        name: value if _finite(value) is value else str(value) for name, value in params.items()
    }


def _finite(data: Any) -> Any:
    """Return the data with None for NaN and infinity, which JSON does not have."""
    if isinstance(data, dict):
        return {k: _named(value) if k == "params" else _finite(value) for k, value in data.items()}
    if isinstance(data, (list, tuple)):
        return list(map(_finite, data))
    return None if isinstance(data, float) and not math.isfinite(data) else data


if __name__ == "__main__":
    sys.exit(main())
