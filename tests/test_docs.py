"""The examples and the docs' code run, and the package stays light."""

import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import optuna
import pytest

import optuna_budget
import sklearn_ext

ROOT = Path(__file__).parent.parent
PAGES = [
    ROOT / "README.md",
    *ROOT.glob("docs/**/*.md"),
    *ROOT.glob("optunahub_package/*/*/README.md"),
]
CODE = {
    page: re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL) for page in sorted(PAGES)
}
PRINTS = {
    "best_prompt": "paid calls",
    "confirm_top_five": "Approximate probability that this ranking is right: 0.9",
    "cost_against_waiting": "chance of the front",
    "demo": "The report is in demo.html",
    "lab_sheet": "solvent  ethanol",
    "low_fidelity_groups": "draw, group 0",
    "noisy_tuning": "95% interval",
    "pruned_training": "of 500 epochs",
    "safe_region": "nozzle: ['steel']",
    "search_cv": "stderr_test_score",
    "several_workers": "95% interval",
    "simpy_staffing": "weld",
    "tune_program": "over the baseline",
}
SLOW = {"demo", "several_workers", "simpy_staffing", "tune_program", "tutorial"}


def as_cases(paths):
    marks = {True: pytest.mark.slow, False: ()}
    return [
        pytest.param(path, id=str(path.relative_to(ROOT)), marks=marks[path.stem in SLOW])
        for path in paths
    ]


@pytest.fixture(autouse=True)
def keep_verbosity():
    """Examples and pages set Optuna's verbosity, which must not reach other tests."""
    level = optuna.logging.get_verbosity()
    yield
    optuna.logging.set_verbosity(level)


@pytest.mark.parametrize("path", as_cases(sorted(ROOT.glob("examples/*.py"))))
def test_example(path, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    if path.stem == "tune_program" and not shutil.which("xz"):
        pytest.skip("needs xz")
    if "ProcessPoolExecutor" in path.read_text():  # Its workers need a real main module.
        subprocess.run([sys.executable, path], check=True)
    else:
        runpy.run_path(path, run_name="__main__")
    assert PRINTS[path.stem] in capfd.readouterr().out


@pytest.mark.parametrize("page", as_cases(page for page in CODE if CODE[page]))
def test_a_pages_code_runs_and_prints(page, tmp_path, monkeypatch, capsys):
    shutil.copytree(ROOT / "optunahub_package", tmp_path / "optunahub_package")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    monkeypatch.setenv("OPTUNAHUB_NO_ANALYTICS", "1")
    exec("\n".join(CODE[page]), {})
    assert capsys.readouterr().out


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"


def test_the_api_page_names_everything_public():
    text = (ROOT / "docs" / "api.md").read_text()
    assert [
        name for name in optuna_budget.__all__ + sklearn_ext.__all__ if f"`{name}" not in text
    ] == []


def test_importing_loads_nothing_heavy():
    heavy = {"matplotlib", "pandas", "sklearn", "scipy.stats", "scipy.optimize"}
    code = f"import sys, optuna_budget; print(sorted({heavy} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True, cwd=ROOT) == "[]\n"
