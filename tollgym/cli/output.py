"""Printing. Names come from users, so nothing here is ever read as markup or control codes."""

import ctypes
import os
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from typing import Any

import click

from tollgym.support.plain_text import one_line, plain
from tollgym.support.tables import Block, Rows


def say(text: str = "", *, error: bool = False) -> None:
    """Print a line on standard output, or on standard error."""
    click.echo(plain(text), err=error)


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]], *, numbers: bool) -> None:
    """Print a table. With `numbers`, every column but the first is aligned to the right."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for place, name in enumerate(header):
        justify: Any = "right" if numbers and place else "left"
        table.add_column(Text(one_line(name)), justify=justify, overflow="fold")
    for row in rows:
        table.add_row(*(Text(one_line(cell)) for cell in row))
    wide = Console(width=1000)
    console = Console() if sys.stdout.isatty() else wide
    if wide.measure(table).maximum > console.width:
        table.padding = (0, 0)  # close up before folding any cell
    console.print(table)


def print_rows(rows: Rows) -> None:
    """Print rows of numbers, by their column's name, after a blank line."""
    say()
    print_table(list(rows[0]), (list(row.values()) for row in rows), numbers=True)


def print_blocks(blocks: Iterable[Block]) -> None:
    """Print paragraphs and tables, with a blank line round each table."""
    follows_table = False
    for block in blocks:
        if isinstance(block, str):
            say("\n" * follows_table + one_line(block))
        else:
            print_rows(block)
        follows_table = not isinstance(block, str)


@contextmanager
def on_interrupt(advice: str) -> Iterator[None]:
    """On Ctrl-C, say how to go on, and exit with the shell's code for an interrupt."""
    try:
        yield
    except KeyboardInterrupt:
        say(f"Interrupted. {advice}", error=True)
        raise SystemExit(130) from None


@contextmanager
def only_errors() -> Iterator[None]:
    """Send all output to standard error, even that of compiled libraries such as HiGHS."""
    sys.stdout.flush()
    kept = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        if os.name == "posix":
            ctypes.CDLL(None).fflush(None)
        os.dup2(kept, 1)
        os.close(kept)
