"""`tollgym compare`."""

import warnings
from typing import TYPE_CHECKING, Any

import click

from tollgym.cli.options import CommaList, environment_options, resolve
from tollgym.cli.output import on_interrupt, only_errors, print_rows, say
from tollgym.support.files import check_writable, to_json

if TYPE_CHECKING:
    from tollgym.evaluation.comparison import Comparison


@click.command()
@click.argument("target", metavar="[TASK | NETWORK]", default="tollgym/FiveNode-v0")
@click.option(
    "--policies",
    type=CommaList(),
    help="Names from `tollgym list`, agent folders, SB3 .zip files or module:attribute.",
)
@click.option("--episodes", default=16, show_default=True, help="Episodes for each policy.")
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
    from tollgym.tasks.targets import days_for

    for path in filter(None, (report, trajectories)):
        check_writable(path)
    names = ("policies", "episodes", "seed", "max_episode_steps", "allow_pickle", "who_pays")
    how = {name: options.pop(name) for name in names}
    network, keywords = resolve(target, options, suite=True)
    if how["max_episode_steps"] is None:
        how["max_episode_steps"] = days_for(target)
    # Policies may print, and the notes repeat these warnings at the end.
    with on_interrupt("There is no result to keep."), only_errors(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Under .* these tolls|The run was interrupted")
        try:
            comparison = tollgym.evaluate(network, **how, **keywords)
        except KeyboardInterrupt as interrupt:
            if "comparison" not in vars(interrupt):
                raise
            comparison = vars(interrupt)["comparison"]
    if as_json:
        click.echo(to_json(comparison.to_dict()), nl=False)
    else:
        _print(comparison)
    for note in comparison.notes:
        say(f"Warning: {note}", error=True)
    if trajectories:
        comparison.save_trajectories(trajectories)
    if report:
        tollgym.write_report(comparison, report)
        say(f"Wrote {report}", error=True)
    if comparison.unfinished:
        raise SystemExit(130)


def _print(comparison: "Comparison") -> None:
    from tollgym.design import who_pays_tables
    from tollgym.evaluation import comparison_text

    say(comparison_text.setting(comparison))
    rows = [comparison_text.cells(policy, comparison.network) for policy in comparison.policies]
    columns = [name for name in rows[0] if name not in ("days to settle", "daily toll move")]
    print_rows([{column: row[column] for column in columns} for row in rows])
    say()
    say(comparison_text.verdict(comparison))
    for line in comparison_text.legend(comparison):
        say(line)
    counted = [policy for policy in comparison.policies if policy.who_pays and policy.revenue]
    for policy in counted:
        assert policy.who_pays is not None
        say(f"\nWho pays under {policy.name}:")
        print_rows(who_pays_tables.who_pays_rows(policy.who_pays, 6))
        if policy is counted[-1]:
            say(who_pays_tables.legend(policy.who_pays))
