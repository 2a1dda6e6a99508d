"""`write_report`, read as text and in a browser."""

import base64
import html
import json
import re
import shutil
import subprocess
import sys
from xml.etree import ElementTree

import optuna
import pytest
from optuna.samplers import RandomSampler

import optuna_budget as ob
from tests.support import noise, objective, run

MARKUP = '"><img src=x onerror=alert(1)> $\\bad_$'


def marked(trial):
    ob.set_cost(trial, 1 + trial.number % 2)
    choice = trial.suggest_categorical("</td><script>", [MARKUP, "w" * 200])
    return trial.suggest_float(MARKUP, 0, 1) + len(choice) / 400 + 0.05 * noise(trial)


def report(study, tmp_path):
    ob.write_report(study, tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text("utf-8")
    return page, list(map(html.unescape, re.findall("<h2>(.*)</h2>", page)))


def test_the_sections_state_the_findings_in_order(tmp_path):
    guide = run(RandomSampler(0), marked, 30)
    study = run(ob.BAQMSampler(low_fidelity=guide, seed=0), marked, 30, study_name=MARKUP)
    page, titles = report(study, tmp_path)
    words = ["on average", "next", "most", "best single", "help to rank", "cost 45"]
    if ob.recommend(study).params == study.best_params:
        words.remove("best single")
    assert all(word in title for word, title in zip(words, titles, strict=True))
    assert float(titles[0].split()[3]) == pytest.approx(ob.recommend(study).mean, abs=1e-3)
    assert MARKUP not in page and "<script" not in page and html.escape(MARKUP) in page
    pictures = re.findall(r' src="data:image/svg\+xml;base64,([^"]*)"', page)
    texts = ["".join(ElementTree.fromstring(base64.b64decode(p)).itertext()) for p in pictures]
    assert len(pictures) == page.count("<img") == len(words) - 1 and MARKUP[:20] in texts[1]


def test_a_confirmed_gain_and_a_front_are_shown(tmp_path):
    study = run(RandomSampler(0), n_trials=20)
    best = ob.confirm(study, objective, 20, baseline={"x": 1.0, "n": 3, "c": "a"})
    gain = re.search("a gain of ([0-9.]*)", report(study, tmp_path)[0])
    assert float(gain[1]) == pytest.approx(best.gain, abs=0.01)
    pair = run(
        RandomSampler(0), lambda t: (objective(t), -t.params["x"]), 25, directions=["minimize"] * 2
    )
    titles = report(pair, tmp_path)[1]
    assert titles[0].startswith(f"{len(ob.pareto_front(pair))} designs")
    assert titles[2].startswith("For objective 1: \u201cx\u201d matters most")


def test_one_trial_claims_nothing_and_a_bad_path_is_refused(tmp_path):
    titles = report(study := run(RandomSampler(0), n_trials=1), tmp_path)[1]
    assert "true mean is unknown" in titles[0] and "No setting" in titles[1]
    for path, words in {tmp_path: "is a folder", tmp_path / "no" / "r.html": "not exist"}.items():
        with pytest.raises(ValueError, match=words):
            ob.write_report(study, path)
    with pytest.raises(ValueError, match="needs a finished trial"):
        ob.write_report(optuna.create_study(), tmp_path / "r.html")
    assert "unknown" in (tmp_path / "r.html").read_text()


def test_without_matplotlib_it_has_the_tables(tmp_path):
    code = f"""import sys; sys.modules["matplotlib"] = None
from tests.support import SAMPLERS, run
import optuna_budget
optuna_budget.write_report(run(SAMPLERS["guided"](), n_trials=20), {str(tmp_path / "r.html")!r})"""
    subprocess.run([sys.executable, "-c", code], check=True, capture_output=True)
    page = (tmp_path / "r.html").read_text()
    assert "<img" not in page and page.count("<table>") == 4 and "[plots]" in page


_PROBE = """<iframe src="r.html" width="360" onload="
const page = this.contentDocument;
document.body.textContent = JSON.stringify({
  widths: [page.documentElement, ...page.querySelectorAll('.table')].map(e => e.scrollWidth),
  pictures: [...page.images].map(image => image.naturalWidth),
  fetched: this.contentWindow.performance.getEntriesByType('resource').length,
  title: page.querySelector('h1').textContent})"></iframe>"""


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")
def test_in_a_browser_it_fits_a_phone_and_prints(tmp_path):
    def browse(*words):
        flags = (
            "--headless --no-sandbox --allow-file-access-from-files --disable-background-networking"
        )
        words = ["chromium", *flags.split(), f"--user-data-dir={tmp_path}/profile", *words]
        return subprocess.run(
            words, cwd=tmp_path, check=True, capture_output=True, text=True
        ).stdout

    report(run(RandomSampler(0), marked, 30, study_name=MARKUP), tmp_path)
    (tmp_path / "probe.html").write_text(_PROBE)
    body = re.search("<body>(.*)</body>", browse("--dump-dom", "probe.html"), re.DOTALL)[1]
    seen = json.loads(html.unescape(body))
    assert max(seen["widths"]) <= 360 and seen["fetched"] == 0 and seen["title"] == MARKUP
    assert len(seen["pictures"]) >= 3 and min(seen["pictures"]) > 360
    browse("--print-to-pdf=r.pdf", "r.html")
    assert 2 <= len(re.findall(rb"/Type /Page\b", (tmp_path / "r.pdf").read_bytes())) <= 6


def test_a_full_disk_leaves_the_old_report(tmp_path, monkeypatch):
    def half(path, text, encoding):
        path.write_bytes(text[:100].encode())
        raise OSError("No space left on device")

    (target := tmp_path / "r.html").write_text("old")
    monkeypatch.setattr(type(target), "write_text", half)
    with pytest.raises(OSError, match="No space"):
        ob.write_report(run(RandomSampler(0), objective, 3), target)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
