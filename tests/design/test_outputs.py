"""What a scheme says that it saves, in which units, and on top of which tolls."""

import csv
import json
import math
from dataclasses import replace

import numpy as np
import pytest

import tollgym
from helpers import cli, make
from tollgym.design import problem
from tollgym.reports import scheme_text

CLASSES = [{"share": 0.4, "value_of_time": 0.5}, {"share": 0.6, "value_of_time": 1.5}]


def two_roads(constants=(10, 20), slopes=0.01, trips=2000, **keywords):
    latency = tollgym.Affine(constants, slopes)
    return tollgym.Network([(1, 2)] * 2, latency, {(1, 2): trips}, **keywords)


def page_of(scheme, folder):
    tollgym.write_report(scheme, folder / "report.html")
    return (folder / "report.html").read_text("utf-8")


def test_a_saving_that_is_not_time_is_called_so(tmp_path):
    """By bisection on the logit condition, time rises from 12,047 to 12,214."""
    (tmp_path / "links.csv").write_text("from,to,constant,slope\n1,2,10,0.002\n1,2,15,0\n")
    (tmp_path / "demand.csv").write_text("origin,destination,demand\n1,2,1000\n")
    result = cli("design", tmp_path, "--gantries", 1, "--beta", 1)
    words = " ".join(result.output.split())
    for phrase in ("saving of social cost", "rises by 1.38%", "entropy", "leave out beta"):
        assert phrase in words
    printed = json.loads(cli("design", tmp_path, "--gantries", 1, "--beta", 1, "--json").stdout)
    assert printed["time_saved"] == pytest.approx(1 - 12_214 / 12_047, abs=1e-4)
    assert "None of the saving is travel time" in printed["notes"][-1]


def test_tolls_in_money_are_not_called_time(tmp_path):
    """The best toll is 5 minutes, which is 1.25 at 0.25 a minute."""
    classes = [{"share": 1, "value_of_time": 0.25}]
    scheme = tollgym.design_tolls(two_roads(), 1, beta=math.inf, classes=classes)
    assert scheme.tolls == pytest.approx([1.25, 0], abs=1e-5)
    assert scheme.time_saved == pytest.approx(1 - 48_750 / 50_000)
    page = page_of(scheme, tmp_path)
    assert ("Tolls are in money" in page, "tolls (money)" in page) == (True, True)
    assert ("Tolls are in the network" in page, "--beta inf" in page) == (False, False)
    assert scheme.to_dict()["toll_unit"] == "money"


def test_outputs_show_ids_and_generalised_cost(tmp_path):
    network = two_roads(link_ids=["M4", "A4"], generalised=True)
    scheme = tollgym.design_tolls(network, 1, beta=math.inf)
    page = page_of(scheme, tmp_path).lower()
    assert ("id m4" in page, "generalised cost" in page) == (True, True)
    assert "travel time" not in page
    assert scheme.to_dict()["tollable_ids"] == ["M4"]
    scheme.save(path := tmp_path / "gantries.csv")
    (row,) = csv.DictReader(path.read_text().splitlines())
    assert (row["link"], row["link_id"]) == ("0", "M4")
    assert make("Network", network=network, tollable=path).unwrapped.tollable.tolist() == [0]


@pytest.mark.parametrize("charged", [6, 200])
@pytest.mark.parametrize(
    "how", [{"gantries": 1}, {}, {"least": "revenue"}, {"least": "largest"}, {"least": "gantries"}]
)
def test_a_toll_that_is_too_high_already_is_offset_on_the_other_road(charged, how):
    """Time is least, at 48,750, with 1,250 on the first road, whose toll must be 5 higher."""
    scheme = tollgym.design_tolls(two_roads(tolls=[charged, 0]), beta=math.inf, **how)
    assert scheme.tolls.min() >= 0
    assert charged + scheme.tolls[0] - scheme.tolls[1] == pytest.approx(5, abs=1e-3)
    assert scheme.assignment.travel_time == pytest.approx(48_750)
    assert scheme.revenue == pytest.approx((charged + scheme.tolls[0]) * 2000 - 5 * 750, rel=1e-4)


def test_who_pays_counts_only_the_change_in_revenue():
    """Under a toll of 6, the first road has 1,200 trips, and time is 48,800."""
    scheme = tollgym.design_tolls(two_roads(tolls=[6, 0]), 1, beta=math.inf)
    total = scheme.who_pays.total
    assert (total.time, total.tolls) == pytest.approx((-50, 6 * 50 + 750), rel=1e-4)
    assert total.cost_after_refund == pytest.approx(-50)
    revenue = scheme_text.total_rows(scheme)[-1]
    assert (revenue["before"], revenue["after"][:5]) == ("7200.0", "8250.")


@pytest.mark.parametrize("beta", [0.5, math.inf])
@pytest.mark.parametrize("classes", [None, [{"share": 1, "value_of_time": 2}], CLASSES])
@pytest.mark.filterwarnings("ignore:Wardrop's solver knows one value of time")
def test_on_top_of_own_tolls_a_gantry_beats_a_scan_with_equilibrium(beta, classes):
    network = two_roads(tolls=[30, 0])
    how = {"beta": beta, "classes": classes, "elasticity": 0.2}
    scheme = tollgym.design_tolls(network, 1, **how)
    before = tollgym.equilibrium(network, **how)
    scan = [tollgym.equilibrium(network, tolls=[0, toll], **how) for toll in range(40)]
    assert scheme.untolled.flows == pytest.approx(before.flows, abs=1e-5)
    assert scheme.assignment.social_cost <= min(own.social_cost for own in scan) + 1e-6
    total = scheme.who_pays.total
    assert total.tolls == pytest.approx(scheme.revenue - 30 * before.flows[0], abs=1e-3)
    if beta == math.inf and classes != CLASSES:
        saved = before.social_cost - scheme.assignment.social_cost
        assert total.cost_after_refund == pytest.approx(-saved, abs=1e-3)


@pytest.mark.parametrize(
    ("name", "is_spoilt"),
    [
        ("optimum", lambda tolls: tolls is None),
        ("equilibrium without these tolls", lambda tolls: tolls is not None and not tolls.any()),
        ("equilibrium under these tolls", np.any),
    ],
)
def test_a_solve_that_has_not_converged_is_announced(monkeypatch, name, is_spoilt):
    real = problem.wardrop_assignment

    def spoilt(network, demand, solved, tolls, tol):
        result = real(network, demand, solved, tolls, tol)
        return replace(result, gap=0.5, converged=False) if is_spoilt(tolls) else result

    monkeypatch.setattr(problem, "wardrop_assignment", spoilt)
    with pytest.warns(tollgym.InputWarning, match=f"The {name} has not converged"):
        scheme = tollgym.design_tolls(two_roads(), beta=math.inf)
    assert "gap of only 5.0e-01" in scheme.notes[-1]
