"""The parts of a self-contained web page. All text is escaped here."""

import base64
import io
import os
from collections.abc import Callable, Iterable
from html import escape
from typing import Any

from tollgym.support.files import write_file
from tollgym.support.tables import Rows, html_table

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1a1a1a; background: #fff; margin: 0 auto;
  max-width: 62rem; padding: 1rem; overflow-wrap: anywhere; }
h1 { font-size: 1.45rem; line-height: 1.3; }
h2 { font-size: 1.15rem; margin-top: 2.2rem; border-bottom: 1px solid #ddd; }
.aside { color: #555; font-size: 0.9rem; }
.warning { border-left: 4px solid #d55e00; background: #fdf1e8; padding: 0.5rem 0.8rem; }
.wide { overflow-x: auto; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; font-size: 0.9rem; }
th, td { padding: 0.3rem 0.6rem; text-align: right; white-space: nowrap; }
th { border-bottom: 1px solid #999; white-space: normal; vertical-align: bottom; }
th:not(:first-child) { overflow-wrap: normal; }
tr > :first-child { text-align: left; padding-left: 0; white-space: normal; min-width: 7.5rem; }
.figures { display: grid; gap: 1.2rem;
  grid-template-columns: repeat(auto-fill, minmax(min(24rem, 100%), 1fr)); }
figure { margin: 0; }
figure:only-child { grid-column: 1 / -1; max-width: 40rem; }
figcaption { font-weight: 600; }
img { width: 100%; height: auto; }
pre { white-space: pre-wrap; font-size: 0.8rem; }
@media (max-width: 30rem) { table { font-size: 0.78rem; } th, td { padding: 0.3rem; }
  tr > :first-child { min-width: 5rem; } }
"""


def write_page(path: str | os.PathLike[str], title: str, body: Iterable[str]) -> None:
    """Write a page of these parts."""
    head = (
        '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"{tag('title', f'tollgym: {title}')}\n"
        f"<style>{_STYLE}</style>\n</head>\n<body>\n"
    )
    write_file(path, head + "\n".join(body) + "\n</body>\n</html>\n")


def tag(name: str, text: str, style: str = "") -> str:
    """An element that holds plain text."""
    opening = f'{name} class="{style}"' if style else name
    return f"<{opening}>{escape(text)}</{name}>"


def figure(caption: str, draw: Callable[..., Any], height: float = 3.4) -> str:
    """A picture, which `draw(ax=...)` makes."""
    from matplotlib.figure import Figure  # slow to import

    # Narrow figures keep their text readable on a phone, and sit in pairs on a desktop.
    canvas, image = Figure(figsize=(4.8, height), layout="constrained"), io.BytesIO()
    draw(ax=canvas.add_subplot())
    canvas.savefig(image, format="png", dpi=170)
    source = f"data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}"
    picture = f'<img alt="{escape(caption)}" src="{source}">'
    return f"<figure>{tag('figcaption', caption)}{picture}</figure>"


def section(title: str, aside: str, figures: list[str]) -> str:
    """A heading over figures, or nothing if there are none."""
    if not figures:
        return ""
    grid = f'<div class="figures">{"".join(figures)}</div>'
    return f"{tag('h2', title)}\n{tag('p', aside, 'aside')}\n{grid}"


def folded(summary: str, content: str) -> str:
    """A part of the page that opens on a click."""
    return f"<details>{tag('summary', summary)}{content}</details>"


def table(rows: Rows) -> str:
    """Rows of cells, by their column's name."""
    return f'<div class="wide">{html_table(rows)}</div>'
