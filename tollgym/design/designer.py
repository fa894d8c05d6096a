"""`design_tolls`: from a question about a network to a scheme."""

import math
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from tollgym.assignment.classes import parse_classes
from tollgym.assignment.codag import ROUTE_SETS, build_codag
from tollgym.assignment.demand import check_elasticity
from tollgym.assignment.equilibria import check_beta
from tollgym.design.gantries import GantrySearch
from tollgym.design.least_tolls import KEPT, best_on_all, lower_tolls, optimal_tolls
from tollgym.design.problem import DesignProblem, VerifiedTolls
from tollgym.design.scheme import Scheme, cost_terms, scheme_of
from tollgym.formats.prices import check_prices
from tollgym.network.network import Network, check_network
from tollgym.support.errors import InputError, InputWarning, check_choice, check_count, check_number
from tollgym.support.progress import progress

LEAST = ("revenue", "largest", "gantries")
_PERFECT = 1 - 1e-7
_WORST_GAP = 1e-6


def design_tolls(
    network: Network,
    gantries: int | None = None,
    *,
    least: str | None = None,
    beta: float | None = None,
    candidates: Any = None,
    max_toll: float | None = None,
    classes: Any = None,
    elasticity: Any = None,
    routes: str = "auto",
    time_limit: float = 60.0,
) -> Scheme:
    """Choose links and their constant tolls. Ctrl-C gives the best scheme so far.

    The tolls lower the social cost, and come on top of any that the network charges already.

    Args:
        gantries: the most links that may have a toll. By default all candidates may.
        least: "revenue", "largest" or "gantries". At `beta=math.inf`, the tolls that bring the
            optimum with the least revenue, the lowest largest toll or the fewest gantries. At a
            finite β, those that keep 99% of the saving.
        beta, elasticity: as in `equilibrium`.
        candidates: the indices of the links that may have a toll; by default all.
        max_toll: by default there is no cap.
        classes: a list of {"share", "value_of_time"}.
        routes: "all", or else detours round the scheme's tolls. "auto" is "all" where that is few.
        time_limit: seconds for HiGHS, which solves `least` at `beta=math.inf`.
    """
    check_network(network)
    links = check_prices(network, None, candidates, "candidates").links
    if gantries is not None:
        if least is not None:
            raise InputError("gantries and least exclude each other: least chooses its own links")
        kind = "links" if candidates is None else "candidates"
        check_count(f"with {len(links)} {kind}, gantries", gantries, 1, len(links))
    if least is not None:
        check_choice("least", least, LEAST)
    time_limit = check_number("time_limit", time_limit, above=True)
    settings = (
        math.inf if max_toll is None else check_number("max_toll", max_toll, above=True),
        parse_classes(classes),
        check_elasticity(network, elasticity),
    )
    beta = math.inf if beta == math.inf else check_beta(network, beta)
    if check_choice("route set", routes, ROUTE_SETS) == "auto":
        routes = build_codag(network).routes
    problem = DesignProblem(
        network, beta, "all" if routes == "all" else "detours", links, *settings
    )

    designer = _Designer(problem)
    if designer.best.has_saving:
        designer.run(gantries, least, time_limit)
    else:
        designer.warn(f"Tolls have no saving to win on {network.name}, so the scheme has none.")
    designer.warn_of_gaps()
    facts = {name: getattr(designer, name) for name in ("scores", "bound", "interrupted")}
    return scheme_of(problem, designer.best, notes=tuple(designer.notes), **facts)


class _Designer:
    """Holds the best scheme so far, and what must be said about it."""

    def __init__(self, problem: DesignProblem) -> None:
        self._problem, self.interrupted = problem, False
        self.best = self._baseline = problem.verify(np.zeros(problem.network.num_links))
        self.scores, self.notes = {0: 0.0}, list[str]()
        self._scored: list[VerifiedTolls] = []  # the schemes behind `scores`
        self.bound: float | None = None

    def warn(self, note: str) -> None:
        self.notes.append(note)
        warnings.warn(note, InputWarning, stacklevel=1)

    def run(self, gantries: int | None, least: str | None, time_limit: float) -> None:
        problem = self._problem
        try:
            if least and problem.is_wardrop:
                self._solve(least, time_limit)
            else:
                self._search(gantries, least)
        except KeyboardInterrupt:
            self.interrupted = True
            self.warn(
                "The search was interrupted, and this is the best scheme that it had checked."
            )
        used = self.best.gantries
        if gantries in (None, problem.network.num_links):
            self.scores[used] = self.best.score
        elif used < gantries and not self.interrupted:
            self.notes.append(f"The search found no use for more than {used} of the gantries.")
        if problem.scored_beta != problem.beta:
            self.warn(
                f"Wardrop's solver knows one value of time, so beta={problem.scored_beta:.4g} "
                "stands in for infinity."
            )
        self._note_time_saved()

    def warn_of_gaps(self) -> None:
        """Name every solve behind the scheme or its `scores` that has not converged."""
        results = [self.best, *self._scored]
        solves = {
            "equilibrium without these tolls": [result.untolled for result in results],
            "optimum": [result.optimum for result in results],
            "equilibrium under these tolls": [self.best.assignment],
            "equilibrium of a smaller scheme": [
                result.assignment for result in self._scored if result is not self.best
            ],
        }
        for name, assignments in solves.items():
            if gaps := [own.gap for own in assignments if not own.gap <= _WORST_GAP]:
                self.warn(
                    f"The {name} has not converged: it reached a gap of only {max(gaps):.1e}, so "
                    "the figures may be wrong. A lower beta (--beta) is easier to solve."
                )

    def _note_time_saved(self) -> None:
        """Say so if less than half of what the scheme saves is time."""
        before, after = self.best.untolled, self.best.assignment
        saved, time = before.social_cost - after.social_cost, before.travel_time - after.travel_time
        if not (self.best.gantries and saved > 0 and time < saved / 2):
            return
        name, *others = cost_terms(self._problem)
        finding = f"Only {time / saved:.0%} of the saving is {name}"
        if time <= 0:
            finding = f"None of the saving is {name}"
        advice = "use beta=math.inf (--beta inf)"
        if self._problem.beta == math.inf:
            advice = "leave out elasticity (--elasticity) and classes (--classes)"
        self.notes.append(
            f"{finding}. The social cost also holds {', and '.join(others)}. To aim at {name}, "
            f"{advice}."
        )

    def _solve(self, least: str, time_limit: float) -> None:
        from tollgym.design.toll_set import TollSet  # SciPy's solvers are slow to import

        problem = self._problem
        marginal = optimal_tolls(problem, self._baseline)
        self.best = problem.verify(marginal.clip(0.0, problem.ceilings))
        with progress("Solving with HiGHS"):
            tolls, self.bound = TollSet(problem, self._baseline.optimum, time_limit).least(least)
        if tolls is not None:
            self.best = problem.verify(tolls)
        if self.bound is not None:
            found = "marginal pricing's" if tolls is None else "the best that it had found"
            self.warn(
                f"HiGHS reached the time limit of {time_limit:g} s. These tolls are {found}, and "
                f"its lower bound is {self.bound:g}. Raise time_limit (--time-limit)."
            )

    def _search(self, gantries: int | None, least: str | None) -> None:
        problem = self._problem
        self.notes.append("A search is not a proof: a better scheme may exist.")
        if gantries is not None and gantries < problem.network.num_links:
            for result in self._growing(gantries, _PERFECT):
                self.best = result
            return
        with progress("Tolling every candidate"):
            self.best = full = best_on_all(problem, self._baseline)
        if gantries is not None and full.score < _PERFECT:
            for result in self._growing(gantries, _PERFECT):
                self.best = max(full, result, key=lambda own: own.score)
        elif least == "gantries":
            for result in self._growing(full.gantries - 1, KEPT * full.score):
                self.best = result if result.score >= KEPT * full.score else full
        elif least and full.gantries:
            with progress(f"Lowering the {least}"):
                for result in lower_tolls(problem, full, least):
                    self.best = result

    def _growing(self, most: int, wanted: float) -> Iterator[VerifiedTolls]:
        """The best scheme so far, as gantries are added until one scores `wanted`."""
        with progress("Placing gantries", most) as advance:
            search, best = GantrySearch(self._problem, self._baseline), self._baseline
            for count in range(1, most + 1):
                search.grow(count)
                if count % search.stride == 0 or count in (1, most):
                    best = max(best, search.verified(count), key=lambda own: own.score)
                    self.scores[count] = best.score
                    self._scored.append(best)
                    yield best
                    if best.score >= wanted:
                        return
                advance(1)
