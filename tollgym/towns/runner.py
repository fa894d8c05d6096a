"""Episodes in different towns, stepped together. It takes the place of `envs.runner.Runner`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded

from tollgym.engine.batch import Batch
from tollgym.engine.hidden_state import hidden_parts
from tollgym.support.arrays import Flags, Floats, Integers
from tollgym.support.errors import check_array, check_count
from tollgym.support.memory import check_memory
from tollgym.towns.observations import MOST_LINKS, Observation, Observer, blank
from tollgym.towns.pool import Town

_MOST_PAIRS = 600  # between the 25 zones that a town can have
_ENV_BYTES = 1e6
_TOWN_STREAM = 1  # towns are drawn apart, so that a seed gives the episode that it does in Town-v0


class _Cohort:
    """The environments of one reset. Those in the same town share a batch."""

    def __init__(self, envs: list[int], towns: list[Town], keys: list[int]) -> None:
        by_town: dict[Town, list[int]] = {}
        for place, town in enumerate(towns):
            by_town.setdefault(town, []).append(place)
        self.batches = [Batch(town.model, len(places), 1) for town, places in by_town.items()]
        for batch, places in zip(self.batches, by_town.values(), strict=True):
            batch.reset(np.arange(batch.size), [keys[place] for place in places])
        order = [place for places in by_town.values() for place in places]
        self.rows = np.array(envs)[order]  # -1 where the environment has been reset since
        self.observer = Observer([towns[place] for place in order])
        self.rows_by_batch = np.split(self.rows, np.cumsum([b.size for b in self.batches])[:-1])


class TownRunner:
    """Arrays by link are padded with zeros."""

    def __init__(self, pool: list[Town], size: int, max_episode_steps: int | None) -> None:
        self.pool, self.size, self.limit = pool, check_count("num_envs", size), np.inf
        check_memory(size * _ENV_BYTES, f"a batch of {size:,} towns")
        if max_episode_steps not in (None, -1):
            self.limit = check_count("max_episode_steps", max_episode_steps)
        self._generators: dict[int, list[np.random.Generator]] = {}  # of episodes, and of towns
        self._steps, self._towns = np.zeros((2, size), np.int64)
        self._cohorts: list[_Cohort] = []
        self._observations, self._info = blank(size), dict[str, Any]()
        self._rewards = np.zeros(size)

    def reset(
        self, envs: Integers, seeds: Sequence[int | None] | None = None, town: Town | None = None
    ) -> tuple[Observation, Floats, dict[str, Any]]:
        """Reset `envs`, in `town` if one is given, and report on all."""
        towns, keys = [], []
        for env in envs.tolist():
            seed = None if seeds is None else seeds[env]
            if seed is not None or env not in self._generators:
                seed = seed if seed is None else check_count("seed", seed, 0)
                streams = seed, None if seed is None else [_TOWN_STREAM, seed]
                self._generators[env] = list(map(np.random.default_rng, streams))
            of_episodes, of_towns = self._generators[env]
            drawn = self.pool[of_towns.integers(len(self.pool))]
            towns.append(town or drawn)
            keys.append(towns[-1].model.draw_key(of_episodes))
        for cohort in self._cohorts:
            cohort.rows[np.isin(cohort.rows, envs)] = -1
        self._cohorts = [cohort for cohort in self._cohorts if cohort.rows.max() >= 0]
        self._steps[envs], self._towns[envs] = 0, [each.number for each in towns]
        self._observations = {name: part.copy() for name, part in self._observations.items()}
        self._info = {name: part.copy() for name, part in self._info.items()}
        self._rewards = self._rewards.copy()
        for part in (*self._observations.values(), *self._info.values()):
            part[envs] = 0
        if towns:
            self._cohorts.append(cohort := _Cohort(envs.tolist(), towns, keys))
            self._write(cohort, [b.observe_after_reset(np.arange(b.size)) for b in cohort.batches])
        return self._report()

    def step(self, actions: Any) -> tuple[Observation, Floats, dict[str, Any], Flags]:
        """Observations, rewards, info, and who has reached the time limit."""
        if len(self._generators) < self.size:
            raise ResetNeeded("call reset() before step()")
        actions = check_array("action", actions, (self.size, MOST_LINKS))
        self._observations, self._rewards, self._info = blank(self.size), 0 * self._rewards, {}
        for cohort in self._cohorts:
            days = []
            for batch, rows in zip(cohort.batches, cohort.rows_by_batch, strict=True):
                used = actions[rows, : batch.model.world.rules.links]
                days.append(batch.unpack(batch.step(used, used.shape)))
            self._write(cohort, days)
        self._steps += 1
        return *self._report(), self._steps >= self.limit

    def place_of(self, env: int) -> tuple[Batch, int]:
        """The batch that plays an environment's episode, and its place in that."""
        for cohort in self._cohorts:
            for batch, rows in zip(cohort.batches, cohort.rows_by_batch, strict=True):
                if env in rows:
                    return batch, rows.tolist().index(env)
        raise ResetNeeded("call reset() first")

    def hidden_state(self) -> Floats:
        """Each environment's hidden figures, (envs, figures)."""
        rows = []
        for env in range(self.size):
            curves, trips, travellers = hidden_parts(*self.place_of(env))
            curves = np.pad(curves, ((0, 0), (0, MOST_LINKS - curves.shape[1])))
            rows.append(
                np.r_[curves.ravel(), np.pad(trips, (0, _MOST_PAIRS - len(trips))), travellers]
            )
        return np.array(rows, np.float32)

    def _write(self, cohort: _Cohort, days: list[Any]) -> None:
        plain = [row for observations, _, _ in days for row in observations]
        cohort.observer.observe(plain, self._observations, cohort.rows.tolist())
        for rows, (_, rewards, info) in zip(cohort.rows_by_batch, days, strict=True):
            kept = slice(None) if rows.min() >= 0 else rows >= 0
            self._rewards[rows[kept]] = rewards[kept]
            for name, values in info.items():
                is_by_link = name in ("flows", "tolls")
                if name not in self._info:
                    shape = (MOST_LINKS,) if is_by_link else values.shape[1:]
                    self._info[name] = np.zeros((self.size, *shape))
                part = self._info[name][:, : values.shape[1]] if is_by_link else self._info[name]
                part[rows[kept]] = values[kept]

    def _report(self) -> tuple[Observation, Floats, dict[str, Any]]:
        """Copies of what a later reset reads again, since wrappers may change what they get."""
        info = {name: part.copy() for name, part in self._info.items()}
        return dict(self._observations), self._rewards.copy(), info | {"town": self._towns.copy()}
