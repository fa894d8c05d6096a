"""The Gymnasium environment."""

from typing import Any

import gymnasium
import numpy as np

from tollgym.assignment.codag import wiring_of
from tollgym.assignment.sweeps import load
from tollgym.dynamics.state import trips_by_class
from tollgym.engine.batch import Batch
from tollgym.engine.hidden_reads import note_read
from tollgym.envs.base import RENDER_FPS, RENDER_MODES, split_info
from tollgym.envs.configurable import Configurable, FixedAttributeError
from tollgym.envs.rendering import Renderer
from tollgym.envs.spec import storable_spec
from tollgym.support.arrays import Floats, Singles
from tollgym.tasks.keywords import make_model
from tollgym.tasks.model import check_own_days

_ONLY = np.array([0])


class TollEnv(Configurable, gymnasium.Env[Singles, Singles]):
    """Set road tolls day by day, while travellers choose their routes again.

    One step is one day. The observation shows today's flows and tolls, and the action is tomorrow's
    tolls. In a step, travellers first respond to what they met today, and then the new tolls are
    posted. So an action first changes the flows two observations later. Travellers choose on the
    condensed directed acyclic graph (CoDAG), which holds every allowed route once.

    **Observation.** float32, (3·links,): each link's flow, then latency, then toll. Flows and
    latencies are divided by their largest value at the nominal untolled equilibrium, and tolls by
    `max_toll`. Latencies saturate at 100. With `shocks["notice_days"]`, five more blocks in [0, 1]
    tell of roadworks. `read_observation` names the blocks, and gives the network's units back.

    **Action.** float32 in [-1, 1], (tollable links or prices,). Values outside are clipped. NaN,
    infinity or a wrong shape raises `InputError` and leaves the state as it was.

    **Reward.** The share of the day's possible saving that is won: 0 at the untolled equilibrium
    and 1 at the optimum. Where there is no saving, `has_saving` is False and the reward is the
    cost saved as a share of the travel time. With `reward="saving"`, it is the cost saved over an
    untolled twin that meets the same draws, as a share of the nominal saving.

    **Start and end.** Tolls start at zero. `gym.make` truncates after 300 days, and nothing
    terminates.

    **Info.** `flows`, `tolls`, `travel_time`, `social_cost` and `revenue`, in the network's units
    and float64. Where demand answers to costs it has `trips` too, and under `prices` it has them.
    After a step it is the truth, which is for evaluation and not for policies.

    Args:
        network: a `Network`, a built-in name or a path.
        beta: how sharply travellers tell costs apart; by default 10 / the mean free-flow trip time.
        routes: "auto", "all", "efficient", or "detours" round every tollable link at `max_toll`;
            see `build_codag`.
        eta: the range from which each node draws its η each day; by default (0.0, 0.1). The share
            η·K of the travellers at a node choose again. Equal ends leave nothing random.
        update_rate: K, which is 1, or one value for each CoDAG node. η·K may not exceed 1.
        initial: the first day's shares: "equilibrium" (untolled), "uniform" or "random".
        tollable: the links that may be tolled, or the CSV file of a `Scheme`; by default all.
        max_toll: the highest toll; by default 1.5 times the largest optimal toll, rounded up.
        objective: "social_cost", or "travel_time", whose optimum is Wardrop's.
        action_mode: "level" maps [-1, 1] to [0, max_toll]. "change" adds up to a tenth of
            `max_toll` to today's toll, either way. "residual" adds as much to the toll that the
            paper's marginal pricing would post. "offset" posts the best constant toll, plus the
            action times the mean of that toll and 2/β.
        classes: groups of travellers, as a list of {"share", "value_of_time"}.
        shocks, blind, rogue: drifting demand and incidents; hidden latencies and noisy sensors; and
            travellers who misbehave. Each is True, or a dictionary of the settings that the
            manual's page "Keywords" lists.
        elasticity: how readily trips are given up as they get dearer; see `equilibrium`.
        max_change: the most that a toll moves in a day, as a share of `max_toll`.
        reward: "share", the default, or "saving", as described above.
        memory: a number in [0, 1), or a range from which each episode draws one. Travellers answer
            a moving average of latencies, in which the past has this weight.
        sensors: the links that are observed, or the share of the busiest. The others read 0.
        prices: {name: {link: weight}}, in place of `tollable`. The action then has an entry for
            each price, and a link's toll is the sum of weight × price. See `cordon`.
        review_days: the days that one step lasts, under one action. The observation has their mean
            readings, and the reward and `info` are their means, with the last day's tolls.
        periods, period_beta: times of day; see `with_periods`.
        simulator: a class, a function of the network or "module:attribute", which plays the days in
            place of tollgym's model; see `Simulator`. If `network` is a .sumocfg, it is SUMO.
        reroute: in SUMO or UXsim, the share of the drivers who choose again each day.
        town: the seed of a `town_network`, in place of `network`.
        render_mode: "rgb_array", "human" or "ansi".

    Attributes:
        network, codag, beta: the nominal network, its CoDAG and its travellers' β.
        tollable, max_toll: the link that each entry of an action tolls, and the highest toll.
        shares, arc_flows: today's route choices ξ and flows W, of shape ([classes,] arcs).

    Example:
        >>> env = tollgym.TollEnv("braess", max_toll=20)
        >>> observation, info = env.reset(seed=0)
        >>> action = env.tolls_to_action([0, 0, 0, 10, 0])
        >>> observation, reward, terminated, truncated, info = env.step(action)
        >>> info["tolls"].round(3).tolist()
        [0.0, 0.0, 0.0, 10.0, 0.0]
    """

    metadata = {"render_modes": RENDER_MODES, "render_fps": RENDER_FPS}  # noqa: RUF012

    def __init__(
        self, network: Any = None, render_mode: str | None = None, **keywords: Any
    ) -> None:
        self._renderer = Renderer(render_mode)
        self.render_mode = render_mode
        self._batch = Batch(make_model(network, **keywords), 1)
        self.observation_space = self._model.interface.observation_space()
        self.action_space = self._model.interface.action_space()
        self._links, self._action_shape = self.network.num_links, self.action_space.shape
        self._started = False

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Singles, dict[str, Any]]:
        """Start an episode. `options` are keywords for `configure`."""
        self._take_options(options)
        self._renew()
        super().reset(seed=seed)
        if seed is not None:
            self._first_seed = seed
        self._batch.reset(_ONLY, [self._model.draw_key(self.np_random)], [seed])
        self._started = True
        observations, _, info = self._batch.observe_after_reset(_ONLY)
        if self.render_mode == "human":
            self.render()
        return observations[0], split_info(info)[0]

    def step(self, action: Singles) -> tuple[Singles, float, bool, bool, dict[str, Any]]:
        """Post the action's tolls, and play one day, or the days of one review."""
        if not self._started:
            raise gymnasium.error.ResetNeeded("call reset() before step()")
        observation, report, more = self._batch.step(action, self._action_shape)
        links = self._links
        travel_time, social_cost, revenue, reward = report[2 * links :].tolist()
        info = {
            "flows": report[:links],
            "tolls": report[links : 2 * links],
            "travel_time": travel_time,
            "social_cost": social_cost,
            "revenue": revenue,
        }
        if more:
            info |= {name: values[0] for name, values in more.items()}
        if self.render_mode == "human":
            self.render()
        return observation, reward, False, False, info

    def __setattr__(self, name: str, value: Any) -> None:
        super().__setattr__(name, storable_spec(value) if name == "spec" else value)

    def render(self) -> Any:
        """Draw the current day in the environment's `render_mode`."""
        return self._renderer.render(self._batch, 0)

    def close(self) -> None:
        """Close the window, if there is one, and any simulators."""
        self._close()

    @property
    def shares(self) -> Floats:
        """Today's ξ, the share of a node's travellers who take each arc that leaves it.

        The shape is (arcs,), or (classes, arcs) with several classes, of which rogues are last.
        """
        check_own_days(self._model, "shares", FixedAttributeError)  # for tools that list attributes
        note_read(self._model, self._batch.keys)
        shares = np.array(self._batch.state(0).shares).reshape(-1, self.codag.num_arcs)
        return shares[0] if len(shares) == 1 else shares

    @property
    def arc_flows(self) -> Floats:
        """Today's W, the flow on each arc of the CoDAG, in the same shape as `shares`."""
        made = trips_by_class(self._model.world.rules, self._batch.state(0))
        codag, flows, inflow = self.codag, self.shares, np.empty(self.codag.num_nodes)
        for trips, shares in zip(made, np.atleast_2d(flows), strict=True):
            load(wiring_of(codag), trips, 1.0, shares, inflow, np.zeros(self._links))
            shares *= inflow[codag.arc_tails]
        return flows
