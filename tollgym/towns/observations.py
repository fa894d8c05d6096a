"""An observation that has the same shape in every town."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import spaces

from tollgym.network.network import indexed
from tollgym.policies.graph.link_inputs import FEATURES, Memory, first_memory, read_features
from tollgym.policies.graph.nominal_facts import FIXED_COLUMNS, fixed_columns
from tollgym.policies.graph.ops import NumpyOps
from tollgym.policies.graph.side_by_side import join
from tollgym.support.arrays import Floats
from tollgym.support.errors import InputError
from tollgym.tasks.interface import MARK
from tollgym.towns.pool import Town

MOST_LINKS = 400  # that `town_network` gives
COLUMNS = FEATURES + FIXED_COLUMNS
_LARGEST = 100.0  # no feature is further from 0

Observation = dict[str, Any]


def town_spaces(action_mode: str) -> tuple[spaces.Dict, "spaces.Box[Any]"]:
    """Those of one environment. The action's carries its mode, and so does a saved SB3 model."""
    actions = spaces.Box(-1.0, 1.0, (MOST_LINKS,), np.float32)
    setattr(actions, MARK, {"action_mode": action_mode, "links": None})
    parts: dict[str, Any] = {
        "ends": spaces.Box(0, MOST_LINKS - 1, (MOST_LINKS, 2), np.int64),
        "links": spaces.Box(-_LARGEST, _LARGEST, (MOST_LINKS, COLUMNS), np.float32),
        "mask": spaces.Box(0.0, 1.0, (MOST_LINKS,), np.float32),
    }
    return spaces.Dict(parts), actions


def blank(envs: int) -> Observation:
    """A batch of observations that are all padding."""
    return {
        "ends": np.zeros((envs, MOST_LINKS, 2), np.int64),
        "links": np.zeros((envs, MOST_LINKS, COLUMNS), np.float32),
        "mask": np.zeros((envs, MOST_LINKS), np.float32),
    }


class Observer:
    """Follows episodes that start together, one in each of `towns`, as one large network."""

    def __init__(self, towns: Sequence[Town]) -> None:
        self._facts, self._ends = join([town.facts for town in towns]), list[Any]()
        for network in (town.model.world.network for town in towns):
            if network.num_links > MOST_LINKS:
                raise InputError(
                    f"a policy for RandomTown-v0 takes up to {MOST_LINKS} links, and "
                    f"{network.name} has {network.num_links:,}. Only a GraphPolicy takes any number"
                )
            graph = indexed(network).graph
            self._ends.append(np.stack([graph.tail, graph.head_nodes], axis=1))
        self._firsts = np.cumsum([0, *map(len, self._ends)]).tolist()
        self._columns = np.zeros((self._firsts[-1], COLUMNS), np.float32)
        self._columns[:, FEATURES:] = fixed_columns(self._facts).clip(-_LARGEST, _LARGEST)
        self._memory: Memory | None = None

    def observe(self, plain: Sequence[Floats], into: Observation, rows: Sequence[int]) -> None:
        """Take in each plain observation, and write it into its row, unless that is -1."""
        blocks = [seen.reshape(-1, len(ends)) for seen, ends in zip(plain, self._ends, strict=True)]
        joined = np.concatenate(blocks, axis=1, dtype=np.float64).reshape(1, -1)
        memory = self._memory or first_memory(NumpyOps(), self._facts, joined)
        features, self._memory = read_features(self._facts, joined, memory)
        self._columns[:, :FEATURES] = features[0].clip(-_LARGEST, _LARGEST)
        for row, first, ends in zip(rows, self._firsts, self._ends, strict=False):
            if row >= 0:
                links = len(ends)
                into["links"][row, :links] = self._columns[first : first + links]
                into["ends"][row, :links], into["mask"][row, :links] = ends, 1.0
