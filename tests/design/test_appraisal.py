"""Given tolls, the best prices, money and periods, against theory and scans with `equilibrium`."""

import math

import numpy as np
import pytest

import tollgym
from tollgym import InputError, appraise, cordon, design_tolls

SIOUX = tollgym.load_network("sioux-falls")
LARGE, SMALL = {10, 11, 14, 15, 16, 17, 19}, {10, 15, 16, 17, 19}
PERIODS = {"early": {"demand": 1.2, "hours": 2}, "peak": {"demand": 1.0}, "late": {"demand": 0.6}}
CLASSES = [{"share": 0.5, "value_of_time": 0.5}, {"share": 0.5, "value_of_time": 1.5}]
FIRST = {"first": {0: 1.0}}


def two_roads(unit="minute", **keywords):
    """In minutes they take 10 + x/100 and 20 + y/100. A toll τ leaves x = 1500 - 50·τ."""
    scale = {"second": 60, "minute": 1, "hour": 1 / 60, None: 1}[unit]
    latency = tollgym.Affine([10 * scale, 20 * scale], 0.01 * scale)
    return tollgym.Network([(1, 2)] * 2, latency, {(1, 2): 2000}, time_unit=unit, **keywords)


@pytest.mark.parametrize(
    ("inside", "charge", "price", "score"),
    [
        (LARGE, "crossing", 15.7, 0.2975),
        (LARGE, "entry", 13.0, 0.1485),
        (SMALL, "crossing", 5.3, 0.1291),
    ],
)
def test_a_cordons_best_price_is_that_of_a_scan(inside, charge, price, score):
    """The small cordon has a second peak, of 0.093 at 15."""
    prices = {"centre": cordon(SIOUX, inside, charge)}
    scheme = design_tolls(SIOUX, prices=prices, beta=1, elasticity=0.3)
    assert scheme.prices["centre"] == pytest.approx(price, rel=0.02)
    assert scheme.score == pytest.approx(score, abs=1e-3)
    assert scheme.tollable == list(prices["centre"])


def test_the_best_price_on_one_of_two_like_roads_is_the_closed_form():
    roads = tollgym.Network([(0, 1)] * 2, tollgym.Affine(20, 0.02), {(0, 1): 1500})
    scheme = design_tolls(roads, prices={"toll": {0: 2.0}}, beta=math.inf, elasticity=7 / 3)
    assert (2 * scheme.prices["toll"], scheme.score) == pytest.approx((60 / 11, 3 / 11), abs=1e-4)


@pytest.mark.parametrize("beta", [0.5, math.inf])
@pytest.mark.parametrize("how", [{}, {"classes": CLASSES, "elasticity": 0.3}, {"max_toll": 1.5}])
@pytest.mark.filterwarnings("ignore:Wardrop's solver knows one value of time")
def test_overlapping_prices_beat_a_grid_of_appraisals(beta, how):
    network, prices = two_roads(), {"both": {0: 1, 1: 0.5}, "second": {1: 1}}
    scheme = design_tolls(network, prices=prices, beta=beta, **how)
    levels = np.linspace(0, how.get("max_toll", 15), 6)
    grid = [
        appraise(network, [a, b], prices=prices, beta=beta, **how)
        for a in levels
        for b in levels[:3]
    ]
    assert scheme.score >= max(own.score for own in grid) - 1e-6
    again = appraise(network, scheme.prices, prices=prices, beta=beta, **how)
    assert again.score == pytest.approx(scheme.score)


def test_a_price_that_can_only_harm_is_zero():
    scheme = design_tolls(two_roads(), prices={"slow": {1: 1}}, beta=math.inf)
    assert (scheme.prices, scheme.tollable, scheme.score) == ({"slow": 0}, [], 0)


@pytest.mark.parametrize(("unit", "toll"), [("minute", 10), ("hour", 1 / 6), ("second", 600)])
def test_three_dollars_at_eighteen_an_hour_are_ten_minutes(unit, toll):
    scheme = appraise(two_roads(unit), {0: 3}, value_of_time=18, beta=math.inf)
    assert scheme.assignment.tolls == pytest.approx([toll, 0])
    assert (scheme.tolls.tolist(), scheme.toll_unit) == ([3, 0], "money")
    assert (scheme.untolled_crossings, scheme.crossings) == pytest.approx((1500, 1000))
    assert (scheme.revenue, scheme.who_pays.total.tolls) == pytest.approx((3000, 3000))
    assert scheme.who_pays.total.cost == pytest.approx(1000 * toll)  # total time is as it was


@pytest.mark.parametrize("how", [{"prices": FIRST}, {"gantries": 1}, {"least": "revenue"}])
def test_a_design_is_in_money_too(how):
    """The best toll is 5 minutes, which is 1.50."""
    how |= {"value_of_time": 18, "beta": math.inf}
    assert design_tolls(two_roads("hour"), **how).tolls == pytest.approx([1.5, 0], abs=1e-4)
    if "least" not in how:
        assert design_tolls(two_roads("hour"), max_toll=0.7, **how).tolls.tolist() == [0.7, 0]


def test_classes_are_multiples_of_the_value_of_time_and_own_tolls_become_money():
    network, how = two_roads(tolls=[2, 0]), {"beta": 0.5, "elasticity": 0.2, "classes": CLASSES}
    scheme = appraise(network, [3, 0], value_of_time=18, **how)
    flows = tollgym.equilibrium(network, tolls=[10, 0], **how).flows
    assert scheme.assignment.flows == pytest.approx(flows)
    assert scheme.revenue == pytest.approx((3 + 0.6) * flows[0])
    assert scheme.who_pays.total.tolls == pytest.approx(scheme.revenue - scheme.untolled_revenue)
    assert list(scheme.who_pays.by_class)[1] == "class 2, value of time 27 an hour"
    with pytest.raises(InputError, match=r"324 an hour.*divide them by 18"):
        appraise(network, [3, 0], value_of_time=18, classes=[{"share": 1, "value_of_time": 18}])


def test_tolls_that_do_harm_score_below_zero():
    """Time is 50,000 without tolls, 48,750 at best, and 53,750 with x = 750."""
    assert appraise(two_roads(), [15, 0], beta=math.inf).score == pytest.approx(-3)


@pytest.mark.parametrize(
    ("tolls", "how", "message"),
    [
        ({7: 1}, {}, "indices from 0 to 1"),
        ({"M9": 1}, {}, "no link with the id 'M9'"),
        ([-1, 0], {}, "at least 0"),
        ([1, 2, 3], {}, "shape"),
        (3, {}, "pass its weights as prices"),
        (1, {"prices": {"a": {0: -1}}}, "weight of the link .* at least 0"),
        (1, {"prices": FIRST, "candidates": [0]}, "exclude each other"),
        ({"frist": 1}, {"prices": FIRST}, "Did you mean 'first'"),
        ({}, {"prices": FIRST}, "no level for the price 'first'"),
        ([1, 2], {"prices": FIRST}, "one for each of first"),
        ([1, 0], {"candidates": [1]}, "not among the candidates"),
        ([2, 0], {"max_toll": 1}, "Raise max_toll"),
        ([1, 0], {"value_of_time": 18}, "Pass time_unit"),
        ([1, 0], {"value_of_time": 0}, "value_of_time must be"),
    ],
)
def test_bad_tolls_are_refused_with_advice(tolls, how, message):
    with pytest.raises(InputError, match=message):
        appraise(two_roads(None), tolls, **how)


def test_prices_leave_no_links_to_choose():
    with pytest.raises(InputError, match="leave out gantries and least"):
        design_tolls(two_roads(), 1, prices=FIRST)


def test_a_price_for_each_period_beats_a_flat_one_and_trips_leave_the_peak():
    day, how = tollgym.with_periods(SIOUX, PERIODS, period_beta=0.1), {"beta": 1, "elasticity": 0.3}
    flat = design_tolls(day, prices={"all day": cordon(day, LARGE, "crossing")}, **how)
    prices = {name: cordon(day, LARGE, "crossing", period=name) for name in day.periods}
    assert list(prices["peak"]) == [76 + link for link in cordon(SIOUX, LARGE, "crossing")]
    scheme = design_tolls(day, prices=prices, **how)
    assert scheme.score > flat.score + 0.1
    # Those who stay at home would leave the shares alone if all periods were alike.
    before, after = (own.trips.sum(axis=1) for own in (scheme.untolled, scheme.assignment))
    assert after[1] / after.sum() < before[1] / before.sum() - 0.01
    assert [own.trips for own in scheme.by_period.values()] == pytest.approx(after)
    assert sum(own.revenue for own in scheme.by_period.values()) == pytest.approx(scheme.revenue)
    assert list(scheme.who_pays.by_origin) == list(range(1, 25))


def day_on(links, period_beta):
    """The pair from a to c has no trips in the last period."""
    roads = tollgym.Network(links, tollgym.Affine(5, 0.01), {("a", "c"): 1600, ("b", "c"): 400})
    periods = PERIODS | {"late": {"demand": {("b", "c"): 100}}}
    return tollgym.with_periods(roads, periods, period_beta=period_beta)


LINE = [("a", "b"), ("b", "c")]


@pytest.mark.parametrize("elasticity", [None, 0.4])
@pytest.mark.parametrize("period_beta", [0, 0.2])
@pytest.mark.parametrize(("links", "beta"), [(LINE, 1), ([*LINE, ("a", "c")], math.inf)])
@pytest.mark.filterwarnings("ignore:Tolls have no saving")
def test_who_pays_adds_up_to_the_change_in_social_cost(links, beta, period_beta, elasticity):
    """Neither one route nor Wardrop's limit has the entropy of routes, which is left out."""
    day = day_on(links, period_beta)
    scheme = appraise(day, cordon(day, ["c"], period="peak"), beta=beta, elasticity=elasticity)
    change = scheme.assignment.social_cost - scheme.untolled.social_cost
    assert scheme.who_pays.total.cost_after_refund == pytest.approx(change, abs=1e-4)
    assert list(scheme.who_pays.by_origin) == ["a", "b"]
    assert sum(
        own.cost_after_refund for own in scheme.who_pays.by_origin.values()
    ) == pytest.approx(change, abs=1e-4)


def test_a_policys_travellers_pay_for_shifting_too():
    """The mean day's travellers lose what a day's do, once the first few days are past."""
    day, how = day_on(LINE, 0.2), {"beta": 1, "elasticity": 0.4}
    scheme = design_tolls(day, **how)
    run = {"episodes": 1, "max_episode_steps": 2000, "eta": 0.3, "who_pays": True}
    who_pays = tollgym.evaluate(day, "static", **run, **how)["static"].who_pays
    for origin in "ab":
        own, expected = who_pays.by_origin[origin], scheme.who_pays.by_origin[origin]
        assert (own.forgone, own.cost) == pytest.approx((expected.forgone, expected.cost), rel=0.01)


def test_the_least_tolls_at_wardrops_limit_need_separate_periods():
    links = [*LINE, ("a", "c")]
    with pytest.raises(InputError, match="Pass a finite beta, or leave out"):
        design_tolls(day_on(links, 0.2), least="revenue", beta=math.inf)
    assert design_tolls(day_on(links, 0), least="revenue", beta=math.inf).score == pytest.approx(1)


@pytest.mark.parametrize("beta", [1, math.inf])
def test_a_gantry_in_one_period_beats_a_scan(beta):
    day = day_on(LINE, 0.2)
    scan = [appraise(day, {3: toll}, beta=beta).score for toll in np.linspace(0, 12, 7)]
    assert design_tolls(day, 1, beta=beta).score >= max(scan) > 0


@pytest.mark.parametrize("beta", [1, math.inf])
def test_changing_a_results_arrays_changes_no_later_result(beta):
    network = tollgym.load_network("nine-node")

    def arrays():
        scheme = appraise(network, np.ones(18), beta=beta)
        results = scheme.untolled, scheme.assignment, tollgym.social_optimum(network, beta)
        results += (tollgym.equilibrium(network, beta),)
        return [v for result in results for v in vars(result).values() if isinstance(v, np.ndarray)]

    expected = [array.copy() for array in arrays()]
    for array in arrays():
        if array.flags.writeable:
            array += 1
    for got, wanted in zip(arrays(), expected, strict=True):
        np.testing.assert_array_equal(got, wanted)
