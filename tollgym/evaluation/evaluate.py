"""`evaluate`: play policies on the same episodes, and score them."""

import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from typing import Any

from tollgym.adapters.rollouts import roll_out
from tollgym.adapters.user_policies import ScoringOptions
from tollgym.adapters.wrappers import altering_wrappers, base_envs_in, episode_days, is_environment
from tollgym.assignment.trapping import trap_warning
from tollgym.design.who_pays import who_pays as gains_and_losses
from tollgym.engine.stability import settles
from tollgym.envs.base import model_of
from tollgym.envs.play import Record, play
from tollgym.evaluation.comparison import Comparison
from tollgym.evaluation.named_policies import NamedPolicy, resolve_policies, resolve_policy
from tollgym.evaluation.scores import PolicyResult, possible_savings, summarise
from tollgym.evaluation.suite import pool
from tollgym.policies.catalogue import task_of
from tollgym.support.cache import cached
from tollgym.support.errors import InputError, InputWarning, check_count
from tollgym.support.progress import progress
from tollgym.tasks.keywords import make_model
from tollgym.tasks.model import Model, check_own_days
from tollgym.tasks.registry import SUITE_TOWNS, TOWN
from tollgym.tasks.seeds import MAX_EPISODES, MAX_EVALUATION_SEED, first_town_seed
from tollgym.tasks.targets import days_for, is_suite, keywords_for

_MAX_DAYS = 50_000_000  # over all episodes, each of which keeps five figures a day


def evaluate(
    target: Any = "tollgym/FiveNode-v0",
    policies: Any = None,
    *,
    episodes: int = 16,
    seed: int = 0,
    max_episode_steps: int | None = None,
    allow_pickle: bool = False,
    wrappers: Callable[[Any], Any] | None = None,
    who_pays: bool = False,
    **keywords: Any,
) -> Comparison:
    """Score policies on the same seeded episodes.

    Score = (cost without tolls - cost under the policy) / (cost without tolls - least possible
    cost), with each cost summed over all days of all episodes. Under a `simulator` the cost is
    travel time, and the divisor is the nominal network's possible saving of it, so a score can
    pass 1. There, Ctrl-C ends the run with a warning, and the finished rows are returned.

    Args:
        target: a task's id, a `Network`, a built-in name, a path, or an environment. "towns"
            is the suite: each town is scored alone, and the result is the mean over towns.
        policies: one, a list, or a mapping from names to them. Each is a name from `tollgym list`,
            an agent's folder, an SB3 ".zip", "module:attribute", a `Controller` or another object
            with `predict`, a class that makes one of an environment, or a function from one
            observation to one action. An object's `reset()` is called before each episode.
            By default: none, marginal, marginal-tuned, static, cautious, the task's shipped agents
            and graph.
        episodes: how many episodes each policy plays.
        seed: episode i is the one that `reset(seed=seed + i)` starts. In the suite, town t
            starts from `seed + 100_000_000 * t`, modulo 2³².
        max_episode_steps: the steps in an episode; by default the target's.
        allow_pickle: whether to load SB3's files, which can run code.
        wrappers: a function from an environment to the wrapped one, for your own policies. An SB3
            model that holds its training environment needs none.
        who_pays: whether to count who gains and who pays, which makes days slower.
        **keywords: the environment's; see `TollEnv`.

    Returns:
        A `Comparison`, with each policy's score, its 95% interval and its costs.

    Raises:
        InputError: if a policy does not fit the task, or needs wrappers that are not given.

    Example:
        >>> comparison = tollgym.evaluate("tollgym/Braess-v0", ["none", "marginal"], episodes=2)
        >>> comparison["none"].score, comparison["marginal"].score > 0.5
        (0.0, True)
    """
    episodes = check_count("episodes", episodes, high=MAX_EPISODES)
    seed = check_count("seed", seed, 0, MAX_EVALUATION_SEED)
    if not (wrappers is None or callable(wrappers)):
        raise InputError(f"wrappers must be a function of an environment; got {wrappers!r:.60}")
    if isinstance(policies, Iterator):  # each town goes through them again
        policies = list(policies)

    def compare_on(target: Any, keywords: dict[str, Any], first_seed: int) -> Comparison:
        seeds = range(first_seed, first_seed + episodes)
        model, steps = _model_and_steps(target, keywords)
        steps = steps if max_episode_steps is None else max_episode_steps
        most = _MAX_DAYS // (episodes * model.interface.review_days)
        steps = check_count("max_episode_steps", steps, high=most)
        options = ScoringOptions(
            target if is_environment(target) else None, wrappers, allow_pickle, steps
        )
        if who_pays:
            check_own_days(model, "who_pays")
        with closing(options):
            rows = resolve_policies(model, policies, options)
            return _compare(model, rows, seeds, steps, who_pays, is_whole)

    if is_whole := not is_suite(target):
        return compare_on(target, keywords, seed)
    if given := keywords.keys() & {"town", "network"}:
        raise InputError(f"the suite has its own towns, and takes no {given.pop()}. Use {TOWN}")
    parts = []
    with progress("Scoring the towns", len(SUITE_TOWNS)) as advance:
        for town in SUITE_TOWNS:
            parts.append(compare_on(TOWN, keywords | {"town": town}, first_town_seed(seed, town)))
            advance(1)
    return pool(parts)


def _compare(
    model: Model, rows: list[NamedPolicy], seeds: range, steps: int, who_pays: bool, is_whole: bool
) -> Comparison:
    """Score the rows. `is_whole` is False for one town of the suite, which alone is no result."""
    scorer = Scorer(model, seeds, steps, who_pays)
    possible, is_real = possible_savings(scorer.untolled, model.scored_world.objective)
    policies, interrupt = _score_until_interrupted(scorer, rows)
    if interrupt and not (policies and is_whole):
        raise interrupt
    finished = [policy.name for policy in policies]
    unfinished = tuple(named.name for named in rows if named.name not in finished)
    rows = [named for named in rows if named.name in finished]
    lacks = [f"The run was interrupted, so it lacks {', '.join(unfinished)}."] * bool(unfinished)
    traps = [
        f"Under {named.name}, {trap}." for named in rows if (trap := scorer.traps.get(named.name))
    ]
    for trap in traps:
        warnings.warn(trap, InputWarning, stacklevel=4)
    comparison = Comparison(
        name=task_of(model) or model.world.network.name,
        policies=policies,
        episodes=len(seeds),
        seed=seeds[0],
        days=steps * model.interface.review_days,
        notes=(*_caveats(model, is_real), *traps, *_seen_in_training(rows, seeds), *lacks),
        keywords=model.keywords(),
        network=model.world.network,
        possible_savings=possible,
        least_daily_costs=scorer.untolled.least_cost.mean(axis=0),
        untolled=scorer.score(resolve_policy("none", "none", model)),
        marginal=scorer.score(resolve_policy("marginal", "marginal", model)),
        renamed={named.key: named.name for named in rows if named.key},
        unfinished=unfinished,
    )
    if interrupt and not model.simulator:  # callers count on Ctrl-C to stop their own loops
        vars(interrupt)["comparison"] = comparison  # for the command line
        raise interrupt
    for note in lacks:
        warnings.warn(note, InputWarning, stacklevel=4)
    return comparison


def _score_until_interrupted(
    scorer: "Scorer", rows: list[NamedPolicy]
) -> tuple[tuple[PolicyResult, ...], KeyboardInterrupt | None]:
    results: list[PolicyResult] = []
    try:
        for place, named in enumerate(rows, 1):
            results.append(scorer.score(named, f" ({place} of {len(rows)})"))
    except KeyboardInterrupt as interrupt:
        references = [named for named in rows[len(results) :] if named.name in ("none", "marginal")]
        return (*results, *map(scorer.score, references)), interrupt
    return tuple(results), None


class Scorer:
    """Scores any number of policies on one set of episodes, and plays the references once."""

    def __init__(
        self, model: Model, seeds: Sequence[int], steps: int, who_pays: bool = False
    ) -> None:
        self._who_pays, self._max_toll = who_pays, model.interface.max_toll
        self._seeds, self._steps, self._objective = seeds, steps, model.scored_world.objective
        self._days = steps * model.interface.review_days
        self.traps: dict[str, str | None] = {}  # by name; see `trap_warning`
        self.untolled = self._play(resolve_policy("none", "none", model), least_cost=True)
        self.marginal = self._play(resolve_policy("marginal", "marginal", model))

    def score(self, named: NamedPolicy, place: str = "") -> PolicyResult:
        """Play one policy, and score it against the references. `place` shows in the progress."""
        known = {"none": self.untolled, "marginal": self.marginal}
        record = known.get(named.name) or self._play(named, place)
        its_cap = named.model.interface.max_toll
        if min(its_cap, record.highest_toll) > self._max_toll * (1 + 1e-6):
            raise InputError(
                f"the policy {named.name!r} was trained with max_toll={its_cap:g}, and posts up "
                f"to {record.highest_toll:.4g} where this task allows {self._max_toll:g}. Pass "
                f"max_toll={its_cap:g}, or train it under this task's cap"
            )
        world, last = named.model.world, max(self._days // 10, 1)
        ending = record.latencies[-last:].mean(axis=0), record.tolls[-last:].mean(axis=0)
        if not named.model.simulator:  # whose travellers have routes of their own
            self.traps[named.name] = trap_warning(world.network, world.codag, *ending)
        references = self.untolled, self.marginal
        result = summarise(named.name, named.label, record, *references, self._objective)
        if record.ledger is not None and self.untolled.ledger is not None:
            groups = world.network, world.classes, world.demand
            by_group = gains_and_losses(*groups, self.untolled.ledger, record.ledger)
            result = replace(result, who_pays=by_group)
        if named.model.simulator:
            result = replace(result, social_cost=math.nan, period_trips=None)
        return replace(result, hand_made=named.hand_made)

    def _play(self, named: NamedPolicy, place: str = "", least_cost: bool = False) -> Record:
        with progress(f"Playing {named.name}{place}", len(self._seeds) * self._days) as advance:
            recording: Any = {
                "least_cost": least_cost,
                "ledger": self._who_pays,
                "advance": advance,
            }
            episodes = self._seeds, self._steps
            try:
                if (user := named.user) and user.env is not None:
                    model = self._with_known_twins(user.model)
                    return roll_out(model, user.env, user.policy, *episodes, **recording)
                return play(named.model, lambda env, _: named.make(env), *episodes, **recording)
            except InputError as error:
                raise InputError(f"the policy {named.name!r}: {error}") from error.__cause__

    def _with_known_twins(self, model: Model) -> Model:
        """Wrappers see rewards, whose untolled days a simulator need not play again."""
        if not model.simulator:
            return model
        untolled = dict(zip(self._seeds, self.untolled.travel_time, strict=True))
        return replace(model, simulator=replace(model.simulator, untolled=untolled))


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


def _seen_in_training(rows: list[NamedPolicy], seeds: range) -> Iterator[str]:
    for named in rows:
        trained_on = named.user.training_seeds if named.user else range(0)
        start, stop = trained_on.start, trained_on.stop
        if shared := range(max(start, seeds.start), min(stop, seeds.stop)):
            yield (
                f"{named.name} was made with seed={start}, so it trained on {len(shared)} of "
                "these episodes, unless its environments had a seed of their own. To score it on "
                f"unseen ones, pass seed={stop} (--seed {stop})."
            )


def _caveats(model: Model, has_saving: bool) -> list[str]:
    world, notes = model.world, []
    if not has_saving:
        notes.append(
            "Tolls have no saving to win here, so a score is the cost saved as a share of the "
            "travel time."
        )
    if model.simulator:
        return notes
    with progress("Checking that the dynamics settle"):
        if not cached(("settles", model.fingerprint), lambda: settles(model)):
            notes.append(
                "Without tolls the flows keep swinging and do not settle, so the scores mostly "
                f"measure that swing. Lower beta (now {world.beta:.4g}) or eta (now up to "
                f"{world.eta[1]:g}), for example with --beta {world.beta / 4:.2g} or "
                f"--eta 0,{world.eta[1] / 4:.2g}."
            )
    return notes
