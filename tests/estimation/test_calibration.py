"""Correcting a network by its counts, and what that adds to an appraisal."""

import json
import math
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import tollgym
from helpers import cli
from tollgym.compiled.lanes import WIDTH
from tollgym.design.plausible import MeanCost
from tollgym.design.problem import pose
from tollgym.estimation import equilibrium
from tollgym.estimation.calibration import fit_counts, plausible_networks
from tollgym.estimation.criteria import agreement, geh
from tollgym.formats.counts import read_counts
from tollgym.network.network import indexed
from tollgym.network.refitted import refitted

TOWN = Path(__file__).parents[2] / "examples" / "town"
DAY = {"am": {"hours": 2, "demand": 2.0}, "pm": {"demand": 0.7}}


def wardrop(network):
    return tollgym.equilibrium(network, math.inf, tol=1e-10).flows


def with_wrong_trips(truth, seed=0):
    _, curves, trips, _ = indexed(truth)
    leaving = np.random.default_rng(seed).lognormal(0.1, 0.3, len(truth.nodes))
    return refitted(truth, trips * leaving[indexed(truth).graph.origin], curves)


def counts_on(flows, links):
    return {f"index={link}": flows[link] for link in links}


@pytest.fixture(scope="module")
def city():
    truth = tollgym.load_network("sioux-falls", time_unit="minute")
    wrong, flows = with_wrong_trips(truth), wardrop(truth)
    return truth, wrong, flows, tollgym.calibrate(wrong, counts_on(flows, range(0, 76, 2)))


def test_the_fit_brings_links_without_a_count_closer_to_the_truth(city):
    _, wrong, flows, fit = city
    before, after = (np.linalg.norm((wardrop(n) - flows)[1::2]) for n in (wrong, fit.network))
    assert after < 0.4 * before
    assert fit.fitted.rmse < fit.held_out.rmse < fit.scaled.rmse < fit.before.rmse
    np.testing.assert_allclose(wardrop(fit.network)[::2], fit.flows["fitted"], rtol=1e-3)


def test_counts_that_the_model_gives_already_move_no_pair(city):
    truth, _, flows, _ = city
    fit = tollgym.calibrate(truth, counts_on(flows, range(0, 76, 3)))
    np.testing.assert_allclose(indexed(fit.network).trips, indexed(truth).trips, rtol=1e-3)
    assert fit.is_valid
    assert "passes" in str(fit)


@pytest.mark.parametrize("factor", [0.0, 10.0, 1000.0])
def test_an_absurd_count_is_named_and_drags_no_other(city, factor):
    _, wrong, flows, fit = city
    counts = counts_on(flows, range(0, 76, 2)) | {"index=27": factor * flows[27]}
    spoilt = tollgym.calibrate(wrong, counts)
    assert [note for note in spoilt.notes if "10 → 15" in note]
    np.testing.assert_allclose(wardrop(spoilt.network), wardrop(fit.network), rtol=0.01)


def test_a_held_out_count_has_no_part_in_its_own_prediction(city):
    _, wrong, flows, fit = city
    moved = tollgym.calibrate(
        wrong, counts_on(flows, range(0, 76, 2)) | {"index=0": 1.5 * flows[0]}
    )
    assert moved.flows["held_out"][0] == fit.flows["held_out"][0]
    assert moved.flows["fitted"][0] > fit.flows["fitted"][0]


def test_the_derivative_of_the_equilibrium_agrees_with_finite_differences(city, monkeypatch):
    _, wrong, flows, _ = city
    counts = read_counts(wrong, counts_on(flows, range(0, 76, 2)))
    counts = replace(counts, times=wrong.latency(flows)[::2])
    monkeypatch.setattr(equilibrium, "_GAP", 1e-13)
    fit, model, run = fit_counts(wrong, counts, counts.values > 0)
    # The fit lets a logit response stand for Wardrop's, which smooths over its kinks.
    monkeypatch.setattr(equilibrium, "_SHARPNESS", 1e7)
    jacobian, random = run.jacobian(), np.random.default_rng(0)
    assert {"time", "capacity", "origin", "total"} <= set(fit.unknowns.places)
    for kind, place in fit.unknowns.places.items():
        change = np.zeros((fit.unknowns.size, WIDTH))
        change[place, 0] = random.normal(size=place.stop - place.start)
        low, high = (model.run(fit.logs + s * change[:, 0], None).misses for s in (-3e-4, 3e-4))
        exact = (low - high).ravel() / 6e-4
        assert np.linalg.norm(jacobian.times(change)[:, 0] - exact) < 0.03 * np.linalg.norm(
            exact
        ), kind
    change, back = random.normal(size=change.shape), random.normal(size=(len(exact), WIDTH))
    there, again = jacobian.times(change) * back, jacobian.transposed_times(back) * change
    assert there.sum() == pytest.approx(again.sum(), rel=1e-6)


def test_observed_times_correct_the_curves(tmp_path):
    roads = tollgym.Network(
        [(1, 2), (2, 3)], tollgym.BPR(10, 1000), {(1, 3): 800}, time_unit="minute"
    )
    (path := tmp_path / "counts.csv").write_text(
        "from,to,count,time (s)\n1,2,800,780\n2,3,800,780\n"
    )
    fit = tollgym.calibrate(roads, path)
    assert roads.latency(800).max() < 10.7
    np.testing.assert_allclose(fit.network.latency(wardrop(fit.network)), 13, rtol=0.06)


def test_the_measures_are_those_worked_out_by_hand():
    roads = tollgym.Network([(1, 2), (2, 3), (3, 4)], tollgym.Affine(1, 1), {(1, 4): 1})
    counts = read_counts(roads, {(1, 2): 100, (2, 3): 2000, (3, 4): 3000})
    flows = np.array([190.0, 2290.0, 3410.0])
    np.testing.assert_allclose(geh(counts, flows), [7.474, 6.262, 7.242], atol=1e-3)
    found = agreement(counts, flows)
    assert (found.rmse, found.geh, found.passing) == pytest.approx((17.327, 0, 2 / 3), abs=1e-3)
    assert agreement(replace(counts, hours=3 * counts.hours), flows).geh == 1


def banned_and_tolled():
    grid = tollgym.grid_network(3, 3)
    first = next(link for link in grid.links if link[1] == grid.nodes[4])
    bans = [(first, link) for link in grid.links if link[0] == first[1]][:2]
    tolls, ids = np.arange(grid.num_links) % 3 * 0.1, [f"=r{n}" for n in range(grid.num_links)]
    return tollgym.Network(
        grid.links, grid.latency, grid.demand, banned_turns=bans, tolls=tolls, link_ids=ids
    )


@pytest.mark.parametrize("periods", [None, DAY])
def test_it_fits_and_saves_periods_turn_bans_and_tolls(tmp_path, periods):
    truth = tollgym.with_periods(banned_and_tolled(), periods) if periods else banned_and_tolled()
    flows, wrong, roads = wardrop(truth), with_wrong_trips(truth), 24
    rows = [
        f"{link % roads},{truth.periods[link // roads] if periods else ''},{flow}"
        for link, flow in enumerate(flows)
    ]
    (path := tmp_path / "counts.csv").write_text("\n".join(["link_index,period,count", *rows]))
    fit = tollgym.calibrate(wrong, path)
    assert fit.fitted.rmse < 0.5 * fit.before.rmse
    fit.save(tmp_path / "out")
    again = tollgym.load_network(tmp_path / "out")
    assert (again.periods, again.link_ids) == (truth.periods, truth.link_ids)
    assert again.banned_turns == truth.banned_turns
    np.testing.assert_array_equal(again.tolls, truth.tolls)
    np.testing.assert_allclose(wardrop(again), wardrop(fit.network), rtol=1e-6, atol=1e-6)


def test_saving_loses_no_other_files(city, tmp_path):
    (tmp_path / "links.csv").write_text("mine")
    with pytest.raises(tollgym.InputError, match="other files"):
        city[3].save(tmp_path)
    assert (tmp_path / "links.csv").read_text() == "mine"


def test_a_network_saved_in_format_1_opens():
    network = tollgym.load_network(Path(__file__).parents[1] / "data" / "network-1")
    assert network.demand["Harbour", "Centre"] == pytest.approx(650, rel=0.05)
    assert (network.time_unit, network.num_links) == ("minute", 8)


def test_plausible_networks_meet_the_counts_about_as_well_as_counts_are_read(city):
    _, _, flows, fit = city
    misses = np.array([wardrop(network)[::2] for network in plausible_networks(fit)]) - flows[::2]
    assert abs(misses.mean()) < 0.01 * flows[::2].mean()
    assert 0.02 < misses.std() / flows[::2].mean() < 0.06  # a count is taken to be 5% off


def test_the_range_of_the_net_benefit_holds_the_truth_and_narrows_with_more_counts(city):
    truth, wrong, flows, fit = city
    how = {"prices": {"centre": tollgym.cordon(truth, {10, 15, 16})}, "value_of_time": 18}
    scheme, few = tollgym.appraise(fit, 1, **how), counts_on(flows, [0, 40, 70])
    low, high = scheme.net_benefit_range
    assert low < tollgym.appraise(truth, 1, **how).net_benefit < high
    assert scheme.net_benefit == tollgym.appraise(fit.network, 1, **how).net_benefit
    wide = tollgym.appraise(tollgym.calibrate(wrong, few), 1, **how)
    assert np.ptp(wide.net_benefit_range) > high - low
    assert not wide.is_valid
    assert str(wide).startswith("The calibrated model of sioux-falls does not pass")
    with pytest.raises(tollgym.InputError, match="Wardrop"):
        tollgym.appraise(fit, 1, beta=1, **how)


def test_a_design_is_the_best_on_average_over_plausible_networks():
    network = tollgym.load_network(TOWN)
    fit, prices = tollgym.calibrate(network, {("Harbour", "Bridge"): 650}), {"bridge": {6: 1.0}}
    hedged, plain = (tollgym.design_tolls(each, prices=prices) for each in (fit, fit.network))
    problem = pose(fit.network, None, "auto", None, None, None, None, prices, None)
    mean = MeanCost(problem, list(plausible_networks(fit))[::2])
    assert mean.cost(hedged.tolls) < mean.cost(plain.tolls)
    assert mean.cost(hedged.tolls) < min(mean.cost(f * hedged.tolls) for f in (0.9, 1.1))


def test_the_commands_calibrate_report_and_appraise(tmp_path):
    town, page = shutil.copytree(TOWN, tmp_path / "<town>"), tmp_path / "fit.html"
    counts = ["--counts", town / "counts.csv"]
    done = cli("calibrate", town, *counts, "--json", "--out", tmp_path / "out", "--report", page)
    record = json.loads(done.stdout)
    assert record["held_out"]["rmse"] < record["before"]["rmse"]
    assert record["screenlines"]["Centre"]["count"] == 2366
    assert page.read_text().count("<img") == 6
    assert "<town>" not in page.read_text()
    charge = ["--cordon", "Bridge", "--charge", 1, "--value-of-time", 18, "--json"]
    ranged = json.loads(cli("appraise", town, *counts, *charge).stdout)
    plain = json.loads(cli("appraise", tmp_path / "out", *charge).stdout)
    assert ranged["net_benefit"] == pytest.approx(plain["net_benefit"])
    assert ranged["net_benefit_range"][0] < ranged["net_benefit"] < ranged["net_benefit_range"][1]
    assert plain["net_benefit_range"] is None


def test_real_counts_on_a_poor_model_do_not_pass(public_data):
    folder = public_data / "counts" / "Fresno"
    fit = tollgym.calibrate(tollgym.load_network(folder), folder / "counts.csv")
    assert fit.held_out.rmse <= 58 < fit.before.rmse
    assert not fit.is_valid
    assert "does not pass" in str(fit).splitlines()[0]
