"""Tables as plain text, HTML, Markdown and LaTeX. A cell is text in all of them, never markup."""

import re
from collections.abc import Iterable, Mapping, Sequence
from html import escape

from tollgym.support.latex import latex_cell
from tollgym.support.plain_text import one_line

Rows = Sequence[Mapping[str, str]]  # cells by their column's name; the first column names the row
Block = str | Rows  # a paragraph, or a table

# Not every dialect of Markdown lets a backslash escape the second kind.
_MARKDOWN = {ord(mark): f"\\{mark}" for mark in "\\`*_[]|"}
_MARKDOWN |= {ord(mark): f"&#{ord(mark)};" for mark in "&<>~$"}


def cells_of(rows: Rows) -> list[list[str]]:
    """The header and then each row, with every cell on one line."""
    return [list(map(one_line, row)) for row in (rows[0], *(row.values() for row in rows))]


def _aligned(cells: Sequence[Sequence[str]], numbers: bool) -> list[list[str]]:
    """Padded cells, with a rule under the header. Numbers stand to the right."""
    from rich.cells import cell_len  # a Chinese character is two columns wide

    widths = [max(3, *map(cell_len, column)) for column in zip(*cells, strict=True)]

    def padded(place: int, cell: str) -> str:
        room = " " * (widths[place] - cell_len(cell))
        return room + cell if numbers and place else cell + room

    header, *body = ([padded(*cell) for cell in enumerate(row)] for row in cells)
    return [header, ["-" * width for width in widths], *body]


def as_text(blocks: Iterable[Block]) -> str:
    """Paragraphs and tables for a terminal, with a blank line round each table."""

    def text(block: Block) -> str:
        if isinstance(block, str):
            return one_line(block)
        lines = ("  ".join(row).rstrip() for row in _aligned(cells_of(block), numbers=True))
        return "\n" + "\n".join(lines) + "\n"

    return "\n".join(map(text, blocks)).replace("\n\n\n", "\n\n").strip("\n")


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


def pipe_table(cells: Sequence[Sequence[str]], *, numbers: bool) -> str:
    """A header and rows that are Markdown already, in columns that line up as plain text too."""
    header, rule, *body = _aligned(cells, numbers)
    if numbers:
        rule[1:] = [re.sub("-$", ":", dashes) for dashes in rule[1:]]
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, rule, *body))


def latex_table(rows: Rows) -> str:
    """A tabular environment that needs no package."""
    header, *body = (
        " & ".join(latex_cell(cell, bool(line and place)) for place, cell in enumerate(row))
        + r" \\"
        for line, row in enumerate(cells_of(rows))
    )
    opening = rf"\begin{{tabular}}{{l{'r' * (len(rows[0]) - 1)}}}"
    return "\n".join([opening, r"\hline", header, r"\hline", *body, r"\hline", r"\end{tabular}"])
