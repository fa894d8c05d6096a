"""`tollgym benchmark`."""

from pathlib import Path
from typing import Any

import click

from tollgym.cli.options import CommaList
from tollgym.cli.output import on_interrupt, say
from tollgym.support.locks import only_writer


@click.command()
@click.option("--out", required=True, type=Path, metavar="DIR", help="Where results collect.")
@click.option(
    "--tasks", type=CommaList(), help="Tasks, towns or .sumocfg files.  [default: all tasks]"
)
@click.option("--algos", type=CommaList(), help="Those of `train`, or none.  [default: ppo]")
@click.option("--controllers", type=CommaList(), help="Besides the references.  [default: all]")
@click.option("--seeds", default=3, show_default=True, help="Runs of each algorithm on each task.")
@click.option("--steps", type=int, help="Training steps, in place of each task's own number.")
@click.option("--set", "assignments", multiple=True, metavar="NAME=VALUE", help="Change a setting.")
@click.option("--episodes", default=32, show_default=True, help="Episodes that score each run.")
@click.option("--jobs", type=int, help="Local processes.  [default: one for each core]")
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster instead.")
def benchmark(
    out: Path,
    steps: int | None,
    assignments: tuple[str, ...],
    jobs: int | None,
    scheduler: str | None,
    **grid: Any,
) -> None:
    """Train and score tasks × algorithms × seeds, and the controllers. Finished runs are kept."""
    from tollgym_baselines.recipe import parse_overrides
    from tollgym_baselines.sweep import plan_jobs, run_sweep
    from tollgym_baselines.tables import write_tables

    overrides = parse_overrides(assignments) | ({} if steps is None else {"steps": steps})
    planned = plan_jobs(overrides=overrides, **grid)
    with on_interrupt("The same command goes on with the runs that are left."), only_writer(out):
        failed = run_sweep(planned, out, jobs, scheduler, lambda line: say(line, error=True))
        say(write_tables(out))
    if failed:
        say(f"Error: {failed} of the runs failed. The same command tries them again.", error=True)
        raise SystemExit(1)
