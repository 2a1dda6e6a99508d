"""The answer in the user's own terms."""

import html
import json
import re

import numpy as np
import optuna
import pandas as pd
import pytest

import optuna_budget as ob
from optuna_budget import plots
from optuna_budget.__main__ import main
from tests.support import noise, run

Random = optuna.samplers.RandomSampler


def text_of(path):
    return html.unescape(re.sub(r"<style>.*?</style>|<[^>]+>", " ", path.read_text(), flags=re.S))


def job(trial, scatter=0.05):
    a, b = trial.suggest_int("a", 0, 2), trial.suggest_int("b", 0, 2)
    return 10 + 4 * a + b + scatter * noise(trial)


def test_it_opens_with_the_name_the_gain_and_what_each_change_is_worth():
    study = run(Random(0), job, 30)
    study.set_metric_names(["seconds"])
    text = repr(ob.confirm(study, job, 20, baseline={"a": 2, "b": 2}))
    assert re.match(
        r"These settings give seconds = (10|9\.9).* or 50% over the baseline",
        " ".join(text.split()),
    )
    worths = re.findall(r"\n  [ab] +0 +2 +([\d.]+) ", text)
    assert list(map(float, worths)) == pytest.approx([8, 2], abs=0.3)
    assert "basis" not in text and "may be luck" not in text


def test_a_gain_that_may_be_luck_says_what_would_settle_it():
    def function(trial):  # The gain is 1. Each design's runs alternate, 3 above its mean and below.
        runs[n := trial.suggest_int("n", 0, 1)] += 1
        return n + 3 * (-1) ** runs[n]

    runs, study = (
        [0, 0],
        optuna.create_study(sampler=optuna.samplers.GridSampler({"n": [0, 1] * 10})),
    )
    study.optimize(function, 20)
    count = re.search(
        r"About (\d+) more", " ".join(repr(ob.recommend(study, baseline={"n": 1})).split())
    )
    assert 140 <= int(count[1]) <= 400  # 1.96 * 3 * sqrt(4 / n) is 1 at n = 138.


def test_an_exact_cost_under_a_noisy_limit_makes_a_page_about_the_limit(tmp_path):
    def function(trial):
        staff = trial.suggest_int("staff", 1, 9)
        trial.set_constraint("wait", 20 / staff * np.exp(0.1 * noise(trial)) - 4.5)
        return 100.0 * staff

    study = run(ob.TSOCBASampler(seed=0), function, 40)
    ob.write_report(study, tmp_path / "r.html")
    text = text_of(tmp_path / "r.html")
    assert "\u201cwait\u201d changes most with \u201cstaff\u201d" in text
    assert not re.search(r"of the effects|repeat exactly|(\b\d+) to \1\b", text)
    lines = {line.get_label(): line for line in plots.plot_effects(study)[1].lines}
    assert 1 in lines["infeasible or failing"].get_xdata()
    assert max(lines["infeasible or failing"].get_xdata()) <= 4


@pytest.mark.parametrize("n_rows", [4, 16])
def test_a_sheets_reader_gets_predictions_and_no_python(n_rows, tmp_path, capsys):
    heat = np.linspace(20, 95, n_rows + 1).round()
    gains = 70 - (heat - 60) ** 2 / 100 + np.random.default_rng(0).normal(0, 1, len(heat))
    table = pd.DataFrame({"heat": heat, "Gain (g)": gains.round(1), "dirt": heat / 40})
    table.iloc[n_rows // 2, 1:] = None
    table.to_csv(sheet := tmp_path / "runs.csv", index=False)
    words = [str(sheet), "--value", "Gain (g)", "--maximize", "--limit", "dirt <= 2", "--next", "2"]
    assert main([*words, "--html", str(tmp_path / "r.html")]) == 0
    printed = capsys.readouterr().out
    assert printed.startswith("These settings g") and "Gain (g) =" in printed
    for text in (printed, text_of(tmp_path / "r.html")):
        assert not re.search(r"(?i)study\.|\w\(\w|basis|trial|objective|=True", text)
    main([*words, "--format", "json"])
    found = json.loads(capsys.readouterr().out)
    assert [each["params"] for each in found["predictions"]["next_runs"]] == found["next_runs"]
    (waiting,) = found["predictions"]["to_do"]
    assert waiting["mean"] == (pytest.approx(70, abs=2) if n_rows > 10 else None)
