"""What the travellers of each class and pair spend, summed over a batch's days."""

import numpy as np

from tollgym.assignment.sweeps import expected_costs
from tollgym.compiled.jit import kernel
from tollgym.compiled.lanes import as_column
from tollgym.compiled.views import cut
from tollgym.dynamics.state import Rules, class_state, view_state
from tollgym.engine.batch import Batch
from tollgym.support.arrays import Floats, aligned_zeros


class SpendingTotals:
    """Call `add_day` after each step."""

    def __init__(self, batch: Batch) -> None:
        self._batch, self._rules = batch, batch.model.world.rules
        self._shape = (3, self._rules.classes, len(self._rules.wiring.pair_node))
        blocks, _, *lanes = batch.snapshot().shape
        self._sums = aligned_zeros((blocks, int(np.prod(self._shape)), *lanes))
        self._scratch = aligned_zeros((self._rules.links + len(self._rules.update_rate), *lanes))

    def add_day(self) -> None:
        """Add every environment's current day."""
        _add_day(self._rules, self._batch.snapshot(), self._sums, self._scratch)

    def totals(self, envs: int) -> Floats:
        """Trips, time and tolls, (3, classes, pairs), over the days of the first `envs`."""
        by_env = np.moveaxis(self._sums, 1, -1).reshape(-1, *self._shape)
        return by_env[:envs].sum(axis=0)


@kernel
def _add_day(rules: Rules, cells: Floats, sums: Floats, scratch_cells: Floats) -> None:
    wiring, (paid, onward) = rules.wiring, cut(as_column(scratch_cells), rules.links)
    pairs = len(wiring.pair_node)
    for block in range(len(cells)):
        state, spent = view_state(rules, as_column(cells[block])), as_column(sums[block])
        for link in range(rules.links):
            paid[link] = state.tolls[link] + rules.own_tolls[link]
        for group in range(rules.classes):
            shares, trips = class_state(rules, state, group)
            weight = state.conditions.class_shares[group]
            for pair in range(pairs):
                spent[group * pairs + pair] += weight * trips[pair]
            for part in (1, 2):
                expected_costs(wiring, shares, state.latencies if part == 1 else paid, onward)
                first = (part * rules.classes + group) * pairs
                for pair, node in enumerate(wiring.pair_node):
                    spent[first + pair] += weight * trips[pair] * onward[node]
