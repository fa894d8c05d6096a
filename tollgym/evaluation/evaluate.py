"""`evaluate`: play policies on the same episodes, and score them."""

import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from tollgym.adapters.user_policies import ScoringOptions
from tollgym.adapters.wrappers import altering_wrappers, base_envs_in, episode_days, is_environment
from tollgym.engine.days import days_of
from tollgym.engine.stability import settles
from tollgym.envs.base import model_of
from tollgym.envs.deciding import DETERMINISTIC
from tollgym.evaluation.named_policies import (
    NamedPolicy,
    resolve_policies,
    resolve_policy,
    reusable,
)
from tollgym.evaluation.published import (
    Study,
    check_episodes,
    check_length,
    find_study,
    with_published,
)
from tollgym.evaluation.scorer import Scorer
from tollgym.evaluation.suite import pool
from tollgym.policies.catalogue import task_of
from tollgym.reports.comparison import Comparison
from tollgym.scores.policy_result import PolicyResult, possible_savings
from tollgym.simulators.checked import SimulatorError
from tollgym.support.cache import cached
from tollgym.support.errors import InputError, InputWarning, check_count
from tollgym.support.progress import progress
from tollgym.support.threads import available_cores
from tollgym.tasks.keywords import make_model
from tollgym.tasks.model import Model, check_own_days
from tollgym.tasks.registry import SUITE, SUITE_TOWNS, TOWN, short_name
from tollgym.tasks.seeds import MAX_EPISODES, MAX_EVALUATION_SEED, first_town_seed
from tollgym.tasks.targets import (
    EPISODES,
    days_for,
    episodes_for,
    is_many_towns,
    is_suite,
    keywords_for,
)
from tollgym.towns.envs import OnTowns

_MAX_DAYS = 50_000_000  # over all episodes, each of which keeps five figures a day


def evaluate(
    target: Any = "tollgym/FiveNode-v0",
    policies: Any = None,
    *,
    episodes: int = EPISODES,
    seed: int = 0,
    max_episode_steps: int | None = None,
    allow_pickle: bool = False,
    wrappers: Callable[[Any], Any] | None = None,
    who_pays: bool = False,
    published: bool = False,
    workers: int | None = None,
    deterministic: bool = True,
    **keywords: Any,
) -> Comparison:
    """Score policies on the same seeded episodes.

    Score = (cost without tolls - cost under the policy) / (cost without tolls - least possible
    cost), with each cost summed over all days of all episodes. Under a `simulator` the cost is
    travel time, and the divisor is the nominal network's possible saving of it, so a score can
    pass 1. There, the finished rows are returned with a warning after Ctrl-C, or if the simulator
    fails under some of the policies.

    Args:
        target: a task's id, a `Network`, a built-in name, a path, or an environment. A .sumocfg
            is played in SUMO. "towns" is the suite: each town is scored alone, and the result is
            the mean over towns.
        policies: one, a list, or a mapping from names to them. Each is a name from `tollgym list`,
            an agent's folder, an SB3 ".zip", "module:attribute", a `Controller` or another object
            with `predict`, a function from one observation to one action, or a class, whose
            constructor gets an environment that holds only the nominal model. A `predict` without
            `state` gets a batch. An object's `reset()` is called before each episode.
            By default: none, marginal, marginal-tuned, static, cautious, the task's shipped agents
            and graph. In a mapping, a list under one name is the training runs of one method,
            which gets one row, with an interval that counts both runs and episodes.
        episodes: how many episodes each policy plays: by default 16, or 4 in SUMO.
        seed: episode i is the one that `reset(seed=seed + i)` starts. In the suite, town t
            starts from `seed + 100_000_000 * t`, modulo 2³².
        max_episode_steps: the steps in an episode; by default the target's.
        allow_pickle: whether to load SB3's files, which can run code.
        wrappers: a function from an environment to the wrapped one, for your own policies. An SB3
            model that holds its training environment needs none.
        who_pays: whether to count who gains and who pays, which makes days slower.
        published: whether to add the study's rows for this task, from results that ship with
            tollgym. Each is scored on those of these episodes that it has played. The task must be
            as it is registered, apart from `action_mode` and `reward`, and `seed` must be 0 or
            1,000,000. By default, only none and marginal are then played.
        workers: how many processes share the episodes of a simulator, or else those of adaptive,
            mpc and an agent that runs their estimator. No result depends on it. By default it is
            one for each core, except for short work and with your own simulator.
        deterministic: what a policy's `predict` is told. With False, PyTorch's generator is seeded
            for each policy. Agents that tollgym has stored have only a deterministic action.
        **keywords: the environment's; see `TollEnv`.

    Returns:
        A `Comparison`, with each policy's score, its 95% interval and its costs.

    Raises:
        InputError: if a policy does not fit the task, or needs wrappers that are not given,
            or if `published` is asked for and the study did not play these episodes.

    Example:
        >>> comparison = tollgym.evaluate("tollgym/Braess-v0", ["none", "marginal"], episodes=2)
        >>> comparison["none"].score, comparison["marginal"].score > 0.5
        (0.0, True)
        >>> env = tollgym.TollEnv("braess", beta=0.25)
        >>> runs = [tollgym.MarginalPricing(env, step_size) for step_size in (0.1, 0.2, 0.3)]
        >>> comparison = tollgym.evaluate("Braess-v0", {"mine": runs}, episodes=2, published=True)
        >>> len(comparison["mine"].runs), comparison["static"].published
        (3, True)
    """
    episodes = int(check_count("episodes", episodes_for(target, episodes), high=MAX_EPISODES))
    seed = check_count("seed", seed, 0, MAX_EVALUATION_SEED)
    if not (wrappers is None or callable(wrappers)):
        raise InputError(f"wrappers must be a function of an environment; got {wrappers!r:.60}")
    for name, flag in {"published": published, "deterministic": deterministic}.items():
        if not isinstance(flag, bool | np.bool_):
            raise InputError(f"{name} must be True or False; got {flag!r:.60}")
    if isinstance(getattr(target, "unwrapped", None), OnTowns):
        raise InputError(f'to score on the test towns, pass "{SUITE}" in place of the environment')
    has_dicts = is_many_towns(target) and short_name(target) != SUITE
    policies = ["none", "marginal"] if published and policies is None else reusable(policies)
    study: Study | None = None

    def compare_on(target: Any, keywords: dict[str, Any], town: int | None = None) -> Comparison:
        nonlocal study
        first_seed = first_town_seed(seed, town or 0)
        seeds = range(first_seed, first_seed + episodes)
        model, steps = _model_and_steps(target, keywords)
        steps = steps if max_episode_steps is None else max_episode_steps
        steps = check_count("max_episode_steps", steps)
        if (days := episodes * steps * model.interface.review_days) > _MAX_DAYS:
            raise InputError(
                f"episodes × max_episode_steps × review_days is {days:,} days, and the limit is "
                f"{_MAX_DAYS:,}. Lower one of them"
            )
        if published:
            study = study or find_study(model, seed, is_suite=town is not None)
            check_length(study, steps)
        env = target if is_environment(target) else None
        options = ScoringOptions(env, wrappers, allow_pickle, steps, town is not None, has_dicts)
        model = _with_workers(model, workers, episodes)
        if who_pays:
            check_own_days(model, "who_pays")
        with options.closing:
            options.closing.callback(DETERMINISTIC.reset, DETERMINISTIC.set(bool(deterministic)))
            rows = resolve_policies(model, policies, options)
            scorer = Scorer(model, seeds, steps, who_pays, workers)
            return _compare(model, rows, scorer, seeds, steps, town, study)

    if not (has_dicts or is_suite(target)):
        return compare_on(target, keywords)
    if given := keywords.keys() & {"town", "network", "towns", "split"}:
        raise InputError(f"the suite has its own towns, and takes no {given.pop()}. Use {TOWN}")
    parts = []
    with progress("Scoring the towns", len(SUITE_TOWNS)) as advance:
        for town in SUITE_TOWNS:
            parts.append(compare_on(TOWN, keywords | {"town": town}, town))
            advance(1)
    return pool(with_published(parts, study) if study else parts)


def _compare(
    model: Model,
    rows: list[NamedPolicy],
    scorer: Scorer,
    seeds: range,
    steps: int,
    town: int | None,
    study: Study | None,
) -> Comparison:
    """Score the rows. `town` is set for a part of the suite, which alone is no result."""
    possible, is_real = possible_savings(scorer.untolled, model.scored_world.objective)
    if study:
        check_episodes(study, town or 0, possible)
    policies, failures, interrupt = _score_all(scorer, rows)
    if failures and not (policies and town is None):
        raise next(iter(failures.values()))
    if interrupt and not (policies and town is None):
        raise interrupt
    finished = [policy.name for policy in policies]
    unfinished = tuple(named.name for named in rows if named.name not in finished)
    rows = [named for named in rows if named.name in finished]
    lacks = [f"The run lacks a row, after an error under {error}" for error in failures.values()]
    if left := [name for name in unfinished if name not in failures]:
        lacks.append(f"The run was interrupted, so it lacks {', '.join(left)}.")
    traps = [
        f"Under {player.name}, {trap}."
        for named in rows
        for player in named.players
        if (trap := scorer.traps.get(player.name))
    ]
    seen = _seen_in_training(rows, seeds, study.other_seed if study else None)
    for trap in traps:
        warnings.warn(trap, InputWarning, stacklevel=4)
    comparison = Comparison(
        name=task_of(model) or model.world.network.name,
        policies=policies,
        episodes=len(seeds),
        seed=seeds[0],
        days=steps * model.interface.review_days,
        notes=(*_caveats(model, is_real), *traps, *seen, *scorer.notes(), *lacks),
        keywords=model.keywords(),
        network=model.world.network,
        possible_savings=possible,
        least_daily_costs=scorer.untolled.least_cost.mean(axis=0),
        untolled=scorer.score(resolve_policy("none", "none", model)),
        marginal=scorer.score(resolve_policy("marginal", "marginal", model)),
        renamed={named.key: named.name for named in rows if named.key},
        unfinished=unfinished,
        failed=tuple(failures),
    )
    if study and town is None:
        (comparison,) = with_published([comparison], study)
    if interrupt and not days_of(model).are_slow:  # callers count on Ctrl-C to stop their loops
        vars(interrupt)["comparison"] = comparison  # for the command line
        raise interrupt
    for note in lacks:
        warnings.warn(note, InputWarning, stacklevel=4)
    return comparison


def _score_all(
    scorer: Scorer, rows: list[NamedPolicy]
) -> tuple[tuple[PolicyResult, ...], dict[str, SimulatorError], KeyboardInterrupt | None]:
    results, failures = list[PolicyResult](), dict[str, SimulatorError]()
    for place, named in enumerate(rows):
        try:
            results.append(scorer.score(named, f" ({place + 1} of {len(rows)})"))
        except SimulatorError as error:
            failures[named.name] = error
        except KeyboardInterrupt as interrupt:
            references = [named for named in rows[place:] if named.name in ("none", "marginal")]
            return (*results, *map(scorer.score, references)), failures, interrupt
    return tuple(results), failures, None


def _with_workers(model: Model, workers: int | None, episodes: int) -> Model:
    if workers is None:
        workers = available_cores() if model.simulator and model.simulator.is_shipped else 1
    workers = min(check_count("workers", workers, high=1024), episodes)
    return model.with_simulator(workers=workers) if workers > 1 else model


def _model_and_steps(target: Any, keywords: dict[str, Any]) -> tuple[Model, int]:
    if not hasattr(target, "step"):
        return make_model(**keywords_for(target, keywords)), days_for(target)
    if keywords:
        raise InputError(f"pass {', '.join(keywords)} to gym.make, or pass a task's id here")
    model_of(target)  # raises if there is none
    if wrappers := altering_wrappers(target):
        raise InputError(
            f"evaluate plays copies of the environment, without {wrappers[0]}. Pass the "
            "environment without it and, if it is part of your policy, add it with wrappers="
        )
    models = [model_of(env) for env in base_envs_in(target)]
    if len(models) > 1 and len({(model.fingerprint, model.action_mode) for model in models}) > 1:
        raise InputError("the environments of this vector differ. Evaluate each kind on its own")
    return models[0], episode_days(target)


def _seen_in_training(
    rows: list[NamedPolicy], seeds: range, unseen_seed: int | None
) -> Iterator[str]:
    for named in rows:
        if any(player.is_at_home for player in named.players):
            yield (
                f"{named.name} was trained on this very town, so its score does not show how it "
                "does on one that it has not seen. For that, train on RandomTown-v0."
            )
        trained_on = [player.user.training_seeds for player in named.players if player.user]
        if shared := {seed for run in trained_on for seed in run if seed in seeds}:
            starts = ", ".join(str(run.start) for run in trained_on if run)
            unseen = max(run.stop for run in trained_on) if unseen_seed is None else unseen_seed
            yield (
                f"{named.name} was made with seed={starts}, so it trained on {len(shared)} of "
                "these episodes, unless its environments had a seed of their own. To score it on "
                f"unseen ones, pass seed={unseen} (--seed {unseen})."
            )


def _caveats(model: Model, has_saving: bool) -> list[str]:
    world, notes = model.world, []
    if not has_saving:
        where = "on the nominal network" if model.is_simulated else "here"
        notes.append(
            f"Tolls have no saving to win {where}, so a score is the cost saved as a share of the "
            "travel time."
        )
    if model.is_simulated:  # whose travellers have ways of their own
        return notes
    with progress("Checking that the dynamics settle"):
        if not cached(("settles", model.fingerprint, model.is_practice), lambda: settles(model)):
            notes.append(
                "Without tolls the flows keep swinging and do not settle, so the scores mostly "
                f"measure that swing. Lower beta (now {world.beta:.4g}) or eta (now up to "
                f"{world.eta[1]:g}), for example with --beta {world.beta / 4:.2g} or "
                f"--eta 0,{world.eta[1] / 4:.2g}."
            )
    return notes
