"""Names as people type them, and figures, designs and tables as text and as HTML."""

import html
import math
import re
import textwrap
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from itertools import zip_longest
from typing import Any

_WIDTH = 88  # Most characters in a line of prose.
_PARAMS_WIDTH = 48  # Characters at which a list of parameters wraps.
_MOST_TRIALS = 5  # Most trial numbers shown for one design.
# Control characters, which a terminal would obey; line separators; and marks that reorder text.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def trim(cell: Any) -> Any:
    """Drop a byte-order mark, outer spaces, and the quotes that these hid from a CSV reader."""
    if not isinstance(cell, str):
        return cell
    text = cell.removeprefix("\ufeff").removeprefix("\xef\xbb\xbf").strip()
    return text[1:-1].strip() if len(text) > 1 and text[0] == text[-1] == '"' else text


def spelling(cell: Any) -> str:
    """Return a text that is the same whatever the letter case, the spaces and the Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", trim(str(cell))).casefold().split())


def matching(name: str, names: Collection[Any]) -> list[Any]:
    """Return the names that fit best: exactly, trimmed, by spelling, or but for a unit."""
    if name in names:
        return [name]
    word = spelling(name)
    return (
        [each for each in names if trim(each) == name]
        or [each for each in names if spelling(each) == word]
        or [each for each in names if re.sub(r"(?<=\S) ?[(\[].*[)\]]$", "", spelling(each)) == word]
    )


def plain(text: object) -> str:
    """Return a user's text on one line, with each control character written as its escape code."""
    return _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], str(text))


def value_text(value: Any, digits: int = 4) -> str:
    """Return a parameter's value, rounded for display."""
    return f"{value:.{digits}g}" if isinstance(value, float) else plain(value)


def params_text(params: Mapping[str, Any], width: int = _PARAMS_WIDTH) -> str:
    """Return a design, rounded for display, on as many lines as it needs."""
    lines = [""]
    for name, value in params.items():
        entry = f"{plain(name)}={value_text(value)},"
        if lines[-1] and len(lines[-1]) + len(entry) >= width:
            lines.append("")
        lines[-1] = f"{lines[-1]} {entry}".lstrip()
    return "\n".join(lines)[:-1]


def trials_text(numbers: Sequence[object]) -> str:
    """Return the first few of some trial numbers."""
    return ", ".join(map(str, numbers[:_MOST_TRIALS])) + (", ..." if numbers[_MOST_TRIALS:] else "")


def figures_text(mean: float, interval: tuple[float, float]) -> tuple[str, str]:
    """Return a mean and its interval, with digits enough to show the interval's width."""
    low, high = interval
    if not math.isfinite(high - low):
        return f"{mean:.6g}", "unknown"
    size = max(abs(low), abs(high))
    digits = min(max(3, 2 + int(math.log10(size / (high - low)) + 0.5)), 15) if high > low else 6
    digits = max(digits, len(f"{size:.0f}")) if size < 1e9 else digits  # So that none is 1.2e+04.
    return f"{mean:.{digits}g}", f"{low:.{digits}g} to {high:.{digits}g}"


def figure_text(mean: float, interval: tuple[float, float]) -> str:
    """Return a mean, and in brackets its interval unless that has no width."""
    figure, ends = figures_text(mean, interval)
    return figure if interval[0] == interval[1] else f"{figure} ({ends})"


def chance_text(chance: float) -> str:
    """Format a probability to two decimals, or as "unknown" if it is NaN."""
    return "unknown" if math.isnan(chance) else f"{chance:.2f}"


def wrapped(text: str, width: int = _WIDTH) -> list[str]:
    """Wrap prose into lines, keeping its own line breaks."""
    wrapper = textwrap.TextWrapper(width, break_long_words=False, break_on_hyphens=False)
    return [line for part in text.splitlines() for line in wrapper.wrap(part)]


def aligned(cells: Sequence[Mapping[str, str]]) -> list[list[str]]:
    """Turn one dict per row into a header and rows, blank where a row lacks a column."""
    names = list(dict.fromkeys(name for row in cells for name in row))
    return [names, *([row.get(name, "") for name in names] for row in cells)] if cells else []


def table_lines(rows: Sequence[Sequence[str]]) -> list[str]:
    """Return a table whose cells may have several lines."""
    parts = (zip_longest(*(cell.split("\n") for cell in row), fillvalue="") for row in rows)
    lines = [line for row in parts for line in row]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return ["  ".join(map(str.ljust, line, widths)).rstrip() for line in lines]


def html_table(rows: Sequence[Sequence[str]], footer: str, title: str = "") -> str:
    """Return a table for a notebook."""
    body = "".join(
        "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in row) + "</tr>"
        for tag, row in zip(["th"] + ["td"] * len(rows), rows, strict=False)
    )
    # The two CSS classes keep a notebook from typesetting what lies between dollar signs.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore">{title and f"<p>{html.escape(title)}</p>"}'
        f"<table>{body}</table><p>{html.escape(footer)}</p></div>"
    )
