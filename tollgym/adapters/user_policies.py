"""Preparing a user's policy for scoring, with the settings and wrappers that it trained with.

Where those cannot be recovered, the policy is refused, and the error says what to pass.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import gymnasium

from tollgym.adapters.sb3_files import SavedModel, saved_model, training_seeds, was_normalised
from tollgym.adapters.sb3_models import (
    NormalisedPolicy,
    PerLinkPolicy,
    check_policy,
    is_sb3,
    marked_settings,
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
from tollgym.tasks.interface import MARK
from tollgym.tasks.model import Model
from tollgym.tasks.registry import OWN_NETWORK

_ADVICE = "Pass wrappers=, a function that wraps an environment as it was in training"
_WITH_ENV = "pass the model loaded with its last training environment: PPO.load(path, env=env)"


@dataclass(frozen=True)
class ScoringOptions:
    """What `evaluate` was told about users' policies."""

    target: Any = None  # the environment that is being copied, if one was given
    wrappers: Callable[[Any], Any] | None = None
    allow_pickle: bool = False
    days: int = 0
    made: list[Any] = field(default_factory=list)  # environments, for `close`

    def environment(self, model: Model, by_link: bool = False) -> Any:
        """An environment of the target's kind, before any wrappers.

        It is the target itself where that can be, since a policy may refer to it.
        """
        target, fits = self.target, self.target is not None and model_of(self.target) is model
        if by_link or hasattr(type(target), "state"):
            from tollgym.envs.parallel import ParallelTollEnv  # needs an extra

            if fits and isinstance(target, ParallelTollEnv):
                return target
            env: Any = ParallelTollEnv(model, max_cycles=self.days)
        elif fits and isinstance(target, gymnasium.Env):
            return target
        else:
            env = gymnasium.make(OWN_NETWORK, self.days, disable_env_checker=True, network=model)
        self.made.append(env)
        return env

    def close(self) -> None:
        """Close the environments that were made, in which a policy may have started simulators."""
        for env in self.made:
            env.close()

    def wrapped(self, env: Any) -> Any:
        """`env` behind the user's wrappers."""
        wrapped = self.wrappers(env) if self.wrappers else env
        if not is_environment(wrapped):
            raise InputError(f"wrappers must return the wrapped environment; got {wrapped!r:.60}")
        return wrapped


@dataclass(frozen=True)
class UserPolicy:
    """A user's policy, and where it has to play."""

    model: Model  # with the action mode and cap that it trained with
    policy: Any
    env: Any = None  # the wrapped environment to step; None if the policy can take whole batches
    training_seeds: range = range(0)  # those that an SB3 model gave its environments


def adapt_policy(policy: Any, model: Model, options: ScoringOptions) -> UserPolicy:
    """Find the settings and wrappers with which a user's policy has to play."""
    saved = policy if isinstance(policy, SavedModel) else None
    policy = saved.policy if saved else policy
    check_policy(policy)
    is_model = saved or hasattr(policy, "get_vec_normalize_env") or is_sb3(policy)
    training_env = getattr(policy, "env", None) if is_model else None
    if training_env is not None and (base_envs := base_envs_in(training_env)):
        user_policy = _with_its_environment(policy, training_env, model, options)
        seeds = training_seeds(vars(policy))
        is_seeded = seeds and was_seeded_with(base_envs[0], seeds[0])
        return replace(user_policy, training_seeds=seeds) if is_seeded else user_policy
    model = _as_recorded(model, marked_settings(policy), saved.settings if saved else {})
    if not is_model:
        env = options.wrapped(options.environment(model, isinstance(policy, Mapping)))
        return UserPolicy(model, policy, env)
    normaliser = getattr(policy, "get_vec_normalize_env", lambda: None)()
    known = vars(policy) | {"_last_obs": getattr(policy, "_last_obs", None)}  # may be forwarded
    saved = saved or saved_model(policy, known, normaliser=normaliser)
    return _without_its_environment(saved, model, options)


def _as_recorded(model: Model, mark: Mapping[str, Any], last_run: Mapping[str, Any]) -> Model:
    """Apply the settings that tollgym wrote on a policy's spaces (`mark`), and then rl_zoo3's.

    SB3 keeps the spaces of a model's first environment through all further training. So a setting
    that only the spaces record may be out of date, and gets a warning if it is not the task's.
    """
    task_mark = model.interface.mark()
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
            f"same to evaluate. If it did, {_WITH_ENV}"
        )
    return model


def _as_trained(model: Model, settings: Mapping[str, Any]) -> Model:
    """The model, with actions that mean what they did in training. The problem stays the same."""
    interface = model.interface
    tollable = settings.get("tollable")
    if settings.get("links") == model.world.rules.links and not settings.get("by_link"):
        if (prices := settings.get("prices", {})) != interface.prices.to_json() or (
            list(prices) != list(interface.prices.names or ())
        ):
            raise InputError(f"it does not fit: it was trained with prices={prices or None!r:.60}")
        if sorted(tollable) != sorted(interface.tollable.tolist()):  # type: ignore[type-var, arg-type]
            raise InputError(
                f"it does not fit: it was trained with tollable={tollable!r:.60}. Pass that keyword"
            )
        if tollable != interface.tollable.tolist():
            interface = interface._replace(prices=Prices.of_links(tollable, settings["links"]))
    if (max_toll := settings.get("max_toll", interface.max_toll)) != interface.max_toll:
        reach = interface.max_change * interface.max_toll
        interface = interface._replace(max_toll=max_toll, max_change=reach / max_toll)
    if interface is not model.interface:
        model = replace(model, interface=interface)
    mode = settings.get("action_mode", model.action_mode)
    return model if mode == model.action_mode else model.with_action_mode(mode)


def _with_its_environment(
    policy: Any, training_env: Any, model: Model, options: ScoringOptions
) -> UserPolicy:
    """An SB3 model that still holds the environment that it trained in."""
    base_env = base_envs_in(training_env)[0]
    trained = model_of(base_env)
    model = _as_trained(model, trained.interface.mark(by_link=hasattr(type(base_env), "state")))
    names, normaliser = altering_wrappers(training_env), policy.get_vec_normalize_env()
    workers = [layer for layer in layers(training_env) if library_name(layer) in REMOTE]
    if names in ([], ["VecNormalize"]) or (
        options.wrappers and any(map(altering_wrappers, workers))
    ):
        normalised = bool(normaliser) or was_normalised(vars(policy))
        return _without_its_environment(SavedModel(policy, normalised, normaliser), model, options)
    if trained.interface.blocks != model.interface.blocks or (
        trained.world.rules.links != model.world.rules.links
    ):
        if options.wrappers:
            return _without_its_environment(
                SavedModel(policy, bool(normaliser), normaliser), model, options
            )
        raise InputError(f"it does not fit: its wrappers are for other observations. {_ADVICE}")
    while library_name(training_env) in ("DummyVecEnv", "VecMonitor"):  # one episode after another
        training_env = vars(training_env).get("venv") or training_env.envs[0]
    if not model.simulator:  # which has only one kind of reward
        model = replace(model, reward=trained.reward)  # a wrapper may show it to the policy
    return UserPolicy(model, policy, training_env)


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
        env = options.wrapped(options.environment(model, by_link))
    elif saved.has_wrappers:
        raise InputError(f"rl_zoo3 trained it behind wrappers. {_ADVICE}")
    elif saved.frames > 1:
        env, normaliser = _frame_stacked_env(saved, model), None
    if env is not None and "VecNormalize" in map(library_name, layers(env)):
        normaliser = None
    elif normaliser is None:
        _check_unnormalised(saved, env)
    elif normaliser.norm_obs and normaliser.observation_space.shape != shape:
        raise InputError(f"its VecNormalize lies beneath other wrappers. {_ADVICE}, with that one")
    if normaliser and saved.doubtful_file:
        _check_doubtful_normaliser(saved)
    ready = NormalisedPolicy(policy, normaliser) if normaliser else policy
    if env is None:
        _check_spaces(policy, model, by_link)
        if not is_sb3(policy):
            env = options.environment(model, by_link)
        elif by_link:
            ready = PerLinkPolicy(ready, interface)
    return UserPolicy(model, ready, env, saved.seeds)


def _frame_stacked_env(saved: SavedModel, model: Model) -> Any:
    """The environment as rl_zoo3 builds it, which normalises frames and then stacks them."""
    from stable_baselines3.common.vec_env import VecFrameStack

    from tollgym.envs.sb3 import SB3VecEnv

    env: Any = SB3VecEnv(model)
    if saved.normaliser:
        saved.normaliser.set_venv(env)
        env = saved.normaliser
    return VecFrameStack(env, saved.frames)


def _check_doubtful_normaliser(saved: SavedModel) -> None:
    """The normaliser's file may be another model's. Raise if the model shows no need of one."""
    doubt = f"{saved.doubtful_file} was not saved together with this model, and may be another's"
    advice = (
        f"If it is its own, name it MODEL_vecnormalize.pkl after MODEL.zip. If not, {_WITH_ENV}"
    )
    if saved.last_observation is not None and not saved.was_normalised:
        raise InputError(f"{doubt}: the model's last observation looks raw. {advice}")
    warn_input(f"{doubt}. The model plays behind it. {advice}")


def _check_unnormalised(saved: SavedModel, env: Any) -> None:
    """There is no normaliser. Raise or warn if there should be one."""
    advice = (
        "Save its VecNormalize as MODEL_vecnormalize.pkl beside MODEL.zip and pass the model's "
        "path, or pass wrappers=, a function that adds it"
    )
    if env is not None and altering_wrappers(env):
        if saved.was_normalised:
            warn_input("this model trained behind VecNormalize, and wrappers has none")
    elif saved.was_normalised:
        raise InputError(f"it was trained behind VecNormalize, which is missing. {advice}")
    elif (
        env is None and hasattr(saved.last_observation, "min") and saved.last_observation.min() < 0
    ):
        raise InputError(f"it was trained on observations that a wrapper had changed. {_ADVICE}")
    elif saved.was_normalised is None and saved.is_from_file:
        warn_input(f"this model runs on raw observations. If it was trained on others: {advice}")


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
