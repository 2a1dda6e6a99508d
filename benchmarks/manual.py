"""Reruns the pages that show output or pictures, and rewrites those."""

import io
import re
import subprocess
import tempfile
from contextlib import chdir, redirect_stdout
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import optuna
from matplotlib import pyplot

from benchmarks.code import REPO

# A block of code, then perhaps its output, then perhaps its picture.
_BLOCK = re.compile(
    r"(```python\n(?P<code>.*?)```\n)(?P<output>\n```text\n.*?```\n)?"
    r"(?P<picture>\n!\[[^]]*\]\((?P<path>[^)]*)\)\n)?",
    re.DOTALL,
)


def refresh(page: Path) -> None:
    """Run a page's blocks in order, in one namespace."""
    names: dict[str, Any] = {}

    def run(block: re.Match[str]) -> str:
        with redirect_stdout(io.StringIO()) as printed:
            exec(block["code"], names)
        if block["picture"]:
            pyplot.savefig(page.parent / block["path"], dpi=90, bbox_inches="tight")
        output = f"\n```text\n{printed.getvalue()}```\n" if block["output"] else ""
        return block[1] + output + (block["picture"] or "")

    page.write_text(_BLOCK.sub(run, page.read_text()))


def photograph(report: Path, picture: Path) -> None:
    """Save the top of a report as three columns, side by side. Needs Chromium."""
    flags = "--headless --no-sandbox --hide-scrollbars --window-size=780,3000 --screenshot=page.png"
    subprocess.run(["chromium", *flags.split(), report], check=True, capture_output=True)
    page = pyplot.imread("page.png")[..., :3]
    is_blank = (page == 1).all(axis=(1, 2))
    # Only a heading has such a gap above it.
    gaps = np.flatnonzero(np.convolve(is_blank, np.ones(36), "same") == 36)
    starts = [0, *gaps[np.diff(gaps, prepend=0) > 300]]
    height = starts[1] + 120
    parts = [page[start:end][:height] for start, end in pairwise(starts[:4])]
    parts = [np.pad(p, [(0, height - len(p)), (0, 0), (0, 0)], constant_values=1) for p in parts]
    pyplot.imsave(picture, np.hstack(parts))


if __name__ == "__main__":
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for name in ("README.md", "docs/explaining.md", "docs/tutorial.md"):
            refresh(REPO / name)
        photograph(Path("report.html"), REPO / "docs" / "images" / "report.png")  # The tutorial's.
