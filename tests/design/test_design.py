import itertools
import json
import math

import numpy as np
import pytest
from scipy.optimize import minimize

import tollgym
from helpers import cli, make
from tollgym.design.gantries import GantrySearch

NINE, SIOUX = map(tollgym.load_network, ("nine-node", "sioux-falls"))
CLASSES = [{"share": 0.4, "value_of_time": 0.5}, {"share": 0.6, "value_of_time": 1.5}]


def size(scheme, least):
    sizes = {
        "revenue": scheme.revenue,
        "largest": scheme.tolls.max(),
        "gantries": len(scheme.tollable),
    }
    return sizes[least]


@pytest.mark.parametrize(
    ("network", "least", "expected"),
    [
        (NINE, "revenue", 887.57),
        (NINE, "largest", 8),
        (NINE, "gantries", 5),
        (SIOUX, "revenue", 2_066_640),
        (SIOUX, "largest", 10.137),
    ],
)
def test_the_least_tolls_are_the_known_ones_and_bring_the_optimum(network, least, expected):
    scheme = tollgym.design_tolls(network, least=least, beta=math.inf)
    assert size(scheme, least) == pytest.approx(expected, rel=5e-5)
    optimum = tollgym.social_optimum(network, math.inf).flows
    flows = tollgym.equilibrium(network, math.inf, scheme.tolls).flows
    np.testing.assert_allclose(flows, optimum, rtol=0, atol=1e-4 * optimum.max())
    assert (scheme.bound, scheme.notes) == (None, ())


def test_with_elastic_demand_every_optimal_toll_raises_the_same_revenue():
    how = {"beta": math.inf, "elasticity": 0.5}
    optimum = tollgym.social_optimum(NINE, **how)
    scheme = tollgym.design_tolls(NINE, least="gantries", **how)
    assert scheme.revenue == pytest.approx(optimum.tolls @ optimum.flows, rel=1e-5)
    assert scheme.assignment.trips == pytest.approx(optimum.trips, rel=1e-5)
    assert len(scheme.tollable) < np.count_nonzero(optimum.tolls > 1e-6)


def test_a_time_limit_gives_a_valid_scheme_and_the_bound():
    with pytest.warns(tollgym.InputWarning, match="time limit"):
        scheme = tollgym.design_tolls(SIOUX, least="gantries", beta=math.inf, time_limit=1.5)
    assert 0 <= scheme.bound < len(scheme.tollable)
    assert scheme.score == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize("least", ["revenue", "largest", "gantries"])
def test_at_a_finite_beta_the_least_tolls_keep_99_percent(least):
    scheme = tollgym.design_tolls(NINE, least=least, beta=1)
    untolled, optimum = tollgym.equilibrium(NINE, 1), tollgym.social_optimum(NINE, 1)
    won = untolled.social_cost - tollgym.equilibrium(NINE, 1, scheme.tolls).social_cost
    assert won / (untolled.social_cost - optimum.social_cost) >= 0.99
    assert size(scheme, least) < 0.75 * size(tollgym.design_tolls(NINE, beta=1), least)


def test_wardrops_limit_on_nine_node():
    one, three = (tollgym.design_tolls(NINE, count, beta=math.inf) for count in (1, 3))
    assert one.assignment.travel_time <= 2361.17
    assert three.assignment.travel_time <= 2281.73
    assert [NINE.links[link] for link in three.tollable] == [(2, 5), (5, 7), (8, 4)]


@pytest.mark.parametrize("count", [1, 2, 3])
def test_the_result_is_the_best_of_all_subsets(count):
    """The oracle descends on each subset with SciPy, through the public solvers alone."""
    candidates = list(range(18)) if count < 3 else [1, 2, 3, 5, 7, 8, 10, 14, 16]

    def cost(own, links):
        tolls = np.zeros(18)
        tolls[links] = own
        return tollgym.equilibrium(NINE, 1, tolls).social_cost

    best = min(
        minimize(cost, [3.0] * count, (list(links),), bounds=[(0, 50)] * count, tol=1e-7).fun
        for links in itertools.combinations(candidates, count)
    )
    found = tollgym.design_tolls(NINE, count, beta=1, candidates=candidates).assignment.social_cost
    assert found == pytest.approx(best, abs=0.02)
    assert found <= best + 1e-6


def test_on_sioux_falls_it_beats_a_greedy_search_and_reports_the_score_with_detours():
    scheme = tollgym.design_tolls(SIOUX, 20, beta=1)
    assert scheme.scores[5] >= 0.331
    assert scheme.scores[10] > 0.600
    assert scheme.scores[20] == scheme.score > 0.908
    assert np.diff(list(scheme.scores.values())).min() > 0
    costs = [tollgym.equilibrium(SIOUX, 1, own, "all").social_cost for own in (None, scheme.tolls)]
    possible = costs[0] - tollgym.social_optimum(SIOUX, 1, "all").social_cost
    assert scheme.score == pytest.approx((costs[0] - costs[1]) / possible, abs=0.003)
    checked = tollgym.equilibrium(SIOUX, 1, scheme.tolls, "detours")
    assert scheme.assignment.social_cost == pytest.approx(checked.social_cost, rel=1e-12)


def test_a_cap_classes_and_elasticity_give_the_tolls_that_static_finds_on_those_links():
    how = {"beta": 1, "max_toll": 5, "classes": CLASSES, "elasticity": 0.3}
    scheme = tollgym.design_tolls(NINE, 2, candidates=range(4, 18), **how)
    assert (scheme.tolls.max(), len(scheme.tollable), min(scheme.tollable) >= 4) == (5, 2, True)
    env = make("Network", network=NINE, tollable=scheme.tollable, **how)
    static = tollgym.make_policy("static", env)
    assert static.tolls == pytest.approx(scheme.tolls[scheme.tollable], abs=1e-3)
    last = tollgym.evaluate(env, [static], episodes=1).policies[0]
    assert last.daily_costs[-1] == pytest.approx(scheme.assignment.social_cost, rel=1e-6)


def test_wardrops_limit_takes_classes():
    scheme = tollgym.design_tolls(NINE, 1, beta=math.inf, classes=CLASSES)
    assert scheme.assignment.beta == math.inf
    assert scheme.score > 0.3


def test_ctrl_c_keeps_the_best_scheme_so_far(monkeypatch, tmp_path):
    real = GantrySearch.grow

    def grow(search, count):
        if count == 3:
            raise KeyboardInterrupt
        real(search, count)

    monkeypatch.setattr(GantrySearch, "grow", grow)
    result = cli(
        "design", "nine-node", "--gantries", 5, "--beta", 1, "--json", "--csv", tmp_path / "g.csv"
    )
    assert (result.exit_code, "interrupted" in result.stderr) == (130, True)
    assert json.loads(result.stdout)["tollable"] == tollgym.design_tolls(NINE, 2, beta=1).tollable
    assert len((tmp_path / "g.csv").read_text().splitlines()) == 3


def test_a_scheme_feeds_the_environments_and_the_report_keeps_names_as_text(tmp_path):
    names = dict(
        zip(
            NINE.nodes,
            ["=1+1", "<b>x</b>", "$a$", " é ", "a,b", "7.0", "-3", "x" * 99, 9],
            strict=True,
        )
    )
    links = [(names[tail], names[head]) for tail, head in NINE.links]
    demand = {(names[a], names[b]): trips for (a, b), trips in NINE.demand.items()}
    network = tollgym.Network(links, NINE.latency, demand, name="<script>")
    scheme = tollgym.design_tolls(network)
    scheme.save(path := tmp_path / "gantries.csv")
    assert (
        make("Network", network=network, tollable=path).unwrapped.tollable.tolist()
        == scheme.tollable
    )
    assert "nine-node has no link from" in cli("compare", "nine-node", "--tollable", path).stderr
    tollgym.write_report(scheme, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert ("<script>" in page, "<b>" in page, "&lt;b&gt;x" in page) == (False, False, True)
    assert "a better scheme may exist" in page


def test_the_commute_tasks_gantries_are_the_designed_ones():
    keywords = make("SiouxFallsCommute").spec.kwargs
    how = {name: keywords[name] for name in ("beta", "classes", "elasticity")}
    assert tollgym.design_tolls(SIOUX, 20, **how).tollable == keywords["tollable"]


def test_a_network_with_nothing_to_save_gets_no_gantry(tmp_path):
    network = tollgym.Network([(0, 1)], tollgym.Affine(1, 1), {(0, 1): 1})
    for how in ({"gantries": 1}, {"least": "revenue", "beta": math.inf}):
        with pytest.warns(tollgym.InputWarning, match="no saving"):
            scheme = tollgym.design_tolls(network, **how)
        assert (scheme.tollable, scheme.score, scheme.revenue) == ([], 0, 0)
    tollgym.write_report(scheme, tmp_path / "report.html")


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"gantries": 0}, "from 1 to 18; got 0"),
        ({"gantries": 19}, "with 18 links"),
        ({"gantries": 3, "candidates": [1, 2]}, "with 2 candidates"),
        ({"candidates": [18]}, "candidates: expected link indices from 0 to 17"),
        ({"least": "cost"}, "unknown least"),
        ({"least": "revenue", "gantries": 2}, "exclude each other"),
        ({"max_toll": 0}, "max_toll"),
        ({"least": "revenue", "beta": math.inf, "max_toll": 7}, "no tolls on these candidates"),
    ],
)
def test_a_bad_question_gets_a_clear_answer(keywords, message):
    with pytest.raises(tollgym.InputError, match=message):
        tollgym.design_tolls(NINE, **keywords)
