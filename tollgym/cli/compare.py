"""`tollgym compare`."""

import glob
import os
import warnings
from typing import Any

import click
from click.core import ParameterSource

from tollgym.cli.options import CommaList, environment_options, resolve
from tollgym.cli.output import on_interrupt, only_errors, print_blocks, say
from tollgym.support.errors import InputError
from tollgym.support.files import check_writable, to_json


@click.command()
@click.argument("target", metavar="[TASK | NETWORK]", default="tollgym/FiveNode-v0")
@click.option(
    "--policies",
    type=CommaList(),
    help="Names from `tollgym list`, agent folders, SB3 .zip files or module:attribute.",
)
@click.option(
    "--runs",
    multiple=True,
    metavar="NAME=a,b,...",
    help="The training runs of one method, as one row. * matches paths. May be repeated.",
)
@click.option("--published", is_flag=True, help="Add the study's rows for this task.")
@click.option("--episodes", default=16, help="For each policy.  [default: 16, or 4 in SUMO]")
@click.option("--workers", type=int, help="Processes for slow episodes.  [default: cores]")
@click.option("--seed", default=0, show_default=True, help="The first episode's seed.")
@click.option("--max-episode-steps", type=int, help="Days in an episode.  [default: the task's]")
@click.option("--report", metavar="FILE.html", help="Write a page with the scores and plots.")
@click.option(
    "--trajectories", metavar="FILE.csv", help="Write the first episode, by day and link."
)
@click.option("--who-pays", is_flag=True, help="Count who gains and who pays, by class and origin.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON in place of the table.")
@click.option("--allow-pickle", is_flag=True, help="Load SB3's files, which can run code.")
@environment_options
def compare(
    target: str, report: str | None, trajectories: str | None, as_json: bool, **options: Any
) -> None:
    """Score toll policies on the same episodes. The default task is FiveNode-v0.

    The task `towns` is a suite: the mean over 32 generated towns. On any other, Ctrl-C keeps the
    rows that are finished, and the exit code is then 130.
    """
    import tollgym
    from tollgym.engine.precompile import compiling_on_two_cores
    from tollgym.reports.comparison_text import summary
    from tollgym.tasks.targets import EPISODES, days_for, episodes_for

    click.get_current_context().with_resource(compiling_on_two_cores())
    for path in filter(None, (report, trajectories)):
        check_writable(path)
    names = ("policies", "episodes", "seed", "max_episode_steps", "allow_pickle", "who_pays")
    how = {name: options.pop(name) for name in (*names, "published", "workers")}
    if methods := options.pop("runs"):
        how["policies"] = _with_runs(how["policies"], methods)
    network, keywords = resolve(target, options, suite=True)
    if click.get_current_context().get_parameter_source("episodes") is ParameterSource.DEFAULT:
        how["episodes"] = episodes_for(target, EPISODES)
    if how["max_episode_steps"] is None:
        how["max_episode_steps"] = days_for(target)
    # Policies may print, and the notes repeat these warnings at the end.
    with on_interrupt("There is no result to keep."), only_errors(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Under .* these tolls|The run (was|lacks)")
        try:
            comparison = tollgym.evaluate(network, **how, **keywords)
        except KeyboardInterrupt as interrupt:
            if "comparison" not in vars(interrupt):
                raise
            comparison = vars(interrupt)["comparison"]
    if as_json:
        click.echo(to_json(comparison.to_dict()), nl=False)
    else:
        print_blocks(summary(comparison))
    for note in comparison.notes:
        say(f"Warning: {note}", error=True)
    if trajectories:
        comparison.save_trajectories(trajectories)
    if report:
        tollgym.write_report(comparison, report)
        say(f"Wrote {report}", error=True)
    if comparison.unfinished:
        raise SystemExit(2 if comparison.unfinished == comparison.failed else 130)


def _with_runs(policies: list[str] | None, methods: tuple[str, ...]) -> dict[str, Any]:
    """Each method's runs under its name, and then the single policies."""
    named: dict[str, Any] = {}
    for method in methods:
        name, _, listed = (part.strip() for part in method.partition("="))
        if not (name and listed):
            raise InputError(f"--runs takes NAME=a,b,... or 'NAME=runs/ppo-*'; got {method!r}")
        if name in named or name in (policies or ()):
            raise InputError(f"--runs: two rows have the name {name!r}. Give each its own")
        patterns = CommaList().convert(listed, None, None)
        named[name] = [run for pattern in patterns for run in _matches(pattern)]
    return named | {name: name for name in policies or ()}


def _matches(pattern: str) -> list[str]:
    """A shell expands nothing that stands after NAME=, so that is done here."""
    path = os.path.expanduser(pattern)
    if os.path.exists(path) or glob.escape(path) == path:
        return [path]
    # A .pkl is the normaliser of the model that lies beside it.
    if not (paths := sorted(match for match in glob.glob(path) if not match.endswith(".pkl"))):
        raise InputError(f"--runs: no file or folder matches {pattern!r}")
    return paths
