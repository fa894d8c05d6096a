"""What holds under every simulator."""

import os
from typing import ClassVar

import numpy as np
import pytest

import tollgym
from helpers import cli, make

SHORT = {"episodes": 2, "max_episode_steps": 3}


class AtRest:
    played: ClassVar = []

    def __init__(self, network):
        self.network = network

    def reset(self, seed):
        self.factor, self.today = 1 + seed % 5 / 100, -1
        return self.step(None)

    def step(self, tolls):
        self.played.append(os.getpid())
        self.today += 1
        flows = self.factor * tollgym.equilibrium(self.network, 1, tolls=tolls).flows
        return self.changed(flows, self.network.latency(flows), tolls)

    def changed(self, flows, latencies, tolls):
        return flows, latencies


class Stored(AtRest):
    cache_key = "1"


class Fragile(AtRest):
    def changed(self, flows, latencies, tolls):
        if tolls is not None and tolls.max() > 5 and self.today == 1:
            raise RuntimeError("gridlock")
        return flows, latencies


@pytest.mark.parametrize(
    ("changed", "cause"),
    [
        (lambda x, s: (x, s, False), "third entry"),
        (lambda x, s: (x, s, 1.0), "third entry"),
        (lambda x, s: (x / 60, s), "flows add up to 0.0167 times"),
        (lambda x, s: (s, x), "in that order"),
        (lambda x, s: (x, 60 * s), "unit of time"),
        (lambda x, s: (np.roll(x, 7), np.roll(s, 7)), "order of network.links"),
    ],
)
def test_a_first_day_that_is_unlike_the_nominal_model_is_refused(changed, cause):
    kind = type("Odd", (AtRest,), {"changed": lambda _, x, s, tolls: changed(x, s)})
    with pytest.raises(tollgym.InputError, match=cause):
        make("SiouxFalls", simulator=kind).reset(seed=0)


@pytest.mark.parametrize(("kind", "again"), [(Stored, 8), (AtRest, 24)])
def test_days_are_played_once_if_the_simulator_has_a_cache_key(kind, again, empty_cache):
    empty_cache()
    first = tollgym.evaluate("NineNode-v0", ["none"], simulator=kind, **SHORT)
    kind.played.clear()
    second = tollgym.evaluate("NineNode-v0", ["none", "static"], simulator=kind, **SHORT)
    assert len(kind.played) == again
    fresh = tollgym.evaluate("NineNode-v0", ["static"], simulator=AtRest, **SHORT)
    assert second["static"].score == fresh["static"].score > 0
    assert first["none"].episode_costs.tolist() == second["none"].episode_costs.tolist()


@pytest.mark.parametrize("workers", [1, 2])
def test_finished_rows_survive_a_crash(workers):
    how = SHORT | {"simulator": Fragile, "workers": workers}
    with pytest.warns(tollgym.InputWarning, match="'static'.*day 1.*gridlock"):
        result = tollgym.evaluate("NineNode-v0", ["none", "static", "marginal"], **how)
    assert (list(result), result.failed) == (["none", "marginal"], ("static",))
    with pytest.raises(tollgym.InputError, match="gridlock"):
        tollgym.evaluate("NineNode-v0", ["static"], **how)


def test_a_users_simulator_stays_in_this_process_unless_workers_are_asked_for():
    AtRest.played.clear()
    apart = tollgym.evaluate("NineNode-v0", "static", simulator=AtRest, workers=2, **SHORT)
    assert not AtRest.played
    here = tollgym.evaluate("NineNode-v0", "static", simulator=AtRest, **SHORT)
    assert set(AtRest.played) == {os.getpid()}
    assert apart["static"].episode_costs.tolist() == here["static"].episode_costs.tolist()


def test_reroute_is_refused_where_it_would_do_nothing():
    for keywords in ({}, {"simulator": AtRest}):
        with pytest.raises(tollgym.InputError, match="reroute is for SUMO and UXsim"):
            make("NineNode", reroute=0.1, **keywords)
    assert "reroute is for" in cli("compare", "--reroute", 0.1).stderr
