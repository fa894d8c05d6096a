"""Tables as plain text, HTML, Markdown and LaTeX. A cell is text in all of them, never markup."""

from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import Any

from tollgym.support.latex import latex_cell
from tollgym.support.plain_text import one_line

Rows = Sequence[Mapping[str, str]]  # cells by their column's name; the first column names the row
Block = str | Rows  # a paragraph, or a table
Cells = Sequence[Sequence[str]]  # the header, and then each row

_UNLIMITED = 100_000  # columns
# Not every dialect of Markdown lets a backslash escape the second kind.
_MARKDOWN = {ord(mark): f"\\{mark}" for mark in "\\`*_[]|"}
_MARKDOWN |= {ord(mark): f"&#{ord(mark)};" for mark in "&<>~$"}


def cells_of(rows: Rows) -> list[list[str]]:
    """The header and then each row, with every cell on one line."""
    return [list(map(one_line, row)) for row in (rows[0], *(row.values() for row in rows))]


def _laid_out(cells: Cells, numbers: bool, width: int, **style: Any) -> list[str]:
    """The lines of a header and rows. With `numbers`, all but the first column stand right."""
    from rich.console import Console  # slow to import
    from rich.table import Table
    from rich.text import Text

    table = Table(**style)
    for place, name in enumerate(cells[0]):
        justify: Any = "right" if numbers and place else "left"
        table.add_column(Text(name), justify=justify, overflow="fold", min_width=3)
    for row in cells[1:]:
        table.add_row(*map(Text, row))
    console = Console(width=_UNLIMITED, force_jupyter=False, legacy_windows=False)
    if console.measure(table).maximum > width:
        table.padding = (0, 0)  # close up before folding any cell
    lines = console.render_lines(table, console.options.update_width(width), pad=False)
    return ["".join(part.text for part in line).rstrip() for line in lines]


def text_table(rows: Rows, *, numbers: bool = True, width: int | None = None) -> str:
    """A table for a terminal. Cells are folded to fit `width`."""
    from rich.box import Box

    rule = Box("    \n" * 2 + " -  \n" + "    \n" * 5, ascii=True)  # only under the header
    style = {"box": rule, "show_edge": False, "pad_edge": False, "collapse_padding": True}
    return "\n".join(_laid_out(cells_of(rows), numbers, width or _UNLIMITED, **style))


def as_text(blocks: Iterable[Block], width: int | None = None) -> str:
    """Paragraphs and tables for a terminal, with a blank line round each table."""
    parts = (
        one_line(block) if isinstance(block, str) else f"\n{text_table(block, width=width)}\n"
        for block in blocks
    )
    return "\n".join(parts).replace("\n\n\n", "\n\n").strip("\n")


def as_html(blocks: Iterable[Block]) -> str:
    """Paragraphs and tables for a notebook, which must not read a name's $ as mathematics."""
    parts = (
        f"<p>{escape(one_line(block))}</p>" if isinstance(block, str) else html_table(block)
        for block in filter(None, blocks)
    )
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def html_table(rows: Rows) -> str:
    """A table element, without styles."""
    lines = (
        "".join(f"<{kind}>{escape(cell)}</{kind}>" for cell in row)
        for kind, row in zip(["th", *["td"] * len(rows)], cells_of(rows), strict=True)
    )
    return f"<table>{''.join(f'<tr>{line}</tr>' for line in lines)}</table>"


def markdown_table(rows: Rows) -> str:
    """A pipe table of numbers."""
    cells = [[cell.translate(_MARKDOWN) for cell in row] for row in cells_of(rows)]
    return pipe_table(cells, numbers=True)


def pipe_table(cells: Cells, *, numbers: bool) -> str:
    """A header and rows that are Markdown already, in columns that line up as plain text too."""
    from rich.box import MARKDOWN

    header, rule, *body = filter(None, _laid_out(cells, numbers, _UNLIMITED, box=MARKDOWN))
    first, *others = (dashes[2:] for dashes in rule.strip("|").split("|"))
    rules = [first, *(dashes[1:] + ":" if numbers else dashes for dashes in others)]
    return "\n".join([header, f"| {' | '.join(rules)} |", *body])


def latex_table(rows: Rows) -> str:
    """A tabular environment that needs no package."""
    header, *body = (
        " & ".join(latex_cell(cell, bool(line and place)) for place, cell in enumerate(row))
        + r" \\"
        for line, row in enumerate(cells_of(rows))
    )
    opening = rf"\begin{{tabular}}{{l{'r' * (len(rows[0]) - 1)}}}"
    return "\n".join([opening, r"\hline", header, r"\hline", *body, r"\hline", r"\end{tabular}"])
