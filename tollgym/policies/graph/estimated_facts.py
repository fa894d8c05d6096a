"""The facts of the estimated world, which `graph` reads in place of the nominal ones."""

import numpy as np

from tollgym.design.constant import expected_conditions
from tollgym.dynamics.state import Conditions
from tollgym.policies.caution import Caution
from tollgym.policies.graph.doubt_inputs import MEAN_RATES, DoubtFacts
from tollgym.policies.graph.nominal_facts import USUAL_RATE, NominalFacts, facts_under, felt_factor
from tollgym.support.arrays import Floats
from tollgym.tasks.interface import Readings
from tollgym.tasks.model import Model

_DRIFT_DAYS = 10  # where demand drifts, the facts are found again so often
# Where many travellers choose again before their memory of a day fades, flows swing of themselves,
# and feedback makes that worse. At this share of them, the gains count half.
_RESTLESS = 0.4
_LONGEST_TRAINED_REVIEW = 16  # days


class EstimatedFacts:
    """One episode's estimate, around the constant prices that `adaptive` would post for it.

    Args:
        nominal: the model's own facts.

    Attributes:
        facts: today's. They are a new object whenever they change.
        prices: (prices,) those around which they are taken.
    """

    def __init__(self, model: Model, nominal: NominalFacts) -> None:
        self._model, self._nominal, self._caution = model, nominal, Caution(model)
        self.facts, self.prices = nominal, model.static_prices
        self._priced_on, self._lost = 0, self._caution.estimate.works.listed()

    def observe(self, today: Readings) -> NominalFacts:
        """Take in the readings of one day, or of one review, and give the facts."""
        model, caution, estimate = self._model, self._caution, self._caution.estimate
        caution.observe(today)
        # The network itself answers works that pass. A simulator's are expected to last.
        is_lasting = model.simulator and not model.world.shocks
        is_due = estimate.is_new or self.facts is self._nominal
        is_due |= bool(is_lasting) and estimate.works.listed() != self._lost
        is_due |= bool(model.world.shocks) and estimate.day >= self._priced_on + _DRIFT_DAYS
        if is_due:
            caution.reprice(estimate.works.capacities(0)[0] if is_lasting else 1.0)
            self._priced_on, self._lost = estimate.day, estimate.works.listed()
        prices = (model.trust * (caution.steady + caution.probe)).clip(0, model.interface.max_toll)
        if is_due or not np.array_equal(prices, self.prices):
            facts = facts_under(model, prices, caution.priced, caution.steady_flows)
            self.prices = prices
            self.facts = with_doubt(model, self._nominal, facts, caution.priced, caution)
        return self.facts

    def restrained(self, wanted: Floats) -> Floats:
        """The network's prices, or some of the way to them while `blind` leaves slopes in doubt.

        Training cannot show all that the estimator loses by the network's hedging. So, like `mpc`,
        it stays near the prices from which the estimator learns well.
        """
        distrust = 0.0 if self._model.simulator else self._caution.distrust
        return wanted + distrust * (self.prices - wanted)


def without_doubt(model: Model, nominal: NominalFacts) -> NominalFacts:
    """The facts of a model that hides nothing that the estimator could find."""
    return with_doubt(model, nominal, nominal, expected_conditions(model.world), None)


def with_doubt(
    model: Model,
    nominal: NominalFacts,
    facts: NominalFacts,
    known: Conditions,
    caution: Caution | None,
) -> NominalFacts:
    """`facts`, which are those of the conditions `known`, with their `DoubtFacts`."""
    world, interface, links = model.world, model.interface, facts.links
    ones, factor = np.ones(len(links.flow)), felt_factor(world, known)
    felt = float(known.toll_weights @ known.class_shares) / factor
    per_time = links.per_toll / factor  # as `per_toll`, for a toll that is given as a time
    is_sensed, days = interface.where_sensed(ones, 0.0), interface.review_days
    static = nominal.links.toll * per_time / nominal.links.per_toll
    flows = links.flow * interface.flow_scale / links.per_flow
    floor = 0.1 * interface.toll_scale / per_time
    found, usual = (each.marginal_toll(flows) + floor for each in (known.curves, interface.curves))
    rate = np.mean(world.eta) * world.update_rate.mean() * known.speed[0]
    trust = model.trust / (1 + (rate / (1 - known.memory[0]) / _RESTLESS) ** 2)
    trust *= min(_LONGEST_TRAINED_REVIEW / days, 1.0)
    doubt = np.sqrt(caution.doubts) if caution else 0 * ones
    context = (
        2 * doubt,
        *_of_estimate(caution, is_sensed),
        1 - is_sensed,
        float(model.simulator is not None),
        np.arcsinh(2 * np.log(found / usual)),
        2 * (1 - days**-0.5),
        2 * known.memory[0] ** 2,
        np.tanh(np.log(rate / USUAL_RATE + 1e-9)),
        np.tanh(2 * np.log(felt + 1e-9)),
        float(not interface.prices.are_links),
    )
    power = np.minimum(known.curves.power, interface.curves.power) / (felt or 1.0)
    per_delay = is_sensed * (interface.curves.coefficient > 0) * per_time
    per_delay *= interface.latency_scale / interface.toll_scale
    doubts = DoubtFacts(
        np.stack(np.broadcast_arrays(*context), axis=-1),
        np.c_[np.arcsinh(static - links.toll), doubt * links.toll],
        np.stack([_latency_at_rest(each) for each in (nominal, facts, facts)], axis=-1),
        per_delay[:, None] * np.c_[interface.curves.power, power, power],
        np.outer(ones, 1 - (1 - MEAN_RATES) ** days),
        is_sensed,
        trust * ones,
        days**-0.5 * ones,
    )
    if caution:  # it takes the place of the links' own filters, except for sudden incidents
        estimate = caution.estimate
        per_flow = links.per_flow / estimate.bias
        priors = facts.priors._replace(time_variance=0 * ones, capacity_variance=0 * ones)
        # Where curves are known and nothing changes, the estimate leaves nothing to hedge against.
        is_hedged = world.shocks or world.rogue or estimate.fit.unknowns.hides_curves
        links = links._replace(per_flow=per_flow, uncertainty=bool(is_hedged) * ones)
        facts = facts._replace(priors=priors._replace(per_flow=per_flow))
    links = links._replace(uncertainty=trust * links.uncertainty)
    return facts._replace(links=links, checks=None, doubts=doubts)


def _of_estimate(caution: Caution | None, is_sensed: Floats) -> list[Floats | float]:
    """The doubt of the whole network, the misfits, the noise, and how young the estimate is."""
    if caution is None:
        return [0.0] * 8
    estimate, own = caution.estimate, np.zeros((2, len(is_sensed)))
    own[:, is_sensed > 0] = estimate.fit.misfits[:, 0]
    variances = *estimate.fit.misfit, *own, estimate.noise.mean(axis=0)
    sizes = (np.arcsinh(15 * np.sqrt(variance)) for variance in variances)
    return [2 * caution.doubt**0.5, *sizes, *np.exp(-estimate.day / np.array([10, 80]))]


def _latency_at_rest(facts: NominalFacts) -> Floats:
    priors = facts.priors
    return priors.constant + np.exp(priors.log_delay) * facts.links.flow**priors.power
