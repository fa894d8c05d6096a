"""The best constant prices for a world that is learned during the episode."""

from tollgym.policies.caution import Caution
from tollgym.policies.controller import PerEpisode
from tollgym.support.arrays import Floats
from tollgym.tasks.interface import Readings
from tollgym.tasks.model import Model

_SHOCK_DAYS = 3  # under shocks, prices are found again so often


class EpisodePrices:
    """What the policy has concluded in one episode."""

    def __init__(self, model: Model) -> None:
        self._caution, self._priced_on = Caution(model), 0
        self.estimate, self._has_shocks = self._caution.estimate, bool(model.world.shocks)

    @property
    def beta(self) -> float:
        """The estimate of β."""
        return float(self.estimate.conditions.beta[0])

    def latency(self, flows: Floats) -> Floats:
        """The estimate of s(x)."""
        return self.estimate.conditions.curves.latency(flows)

    def tolls(self, today: Readings) -> Floats:
        """Take in today's readings, and give tomorrow's prices."""
        caution, estimate = self._caution, self.estimate
        caution.observe(today)
        is_old = estimate.day >= self._priced_on + _SHOCK_DAYS
        if estimate.is_new or (is_old and (self._has_shocks or estimate.works.listed())):
            caution.reprice(estimate.works.capacities(0)[0])
            self._priced_on = estimate.day
        return caution.adjusted(caution.steady)


class Adaptive(PerEpisode):
    """Estimates what is hidden online, and posts the best constant tolls for the estimates."""

    memory, is_slow = EpisodePrices, True
