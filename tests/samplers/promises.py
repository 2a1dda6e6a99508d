"""What each of `SAMPLERS` promises of a study of `objective`, however its workers raced."""

from collections import Counter

import numpy as np

from optuna_budget import rank
from tests.support import TABLE, notes_of, params_of, truth


def planned(study, field):
    pairs = zip(params_of(study), notes_of(study), strict=True)
    return [(params, note) for params, note in pairs if field in note]


def third(params, name):
    return {"x": int(3 * params["x"]), "n": (params["n"] - 1) // 2, "c": params["c"] == "b"}[name]


def closes_in(study):
    # The median of random designs is 0.65.
    searched = [truth(params) for params, _ in planned(study, "iteration")]
    assert np.median(searched[len(searched) // 2 :]) < 0.4


def moves_along_one_axis(study):
    designs, trials = params_of(study), planned(study, "position")
    assert len(trials) > len(designs) / 2
    for params, note in trials:
        centre = designs[note["position"]["current" if note["slot"] else "best"]]
        assert sum(params[name] != centre[name] for name in params) <= bool(note["slot"])


def draws_from_its_boxes(study):
    # An early plan may be made while a running trial has shown only some of the parameters.
    draws = [pair for pair in planned(study, "cell") if len(pair[1].get("plan", ())) == 3]
    assert len(draws) >= 10
    for params, note in draws:  # The first halving of the 64 boxes is along the first name.
        assert (params["c"] == "b") == (note["cell"][0] >= 32)
    assert not any(notes_of(study)[20:])


def draws_new_candidates(study):
    drawn = params_of(study)[:20]
    assert all(params in TABLE for params in drawn)
    assert len(set(map(repr, drawn))) >= 15  # Two processes may take a row at the same instant.


def ranks_one_set_of_leaders(study):
    last = max(note["since"] for _, note in planned(study, "since"))
    leaders = [params_of(study)[number] for number in notes_of(study)[last]["leaders"]]
    runs = [(params, note) for params, note in planned(study, "since") if note["since"] == last]
    assert all(params in leaders for params, _ in runs)
    assert notes_of(study)[-1]["since"] == last
    top = [design.params for design in rank(study, 6)]
    if top[0] in leaders:
        assert sorted(map(repr, top)) == sorted(map(repr, leaders))
    else:  # A start-up trial that was told late may overrule them all.
        assert truth(top[0]) < min(map(truth, leaders))


def ranks_every_candidate_on_all_its_trials(study):
    counts = Counter(map(repr, params_of(study)))
    assert counts.keys() == set(map(repr, TABLE[::11]))
    assert {repr(design.params): design.n_replications for design in rank(study, 6)} == counts


def draws_from_the_parts_of_its_first_split(study):
    splits = [note["stage"].get("split", [None]) for _, note in planned(study, "stage")]
    names = {split[1] for split in splits if split[0] == ""}  # Racing workers may choose two.
    draws = planned(study, "box")
    assert draws
    for params, note in draws:
        assert int(note["box"].split("/")[1]) in {third(params, name) for name in names}


def draws_from_the_chosen_intervals(study):
    openers = planned(study, "stage")
    assert openers
    for params, note in openers:
        stage = note["stage"]
        if stage["axis"]:
            fixed = [*stage["chosen"], (stage["axis"], int(note["box"]))]
            assert all(third(params, name) == part for name, part in fixed)
    # Once all are fixed it follows the best results, wherever they lie. Uniform draws score 0.8.
    closing = [params for params, note in planned(study, "box") if note["box"] in ("near", "inner")]
    assert len(closing) < 8 or sum(map(truth, closing)) < 0.6 * len(closing)


PROMISES = {
    "guided": closes_in,
    "tabu": moves_along_one_axis,
    "baqm": draws_from_its_boxes,
    "baqm-table": draws_new_candidates,
    "ranking": ranks_one_set_of_leaders,
    "ranking-table": ranks_every_candidate_on_all_its_trials,
    "quantile": draws_from_the_parts_of_its_first_split,
    "lookahead": draws_from_the_chosen_intervals,
}
