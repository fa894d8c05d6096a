"""The fits of `adaptive` and `mpc`, against SciPy's on the same errors."""

import numpy as np
import pytest
from scipy import optimize

from helpers import make
from tollgym.envs.base import model_of
from tollgym.policies.curve_fit import fit_curves
from tollgym.policies.estimation import least_squares
from tollgym.policies.unknowns import log_deviation
from tollgym.tasks.interface import Readings


def test_each_links_curve_is_the_most_probable_one():
    model, random = model_of(make("NineNodeBlind")), np.random.default_rng(0)
    world, noise, links = model.world, model.interface.noise, model.world.rules.links
    deviations = np.array([[log_deviation(own)] for own in world.curve_spreads(world.blind)])

    def curves_of(scores):
        return world.varied_curves(*np.exp(deviations * scores.reshape(3, links)))

    truth = curves_of(random.normal(size=3 * links))
    flows = truth.capacity * random.uniform(0.3, 1.8, (25, links))
    flows[0] = 0.0
    latencies = truth.latency(flows) * np.exp(random.normal(0, noise, flows.shape))

    def errors(scores):
        curves = curves_of(scores)
        steepness = curves.marginal_toll(flows) / curves.latency(flows)
        distances = np.log(latencies / curves.latency(flows)) / np.hypot(1, steepness)
        return np.append(distances / noise, scores)

    exact = curves_of(optimize.least_squares(errors, np.zeros(3 * links), ftol=1e-14).x)
    found = fit_curves(model, Readings(flows, latencies, 0 * flows), world.blind)
    np.testing.assert_allclose(found, exact, rtol=1e-3)


@pytest.mark.parametrize("truth", [-3.0, -0.69, -0.2, 0.0, 0.4, 0.7, 3.0])
def test_the_search_on_an_interval_finds_a_rate_or_the_nearer_end(truth):
    days = np.arange(6)

    def errors(log_rate):
        return np.exp(-np.exp(log_rate) * days) - np.exp(-np.exp(truth) * days)

    least, found = least_squares(errors, -0.7, 0.7)
    assert found == pytest.approx(np.clip(truth, -0.7, 0.7), abs=4e-3)
    assert least == (errors(found) ** 2).sum()
