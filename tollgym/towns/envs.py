"""`RandomTown-v0` in Gymnasium's two forms."""

from typing import Any

import gymnasium
import numpy as np

from tollgym.envs.base import RENDER_FPS, RENDER_MODES, split_info
from tollgym.envs.rendering import Renderer
from tollgym.envs.vector import VectorForm
from tollgym.network.network import Network
from tollgym.support.arrays import Floats, Integers, Singles
from tollgym.support.errors import InputError, check_array
from tollgym.tasks.registry import EPISODE_DAYS
from tollgym.towns.observations import MOST_LINKS, Observation, town_spaces
from tollgym.towns.pool import pool_of, town_numbered
from tollgym.towns.runner import TownRunner

_ONLY = np.array([0])


class OnTowns:
    """What the forms share."""

    _runner: Any

    def _open(self, size: int, limit: int | None, keywords: dict[str, Any]) -> tuple[Any, Any]:
        """Build the pool, and give the spaces of one environment."""
        split, towns = keywords.pop("split", "train"), keywords.pop("towns", None)
        self._runner = TownRunner(pool_of(split, towns, keywords), size, limit)
        self.towns = [town.number for town in self._runner.pool]
        self._renderers: dict[int, tuple[Any, Renderer]] = {}
        return town_spaces(self._runner.pool[0].model.action_mode)

    def hidden_state(self) -> Floats:
        """As in `TollEnv`, with each part padded."""
        return self._runner.hidden_state()

    def _restart(self, envs: Integers, seeds: Any = None) -> Any:
        return self._runner.reset(envs, seeds)

    def _take_options(self, options: Any, resetting: int = 0) -> None:
        for name in (options or {}).keys() - {"options"}:
            raise InputError(f"reset has no option {name!r} here. Make a new environment")

    def _draw(self, env: int, mode: str | None) -> Any:
        """A frame. A renderer keeps its first town's layout, so each episode has its own."""
        if mode is None:
            return None
        batch, place = self._runner.place_of(env)
        if self._renderers.get(env, (None,))[0] is not batch:
            self._renderers.pop(env, (None, Renderer(None)))[1].close()
            self._renderers[env] = batch, Renderer(mode)
        return self._renderers[env][1].render(batch, place)

    def _close(self) -> None:
        for _, renderer in self._renderers.values():
            renderer.close()


class RandomTownEnv(OnTowns, gymnasium.Env[Observation, Singles]):
    """`Town-v0`, in a town that each reset draws from a pool. The spaces fit every town.

    **Observation.** A `Dict`, padded with zeros to 400 links. `mask` is 1 for the town's links, and
    `ends` has their two nodes. `links` has 42 features of each, in the link's own units: the 21 of
    `LinkFeatures`, and 21 that never change. The last two are `static`'s toll and the link's unit
    of toll, as shares of `max_toll`.

    **Action.** One entry for each link, as in `Town-v0`. Those on padding do nothing.

    **Reward.** The cost saved over an untolled twin, as a share of the town's nominal saving.

    **Info.** That of `Town-v0`, padded, and `town`. `reset(seed=s, options={"town": t})` starts the
    episode that `Town-v0` with `town=t` starts from that seed.

    Args:
        render_mode: as in `TollEnv`.
        **keywords: `split` is "train", "validation" or "test", which is the suite. `towns` is the
            pool's size: by default 200 for training, and else 32. Others are those of `Town-v0`.

    Attributes:
        towns: the numbers of the pool's towns.
        town, network: the number and the nominal network of this episode's town.

    Example:
        >>> import gymnasium
        >>> env = gymnasium.make("tollgym/RandomTown-v0", split="test", towns=2)
        >>> observation, info = env.reset(seed=0, options={"town": 1})
        >>> observation["links"].shape, observation["mask"].sum() == env.unwrapped.network.num_links
        ((400, 42), np.True_)
    """

    metadata = {"render_modes": RENDER_MODES, "render_fps": RENDER_FPS}  # noqa: RUF012

    def __init__(self, render_mode: str | None = None, **keywords: Any) -> None:
        Renderer(render_mode)  # refuses an unknown one
        self.render_mode, self.keywords = render_mode, dict(keywords)
        self.observation_space, self.action_space = self._open(1, None, keywords)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Start an episode, in the town `options["town"]` if that is given."""
        options = dict(options or {})
        town = town_numbered(self._runner.pool, options.pop("town")) if "town" in options else None
        self._take_options(options)
        super().reset(seed=seed)
        observations, _, info = self._runner.reset(_ONLY, [seed], town)
        return self._only(observations, info)

    def step(self, action: Singles) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        """Post the action's tolls, and play one day, or the days of one review."""
        actions = check_array("action", action, (MOST_LINKS,))[None]
        observations, rewards, info, _ = self._runner.step(actions)
        observation, info = self._only(observations, info)
        return observation, float(rewards[0]), False, False, info

    def _only(self, observations: Observation, info: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
        info = split_info(info)[0]
        self.town = info["town"]
        if self.render_mode == "human":
            self.render()
        return {name: part[0] for name, part in observations.items()}, info

    @property
    def network(self) -> Network:
        """The nominal network of this episode's town."""
        return self._runner.place_of(0)[0].model.world.network

    def hidden_state(self) -> Floats:
        """As in `TollEnv`, with each part padded."""
        return super().hidden_state()[0]

    def render(self) -> Any:
        """Draw the current day in the environment's `render_mode`."""
        return self._draw(0, self.render_mode)

    def close(self) -> None:
        """Close the window, if there is one."""
        self._close()


class RandomTownVectorEnv(OnTowns, VectorForm):
    """What `gym.make_vec` makes. Environment i equals a single one seeded `seed + i`."""

    def __init__(
        self,
        num_envs: int = 1,
        *,
        max_episode_steps: int | None = EPISODE_DAYS,
        autoreset_mode: Any = "NextStep",
        render_mode: str | None = None,
        **keywords: Any,
    ) -> None:
        Renderer(render_mode)  # refuses an unknown one
        spaces = self._open(num_envs, max_episode_steps, keywords)
        super().__init__(num_envs, *spaces, autoreset_mode, render_mode)
