"""Who plays the days of a batch: tollgym's own model, or a simulator."""

from collections.abc import Sequence
from itertools import zip_longest
from typing import Any

import numpy as np

from tollgym.dynamics.episode import Episode
from tollgym.dynamics.world import saving_scale
from tollgym.engine.cells import NO_ACTIONS, Cells
from tollgym.engine.outputs import Output
from tollgym.simulators.checks import SimulatedDay
from tollgym.simulators.running import Simulators
from tollgym.support.arrays import Floats, Integers
from tollgym.tasks.model import Model


class Days:
    """What a batch asks of whoever plays its days. `days_of` gives a model's kind.

    A kind is made of (model, size, rewards, optima, **how), which are as in `Batch`.
    """

    cells: Cells
    teleports: Floats = np.zeros(
        0
    )  # (envs,) how often a simulator lifted vehicles out of jams today
    are_known: bool  # whether tollgym knows their routes, their trips and their social cost
    are_slow: bool  # so that few episodes are played at a time, and Ctrl-C keeps what is done

    def reset(self, envs: Integers, keys: Sequence[int], seeds: Sequence[Any]) -> None:
        """Put the environments `envs` on day 0 of the episodes that `keys` name."""
        raise NotImplementedError

    def play(self, actions: Floats) -> Output:
        """Post the actions' tolls, and play a day in every environment."""
        raise NotImplementedError

    def end(self, envs: Integers) -> None:
        """Nobody reads the further days of these environments, until they are reset."""

    def close(self) -> None:
        """Stop any other programs."""


class ModelDays(Days):
    """The compiled day, under conditions that each episode draws."""

    are_known, are_slow = True, False

    def __init__(self, model: Model, size: int, rewards: bool, optima: bool, **how: Any) -> None:
        self._world = model.world
        self._has_shares = rewards and model.reward == "share"
        self._has_optima = optima or self._has_shares
        self.cells = Cells(model, size, has_twin=rewards and model.reward == "saving", **how)
        self._changing: dict[int, Episode] = {}  # by environment; those of one reset and key share
        self._days_to_change = np.full(size, np.inf)
        self._following_rows = self._rows_that_follow(range(len(self.cells.rows())))
        self._first_column = self._start(Episode(model.world, key=0))
        self.cells.rows()[:] = self._first_column[:, None, None]  # spare lanes need valid numbers

    def reset(self, envs: Integers, keys: Sequence[int], seeds: Sequence[Any]) -> None:
        if self._world.is_fixed:
            self.cells.fill(envs, self._first_column, keys)
            return
        started: dict[int, tuple[Episode, Floats]] = {}
        for env, key in zip(envs.tolist(), keys, strict=True):
            if key not in started:
                episode = Episode(self._world, key)
                started[key] = episode, self._start(episode)
            episode, self.cells.column(env)[:] = started[key]
            if self._world.shocks:
                self._changing[env], self._days_to_change[env] = episode, episode.next_change

    def play(self, actions: Floats) -> Output:
        if self._changing:
            self._change_conditions()
        return self.cells.run(actions)

    def _change_conditions(self) -> None:
        """Write tomorrow's conditions. Today's latencies are stored, so choices still see them."""
        self._days_to_change -= 1
        due: dict[Episode, list[int]] = {}
        for env in np.flatnonzero(self._days_to_change == 0).tolist():
            due.setdefault(self._changing[env], []).append(env)
        for episode, envs in due.items():
            day, before = episode.next_change, self._following(episode)
            episode.change()
            wait, after = episode.next_change - day, self._following(episode)
            for env in envs:
                column, self._days_to_change[env] = self.cells.column(env), wait
                for rows, values, old in zip(self._following_rows, after, before, strict=True):
                    if values is not old:
                        column[rows] = values

    def _start(self, episode: Episode) -> Floats:
        column = self.cells.first_column(episode)
        for rows, values in zip(self._following_rows, self._following(episode), strict=True):
            column[rows] = values
        return column

    def _following(self, episode: Episode) -> list[Any]:
        """What follows an episode's conditions, in the order of `_rows_that_follow`."""
        conditions = episode.conditions
        values: list[Any] = []
        for _ in self.cells.state_starts:
            values += [conditions.curves.capacity, conditions.trips]
        if self._world.notice_days:
            values.append(episode.notices())
        if self._has_optima:
            values.append(episode.optimum().cost)
        if self._has_shares:
            untolled = episode.untolled()
            saving = untolled.cost - episode.optimum().cost if self._world.has_saving else 0.0
            values += [untolled.cost, saving_scale(saving, untolled.travel_time)]
        return values

    def _rows_that_follow(self, rows: range) -> list[slice]:
        step_rows, spans = self.cells.step_rows(rows), []
        for start in self.cells.state_starts:
            conditions: Any = self.cells.state(rows[start:]).conditions
            spans += [conditions.curves.capacity, conditions.trips]
        if self._world.notice_days:
            spans.append(step_rows.notices)
        if self._has_optima:
            spans.append(step_rows.least_cost)
        if self._has_shares:
            spans += [step_rows.untolled_cost, step_rows.saving_scale]
        return [slice(span.start, span.stop) for span in spans]


class SimulatedDays(Days):
    """The compiled step posts the tolls and reads the sensors, and a simulator plays between.

    The least cost of its day is unknown. It is taken to be the nominal saving below that day.
    """

    are_known, are_slow = False, True

    def __init__(self, model: Model, size: int, rewards: bool, optima: bool, **how: Any) -> None:
        assert model.simulator
        network, usual = model.world.network, model.world.untolled.flows
        self._simulators = Simulators(model.simulator, network, usual, has_twins=rewards)
        self.teleports = np.zeros(size)
        self._model, self._has_ended = model, np.zeros(size, np.bool_)
        self.cells = cells = Cells(model, size, has_twin=False, **how)
        self._first_column = cells.first_column(Episode(model.world, key=0))
        # Pictures measure delays from these, and a simulator's own are unknown.
        nominal = model.interface.curves.constant
        cells.state(self._first_column).conditions.curves.constant[:] = nominal
        cells.rows()[:] = self._first_column[:, None, None]

    def reset(self, envs: Integers, keys: Sequence[int], seeds: Sequence[Any]) -> None:
        self.cells.fill(envs, self._first_column, keys)
        self._has_ended[envs] = False
        starts = {env: (seed, key) for env, key, seed in zip_longest(envs.tolist(), keys, seeds)}
        for env, day in self._simulators.reset(starts).items():
            self._write(env, day)

    def play(self, actions: Floats) -> Output:
        self.cells.run(actions)
        playing = np.flatnonzero(~self._has_ended).tolist()
        states = {env: self.cells.state(self.cells.column(env)) for env in playing}
        posted = {env: (int(state.day[0]), state.tolls) for env, state in states.items()}
        for env, day in self._simulators.step(posted).items():
            self._write(env, day)
        return self.cells.run(NO_ACTIONS)

    def end(self, envs: Integers) -> None:
        self._has_ended[envs] = True

    def close(self) -> None:
        self._simulators.close()

    def _write(self, env: int, day: SimulatedDay) -> None:
        column = self.cells.column(env)
        state, step_rows = self.cells.state(column), self.cells.step_rows(column)
        state.flows[:], state.latencies[:], state.travel_time[0], self.teleports[env] = day[:4]
        step_rows.untolled_cost[0] = day.untolled_time
        state.revenue[0] = day.flows @ (state.tolls + self._model.world.rules.own_tolls)
        step_rows.least_cost[0] = day.travel_time - self._model.scored_world.saving


def days_of(model: Model) -> type[ModelDays | SimulatedDays]:
    """The kind of days that a model has."""
    return SimulatedDays if model.is_simulated else ModelDays
