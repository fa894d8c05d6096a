"""Preparing a user's policy for scoring, with the settings and wrappers that it trained with.

Where those cannot be recovered, the policy is refused, and the error says what to pass.
"""

from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from typing import Any

import gymnasium
import numpy as np

from tollgym.adapters.call_forms import Caller
from tollgym.adapters.rollouts import Callers
from tollgym.adapters.sb3_files import WITH_ENV, SavedModel
from tollgym.adapters.sb3_models import (
    NormalisedPolicy,
    PerLinkPolicy,
    had_negative,
    is_sb3,
    marked_settings,
    training_seeds,
)
from tollgym.adapters.wrappers import (
    REMOTE,
    altering_wrappers,
    base_envs_in,
    is_environment,
    layers,
    library_name,
)
from tollgym.envs.base import model_of, was_seeded_with
from tollgym.network.prices import Prices
from tollgym.support.errors import InputError, warn_input
from tollgym.tasks.interface import MARK, Interface
from tollgym.tasks.model import Model
from tollgym.tasks.registry import OWN_NETWORK

_ADVICE = "Pass wrappers=, a function that wraps an environment as it was in training"


@dataclass(frozen=True)
class ScoringOptions:
    """What `evaluate` was told about users' policies."""

    target: Any = None  # the environment that is being copied, if one was given
    wrappers: Callable[[Any], Any] | None = None
    allow_pickle: bool = False
    steps: int = 0
    is_suite: bool = False
    has_town_spaces: bool = False  # whether the target is RandomTown-v0
    closing: ExitStack = field(default_factory=ExitStack)  # is closed after scoring

    def environment(self, model: Model, by_link: bool | None = None) -> Any:
        """An environment before any wrappers, which is by default of the target's kind.

        It is the target itself where that can be, since a policy may refer to it.
        """
        target = self.target
        if model.simulator and model.simulator.workers > 1:  # its episodes come one by one
            model = model.with_simulator(workers=1)
        is_parallel = hasattr(type(target), "state")
        by_link = is_parallel if by_link is None else by_link
        is_same = target is not None and model_of(target) is model and by_link == is_parallel
        if by_link:
            from tollgym.envs.parallel import ParallelTollEnv  # needs an extra

            if is_same and isinstance(target, ParallelTollEnv):
                return target
            return ParallelTollEnv(model, max_cycles=self.steps)
        if is_same and isinstance(target, gymnasium.Env):
            return target
        return gymnasium.make(OWN_NETWORK, self.steps, disable_env_checker=True, network=model)

    def wrapped(self, model: Model, by_link: bool | None) -> Any:
        """An `environment` behind the user's wrappers."""
        env = self.environment(model, by_link)
        if env is not self.target:
            self.closing.callback(env.close)  # a wrapper may have started a simulator
        wrapped = self.wrappers(env) if self.wrappers else env
        if not is_environment(wrapped):
            raise InputError(f"wrappers must return the wrapped environment; got {wrapped!r:.60}")
        return wrapped


@dataclass(frozen=True)
class UserPolicy:
    """A user's policy, and where it has to play."""

    model: Model  # with the action mode and cap that it trained with
    policy: Any  # with `env`, its `Callers`
    env: Any = None  # the wrapped environment to step; None if the policy can take whole batches
    training_seeds: range = range(0)  # those that an SB3 model gave its environments


def adapt_policy(
    policy: Any, model: Model, options: ScoringOptions, by_link: bool | None = None
) -> UserPolicy:
    """Find the settings and wrappers with which a user's policy has to play."""
    if isinstance(policy, SavedModel):
        return _without_its_environment(policy, _as_recorded(model, policy), options)
    if isinstance(policy, Mapping) and policy:
        distinct = {id(each): Caller(each) for each in policy.values()}
        callers: Callers = {agent: distinct[id(each)] for agent, each in policy.items()}
        return UserPolicy(model, callers, options.wrapped(model, by_link=True))
    caller = Caller(policy)
    if not (hasattr(policy, "get_vec_normalize_env") or is_sb3(policy)):
        model = _as_recorded(model, SavedModel(policy, {}))
        return UserPolicy(model, caller, options.wrapped(model, by_link))
    attributes = vars(policy) | {"_last_obs": getattr(policy, "_last_obs", None)}  # if forwarded
    saved = SavedModel(policy, attributes, getattr(policy, "get_vec_normalize_env", lambda: None)())
    if not (base_envs := base_envs_in(getattr(policy, "env", None))):
        return _without_its_environment(saved, _as_recorded(model, saved), options)
    seeds = training_seeds(attributes)
    is_seeded = seeds and was_seeded_with(base_envs[0], seeds[0])
    user = _with_its_environment(saved, base_envs[0], model, options)
    return replace(user, training_seeds=seeds if is_seeded else range(0))


def _as_recorded(model: Model, saved: SavedModel) -> Model:
    """Apply the settings that tollgym wrote on a policy's spaces, and then rl_zoo3's.

    SB3 keeps the spaces of a model's first environment through all further training. So a setting
    that only the spaces record may be out of date, and gets a warning if it is not the task's.
    """
    mark, last_run, task_mark = (
        marked_settings(saved.policy),
        saved.settings,
        model.interface.mark(),
    )
    changes = [
        f"{name}={mark[name]!r}"
        for name in ("action_mode", "max_toll")
        if name not in last_run and mark.get(name, task_mark[name]) != task_mark[name]
    ]
    model = _as_trained(model, {**mark, **last_run})
    if changes and mark["links"] == task_mark["links"]:
        warn_input(
            f"this model plays with {' and '.join(changes)}, as when it was first made. It does "
            "not record whether it trained further under other settings. If it did not, pass the "
            f"same to evaluate. If it did, {WITH_ENV}"
        )
    return model


def _as_trained(model: Model, settings: Mapping[str, Any]) -> Model:
    """The model, with actions that mean what they did in training. The problem stays the same."""
    interface = model.interface
    if settings.get("links") == model.world.rules.links and not settings.get("by_link"):
        interface = _in_trained_order(interface, settings)
    if (max_toll := settings.get("max_toll", interface.max_toll)) != interface.max_toll:
        reach = interface.max_change * interface.max_toll
        interface = interface._replace(max_toll=max_toll, max_change=reach / max_toll)
    if interface is not model.interface:
        model = replace(model, interface=interface)
    mode = settings.get("action_mode", model.action_mode)
    return model if mode == model.action_mode else model.with_action_mode(mode)


def _in_trained_order(interface: Interface, settings: Mapping[str, Any]) -> Interface:
    """The interface with its prices or tollable links in a policy's order, if they are the same."""
    tollable, named = settings["tollable"], settings.get("prices")
    trained = Prices.of_links(tollable, settings["links"])
    if named:
        entries = [(place, *entry) for place, links in enumerate(named.values()) for entry in links]
        places, links, weights = np.transpose(entries)
        indices = places.astype(np.uint32), links.astype(np.uint32)
        trained = Prices(tuple(named), settings["links"], *indices, weights)

    def layout(prices: Prices) -> tuple[Any, ...]:
        return prices.names, prices.to_json(), prices.links.tolist()

    if layout(trained.in_link_order()) != layout(interface.prices.in_link_order()):
        keyword = f"prices={named!r:.60}" if named else f"tollable={tollable!r:.60}"
        raise InputError(f"it does not fit: it was trained with {keyword}. Pass that keyword")
    is_same = layout(trained) == layout(interface.prices)
    return interface if is_same else interface._replace(prices=trained)


def _with_its_environment(
    saved: SavedModel, base_env: Any, model: Model, options: ScoringOptions
) -> UserPolicy:
    """An SB3 model that still holds the environment that it trained in, round `base_env`."""
    env, trained = saved.policy.env, model_of(base_env)
    model = _as_trained(model, trained.interface.mark(by_link=hasattr(type(base_env), "state")))
    workers = [layer for layer in layers(env) if library_name(layer) in REMOTE]
    shape, its_shape = ((m.interface.blocks, m.world.rules.links) for m in (model, trained))
    cannot_be_used = shape != its_shape or any(map(altering_wrappers, workers))
    if altering_wrappers(env) in ([], ["VecNormalize"]) or (options.wrappers and cannot_be_used):
        return _without_its_environment(saved, model, options)
    if shape != its_shape:
        raise InputError(f"it does not fit: its wrappers are for other observations. {_ADVICE}")
    while library_name(env) in ("DummyVecEnv", "VecMonitor"):  # one episode after another
        env = vars(env).get("venv") or env.envs[0]
    return UserPolicy(model.with_reward(trained.reward), Caller(saved.policy), env)


def _without_its_environment(
    saved: SavedModel, model: Model, options: ScoringOptions
) -> UserPolicy:
    """An SB3 policy with at most a normaliser, and any wrappers that the user gives."""
    policy, normaliser, interface = saved.policy, saved.normaliser, model.interface
    shape, links = policy.observation_space.shape, model.world.rules.links
    by_link = marked_settings(policy).get("by_link") or (
        links > 1 and (shape, policy.action_space.shape) == ((interface.blocks,), (1,))
    )
    env = None
    if options.wrappers:
        env = options.wrapped(model, by_link or None)
    elif saved.has_wrappers:
        raise InputError(f"rl_zoo3 trained it behind wrappers. {_ADVICE}")
    elif saved.frames > 1:
        env = _frame_stacked_env(saved, model)
    if "VecNormalize" in map(library_name, layers(env)):
        normaliser = None
    elif normaliser is None:
        _check_unnormalised(saved.attributes, links, has_wrappers=env is not None)
    elif normaliser.norm_obs and normaliser.observation_space.shape != shape:
        raise InputError(f"its VecNormalize lies beneath other wrappers. {_ADVICE}, with that one")
    ready: Any = NormalisedPolicy(policy, normaliser) if normaliser else policy
    if env is None:
        _check_spaces(policy, model, by_link)
        if not is_sb3(policy):  # a subclass's own predict may keep a memory
            env = options.environment(model, by_link)
        elif by_link:
            ready = PerLinkPolicy(ready, interface)
    seeds = training_seeds(saved.attributes)
    return UserPolicy(model, ready if env is None else Caller(ready), env, seeds)


def _frame_stacked_env(saved: SavedModel, model: Model) -> Any:
    """The environment as rl_zoo3 builds it, which normalises frames and then stacks them."""
    from stable_baselines3.common.vec_env import VecFrameStack

    from tollgym.envs.sb3 import SB3VecEnv

    env: Any = SB3VecEnv(model)
    if saved.normaliser:
        saved.normaliser.set_venv(env)
        env = saved.normaliser
    return VecFrameStack(env, saved.frames)


def _check_unnormalised(attributes: dict[str, Any], links: int, has_wrappers: bool) -> None:
    """There is no normaliser. Raise if the model's last observation shows that it needs one."""
    last, raw = attributes.get("_last_obs"), attributes.get("_last_original_obs")
    # Wrappers may append signed features, so only the flows and latencies count.
    if raw is not None and had_negative(last, 2 * links) and not had_negative(raw, 2 * links):
        raise InputError(
            "it was trained behind VecNormalize, which is missing. Save that as "
            "MODEL_vecnormalize.pkl beside MODEL.zip and pass the model's path, or pass "
            "wrappers=, a function that adds it"
        )
    if had_negative(last) and not has_wrappers:
        raise InputError(f"it was trained on observations that a wrapper had changed. {_ADVICE}")


def _check_spaces(policy: Any, model: Model, by_link: bool) -> None:
    interface, seen, action = model.interface, policy.observation_space, policy.action_space
    links, tollable = (1, 1) if by_link else (model.world.rules.links, len(interface.prices))
    shapes, wanted = (seen.shape, action.shape), ((interface.blocks * links,), (tollable,))
    if shapes != wanted:
        raise InputError(
            f"it does not fit: its observation and action have shapes {shapes}, and this "
            f"environment's have {wanted}. If wrappers changed them: {_ADVICE}"
        )
    is_plain = all(isinstance(space, gymnasium.spaces.Box) for space in (seen, action)) and (
        not seen.low.any() and (action.low == -1).all() and (action.high == 1).all()
    )
    if not is_plain or (marked_settings(policy) and hasattr(seen, MARK) != hasattr(action, MARK)):
        raise InputError(f"a wrapper changed its spaces in training. {_ADVICE}")
