"""`graph` as a controller, on NumPy alone."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tollgym.policies.controller import BaseController
from tollgym.policies.graph.link_inputs import Memory, first_memory, restarted
from tollgym.policies.graph.network import decide
from tollgym.policies.graph.nominal_facts import NominalFacts, nominal_facts
from tollgym.policies.graph.ops import NumpyOps
from tollgym.policies.static import static
from tollgym.support.arrays import Floats, Singles
from tollgym.support.cache import cached
from tollgym.support.errors import InputError
from tollgym.support.threads import available_cores, run_parts
from tollgym.tasks.model import Model

_LINKS_AT_ONCE = 2048
_LINKS_PER_THREAD = 20_000


def facts_of(model: Model) -> NominalFacts:
    """The model's city, around `static`'s tolls."""
    return cached(("city", model.fingerprint), lambda: nominal_facts(model, static(model).tolls))


class GraphController(BaseController):
    """Weights that all links share, put to work on one environment.

    Its memory is the `state` that `predict` returns. Pass it back with `episode_start`, as for a
    recurrent SB3 policy.
    """

    def __init__(
        self,
        env: Any,
        weights: Mapping[str, Floats],
        remembers: bool = True,
        facts: NominalFacts | None = None,
    ) -> None:
        super().__init__(env)
        self._weights = {name: array.astype(np.float64) for name, array in weights.items()}
        self._facts, self._remembers = facts or facts_of(self._model), remembers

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
