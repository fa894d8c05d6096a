"""The command group, and how errors and warnings reach the user."""

import atexit
import gc
import sys
import warnings
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import Any

import click

import tollgym
from tollgym.cli.appraise import appraise
from tollgym.cli.benchmark import benchmark
from tollgym.cli.calibrate import calibrate
from tollgym.cli.compare import compare
from tollgym.cli.design import design
from tollgym.cli.inspect import inspect
from tollgym.cli.listing import list_everything
from tollgym.cli.output import say
from tollgym.cli.solve import solve
from tollgym.cli.train import train
from tollgym.support.errors import InputError, MissingExtraError


def _told_of_compiling(ctx: click.Context) -> AbstractContextManager[Any]:
    """On a terminal, say once why a first run takes longer."""
    if not sys.stderr.isatty() or {"-h", "--help"} & set(ctx.args):
        return nullcontext()
    from tollgym.compiled.jit import when_compiling

    return when_compiling(partial(say, "Compiling, which only a first run has to do…", error=True))


class _Commands(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        for stream in (sys.stdout, sys.stderr):  # a name may not exist in the terminal's encoding
            getattr(stream, "reconfigure", lambda **_: None)(errors="backslashreplace")
        gc.set_threshold(100_000)  # at Python's own 700, collecting takes a tenth of a first run
        atexit.register(gc.freeze)  # and collecting what the compiler leaves would delay the exit
        with warnings.catch_warnings(), _told_of_compiling(ctx):
            warnings.simplefilter("default", tollgym.InputWarning)
            warnings.showwarning = lambda message, *_, **__: say(f"Warning: {message}", error=True)
            try:
                return super().invoke(ctx)
            except (InputError, MissingExtraError) as error:
                say(f"Error: {error}", error=True)
                ctx.exit(2)
            except (MemoryError, RuntimeError) as error:
                if isinstance(error, RuntimeError) and "can't allocate memory" not in str(error):
                    raise  # those words are PyTorch's
                say(f"Error: these sizes do not fit in memory. {error}".splitlines()[0], error=True)
                ctx.exit(2)


@click.group(
    cls=_Commands,
    commands=[
        compare,
        solve,
        calibrate,
        design,
        appraise,
        inspect,
        train,
        benchmark,
        list_everything,
    ],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(tollgym.__version__, prog_name="tollgym")
def main() -> None:
    """Learned road pricing, scored against marginal pricing. Start with `tollgym compare`."""
