"""A user's policy, rolled out as its author would: episode after episode, inside its wrappers."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from tollgym.adapters.call_forms import Caller, stacked
from tollgym.adapters.sb3_models import is_sb3
from tollgym.adapters.wrapped_episodes import ScriptedBatch, cut_short, scoring_inside
from tollgym.envs.play import Record, Recorder
from tollgym.support.errors import InputError
from tollgym.tasks.model import Model

Callers = Caller | Mapping[str, Caller]  # one for all, or one for each agent
_MOST_IDLE_STEPS = 1000  # of a wrapper, for each that reaches the environment


def roll_out(
    model: Model, env: Any, callers: Callers, seeds: Sequence[int], steps: int, **recording: Any
) -> Record:
    """Play one episode of `model` for each seed, inside `env`. `recording` is as in `Recorder`."""
    recorder, first = Recorder(model, len(seeds), steps, **recording), 0
    everyone = list(dict.fromkeys(callers.values())) if isinstance(callers, Mapping) else [callers]
    with scoring_inside(env, model, recorder) as (env, batches):
        while first < len(seeds):
            loop = _loop_for(env)(env, callers, seeds[first])
            for batch in batches:
                batch.prepare(range(len(seeds))[first : first + batch.size], seeds)
                first += batch.size
            next(loop)
            for caller in everyone:
                caller.start_episode()
            _finish_episodes(loop, batches, steps)
    recorder.seconds = sum(caller.seconds for caller in everyone)
    return recorder.record()


def _finish_episodes(loop: Iterator[bool], batches: list[ScriptedBatch], steps: int) -> None:
    if any(batch.steps is None for batch in batches):
        raise InputError("a reset of its wrappers does not reach the tollgym environment")
    for batch in batches:
        batch.is_under_way = True
    for taken, has_ended in enumerate(loop, 1):
        if all(batch.is_done for batch in batches):
            return
        if has_ended:
            raise cut_short(batches[0].steps, steps)
        if taken > _MOST_IDLE_STEPS * (1 + (batches[0].steps or 0)):
            raise InputError("steps of its wrappers do not reach the tollgym environment")


def _loop_for(env: Any) -> Any:
    """The library's usual loop. After the reset and each step, it yields whether that ended it."""
    if any(base.__module__.endswith("vec_env.base_vec_env") for base in type(env).__mro__):
        return _sb3_loop
    if hasattr(env, "num_envs"):
        return _vector_loop
    if hasattr(type(env), "agent_iter"):
        raise InputError("wrappers must give PettingZoo's parallel form, and not its AEC one")
    return _parallel_loop if hasattr(env, "possible_agents") else _single_loop


def _single_loop(env: Any, caller: Caller, seed: int) -> Iterator[bool]:
    observation, ended = env.reset(seed=seed)[0], [False]
    while True:
        yield any(ended)
        observation, _, *ended, _ = env.step(caller.action(observation, env.action_space))


def _vector_loop(env: Any, caller: Caller, seed: int) -> Iterator[bool]:
    observations, ended = env.reset(seed=seed)[0], [False]
    space = getattr(env, "single_action_space", env.action_space)  # SuperSuit's has only the last
    while True:
        yield bool(np.any(ended))
        observations, _, *ended, _ = env.step(caller.actions(observations, env.num_envs, space))


def _sb3_loop(env: Any, caller: Caller, seed: int) -> Iterator[bool]:
    with suppress(AttributeError):  # SuperSuit's have no seeds, and the batches need none
        env.seed(seed)
    observations, ended = env.reset(), False
    while True:
        yield bool(np.any(ended))
        actions = caller.actions(observations, env.num_envs, env.action_space)
        observations, _, ended, _ = env.step(actions)


def _parallel_loop(env: Any, callers: Callers, seed: int) -> Iterator[bool]:
    seen = env.reset(seed=seed)[0]
    if isinstance(callers, Mapping) and (missing := set(env.agents) - set(callers)):
        raise InputError(f"it has no policy for the agent {min(missing)!r}")
    while True:
        yield not env.agents
        agents, space = env.agents, env.action_space
        if isinstance(callers, Mapping):
            actions = [callers[agent].action(seen[agent], space(agent), agent) for agent in agents]
        elif callers.form == "batch" or is_sb3(callers.policy):
            batch = stacked([seen[agent] for agent in agents])
            actions = callers.actions(batch, len(agents), space(agents[0]))
        else:
            actions = [callers.action(seen[agent], space(agent), agent) for agent in agents]
        seen = env.step(dict(zip(agents, actions, strict=True)))[0]
