"""`python -m optuna_budget`."""

import json
import sqlite3

import optuna
import pytest

from optuna_budget import recommend
from optuna_budget.__main__ import main
from tests.support import objective, open_storage, run

Random = optuna.samplers.RandomSampler


def command(capsys, *words):
    return main(list(map(str, words))), *capsys.readouterr()


@pytest.mark.parametrize("name", ["my #1 %20.db", "journal.log"])
def test_it_reads_a_running_study_and_changes_nothing(name, tmp_path, capsys):
    made = tmp_path / "made"
    study = run(
        Random(0), n_trials=12, storage=open_storage(f"sqlite:///{made}" if "db" in name else made)
    )
    study.ask()
    expected, lucky = recommend(study), study.best_trial.number
    path = made.rename(tmp_path / name)
    path.chmod(0o444)
    before = {each: each.read_bytes() for each in tmp_path.iterdir()}
    status, out, _ = command(capsys, path, "--format", "json")
    found = json.loads(out)
    assert (status, found["params"], found["best_trial"]["number"]) == (0, expected.params, lucky)
    assert found["interval"] == pytest.approx(expected.interval)
    assert repr(expected) in command(capsys, path)[1]
    assert {each: each.read_bytes() for each in tmp_path.iterdir()} == before


def test_it_lists_the_studies_and_prints_a_front_as_strict_json(tmp_path, capsys):
    url = f"sqlite:///{tmp_path}/two.db"
    run(
        Random(0),
        lambda t: (objective(t), t.number),
        3,
        storage=url,
        study_name="pair",
        directions=["minimize"] * 2,
    )
    optuna.create_study(storage=url, study_name="empty")
    for words in ([], ["--study-name", "typo"]):
        status, _, error = command(capsys, url, *words)
        assert (status, error.split()[-2:]) == (1, ["pair", "empty"])
    assert "needs a finished trial" in command(capsys, url, "--study-name", "empty")[2]
    out = command(capsys, url, "--study-name", "pair", "--format", "json")[1]
    assert json.loads(out, parse_constant=pytest.fail)["front"][0]["stderrs"] == [None, None]


def test_mistakes_get_a_message_and_create_nothing(tmp_path, capsys):
    (tmp_path / "notes.txt").write_text("hello")
    sqlite3.connect(tmp_path / "other.db").execute("create table t (x)").connection.close()
    for address, words in {
        f"sqlite:///{tmp_path}/typo.db": "no such file",
        tmp_path / "notes.txt": "neither a SQLite file",
        tmp_path / "other.db": "not one of Optuna's",
        "nosuchdriver://me:hun@ter2@localhost/db?password=hunter3": "cannot read",
    }.items():
        status, out, error = command(capsys, address)
        assert (status, out) == (1, "")
        assert words in error
        assert "hun" not in error and "ter2" not in error
    assert sorted(path.name for path in tmp_path.iterdir()) == ["notes.txt", "other.db"]
