import json
import math

import pytest

import tollgym
from helpers import EVERY_KEYWORD, cli

CLASSES = EVERY_KEYWORD["classes"]


def assert_adds_up(who_pays, time, revenue):
    assert (who_pays.total.time, who_pays.total.tolls) == pytest.approx((time, revenue), rel=1e-7)
    for groups in (who_pays.by_class, who_pays.by_origin):
        for name in ("trips", "time", "tolls", "forgone", "cost", "cost_after_refund"):
            total = sum(getattr(group, name) for group in groups.values())
            assert total == pytest.approx(getattr(who_pays.total, name))
        losers = sum(group.worse_off * group.trips for group in groups.values())
        assert losers == pytest.approx(who_pays.total.worse_off * who_pays.total.trips)


@pytest.mark.parametrize(
    "keywords",
    [
        {"beta": 1},
        {"beta": 1, "classes": CLASSES, "elasticity": 0.4},
        {"beta": math.inf},
        {"beta": math.inf, "elasticity": 0.4},
    ],
)
def test_a_schemes_groups_add_up_to_its_totals(keywords):
    scheme = tollgym.design_tolls(tollgym.load_network("nine-node"), 1, **keywords)
    time = scheme.assignment.travel_time - scheme.untolled.travel_time
    assert_adds_up(scheme.who_pays, time, scheme.revenue)
    if keywords["beta"] == math.inf:  # with one class, the refund leaves the change in social cost
        saved = scheme.untolled.social_cost - scheme.assignment.social_cost
        assert scheme.who_pays.total.cost_after_refund == pytest.approx(-saved)


@pytest.mark.parametrize(("keywords", "episodes"), [({}, 1), (EVERY_KEYWORD, 11)])
def test_a_policys_groups_add_up_to_its_totals(keywords, episodes):
    how = {"episodes": episodes, "max_episode_steps": 20, "who_pays": True} | keywords
    size = len(keywords.get("tollable", range(18)))
    result = tollgym.evaluate("NineNode-v0", ["marginal", lambda _: [-0.8] * size], **how)
    for policy in result.policies:
        assert_adds_up(
            policy.who_pays, policy.travel_time - result.untolled.travel_time, policy.revenue
        )
    assert result.untolled.who_pays.total.worse_off == 0


def test_pigous_example_by_hand():
    """Half of the trips move to the road of time 1, and the rest take 1/2 and pay 1/2."""
    links, latency = [("a", "b"), ("a", "b"), ("c", "b")], tollgym.Affine([1, 0, 2], [0, 1, 0])
    network = tollgym.Network(links, latency, {("a", "b"): 1, ("c", "b"): 4})
    who_pays = tollgym.design_tolls(network, least="revenue", beta=math.inf).who_pays
    payer, bystander = who_pays.by_origin.values()
    assert (payer.time, payer.tolls, payer.cost) == pytest.approx((-0.25, 0.25, 0), abs=1e-6)
    assert (payer.cost_after_refund, bystander.cost_after_refund) == pytest.approx(
        (-0.05, -0.2), abs=1e-6
    )
    assert who_pays.total.worse_off == 0


def test_the_command_line_shows_who_pays():
    flags = ["compare", "NineNodeRogue-v0", "--policies", "static", "--episodes", 1, "--who-pays"]
    assert "rogues" in cli(*flags).stdout
    (policy,) = json.loads(cli(*flags, "--json").stdout)["policies"]
    assert policy["who_pays"]["total"]["tolls"] == pytest.approx(policy["revenue"])
