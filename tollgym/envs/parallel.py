"""The PettingZoo form: one agent for each tollable link."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import gymnasium
import numpy as np
from gymnasium.spaces import Box

from tollgym.envs.base import batch_of
from tollgym.envs.configurable import Configurable
from tollgym.envs.single import TollEnv
from tollgym.support.arrays import Singles
from tollgym.support.errors import InputError, check_array, check_count, first_few, require
from tollgym.tasks.targets import TASK_DAYS, days_for, keywords_for

if not TYPE_CHECKING:
    require("pettingzoo", "multiagent")
from pettingzoo import ParallelEnv


class ParallelTollEnv(Configurable, ParallelEnv):
    """A PettingZoo parallel environment in which the agent "link_i" sets the toll on link i.

    An agent observes its own link's flow, latency and toll, which is all that the paper's rule
    needs, and any notices of roadworks, scaled as in `TollEnv`. All agents get `TollEnv`'s reward,
    and `state()` is its observation.

    Under `prices` there is an agent for each price, of the same name. It observes the weighted mean
    over the price's links.

    Args:
        target: a task's id, a `Network`, a built-in name or a path.
        max_cycles: the day on which episodes are truncated; by default the task's.
        **keywords: those of `TollEnv`.

    Attributes:
        possible_agents, agents: the names "link_i" of the tollable links.
        network, codag, beta, tollable, max_toll: the nominal facts, as in `TollEnv`.

    Example:
        >>> env = tollgym.ParallelTollEnv("tollgym/Braess-v0")
        >>> observations, infos = env.reset(seed=0)
        >>> observations, rewards, *_ = env.step({agent: [0.0] for agent in env.agents})
        >>> observations["link_0"].shape
        (3,)
    """

    metadata = TollEnv.metadata | {"name": "tollgym_v0"}

    def __init__(
        self,
        target: Any = "tollgym/FiveNode-v0",
        *,
        max_cycles: int = TASK_DAYS,
        **keywords: Any,
    ) -> None:
        self.max_cycles = check_count("max_cycles", days_for(target, max_cycles))
        self._env = TollEnv(**keywords_for(target, keywords))
        self._batch, self.render_mode = batch_of(self._env), self._env.render_mode
        names = self._model.interface.prices.names
        self.possible_agents = list(names or (f"link_{link}" for link in self.tollable.tolist()))
        self.agents: list[str] = []
        self.state_space = self._model.interface.observation_space()
        interface = self._model.interface
        self.observation_spaces = {
            agent: interface.observation_space(True) for agent in self.possible_agents
        }
        self.action_spaces = {agent: interface.action_space(True) for agent in self.possible_agents}
        self._day = 0

    @property
    def np_random(self) -> np.random.Generator:
        """The generator that draws the episodes."""
        return self._env.np_random

    def observation_space(self, agent: str) -> Box:
        """The link's entries of `TollEnv`'s observation."""
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Box:
        """The link's entry of `TollEnv`'s action."""
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Singles], dict[str, Any]]:
        """Start an episode. `options` are keywords for `configure`."""
        self._take_options(options)
        self._renew()
        self.agents, self._day = list(self.possible_agents), 0
        return self._share_out(*self._env.reset(seed=seed))

    def step(self, actions: Mapping[str, Any]) -> tuple[dict[str, Any], ...]:
        """Move on one day."""
        agents = self.agents
        if not agents:
            raise gymnasium.error.ResetNeeded("no episode is running: call reset()")
        if odd := sorted(map(repr, set(actions) ^ set(agents))):
            raise InputError(f"actions needs one entry for each agent; check {first_few(odd)}")
        entries = [check_array(f"the action of {a}", np.ravel(actions[a]), (1,)) for a in agents]
        observation, reward, _, _, info = self._env.step(np.concatenate(entries))
        observations, infos = self._share_out(observation, info)
        self._day += 1
        truncated = self._day >= self.max_cycles
        if truncated:
            self.agents = []
        shared = (dict.fromkeys(agents, value) for value in (reward, False, truncated))
        return observations, *shared, infos

    def state(self) -> Singles:
        """The whole network's observation, for a central critic."""
        return self._batch.observe()[0]

    def render(self) -> Any:
        """Draw the current day."""
        return self._env.render()

    def close(self) -> None:
        """Close the window, if there is one, and any simulators."""
        self._env.close()

    def _share_out(
        self, observation: Singles, info: dict[str, Any]
    ) -> tuple[dict[str, Singles], dict[str, Any]]:
        interface, agents = self._model.interface, self.possible_agents
        flows, tolls = interface.prices.sums(info.pop("flows")), info.pop("tolls")
        prices = info.pop("prices") if "prices" in info else interface.prices.fit(tolls)
        by_agent = zip(agents, flows.tolist(), prices.tolist(), strict=True)
        return (
            dict(zip(agents, interface.by_price(observation), strict=True)),
            {agent: {"flow": flow, "toll": price} | info for agent, flow, price in by_agent},
        )
