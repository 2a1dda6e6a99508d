import matplotlib
import numpy as np
import optuna
import pytest
from matplotlib import pyplot
from optuna.visualization import matplotlib as optuna_plots

from optuna_budget import confirm, explain, plots, rank, recommend
from tests.support import SAMPLERS, noise, objective, run, suggest, truth

matplotlib.use("Agg")
BAD_MATHS = r"$\notacommand_$"
OWN_PLOT = {
    "guided": plots.plot_tabu_path,
    "tabu": plots.plot_tabu_path,
    "baqm": plots.plot_groups,
    "ranking": plots.plot_ranking,
    "quantile": plots.plot_partitions,
    "lookahead": plots.plot_partitions,
}


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


@pytest.mark.parametrize("n_params", [1, 2])
@pytest.mark.parametrize("kind", OWN_PLOT)
def test_markup_stays_text(kind, n_params):
    def marked(trial):
        loss = trial.suggest_categorical(BAD_MATHS, [BAD_MATHS, None]) is None
        return loss + (n_params == 2 and trial.suggest_float("z", 0.1, 1, log=True)) + noise(trial)

    axes = OWN_PLOT[kind](run(SAMPLERS[kind](), marked, 30))
    axes.figure.canvas.draw()
    texts = [axes.get_xlabel(), *(label.get_text() for label in axes.get_yticklabels())]
    assert kind == "baqm" or any(r"\$\notacommand_\$" in text for text in texts)


def test_history_ends_on_the_luckiest_value_and_the_recommendation():
    study = run(SAMPLERS["guided"](), direction="maximize")
    _, luckiest, recommended = plots.plot_history(study).lines
    assert luckiest.get_ydata()[-1] == study.best_value
    assert recommended.get_ydata()[-1] == pytest.approx(recommend(study).mean)


def test_ranking_shows_the_intervals():
    study = run(SAMPLERS["ranking"]())
    drawn = [tuple(line.get_xdata()) for line in plots.plot_ranking(study, 3).lines[::2]]
    assert drawn == [design.interval for design in rank(study, 3)]


def test_groups_show_every_draw():
    study = run(SAMPLERS["baqm-table"](), n_trials=20)
    values = plots.plot_groups(study).collections[0].get_offsets()[:, 1]
    assert values.tolist() == [trial.value for trial in study.trials[1:]]


def test_partitions_cover_the_space():
    study = run(
        SAMPLERS["quantile"](), lambda t: t.suggest_float("x", 0, 2) + t.suggest_float("y", 0, 3)
    )
    boxes = plots.plot_partitions(study).patches[:-1]
    assert len(boxes) > 3
    assert sum(box.get_width() * box.get_height() for box in boxes) == pytest.approx(6)


def test_a_plot_of_another_samplers_study_says_so():
    with pytest.raises(ValueError, match="trials from BAQMSampler"):
        plots.plot_groups(run(SAMPLERS["guided"](), n_trials=3))
    with pytest.raises(ValueError, match="needs a finished trial"):
        plots.plot_history(optuna.create_study())


@pytest.mark.parametrize("kind", ["guided", "baqm", "quantile"])
def test_optunas_own_plots_and_importances(kind):
    def lopsided(trial):
        return 9 * trial.suggest_float("x", 0, 1) + trial.suggest_float("y", 0, 1) / 99

    study = run(SAMPLERS[kind](), lopsided, 25)
    importances = optuna.importance.get_param_importances(
        study, evaluator=optuna.importance.FanovaImportanceEvaluator(seed=0)
    )
    assert importances["x"] > 0.9
    for plot in (
        optuna_plots.plot_optimization_history,
        optuna_plots.plot_slice,
        optuna_plots.plot_param_importances,
    ):
        assert np.ravel(plot(study))[0].has_data()


def test_the_history_shows_its_whole_band():
    axes = plots.plot_history(run(SAMPLERS["guided"](), lambda t: suggest(t)["x"] + noise(t)))
    band, (low, high) = axes.collections[0].get_paths()[0].vertices[:, 1], axes.get_ylim()
    assert low < band.min() < band.max() < high


def test_the_ranking_is_mostly_picture_and_marks_the_baseline():
    def function(trial):
        values = [trial.suggest_float(f"a_long_parameter_name_{i}", 0, 1) for i in range(8)]
        return sum(values) + 0.1 * noise(trial)

    study = run(optuna.samplers.RandomSampler(0), function, 30)
    confirm(study, function, 24, baseline=dict.fromkeys(study.trials[0].params, 1.0))
    axes = plots.plot_ranking(study, 2)
    axes.figure.canvas.draw()
    assert axes.get_position().width > 0.67 and axes.texts[2].get_text().startswith("baseline")
    assert axes.lines[-1].get_xdata()[0] == pytest.approx(8, abs=0.2)


def test_the_star_of_the_path_is_the_recommendation():
    study = run(SAMPLERS["guided"]())
    (star,) = [
        line for line in plots.plot_tabu_path(study, ["x", "n"]).lines if line.get_marker() == "*"
    ]
    assert star.get_xydata()[0] == pytest.approx([recommend(study).params[k] for k in "xn"])


@pytest.mark.parametrize(("direction", "sign"), [("minimize", 1), ("maximize", -1)])
def test_effects_follow_the_true_mean(direction, sign):
    study = run(
        optuna.samplers.RandomSampler(0), lambda t: sign * objective(t), 80, direction=direction
    )
    panels, best = plots.plot_effects(study), recommend(study).params
    assert [ax.get_title()[0] for ax in panels] == list(explain(study).importances)
    x, y = panels[0].lines[0].get_data()
    assert y == pytest.approx([sign * truth(best | {"x": each}) for each in x], abs=0.2)
    assert len(panels[0].lines[1].get_xdata()) == 80
