"""Correcting a network by its counts, and testing that on counts that were held out."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from tollgym.assignment.route_flows import wardrop_baseline
from tollgym.assignment.wardrop import solve_wardrop
from tollgym.estimation.criteria import NEEDED, Agreement, agreement
from tollgym.estimation.equilibrium import Equilibrium, EquilibriumRun
from tollgym.estimation.fit import Fit
from tollgym.estimation.unknowns import DEMAND, TOTAL, Unknowns
from tollgym.formats.counts import Counts
from tollgym.network.network import Network, indexed
from tollgym.network.refitted import refitted
from tollgym.support.arrays import Flags, Floats
from tollgym.support.errors import InputError
from tollgym.support.progress import progress

# First guesses at the deviations of logarithms. The counts correct them.
_TRIPS = dict.fromkeys(DEMAND[:3], 0.25) | dict.fromkeys(DEMAND[3:], 0.1) | {TOTAL: 0.3}
_CURVES = {"time": 0.2, "capacity": 0.2}
_FIRST_MISFIT = 0.1**2, 0.0  # a road's own curve can explain any time
_STEPS, _FOLDS, _DRAW_BATCHES = 8, 5, 2
_ABSURD, _LEAST_SCATTER = 5.0, 0.25  # robust deviations of ln(count / flow), and the least one
_LEAST_FLOW = 0.1  # of the median count, which is added to both before that ratio is taken
_OTHER_SPAN = 2.5  # times the flows, at which the counts seem to be of another length of time


@dataclass(frozen=True, eq=False, repr=False)
class Calibrated:
    """The figures of a `Calibration`, whose docstring says what they are."""

    network: Network
    original: Network
    counts: Counts
    flows: dict[str, Floats]  # (counts,) for each of before, scaled, fitted and held_out
    factor: float
    trip_times: tuple[float, float]  # the mean trip's, before and after
    notes: tuple[str, ...]
    _draw: Callable[[], tuple[Unknowns, Floats]] = field(repr=False)

    @property
    def before(self) -> Agreement:
        """That of the model as it was given."""
        return agreement(self.counts, self.flows["before"])

    @property
    def scaled(self) -> Agreement:
        """That of the model with all its trips times `factor`."""
        return agreement(self.counts, self.flows["scaled"])

    @property
    def fitted(self) -> Agreement:
        """That of the corrected model, on the counts that it was fitted to."""
        return agreement(self.counts, self.flows["fitted"])

    @property
    def held_out(self) -> Agreement:
        """That of each count with a fit that has not seen its site."""
        return agreement(self.counts, self.flows["held_out"])

    @property
    def is_valid(self) -> bool:
        """Whether more than 85% of the held-out counts pass."""
        return self.held_out.passing > NEEDED

    @cached_property
    def _draws(self) -> tuple[Unknowns, Floats]:
        return self._draw()


def plausible_networks(result: Calibrated) -> Iterator[Network]:
    """Networks that the counts leave plausible. The second half mirrors the first."""
    unknowns, draws = result._draws
    for logs in draws:
        yield refitted(result.original, unknowns.trips(logs), unknowns.curves(logs))


def fit_counts(
    network: Network, counts: Counts, is_shown: Flags
) -> tuple[Fit, Equilibrium, EquilibriumRun]:
    """One fit to some of the counts, from the network as it is given.

    A count that is far from the model waits. It joins the fit if the others bring the model near.
    """
    solved = wardrop_baseline(network, optimum=False)
    has_times = (counts.times[is_shown] > 0).any()
    unknowns = Unknowns(network, solved.flows, _TRIPS | (_CURVES if has_times else {}))
    fit = Fit(unknowns, _FIRST_MISFIT)
    model = Equilibrium(unknowns, counts, is_shown & _sensible(counts, solved.flows), solved)
    run = fit.improve(model, _STEPS if model.is_used.any() else 0)
    if (late := is_shown & ~model.is_used & _sensible(counts, run.solved.flows)).any():
        model = Equilibrium(unknowns, counts, model.is_used | late, run.solved)
        run = fit.improve(model, _STEPS // 2)
    return fit, model, run


def calibrated(original: Network, network: Network, counts: Counts) -> Calibrated:
    """Fit `network`, which is `original` with any tolls in money turned into time."""
    base, (_, curves, trips, _) = wardrop_baseline(network, optimum=False).flows, indexed(network)
    flows, folds = {"before": counts.matrix @ base}, _folds(counts.sites)
    _check_span(counts, base)
    with progress("Calibrating", folds.max() + 2) as advance:
        fit, model, run = fit_counts(network, counts, folds >= 0)
        factor, flows["scaled"] = _one_factor(network, counts, model.is_used)
        flows["fitted"], flows["held_out"] = counts.matrix @ run.solved.flows, 0 * flows["before"]
        for fold in range(folds.max() + 1):
            advance(1)
            solved = fit_counts(network, counts, folds != fold)[2].solved
            flows["held_out"][folds == fold] = (counts.matrix @ solved.flows)[folds == fold]
    notes = [
        f"The count of {counts.values[place]:,.0f} on {counts.labels[place]} is far from all the "
        f"others, by which it would be {flows['fitted'][place]:,.0f}. It is left out of the fit, "
        "but counts in the measures."
        for place in np.flatnonzero(~model.is_used).tolist()
    ]
    after = run.solved.flows @ run.curves.latency(run.solved.flows) / run.trips.sum()
    return Calibrated(
        refitted(original, run.trips, run.curves),
        original,
        counts,
        flows,
        factor,
        (float(base @ curves.latency(base) / trips.sum()), float(after)),
        (*notes, *counts.notes),
        lambda: (fit.unknowns, fit.more_draws(model, run, _DRAW_BATCHES)),
    )


def _log_ratios(counts: Counts, link_flows: Floats) -> Floats:
    least = _LEAST_FLOW * float(np.median(counts.values)) + 1e-9
    return np.asarray(np.log((counts.values + least) / (counts.matrix @ link_flows + least)))


def _check_span(counts: Counts, link_flows: Floats) -> None:
    usual = np.median(_log_ratios(counts, link_flows))
    if abs(usual) > np.log(_OTHER_SPAN) and not counts.states_hours:
        raise InputError(
            f"the counts are typically {np.exp(usual):.2g} times the model's flows, so they may be "
            f"for another length of time than the demand's {counts.hours[0]:g} hours. Scale them, "
            "or confirm their length in a column hours"
        )


def _sensible(counts: Counts, link_flows: Floats) -> Flags:
    """Which counts depart from the model about as the others do."""
    ratios = _log_ratios(counts, link_flows)
    apart = abs(ratios - np.median(ratios))
    return np.asarray(apart <= _ABSURD * max(1.4826 * np.median(apart), _LEAST_SCATTER))


def _folds(sites: Sequence[str]) -> np.ndarray:
    """The group of each count. The sites are dealt out at random."""
    numbers = {site: number for number, site in enumerate(dict.fromkeys(sites))}
    dealt = np.random.default_rng(0).permutation(len(numbers)) % _FOLDS
    return dealt[[numbers[site] for site in sites]]


def _one_factor(network: Network, counts: Counts, is_used: Flags) -> tuple[float, Floats]:
    """The factor on all trips whose flows come closest to the counts, and those flows."""
    (graph, curves, trips, _), solved = indexed(network), wardrop_baseline(network, optimum=False)
    factor, felt = 1.0, curves.plus(network.tolls)
    for _ in range(3):
        flows = (counts.matrix @ solved.flows)[is_used]
        factor *= float(flows @ counts.values[is_used] / (flows @ flows or 1.0)) or 1.0
        solved = solve_wardrop(graph, factor * trips, felt, 1e-6, start=solved)
    return factor, counts.matrix @ solved.flows
