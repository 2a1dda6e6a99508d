"""The quickest options of an external program, xz, under a limit on the size of its output."""

import inspect
import shutil
import subprocess
import time
from typing import Any

import optuna

from optuna_budget import TSOCBASampler, confirm, write_report

XZ = shutil.which("xz")
TEXT = "".join(map(inspect.getsource, [inspect, subprocess, shutil])).encode()
DEFAULTS = {"mode": "normal", "mf": "bt4", "nice": 64, "dict": 8192}  # Those of xz -6.


def compress(options: dict[str, Any]) -> tuple[float, int]:
    """Return the milliseconds and the bytes. A list of words needs no shell, and no quoting."""
    settings = "mode={mode},mf={mf},nice={nice},dict={dict}KiB".format(**options)
    start = time.perf_counter()
    done = subprocess.run(
        [str(XZ), f"--lzma2={settings}"], input=TEXT, capture_output=True, check=True, timeout=5
    )
    return 1000 * (time.perf_counter() - start), len(done.stdout)


def objective(trial: optuna.Trial) -> float:
    trial.suggest_categorical("mode", ["fast", "normal"])
    trial.suggest_categorical("mf", ["hc3", "hc4", "bt2", "bt3", "bt4"])
    trial.suggest_int("nice", 4, 273, log=True)
    trial.suggest_int("dict", 4, 8192, log=True)
    milliseconds, size = compress(trial.params)
    trial.set_constraint("bytes over the limit", size - limit)
    return milliseconds


if XZ is None:
    raise SystemExit("This example needs the program xz.")
optuna.logging.set_verbosity(optuna.logging.WARNING)
limit = round(1.1 * compress(DEFAULTS)[1])  # This run also warms the caches up.

study = optuna.create_study(study_name="xz", sampler=TSOCBASampler(seed=0))
study.set_metric_names(["milliseconds"])
# A run that takes too long or ends in an error counts as failed, and the search keeps away.
study.optimize(objective, n_trials=50, catch=subprocess.SubprocessError)
print(confirm(study, objective, 25, baseline=DEFAULTS, catch=subprocess.SubprocessError))
write_report(study, "xz.html")
print("The report is in xz.html.")
