"""A user's policy, rolled out as its author would: episode after episode, inside its wrappers."""

import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from tollgym.adapters.sb3_models import is_sb3, resets_of
from tollgym.adapters.wrapped_episodes import ScriptedBatch, cut_short, scoring_inside
from tollgym.envs.base import EnvBase, model_of
from tollgym.envs.play import Record, Recorder, ask
from tollgym.support.errors import InputError, warn_input
from tollgym.tasks.model import Model

_MOST_IDLE_STEPS = 1000  # in a row, in which no day passes


def roll_out(
    model: Model, env: Any, policy: Any, seeds: Sequence[int], days: int, **recording: Any
) -> Record:
    """Play one episode of `model` for each seed, inside `env`. `recording` is as in `Recorder`."""
    recorder = Recorder(model, len(seeds), days, **recording)
    with scoring_inside(env, model, recorder) as (env, scripted_batches):
        driver, first = _driver_for(env)(env, policy), 0
        while first < len(seeds):
            seed = seeds[first]
            for scripted in scripted_batches:
                scripted.prepare(range(len(seeds))[first : first + scripted.size], seeds)
                first += scripted.size
            _play_episodes(driver, seed, scripted_batches, recorder)
    return recorder.record()


def _play_episodes(
    driver: "_SingleDriver", seed: int, scripted_batches: list[ScriptedBatch], recorder: Recorder
) -> None:
    observation, idle = driver.reset(seed), 0
    if any(scripted.steps is None for scripted in scripted_batches):
        raise InputError("a reset of its wrappers does not reach the tollgym environment")
    for scripted in scripted_batches:
        scripted.is_under_way = True
    while not all(scripted.is_done for scripted in scripted_batches):
        asked, day = time.process_time(), scripted_batches[0].steps
        action = driver.decide(observation)
        recorder.seconds += time.process_time() - asked
        observation, has_ended = driver.step(action)
        if has_ended and not all(scripted.is_done for scripted in scripted_batches):
            raise cut_short(scripted_batches[0].steps, recorder.steps)
        if (idle := (idle + 1) * (scripted_batches[0].steps == day)) > _MOST_IDLE_STEPS:
            raise InputError("steps of its wrappers do not reach the tollgym environment")


def _as_array(action: Any) -> Any:
    """NumPy's form of an action, which may be a tensor that has a gradient."""
    if isinstance(action, Mapping):
        return action
    try:
        return np.array(action.detach().cpu().numpy() if hasattr(action, "detach") else action)
    except ValueError:
        raise InputError(
            f"it must return one action; got {action!r:.60}. If that is predict's pair (action, "
            "state), pass the model itself"
        ) from None


def _reshaped(action: Any, space: Any) -> Any:
    """The action in the space's shape, if it has just the right number of entries."""
    shape = getattr(space, "shape", None)
    if shape is None or np.shape(action) == shape:
        return action
    if np.size(action) != np.prod(shape) or np.squeeze(action).ndim > len(shape):
        raise InputError(f"action must have shape {shape}; got shape {np.shape(action)}")
    return np.reshape(action, shape)


class _SingleDriver:
    """Steps a Gymnasium environment.

    A policy does not say what input it takes. So on the first day the `call_forms` are tried in
    turn, and the first that gives an action is kept.
    """

    def __init__(self, env: Any, policy: Any) -> None:
        self.env, self._policy = env, policy
        self._states: dict[Any, Any] = {}
        self._call_form: Callable[[Any], Any] | None = None
        self._resets = resets_of(policy)

    def reset(self, seed: int) -> Any:
        observation = self._reset(seed)
        self._reset_policy()
        return observation

    def _reset_policy(self) -> None:
        self._states = {}
        for reset in self._resets:
            reset()

    def _reset(self, seed: int) -> Any:
        return self.env.reset(seed=seed)[0]

    def step(self, action: Any) -> tuple[Any, bool]:
        observation, _, terminated, truncated, _ = self.env.step(action)
        return observation, bool(np.any(terminated) or np.any(truncated))

    def decide(self, observation: Any) -> Any:
        if self._call_form:
            return self._call_form(observation)
        errors = []
        for call_form in self.call_forms():
            try:
                action, self._call_form = call_form(observation), call_form
                return action
            except Exception as error:
                errors.append(error)
                self._reset_policy()
        raise errors[0]

    def call_forms(self) -> Sequence[Callable[..., Any]]:
        return [self._unbatched, self._in_a_batch][: 1 + hasattr(self._policy, "predict")]

    def _call(self, observation: Any, rows: int = 1, owner: Any = None) -> Any:
        """The policy's action. Each `owner` has a state, and in a mapping a policy, of its own."""
        policy = self._policy[owner] if isinstance(self._policy, Mapping) else self._policy
        if not hasattr(policy, "predict"):
            return _as_array(policy(observation))
        starts = np.full(rows, owner not in self._states)
        action, self._states[owner] = ask(policy, observation, self._states.get(owner), starts)
        return _as_array(action)

    def _unbatched(self, observation: Any) -> Any:
        return _reshaped(self._call(observation), self.env.action_space)

    def _in_a_batch(self, observation: Any) -> Any:
        return _reshaped(self._call(np.asarray(observation)[None]), self.env.action_space)


class _VectorDriver(_SingleDriver):
    """Steps a Gymnasium vector environment."""

    def _space(self) -> Any:
        return getattr(self.env, "single_action_space", self.env.action_space)

    def call_forms(self) -> Sequence[Callable[..., Any]]:
        is_batched = hasattr(self._policy, "predict")
        return [self._all_rows, self._row_by_row][:: 1 if is_batched else -1]

    def _all_rows(self, observations: Any) -> Any:
        actions, count = self._call(observations, self.env.num_envs), self.env.num_envs
        if len(actions) != count:
            raise InputError(f"action must have a row for each of {count} environments")
        return np.array([_reshaped(action, self._space()) for action in actions])

    def _row_by_row(self, observations: Any) -> Any:
        actions = (self._call(row, owner=env) for env, row in enumerate(observations))
        return np.array([_reshaped(action, self._space()) for action in actions])


class _SB3Driver(_VectorDriver):
    """Steps a Stable-Baselines3 vector environment."""

    def _reset(self, seed: int) -> Any:
        with suppress(AttributeError):  # SuperSuit's have no seeds, and the batches need none
            self.env.seed(seed)
        return self.env.reset()

    def step(self, action: Any) -> tuple[Any, bool]:
        observations, _, ended, _ = self.env.step(action)
        return observations, bool(np.any(ended))


class _ParallelDriver(_SingleDriver):
    """Steps a PettingZoo parallel environment."""

    def step(self, action: Any) -> tuple[Any, bool]:
        return self.env.step(action)[0], not self.env.agents

    def call_forms(self) -> Sequence[Callable[..., Any]]:
        if isinstance(self._policy, Mapping):
            if missing := [agent for agent in self.env.agents if agent not in self._policy]:
                raise InputError(f"it has no policy for the agent {missing[0]!r}")
            return [self._agent_by_agent]
        if is_sb3(self._policy):
            return [self._agents_together]
        by_link = [self._agent_by_agent, self._agents_together, self._by_name]
        if not isinstance(self.env, EnvBase):
            return by_link
        if (
            len(model_of(self.env).interface.prices) == 1
        ):  # its action would be of the right size either way
            warn_input(
                "with one agent, a policy may take the whole observation or the link's own, and it "
                "is given the whole. For the link's own, pass {name: {agent: policy}}"
            )
        return [self._global_state, self._global_state_in_a_batch, *by_link]

    def _split_by_agent(self, actions: Any) -> dict[str, Any]:
        agents = self.env.agents
        if np.ndim(actions) == 0 or len(actions) != len(agents):
            raise InputError(f"action must have an entry for each of the {len(agents)} agents")
        return {a: _reshaped(actions[i], self.env.action_space(a)) for i, a in enumerate(agents)}

    def _global_state(self, _: Any) -> Any:
        return self._split_by_agent(self._call(self.env.state()))

    def _global_state_in_a_batch(self, _: Any) -> Any:
        (actions,) = self._call(self.env.state()[None])
        return self._split_by_agent(actions)

    def _agent_by_agent(self, observations: Any) -> Any:
        spaces = self.env.action_space
        return {
            a: _reshaped(self._call(observations[a], owner=a), spaces(a)) for a in self.env.agents
        }

    def _agents_together(self, observations: Any) -> Any:
        rows = np.array([observations[agent] for agent in self.env.agents])
        return self._split_by_agent(self._call(rows, len(rows)))

    def _by_name(self, observations: Any) -> Any:
        actions = self._call(observations)
        return self._split_by_agent([_as_array(actions[agent]) for agent in self.env.agents])


def _driver_for(env: Any) -> type[_SingleDriver]:
    kind = type(env)
    if any(base.__module__.startswith("stable_baselines3.common.vec_env") for base in kind.__mro__):
        return _SB3Driver
    if hasattr(env, "num_envs"):
        return _VectorDriver
    if hasattr(kind, "agent_iter"):
        raise InputError("wrappers must give PettingZoo's parallel form, and not its AEC one")
    return _ParallelDriver if hasattr(env, "possible_agents") else _SingleDriver
