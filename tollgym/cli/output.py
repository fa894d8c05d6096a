"""Printing. Names come from users, so nothing here is ever read as markup or control codes."""

import ctypes
import os
import shutil
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, redirect_stdout

import click

from tollgym.support.plain_text import plain
from tollgym.support.tables import Block, Rows, as_text, text_table


def say(text: str = "", *, error: bool = False) -> None:
    """Print a line on standard output, or on standard error."""
    click.echo(plain(text), err=error)


def _width() -> int | None:
    return shutil.get_terminal_size().columns if sys.stdout.isatty() else None


def print_rows(rows: Rows, *, numbers: bool = True) -> None:
    """Print a table after a blank line. With `numbers`, all but the first column stand right."""
    say("\n" + text_table(rows, numbers=numbers, width=_width()))


def print_blocks(blocks: Iterable[Block]) -> None:
    """Print paragraphs and tables, with a blank line round each table."""
    say(as_text(blocks, _width()))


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
