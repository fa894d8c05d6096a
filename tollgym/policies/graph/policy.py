"""`graph` as a controller, on NumPy alone."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tollgym.envs.base import model_of
from tollgym.policies.controller import BaseController, PerEpisode
from tollgym.policies.graph.estimated_facts import EstimatedFacts, without_doubt
from tollgym.policies.graph.link_inputs import (
    Memory,
    converted,
    first_memory,
    restarted,
    uses_estimate,
)
from tollgym.policies.graph.network import decide
from tollgym.policies.graph.nominal_facts import NominalFacts, nominal_facts
from tollgym.policies.graph.ops import NumpyOps
from tollgym.policies.state_estimate import hides_figures
from tollgym.policies.static import static
from tollgym.support.arrays import Floats, Singles
from tollgym.support.cache import cached
from tollgym.support.errors import InputError
from tollgym.support.threads import available_cores, run_parts
from tollgym.tasks.interface import Readings
from tollgym.tasks.model import Model

_LINKS_AT_ONCE = 2048
_LINKS_PER_THREAD = 20_000


def facts_of(model: Model) -> NominalFacts:
    """The model's city, around `static`'s tolls."""
    return cached(("city", model.fingerprint), lambda: nominal_facts(model, static(model).tolls))


def graph_controller(
    env: Any,
    weights: Mapping[str, Floats],
    remembers: bool = True,
    facts: NominalFacts | None = None,
) -> BaseController:
    """Weights that all links share, put to work on one environment."""
    model = model_of(env)
    facts = facts or facts_of(model)
    weights = {name: array.astype(np.float64) for name, array in weights.items()}
    if not uses_estimate(weights):
        return GraphController(env, weights, facts, remembers)
    if hides_figures(model):
        return EstimatingController(env, weights, facts)
    return GraphController(env, weights, without_doubt(model, facts), remembers)


class _Episode:
    """One episode's estimate, and what its links remember."""

    def __init__(self, model: Model, weights: Mapping[str, Floats], nominal: NominalFacts) -> None:
        self._interface, self._weights = model.interface, weights
        self._estimated = EstimatedFacts(model, nominal)
        self._memory: Memory | None = None

    def tolls(self, today: Readings) -> Floats:
        """Take in today's readings, and give tomorrow's prices."""
        ops, seen, old = NumpyOps(), self._interface.observed(today)[None], self._estimated.facts
        facts = self._estimated.observe(today)
        if self._memory is None:
            self._memory = first_memory(ops, facts, seen)
        elif facts is not old:
            self._memory = converted(ops, self._memory, old, facts)
        shares, self._memory = decide(ops, self._weights, facts, seen, self._memory)
        return self._estimated.restrained(self._interface.max_toll * shares[0])


class EstimatingController(PerEpisode):
    """The network on the facts of each episode's own estimate."""

    is_slow = True

    def __init__(self, env: Any, weights: Mapping[str, Floats], nominal: NominalFacts) -> None:
        super().__init__(env)
        self._weights, self._nominal = weights, nominal

    def _new_memory(self) -> _Episode:
        return _Episode(self._model, self._weights, self._nominal)


class GraphController(BaseController):
    """The network on facts that never change, which a whole batch shares.

    Its memory is the `state` that `predict` returns. Pass it back with `episode_start`, as for a
    recurrent SB3 policy.
    """

    def __init__(
        self, env: Any, weights: Mapping[str, Floats], facts: NominalFacts, remembers: bool
    ) -> None:
        super().__init__(env)
        self._weights, self._facts, self._remembers = weights, facts, remembers

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Singles, Any]:
        """The action for one observation or a batch, and the state to pass next time."""
        interface, ops = self._model.interface, NumpyOps()
        today, seen = interface.read(observation), np.asarray(observation, np.float64)
        rows = seen.reshape(-1, seen.shape[-1])
        starts = np.broadcast_to(False if episode_start is None else episode_start, len(rows))
        if state is None or not self._remembers:
            state = first_memory(ops, self._facts, rows)
        elif not isinstance(state, Memory) or state.flows.shape != (
            len(rows),
            today.flows.shape[-1],
        ):
            raise InputError("state must be None, or what predict last returned for this batch")
        elif starts.any():
            state = restarted(self._facts, rows, state, starts)
        shares, state = self._in_chunks(rows, state)
        tolls = interface.max_toll * shares.reshape(*seen.shape[:-1], -1)
        return self._model.action_for(tolls, today), state

    def _in_chunks(self, rows: Floats, memory: Memory) -> tuple[Floats, Memory]:
        """`decide`, for as many environments at a time as fit the processor's cache."""
        links = memory.flows.shape[1]
        size = max(_LINKS_AT_ONCE // links, 1)
        if len(rows) <= size:
            return decide(NumpyOps(), self._weights, self._facts, rows, memory)
        shares = np.empty((len(rows), len(self._facts.tollable)))
        after = Memory(*map(np.empty_like, memory))

        def work(firsts: range) -> None:
            for part in (slice(first, first + size) for first in firsts):
                before = Memory(*(field[part] for field in memory))
                shares[part], new = decide(
                    NumpyOps(), self._weights, self._facts, rows[part], before
                )
                for field, values in zip(after, new, strict=True):
                    field[part] = values

        firsts = range(0, len(rows), size)
        threads = min(available_cores(), len(firsts), len(rows) * links // _LINKS_PER_THREAD) or 1
        run_parts(work, [(firsts[thread::threads],) for thread in range(threads)])
        return shares, after
