"""Acting on an estimate only as far as it holds: hedging, probing and feedback."""

import numpy as np

from tollgym.design.constant import expected_conditions, improved_prices, nearest_prices
from tollgym.dynamics.state import Conditions
from tollgym.policies.state_estimate import StateEstimate
from tollgym.support.arrays import Floats
from tollgym.tasks.interface import Readings
from tollgym.tasks.model import Model

_STEPS = 10  # of descent on the steady prices, from the last ones
_HEDGE = 2.0  # times the squared doubt: by how much the slopes are divided, beyond 1
_PROBE, _PROBE_DAYS = 0.06, 20  # of each price: it is held so long, and then reversed as long
_PROBED_DOUBT = 0.15
_HALF_TRUST = 0.08  # the misfit, relative to a reading, at which feedback gets half of the weight
_HALF_DOUBT = 0.1  # about slopes, at which the steady prices get half of the weight
_FEEDBACK_STEP = 0.02  # a day


class Caution:
    """An episode's estimate, how far to rely on it, and the constant prices that are best for it.

    Attributes:
        doubts: (links,) the variance of the logarithm of each marginal toll.
        doubt: their mean over what is paid.
        distrust: from 0, where a plan is followed, to 1. Under a simulator it grows with the
            misfit. In tollgym's own days the form is right, and only doubt about slopes counts.
        steady, steady_flows: the prices (prices,) that `reprice` last found, and the flows
            (links,) at which they bring traffic to rest.
        priced: the conditions for which it found them.
    """

    def __init__(self, model: Model) -> None:
        self._model, self.estimate = model, StateEstimate(model)
        self.doubt = self.distrust = 0.0
        self.steady, self.steady_flows = model.static_prices, model.world.optimal_flows
        self._steady_latencies = model.interface.curves.latency(self.steady_flows)
        self.doubts, self.priced = 0 * self.steady_flows, self.estimate.conditions
        self._nearest: Floats | None = None
        self._probe, self._surprise = 0 * self.steady, 0 * self.steady_flows

    def observe(self, today: Readings) -> None:
        """Take in the readings of one day, or of one review."""
        self.estimate.observe(today)
        if self.estimate.is_new:
            self._measure_doubt()
        if self._model.simulator:
            self._measure_surprise(today)

    def hedged(self) -> Conditions:
        """The estimate, with each curve flattened about today's flow as far as it is in doubt.

        A toll that is too high does more harm than one that is as much too low, because traffic
        leaves a flat link more readily. So the best toll on average lies below the most probable.
        """
        known, kept = self.estimate.conditions, 1 / (1 + _HEDGE * self.doubt**2)
        if kept == 1:
            return known
        curves, lost = known.curves, (1 - kept) * known.curves.delay(self.estimate.state.flows)
        flatter = {"constant": curves.constant + lost, "coefficient": kept * curves.coefficient}
        return known._replace(curves=curves._replace(**flatter))

    def reprice(self, left: Floats | float = 1.0) -> Floats:
        """Find `steady` for the hedged estimate, with this share of capacity. Gives its change."""
        world, interface, before = self._model.world, self._model.interface, self.steady
        prices, cap, known = interface.prices, interface.max_toll, self.hedged()
        known = known._replace(curves=known.curves._replace(capacity=left * known.curves.capacity))
        if self._nearest is None:
            self._nearest = nearest_prices(world, prices, expected_conditions(world))[0]
        nearest, flows, is_exact = nearest_prices(world, prices, known)
        start = before + (nearest - self._nearest if is_exact else 0.0)
        self.steady, self.steady_flows, self._nearest = nearest, flows, nearest
        if not (is_exact and 0 <= nearest.min() <= nearest.max() <= cap):
            found = improved_prices(world, prices, cap, known, start, flows, _STEPS)
            self.steady, self.steady_flows = found
        self._steady_latencies = known.curves.latency(self.steady_flows)
        self.priced = known
        return self.steady - before

    @property
    def probe(self) -> Floats:
        """What is added to tomorrow's prices so that flows move, and show the slopes."""
        return (1.0, -1.0, 0.0)[min(self.estimate.day // _PROBE_DAYS, 2)] * self._probe

    def adjusted(self, prices: Floats) -> Floats:
        """Tomorrow's prices: those of a plan, as far as the model is trusted, and any probe."""
        feedback = self.steady + self._model.interface.prices.fit(self._surprise)
        wanted = prices + self.distrust * (feedback - prices) + self.probe
        return self._model.trust * wanted

    def _measure_doubt(self) -> None:
        estimate, interface, flows = self.estimate, self._model.interface, self.estimate.state.flows
        usual = estimate.conditions.curves.marginal_toll(flows)
        paid = usual * flows / (usual @ flows or 1.0)
        floor = 0.01 * (usual @ flows) / (flows.sum() or 1.0) or 1.0
        drawn = np.array([draw.curves.marginal_toll(flows) for draw in estimate.draws()])
        errors = np.log((drawn + floor) / (usual + floor)).clip(-1.5, 1.5)
        self.doubts = np.mean(errors**2, axis=0)
        self.doubt = float(self.doubts @ paid)
        if self._model.simulator:
            misfit = float(estimate.fit.misfit.sum())
            self.distrust = misfit / (misfit + _HALF_TRUST**2)
        elif (blind := self._model.world.blind) and blind.slope:
            self.distrust = self.doubt / (self.doubt + _HALF_DOUBT)
            if not estimate.day and self.doubt > _PROBED_DOUBT:
                signs = np.random.default_rng(0).choice([-1.0, 1.0], len(interface.prices))
                size = _PROBE * interface.prices.fit(usual).clip(0.0, interface.max_toll)
                self._probe = size * interface.prices.from_link_order(signs)

    def _measure_surprise(self, today: Readings) -> None:
        """Smooth how far each measured delay departs from the steady one, as a toll."""
        known, is_read = self.estimate.conditions, self.estimate.is_read[1]
        delay = today.latencies - self._steady_latencies
        toll = (
            np.minimum(known.curves.power, self._model.interface.curves.power)
            * delay
            * (known.curves.coefficient > 0)
        )
        toll /= known.toll_weights @ known.class_shares
        step = 1 - (1 - _FEEDBACK_STEP) ** self._model.interface.review_days
        self._surprise += step * is_read * (toll - self._surprise)
