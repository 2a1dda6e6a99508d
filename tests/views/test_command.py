"""`python -m optuna_budget`."""

import json
import math
import sqlite3

import optuna
import pytest
from optuna.storages import RDBStorage

from optuna_budget import recommend
from optuna_budget.__main__ import main
from optuna_budget.study.opening import open_study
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
    assert "needs a finished run" in command(capsys, url, "--study-name", "empty")[2]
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


def test_a_database_is_opened_for_reading_alone(tmp_path):
    run(Random(0), n_trials=3, storage=f"sqlite:///{tmp_path}/s.db")
    with pytest.raises(Exception, match=r"commit|readonly") as caught:
        open_study(f"{tmp_path}/s.db", None).set_user_attr("touched", True)
    assert "readonly" in f"{caught.value} {caught.value.__cause__}"


def test_no_table_is_created_in_a_servers_database(monkeypatch, capsys, tmp_path):
    def on_a_file(url, *args, **options):  # SQLite stands in for the server.
        return RDBStorage(f"sqlite:///{tmp_path}/server.db", *args, **options)

    monkeypatch.setattr("optuna_budget.study.opening.RDBStorage", on_a_file)
    assert "not one of Optuna's" in command(capsys, "postgresql://localhost/empty")[2]
    assert (
        not sqlite3.connect(tmp_path / "server.db")
        .execute("select * from sqlite_master")
        .fetchall()
    )


def test_a_url_is_decoded(tmp_path, capsys):
    run(Random(0), n_trials=3, storage=f"sqlite:///{tmp_path}/made")
    (tmp_path / "made").rename(tmp_path / "my runs.db")
    assert command(capsys, f"sqlite:///{tmp_path}/my%20runs.db")[0] == 0


@pytest.mark.parametrize("n_objectives", [1, 2])
def test_text_stays_text_and_an_infinite_choice_stays_a_choice(n_objectives, tmp_path, capsys):
    def function(trial):
        trial.set_constraint("limit\x1b[1m", -1)
        trial.suggest_categorical("a\x1b[2J\u202eb", ["c\x9b31m\n"])
        return [float(trial.suggest_categorical("clip", [None, math.inf]) is None)] * n_objectives

    url, directions = f"sqlite:///{tmp_path}/s.db", ["minimize"] * n_objectives
    study = run(Random(0), function, 6, storage=url, study_name="s\x07", directions=directions)
    study.set_metric_names(["one\x1b[0m", "two"][:n_objectives])
    printed = command(capsys, url)[1] + command(capsys, url, "--study-name", "typo")[2]
    assert printed.replace("\n", "").isprintable()
    assert r"a\x1b[2J\u202eb" in printed and r"c\x9b31m\n" in printed
    found = json.loads(command(capsys, url, "--format", "json")[1])
    assert found.get("front", [found])[0]["params"]["clip"] == "inf"
