"""The HTML of a report. Every text is escaped here, and nothing is fetched or run."""

import base64
import io
import warnings
from collections.abc import Callable, Sequence
from html import escape
from typing import Any

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2127; background: #fff; margin: 0 auto;
  max-width: 46rem; padding: 1rem; overflow-wrap: anywhere; }
h1 { font-size: 1.6rem; margin: 0.5rem 0 0; }
h2 { font-size: 1.2rem; line-height: 1.3; margin: 2.2rem 0 0.6rem; break-after: avoid; }
p { margin: 0.6rem 0; }
.note { color: #525c68; font-size: 0.9rem; }
.caveat, .step { border-left: 4px solid #c27a00; background: #fff7e6; padding: 0.5rem 0.8rem; }
.step { border-color: #1f77b4; background: #edf5fb; }
img { display: block; width: 100%; max-width: 40rem; margin: 0.6rem 0; }
.table { overflow-x: auto; margin: 0.6rem 0; }
table { border-collapse: collapse; font-size: 0.9rem; overflow-wrap: break-word; }
th, td { border-bottom: 1px solid #d9dee3; padding: 0.25rem 0.9rem 0.25rem 0; text-align: left;
  vertical-align: top; max-width: 22rem; }
img, tr, .caveat, .step { break-inside: avoid; }
@media screen and (max-width: 36rem) {
  table { overflow-wrap: anywhere; }
  .wide tr:first-child, .wide td:empty { display: none; }
  .wide tr { display: block; border-bottom: 1px solid #d9dee3; padding: 0.3rem 0; }
  .wide td { display: inline-block; border: 0; padding: 0 0.8rem 0 0; }
  .wide td::before { content: attr(data-name) ": "; color: #525c68; }
}
@media print { body { font-size: 11pt; } .table { overflow: visible; }
  table { overflow-wrap: anywhere; } img { max-height: 20cm; object-fit: contain; } }
"""
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_SIZE = 6.0, 3.6  # Inches. Text that fits this is still legible on a phone.


def page(title: str, parts: Sequence[str]) -> str:
    """Return the whole document."""
    return "\n".join(
        [
            '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            f"<title>{escape(title)}</title>\n<style>{_STYLE}</style>\n</head>\n<body>",
            f"<h1>{escape(title)}</h1>",
            *filter(None, parts),
            "</body>\n</html>\n",
        ]
    )


def heading(text: str) -> str:
    """Return a section's title."""
    return f"<h2>{escape(text)}</h2>"


def paragraph(text: str, kind: str = "") -> str:
    """Return a paragraph per line. `kind` is "note", "caveat" or "step"."""
    opening = f'<p class="{kind}">' if kind else "<p>"
    return "\n".join(f"{opening}{escape(line)}</p>" for line in text.splitlines() if line)


def table(rows: Sequence[Sequence[str]], *, has_header: bool = True) -> str:
    """Return a table. Without a header, each row's first cell names it."""
    kind, lines = "pairs" if not has_header else "wide" if len(rows[0]) > 3 else "short", []
    for place, row in enumerate(rows):
        cells = []
        for at, (name, cell) in enumerate(zip(rows[0], row, strict=True)):
            is_title = (place if has_header else at) == 0
            named = f' data-name="{escape(name)}"' if kind == "wide" else ""
            cells.append(
                f"<th>{escape(cell)}</th>" if is_title else f"<td{named}>{escape(cell)}</td>"
            )
        lines.append(f"<tr>{''.join(cells)}</tr>")
    return "\n".join([f'<div class="table {kind}"><table>', *lines, "</table></div>"])


def picture(draw: Callable[[Any], object], description: str) -> str:
    """Return what `draw` puts on a matplotlib figure, as an image within the page."""
    from matplotlib import style
    from matplotlib.figure import Figure

    # Text stays text, so the browser's fonts show any script. The salt makes the file repeatable.
    settings = {"svg.fonttype": "none", "svg.hashsalt": "report", "font.size": 11}
    with style.context(["default", settings]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        draw(figure := Figure(_SIZE, layout="constrained"))
        figure.savefig(file := io.BytesIO(), format="svg", dpi=150, metadata={"Date": None})
    data = base64.b64encode(file.getvalue()).decode()
    return f'<img alt="{escape(description)}" src="data:image/svg+xml;base64,{data}">'
