import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from optuna.samplers import RandomSampler

from optuna_budget import pareto_front, plots
from tests.samplers.test_several_objectives import shares
from tests.support import run

matplotlib.use("Agg")


@pytest.mark.parametrize(("size", "n_trials"), [(2, 1), (2, 30), (4, 30)])
def test_it_draws_the_front_beside_the_trials(size, n_trials):
    study = run(
        RandomSampler(0), lambda t: shares(t, size), n_trials, directions=["minimize"] * size
    )
    study.set_metric_names([rf"$\notacommand_{k}$" for k in range(size)])
    axes, front = plots.plot_front(study), pareto_front(study)
    axes.figure.canvas.draw()
    assert axes.lines[0].get_xydata().tolist() == [trial.values[:2] for trial in study.trials]
    assert axes.collections[2].get_offsets().tolist() == [list(d.means[:2]) for d in front]
    if n_trials > 1:
        bars = np.array(axes.collections[0].get_segments())[:, :, 0]
        assert bars.tolist() == [list(design.intervals[0]) for design in front]
    assert ("no intervals" in axes.get_title()) == (n_trials == 1)
    pyplot.close("all")


@pytest.mark.parametrize("plot", [plots.plot_history, plots.plot_ranking])
def test_the_other_plots_point_to_it(plot):
    with pytest.raises(ValueError, match="plot_front"):
        plot(run(RandomSampler(0), shares, 3, directions=["minimize"] * 2))
