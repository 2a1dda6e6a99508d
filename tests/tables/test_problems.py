"""A stated problem: its file, rules, limits, blocks and list of runs."""

import io
import itertools
import json
from pathlib import Path

import numpy as np
import optuna
import pandas as pd
import pytest
from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution

from optuna_budget import next_runs, pareto_front, read_results, recommend
from optuna_budget.__main__ import main
from optuna_budget.answers.reading import Reading
from optuna_budget.model.surrogate import close_look
from tests.tables.sheets import read, saved

STORED = Path(__file__).parent.parent / "stored" / "problem-1.toml"


def command(capsys, *words):
    return main(list(map(str, words))), *capsys.readouterr()


def batch(capsys, *words):
    status, out, error = command(capsys, *words, "--format", "csv")
    assert status == 0, error
    return pd.read_csv(io.StringIO(out))


def check_rules(rows):
    assert (rows.water + rows.oil + rows.salt == 100).all() and (2 * rows.salt <= rows.oil).all()
    assert not (rows[["water", "oil", "salt"]] % 5).any(axis=None)


def test_a_stored_problem_file_runs_from_nothing(tmp_path, capsys):
    rows = batch(capsys, "--problem", STORED, "--next", 12)
    check_rules(rows)
    assert list(rows)[6:] == ["day", "yield", "waste", "impurity", "euros"]
    assert rows.iloc[:, 6:].isna().all(axis=None) and rows.catalyst.value_counts().min() >= 3
    assert rows.dose.min() < 0.01 < 0.1 < rows.dose.max() and np.ptp(rows["bath heat"]) > 50
    assert rows["bath heat"].round(1).equals(rows["bath heat"]) and np.ptp(rows.water) >= 45
    for empty in ("", ",".join(rows) + "\n"):
        (path := tmp_path / "t.csv").write_text(empty)
        assert batch(capsys, path, "--problem", STORED, "--next", 12).equals(rows)

    rows = rows.assign(
        day=rows.index // 6, waste=rows.oil, impurity=rows["bath heat"] / 30, euros=1
    )
    rows = rows.assign(**{"yield": rows.oil + rows["bath heat"], "purity": rows.water})
    words = saved(rows, tmp_path), "--problem", STORED
    more = batch(capsys, *words, "--next", 5, "--fix", "catalyst=ni", "--fix", "salt = 10")
    check_rules(more)
    assert (more.catalyst == "Ni").all() and (more.salt == 10).all() and not more.duplicated().any()
    assert (more["bath heat"] < 66).sum() >= 4
    out = command(capsys, *words, "--format", "json", "--html", tmp_path / "r.html")[1]
    assert "keep the rule salt &lt;= oil / 2" in (tmp_path / "r.html").read_text()
    for design in json.loads(out)["front"]:
        heat = design["params"]["bath heat"]
        assert design["limits"]["impurity <= 2"][0] == pytest.approx(heat / 30, abs=0.1)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("maximize", "maximise", "'maximise'"),
        ("low = 20,", "lo = 20,", "'lo'"),
        ("low = 20,", "low = 95,", "'bath heat'"),
        ("low = 0.001", "low = 0", "log scale"),
        ("high = 30", "high = 32", "'salt' in the [space]"),
        ("low = 0.001", "low = 0,001", "line 13"),
        ('"Co"]', '"Co"]\nseed = "rack"', "above [space]"),
        ('"day"', "3", "block in"),
        ("+ salt", "+ sugar", "'sugar'"),
        ("+ salt", "+ catalyst", "a choice"),
        ("== 100", "== 101", "No run can keep 'water + oil + salt == 101'"),
        ("salt <= oil / 2", "water + oil >= 105", "' and '"),
    ],
)
def test_a_fault_in_the_file_is_named(old, new, words, tmp_path, capsys):
    (path := tmp_path / "p.toml").write_text(STORED.read_text().replace(old, new))
    status, out, error = command(capsys, "--problem", path, "--next", 2)
    assert (status, out) == (1, "") and words in error


def test_a_sheet_or_a_value_that_does_not_fit_the_problem_is_named(tmp_path, capsys):
    rows = batch(capsys, "--problem", STORED, "--next", 4)
    for table, more, words in [
        (rows.drop(columns="dose"), [], "'dose'"),
        (rows.assign(dose=[1, 1, 3, 1]), [], "row 4, column 'dose'"),
        (rows, ["--fix", "sugar=1"], "--fix names 'sugar'"),
        (rows, ["--fix", "salt=7"], "steps of 5"),
        (rows, ["--fix", "oil=10", "--fix", "water=10"], "No run can keep"),
    ]:
        found = command(capsys, saved(table, tmp_path), "--problem", STORED, "--next", 2, *more)
        assert found[0] == 1 and words in found[2]


def test_a_first_batch_has_every_choice_and_a_second_goes_elsewhere():
    space = {name: CategoricalDistribution(list("stuvwxyz")) for name in "abcde"}
    first = next_runs(read([], space=space | {"x": FloatDistribution(0, 1)}), 8)
    assert (pd.DataFrame(first)[list(space)].nunique() == 8).all()
    space = {name: IntDistribution(0, 3) for name in "ab"}
    study = read([], space=space, rules=["a + b <= 3"])
    optuna.copy_study(
        from_study_name="results",
        from_storage=study._storage,
        to_storage=(copy := optuna.storages.RDBStorage("sqlite://")),
    )
    first = next_runs(optuna.load_study(study_name="results", storage=copy), 6)
    second = next_runs(
        read([d | {"yield": None} for d in first], space=space, rules=["a + b <= 3"]), 4
    )
    assert sorted((d["a"], d["b"]) for d in first + second) == [
        (a, b) for a in range(4) for b in range(4 - a)
    ]


def test_a_first_batch_goes_inside_an_inequality():
    space = dict.fromkeys("abcd", FloatDistribution(0, 1))
    batch = next_runs(read([], space=space, rules=["a + b + c + d <= 1"]), 60)
    totals = pd.DataFrame(batch).sum(axis=1)
    assert totals.max() <= 1 + 1e-9 and totals.min() < 0.7


def mixtures():
    shares = np.random.default_rng(0).dirichlet([2, 2, 2], 16)
    table = pd.DataFrame((100 * shares).round(1), columns=["a", "b", "c (%)"])
    return table.assign(**{"yield": -((table.a - 40) ** 2 + (table.b - 30) ** 2) / 100})


def test_a_total_raises_a_question_until_it_is_answered(tmp_path, capsys):
    rule = "a + b + `c (%)` == 100"
    for rules in (None, ["a <= 90"]):
        with pytest.raises(ValueError, match=r"rules=\['a \+ b \+ `c \(%\)` == 100'\]"):
            next_runs(read(mixtures(), rules=rules), 3)
    runs = pd.DataFrame(next_runs(read(mixtures(), rules=[rule]), 6))
    assert runs.round(1).equals(runs) and runs.sum(axis=1).tolist() == pytest.approx([100] * 6)
    words = saved(mixtures(), tmp_path), "--value", "yield", "--maximize", "--next", 6
    assert "--rule none" in command(capsys, *words)[2]
    assert np.ptp(batch(capsys, *words, "--rule", "none").sum(axis=1)) > 1
    assert len(next_runs(read(mixtures(), rules=["a <= 90", "a + b + c >= 0"]), 1)) == 1


@pytest.mark.parametrize(("third", "is_allowed"), [(33.3, True), (33.0, False)])
def test_only_rounding_excuses_a_row(third, is_allowed):
    row = {"a": 33.3, "b": 33.3, "c (%)": third}
    rows = mixtures().to_dict("records") + [row | {"yield": 9 + k / 9} for k in range(4)]
    study = read(rows, rules=["a + b + c == 100"])
    assert (recommend(study).params == row) == is_allowed
    assert [sum(run.values()) for run in next_runs(study, 6)] == pytest.approx([100] * 6)


@pytest.mark.parametrize("limit", ["purity >= 95", "190 <= 2 * purity"])
def test_a_limit_is_shown_in_its_columns_units(limit):
    rows = [
        {"heat": h, "yield": h + k, "purity": 101 - h / 10 + k}
        for h in (20, 40, 80)
        for k in (-0.1, 0, 0.1)
    ]
    best = recommend(read(rows, limits=[limit]))
    mean, low, high = best.limits[limit]
    assert mean == pytest.approx(97, abs=0.1) and 96 < low < 97 < high < 98
    assert f"{limit}: 97 (96." in " ".join(repr(best).split())


def test_a_row_counts_for_the_results_that_it_has():
    """Only rows without a yield show that the high heats are impure."""
    rng, heats = np.random.default_rng(0), range(20, 100, 10)
    rows = [{"heat": h, "yield": h + rng.normal(), "impurity": None} for h in [*heats] * 2]
    rows += [
        {"heat": h, "yield": None, "impurity": h / 28 + rng.normal(0, 0.01)} for h in [*heats] * 3
    ]
    best = recommend(read(rows, limits=["impurity <= 2"]))
    assert best.params == {"heat": 50} and "failed" not in best.caveat


def test_a_row_counts_for_the_objectives_that_it_has():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": np.tile(np.arange(6), 6)})
    table = table.assign(
        f=table.x + rng.normal(0, 0.1, 36), g=(table.x - 3) ** 2 + rng.normal(0, 0.1, 36)
    )
    table.loc[:11, "f"], table.loc[18:, "g"] = np.nan, np.nan
    study = read_results(table, ["f", "g"], direction=["minimize"] * 2)
    front = pareto_front(study)
    assert [d.params["x"] for d in front] == [0, 1, 2, 3] and "fail" not in front.caveat
    assert all(d.n_replications == 4 for d in front)
    own = table.groupby("x").mean().to_numpy()[:4]
    assert np.array([d.means for d in front]) == pytest.approx(own, abs=0.08)
    assert len(next_runs(study, 3)) == 3


def test_a_batch_repeats_one_run_to_link_its_block():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.random((15, 2)).round(2), columns=["a", "b"])
    rows = table.assign(day=table.index // 5, **{"yield": table.a - table.b**2})
    earlier = table.to_dict("records")
    assert [run in earlier for run in next_runs(read(rows, block="day"), 5)] == [True] + [False] * 4
    assert not any(run in earlier for run in next_runs(read(rows, params=["a", "b"]), 5))


def ligands():
    sizes = dict(
        zip("ABCDEFGHIJKLMNOPQRST", np.random.default_rng(0).permutation(20) / 3, strict=True)
    )
    listed = pd.DataFrame(
        [(k, sizes[k], h) for k, h in itertools.product(sizes, (25, 40, 62.5, 90))],
        columns=["ligand", "size", "heat"],
    )
    return listed, -((listed["size"] - 5) ** 2) - (listed.heat - 60) ** 2 / 400


@pytest.mark.parametrize("names", [["ligand", "heat"], ["ligand", "size", "heat"]])
def test_a_list_widens_the_ranges_and_describes_the_choices(names, tmp_path):
    listed, truths = ligands()
    rows = (
        listed[names]
        .assign(**{"yield": truths})[(abs(listed["size"] - 5) > 1.1) & (listed.heat != 62.5)]
        .sample(14, random_state=0)
    )
    path = saved(
        listed.assign(
            ligand=listed.ligand.str.lower().where(listed.ligand.isin(rows.ligand), listed.ligand)
        ),
        tmp_path,
    )
    runs = next_runs(read(rows, params=names), 4, candidates=path)
    places = [listed[names].to_dict("records").index(run) for run in runs]
    assert len(set(places) - set(rows.index)) == 4 and truths[places].max() > -0.5
    assert np.median(abs(listed["size"][places] - 5)) < 1.1


def test_a_problem_file_may_have_only_a_list(tmp_path, capsys):
    ligands()[0].to_csv(tmp_path / "all.csv")
    (path := tmp_path / "p.toml").write_text('maximize = "y"\ncandidates = "all.csv"\n')
    rows = batch(capsys, "--problem", path, "--next", 8, "--fix", "heat=62.5")
    assert list(rows) == ["ligand", "size", "heat", "y"] and (rows.heat == 62.5).all()
    assert rows.ligand.nunique() == 8 and np.ptp(rows["size"]) > 5
    path.write_text(path.read_text() + f"[space]\nligand = {list('ABCDEFGHIJKLMNOPQRST')}")
    assert list(batch(capsys, "--problem", path, "--next", 2)) == ["ligand", "heat", "y"]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda t: t.drop(columns="heat"), "'heat' has no column"),
        (lambda t: t.astype({"heat": object}).replace({90: "90 C"}), "'90 C' in candidate 3"),
        (lambda t: t.assign(heat=t.heat.where(t.index != 5)), "candidate 5 .* hole"),
        (lambda t: t.shift().assign(size=1), "candidate 0 .* hole"),
        (lambda t: t.replace({"T": "Z"}), "'Z' in candidate 76"),
    ],
)
def test_a_fault_in_the_list_is_named(change, words):
    listed, truths = ligands()
    space = {"ligand": CategoricalDistribution(listed.ligand.unique().tolist())}
    study = read(listed.assign(**{"yield": truths})[:9], params=["heat"], space=space)
    with pytest.raises(ValueError, match=words):
        next_runs(study, 2, candidates=change(listed))


def test_a_long_list_of_empty_rows_raises_a_question():
    listed = pd.DataFrame(itertools.product(range(12), range(12)), columns=["a", "b"])
    table = listed.assign(**{"yield": (listed.a - listed.b).where(listed.index % 17 == 0)})
    with pytest.raises(ValueError, match="candidates="):
        next_runs(read(table), 3)
    assert max(d["a"] - d["b"] for d in next_runs(read(table), 3, candidates=listed)) >= 9
    assert next_runs(read(table.assign(status=np.where(table["yield"].isna(), "running", "ok"))), 3)


@pytest.mark.parametrize(("rules", "low", "high"), [(["a + b + c == 100"], -0.5, 0.5), ([], 1, 9)])
def test_a_mixture_is_not_presumed_to_be_best_in_the_middle(rules, low, high):
    """Four runs near the middle say nothing of the corners."""
    rows = [(34, 33, 33, 1), (33, 34, 33, 2), (33, 33, 34, 2), (34, 33, 33, 3)]
    space = dict.fromkeys("abc", FloatDistribution(0, 100))
    study = read(pd.DataFrame(rows, columns=[*"abc", "yield"]), space=space, rules=rules)
    reading = Reading(study, "test")
    losses = close_look(reading.ledgers, reading.space).losses(np.vstack([np.eye(3), [1 / 3] * 3]))
    assert low < losses[:3].mean() - losses[3, 0] < high


def test_a_choice_that_the_sheets_encoding_lacks_is_named(tmp_path, capsys):
    problem = 'maximize = "y"\n[space]\nhost = ["\u03b2-CD", "grün"]\n'
    (tmp_path / "p.toml").write_text(problem, "utf-8")
    (tmp_path / "t.csv").write_text("host,y\ngrün,2\n", "cp1252")
    words = [tmp_path / "t.csv", "--problem", tmp_path / "p.toml", "--next", 2, "--format", "csv"]
    assert main([*map(str, words), "--encoding", "cp1252"]) == 1
    out, error = capsys.readouterr()
    assert not out and "Save the table as UTF-8" in error
