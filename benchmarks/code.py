"""Which code made a result: fingerprints of modules, and copies of the library at any commit."""

import ast
import hashlib
import io
import os
import shutil
import subprocess
import tarfile
from functools import cache
from pathlib import Path

REPO = Path(__file__).parent.parent
PACKAGES = ("optuna_budget", "sklearn_ext")


def git(*words: str) -> bytes:
    """Return the output of a git command in the repository."""
    return subprocess.check_output(["git", "-C", str(REPO), *words])


def current_commit() -> str:
    """Return the last commit that changed the library, marked if it has been edited since."""
    commit = git("log", "-1", "--format=%h", "--", *PACKAGES).decode().strip()
    return f"{commit} with edits" if git("status", "--porcelain", "--", *PACKAGES) else commit


@cache
def _syntax(path: Path) -> ast.Module:
    """Parse a file and drop its docstrings, so that rewording does not void a result."""
    tree = ast.parse(path.read_text())
    for node in ast.walk(tree):
        has_doc = isinstance(node, (ast.Module, ast.ClassDef, ast.FunctionDef))
        if has_doc and ast.get_docstring(node) is not None:  # type: ignore[arg-type]
            del node.body[0]  # type: ignore[attr-defined]
    return tree


def _digest(paths: set[Path]) -> str:
    dumps = sorted(ast.dump(_syntax(path)) for path in paths)
    return hashlib.sha256("".join(dumps).encode()).hexdigest()[:12]


@cache
def fingerprint(*modules: str, within: tuple[str, ...] = ("benchmarks", *PACKAGES)) -> str:
    """Return a hash of some modules and of all that they import from the packages `within`."""
    found, waiting = set[Path](), list(modules)
    while waiting:
        parts = waiting.pop().split(".")
        base = REPO.joinpath(*parts)
        path = base / "__init__.py" if base.is_dir() else base.with_suffix(".py")
        if parts[0] not in within or path in found or not path.exists():
            continue
        found.add(path)
        for node in ast.walk(_syntax(path)):
            if isinstance(node, ast.Import):
                waiting += [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom) and node.module:
                waiting += [node.module, *(f"{node.module}.{a.name}" for a in node.names)]
    return _digest(found)


@cache
def snapshot(commit: str, folder: Path) -> Path:
    """Copy the library at a commit, or the working tree's for "", and return the copy.

    The copy is named after its fingerprint. Runs use it, so the tree may be edited meanwhile.
    """
    draft = folder / f"draft-{os.getpid()}-{commit}"
    if commit:
        with tarfile.open(fileobj=io.BytesIO(git("archive", commit, *PACKAGES))) as archive:
            archive.extractall(draft, filter="data")
    else:
        for package in PACKAGES:
            shutil.copytree(REPO / package, draft / package, ignore=shutil.ignore_patterns("*.pyc"))
    copy = folder / _digest(set(draft.rglob("*.py")))
    if copy.exists():
        shutil.rmtree(draft)
    else:
        draft.rename(copy)
    return copy
