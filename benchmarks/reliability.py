"""Stated probabilities against how often their claims came true."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np

Claims = Sequence[tuple[float, bool]]  # Each stated probability, and whether its claim was true.
_EDGES = 0, 0.3, 0.5, 0.7, 0.85, 0.95, 1.01


def _bins(claims: Claims) -> Iterator[tuple[int, float, float]]:
    """Yield each bin's count, its mean stated probability, and the share that came true."""
    stated, true = np.reshape(claims, (-1, 2)).T
    for low, high in pairwise(_EDGES):
        if (inside := (low <= stated) & (stated < high)).any():
            yield int(inside.sum()), stated[inside].mean(), true[inside].mean()


def plot(claims: Mapping[str, Claims], path: Path) -> None:
    """Save a reliability plot. A bar is the 95% range of a calibrated bin, as if independent."""
    from matplotlib.figure import Figure

    ax = (figure := Figure(figsize=(5, 4.5), layout="constrained")).subplots()
    ax.plot([0, 1], [0, 1], color="0.7", label="calibrated")
    for kind, own in claims.items():
        counts, stated, true = np.reshape(list(_bins(own)), (-1, 3)).T
        errors = 1.96 * np.sqrt(stated * (1 - stated) / counts)
        ax.errorbar(stated, true, errors, fmt="o-", capsize=3, label=f"the design is {kind}")
    ax.set(xlabel="stated probability", ylabel="share that came true", ylim=(-0.03, 1.03))
    ax.legend(loc="lower right", fontsize="small")
    figure.savefig(path, dpi=90)
