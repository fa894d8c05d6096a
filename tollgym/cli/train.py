"""`tollgym train`."""

from pathlib import Path
from typing import Any

import click

from tollgym.cli.options import environment_options, resolve
from tollgym.cli.output import on_interrupt, say
from tollgym.support.errors import InputError


@click.command()
@click.argument("target", metavar="TASK | NETWORK")
@click.option("--out", required=True, type=Path, metavar="DIR", help="The run's folder.")
@click.option("--algo", default="ppo", show_default=True, metavar="ppo|sac|td3|apg|ppo-graph")
@click.option("--from", "start", metavar="graph|DIR", help="Start from these shared weights.")
@click.option("--steps", type=int, help="Training steps, rounded up to whole rollouts.")
@click.option("--seed", default=0, show_default=True, help="The run's seed.")
@click.option("--set", "assignments", multiple=True, metavar="NAME=VALUE", help="Change a setting.")
@click.option("--resume", is_flag=True, help="Go on with the run in DIR, after an interruption.")
@click.option("--overwrite", is_flag=True, help="Replace the run in DIR.")
@click.option("--device", default="cpu", show_default=True, help="PyTorch's, or auto.")
@click.option("--tensorboard", type=Path, metavar="DIR", help="Write TensorBoard's logs here.")
@environment_options
def train(
    target: str,
    out: Path,
    algo: str,
    start: str | None,
    seed: int,
    assignments: tuple[str, ...],
    **options: Any,
) -> None:
    """Train an agent, and save it as arrays plus JSON.

    With --algo apg or ppo-graph, the task `towns` trains one policy on many generated towns.
    """
    from tollgym.tasks.keywords import make_model
    from tollgym.tasks.model import check_own_days
    from tollgym.tasks.registry import SUITE, find_task
    from tollgym.tasks.targets import is_many_towns, keywords_for, registered_spec
    from tollgym_baselines import training
    from tollgym_baselines.recipe import parse_overrides, recipe, with_episode_length
    from tollgym_baselines.run_folder import model_of_run, stored_settings

    how = {name: options.pop(name) for name in ("device", "tensorboard", "resume", "overwrite")}
    flags = {name: options.pop(name) for name in ("steps", "action_mode")}
    overrides = parse_overrides(assignments) | {k: v for k, v in flags.items() if v is not None}
    task = SUITE if is_many_towns(target) else find_task(target)
    settings = recipe(algo.lower(), task, overrides)
    if (spec := registered_spec(target)) and spec.max_episode_steps:  # a user's own id
        chosen = {name: settings[name] for name in overrides}
        settings = with_episode_length(settings, spec.max_episode_steps) | chosen
    if how["resume"]:  # a run keeps its settings, even if the files have changed since it began
        settings = stored_settings(out, settings) | {k: settings[k] for k in overrides}
    network, keywords = resolve(target, options, suite=True)
    if task == SUITE and keywords:
        flag = next(iter(keywords)).replace("_", "-")
        raise InputError(f"training on {SUITE} draws each town's settings, and takes no --{flag}")
    model = None if task == SUITE else make_model(network, **keywords)
    if model and how["resume"]:
        given = {name: value for name, value in options.items() if value is not None}
        model = model_of_run(out, model, keywords_for(target, {}) | given, keywords)
    if model:
        check_own_days(model, "train")
    resumed = out if how["resume"] else None
    first = None if start is None else training.starting_agent(start, model, resumed)
    with on_interrupt("The same command with --resume goes on from the last checkpoint."):
        agent = training.train(model, algo.lower(), settings, seed, out, start=first, **how)
    score = agent.description["training"]["validation_score"]
    say(f"{out} holds a {agent.action_mode} agent that scored {score:.3f} on the validation seeds.")
    say(f"To score it on unseen ones, add {out} to the --policies of `tollgym compare`.")
