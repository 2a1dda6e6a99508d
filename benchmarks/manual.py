"""Reruns the README and the tutorial, and rewrites the output and pictures that they show."""

import io
import re
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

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


if __name__ == "__main__":
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    for name in ("README.md", "docs/tutorial.md"):
        refresh(REPO / name)
