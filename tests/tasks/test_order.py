"""Names count, and never positions: no result depends on the order of a mapping or of rows."""

import json
import random
from importlib.resources import files

import gymnasium as gym
import pytest

import tollgym
from helpers import cli
from tollgym.envs.base import model_of
from tollgym.formats.schemes.link_names import Names
from tollgym.formats.schemes.prices import check_prices
from tollgym.policies.catalogue import task_of
from tollgym.tasks.overrides import network_and_links
from tollgym.tasks.targets import keywords_for

LINKS = [tuple(ends) for ends in ("SB", "SY", "HB", "HY", "BY", "YB", "BC", "YC")]
LATENCY = tollgym.BPR([4, 7, 3, 6, 2, 2, 3, 6], [900, 2200, 700, 1200, 600, 600, 1000, 2400])
DEMAND = {("S", "C"): 1500, ("H", "C"): 700, ("S", "B"): 200, ("H", "Y"): 100}
ROADS = tollgym.Network(LINKS, LATENCY, DEMAND, time_unit="minute")
PERIODS = {
    "peak": {"demand": 1, "hours": 1},
    "night": {"demand": {("S", "C"): 900, ("B", "C"): 300, ("H", "B"): 100}, "hours": 2},
    "noon": {"demand": 0.7, "hours": 1},
}
CORDON = "tollgym/SiouxFallsCordon-v0"
seeds = pytest.mark.parametrize("seed", range(3))


def shuffled(value, seed):
    """The value with each of its mappings, however deep, in another order."""
    if not isinstance(value, dict):
        return [shuffled(item, seed) for item in value] if isinstance(value, list) else value
    keys = random.Random(seed).sample(list(value), len(value))
    return {key: shuffled(value[key], seed) for key in (keys[::-1] if keys == [*value] else keys)}


def scores(demand, **keywords):
    network = tollgym.Network(LINKS, LATENCY, demand, time_unit="minute")
    policies = ["static", "marginal", "graph"]
    result = tollgym.evaluate(network, policies, episodes=2, max_episode_steps=30, **keywords)
    return [result[name].score for name in policies]


@seeds
def test_no_score_depends_on_the_order_of_a_mapping(seed):
    given = {
        "demand": DEMAND,
        "prices": {
            "bridge": {("S", "B"): 1, ("H", "B"): 0.5, ("Y", "B"): 1},
            "centre": {("B", "C"): 1},
            "bypass": {("Y", "C"): 1, ("S", "Y"): 2},
        },
        "elasticity": {("S", "C"): 0.3, ("H", "C"): 0.6},
        "classes": [{"share": 0.4, "value_of_time": 0.7}, {"share": 0.6, "value_of_time": 1.2}],
        "shocks": {"drift": 0.3, "drift_days": 2},
        "blind": {"demand": 0.5, "noise": 0.1},
    }
    assert scores(**shuffled(given, seed)) == pytest.approx(scores(**given), abs=1e-5)


def by_name(scheme):
    flows = dict(zip(scheme.network.links, scheme.assignment.flows, strict=True))
    return flows | scheme.prices | {"score": scheme.score, "revenue": scheme.revenue}


@seeds
def test_no_scheme_depends_on_the_order_of_a_mapping_or_of_a_tables_rows(seed, tmp_path):
    tables = {
        "tolls": ["from,to,period,toll", "S,B,peak,2", "S,B,noon,$1", "B,C,,0.5", "H,B,night,1"],
        "links": ["from,to,period", "S,B,peak", "H,B,", "B,C,noon"],
        "nodes": ["node_id,period", "B,peak", "B,noon", "C,", "Y,night"],
    }

    def results(periods, levels, order):
        for name, (header, *rows) in tables.items():
            (tmp_path / name).write_text("\n".join([header, *order(rows)]))
        day = tollgym.with_periods(ROADS, periods)
        prices = {name: tollgym.cordon(day, tmp_path / "nodes", period=name) for name in periods}
        schemes = (
            tollgym.appraise(day, tmp_path / "tolls", beta=1, value_of_time=18),
            tollgym.appraise(day, levels, prices=prices, beta=1),
            tollgym.appraise(day, {("S", "B"): 0}, candidates=tmp_path / "links", beta=1),
        )
        return list(map(by_name, schemes))

    levels = {"peak": 3, "night": 1, "noon": 2}
    mixed = results(
        shuffled(PERIODS, seed),
        shuffled(levels, seed + 1),
        lambda rows: random.Random(seed).sample(rows, len(rows)),
    )
    for found, expected in zip(mixed, results(PERIODS, levels, list), strict=True):
        assert found == pytest.approx(expected, rel=1e-6, abs=1e-6)


def test_a_design_does_not_depend_on_the_order_of_its_prices():
    prices = {"bridge": tollgym.cordon(ROADS, ["B"]), "centre": {("B", "C"): 1}}
    first, second = (
        tollgym.design_tolls(ROADS, prices=given, beta=1) for given in (prices, shuffled(prices, 0))
    )
    assert (first.prices, list(second.prices)) == (second.prices, ["centre", "bridge"])


def test_shipped_parameters_follow_their_prices():
    task = model_of(gym.make(CORDON))
    prices = gym.spec(CORDON).kwargs["prices"]
    names = ["peak", "late", "early"]
    model = model_of(gym.make(CORDON, prices={name: prices[name][::-1] for name in names}))
    assert model.static_prices.tolist() == task.static_prices[[1, 2, 0]].tolist()
    assert (task_of(model), model.fingerprint == task.fingerprint) == (CORDON, False)


def test_a_stored_agent_follows_its_links():
    folder = files("tollgym_baselines") / "agents/NineNodeGantries-v0/ppo"
    task = gym.make("tollgym/NineNodeGantries-v0")
    other = gym.make("tollgym/NineNodeGantries-v0", tollable=[10, 2, 11, 5])
    observation, _ = task.reset(seed=0)
    action, moved = (tollgym.load_agent(folder, e).predict(observation)[0] for e in (task, other))
    assert (moved.tolist(), len(set(action)) > 1) == (action[[2, 0, 3, 1]].tolist(), True)
    first, second = (tollgym.evaluate(env, "ppo", episodes=1)["ppo"] for env in (task, other))
    assert second.score == pytest.approx(first.score)


def test_links_of_the_roads_are_meant_in_every_period():
    day, every = tollgym.with_periods(ROADS, PERIODS), [0, 2, 5, 8, 10, 13, 16, 18, 21]
    centre = tollgym.cordon(ROADS, ["B"])
    for keywords in (
        {"network": ROADS, "periods": PERIODS, "prices": {"centre": centre}},
        {"network": ROADS, "periods": PERIODS, "tollable": [0, 2, 5]},
        {"network": day, "prices": {"centre": centre}},
        {"network": day, "tollable": tollgym.appraise(ROADS, centre).tollable},
    ):
        assert sorted(tollgym.TollEnv(max_toll=1, **keywords).tollable) == every
    peak = tollgym.cordon(day, ["B"], period="peak")
    backward = dict(reversed(PERIODS.items()))
    env = tollgym.TollEnv(ROADS, periods=backward, prices={"peak": peak}, max_toll=1)
    assert env.tollable.tolist() == every[-3:]
    flags = "--periods", '{"am": {}, "pm": {}}', "--prices", '{"a": {"3": 1}}', "--charge", 1
    assert json.loads(cli("appraise", "braess", *flags, "--json").stdout)["tollable"] == [3, 8]


def test_a_tasks_links_stay_the_same_roads_under_other_keywords():
    two, task = {"am": {}, "pm": {"demand": 0.5}}, "tollgym/NineNodeGantries-v0"
    env = gym.make(task, periods=two).unwrapped
    assert sorted(env.tollable) == [2, 5, 10, 11, 20, 23, 28, 29]
    roads = tollgym.load_network("nine-node")
    backward = tollgym.Network(roads.links[::-1], tollgym.Affine(1, 1), roads.demand)
    assert gym.make(task, network=backward).unwrapped.tollable.tolist() == [15, 12, 7, 6]
    with pytest.raises(tollgym.InputError, match="no link from 2 to 5"):
        gym.make(task, network="braess")


@pytest.mark.parametrize("names", [["late", "early", "peak"], ["am", "pm"]])
def test_a_tasks_cordon_has_a_price_for_each_of_other_periods(names):
    keywords = keywords_for(CORDON, {"periods": {name: {} for name in names}})
    day, links = network_and_links(keywords)
    prices = check_prices(day, links["prices"], None).to_json()
    inside = {10, 11, 14, 15, 16, 17, 19}
    expected = {name: tollgym.cordon(day, inside, "crossing", period=name) for name in names}
    assert {name: dict(weights) for name, weights in prices.items()} == expected


def test_the_links_are_indexed_once_for_all_prices(monkeypatch):
    built, build = [], Names.__init__
    monkeypatch.setattr(Names, "__init__", lambda *given: built.append(build(*given)))
    check_prices(ROADS, {str(ends): {ends: 1} for ends in LINKS}, None)
    assert len(built) == 1
