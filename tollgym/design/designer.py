"""`design_tolls`: from a question about a network to a scheme."""

import math
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from tollgym.assignment.demand import period_beta_of
from tollgym.design.best_prices import search_prices
from tollgym.design.gantries import GantrySearch
from tollgym.design.least_tolls import KEPT, best_on_all, lower_tolls, optimal_tolls
from tollgym.design.problem import DesignProblem, VerifiedTolls, pose
from tollgym.design.scheme import Scheme, cost_terms, scheme_of
from tollgym.network.network import Network
from tollgym.support.arrays import Floats
from tollgym.support.errors import InputError, InputWarning, check_choice, check_count, check_number
from tollgym.support.progress import progress
from tollgym.support.threads import one_blas_thread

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
    prices: Any = None,
    value_of_time: float | None = None,
) -> Scheme:
    """Choose links and their constant tolls, or the levels of prices.

    The tolls lower the social cost, and come on top of any that the network charges already.
    Ctrl-C gives the best scheme so far.

    Args:
        network: the links and the demand.
        gantries: the most links that may have a toll. By default all candidates may.
        least: "revenue", "largest" or "gantries". At `beta=math.inf`, the tolls that bring the
            optimum with the least revenue, the lowest largest toll or the fewest gantries. At a
            finite β, those that keep 99% of the saving.
        beta, elasticity: as in `equilibrium`.
        candidates: the links that may have a toll, or a CSV file of them; by default all.
        max_toll: the cap on each toll, or on each price; by default there is none.
        classes: a list of {"share", "value_of_time"}.
        routes: "all", or else detours round the scheme's tolls. "auto" is "all" where that is few.
        time_limit: seconds for HiGHS, which solves `least` at `beta=math.inf`.
        prices: `{name: {link: weight}}`, where `cordon` can make the weights. A link's toll is the
            sum of weight × price. This excludes `gantries`, `least` and `candidates`.
        value_of_time: money an hour. Tolls, prices, `max_toll` and revenue are then money, and the
            classes' values of time are multiples of this one. The network needs a `time_unit`.

    Returns:
        The best `Scheme` that was found.

    Example:
        >>> roads = tollgym.Network([(1, 2), (1, 2)], tollgym.Affine([1, 2], 1), {(1, 2): 3})
        >>> scheme = tollgym.design_tolls(roads, prices={"fast": {0: 1}}, beta=float("inf"))
        >>> round(scheme.prices["fast"], 3), round(scheme.score, 3)
        (0.5, 1.0)
    """
    problem = pose(
        network, beta, routes, candidates, max_toll, classes, elasticity, prices, value_of_time
    )
    if prices is not None and not (gantries is None and least is None):
        raise InputError(
            "prices (--cordon) already say which links have a toll, so leave out gantries and least"
        )
    if gantries is not None:
        if least is not None:
            raise InputError("gantries and least exclude each other: least chooses its own links")
        links, kind = len(problem.candidates), "links" if candidates is None else "candidates"
        check_count(f"with {links} {kind}, gantries", gantries, 1, links)
    if least is not None:
        check_choice("least", least, LEAST)
        is_coupled = period_beta_of(network, problem.beta) or problem.elasticity is not None
        if problem.is_wardrop and len(network.periods) > 1 and is_coupled:
            raise InputError(
                "least at beta=inf is a linear program that takes each period's trips as separate, "
                "and here they depend on the other periods' costs. Use a finite beta, or "
                "period_beta=0 without elasticity"
            )
    time_limit = check_number("time_limit", time_limit, above=True)

    designer = Designer(problem)
    if designer.best.has_saving:
        designer.run(gantries, least, time_limit)
    else:
        designer.warn(f"Tolls have no saving to win on {network.name}, so the scheme has none.")
    return designer.scheme()


class Designer:
    """Holds the best scheme so far, and what must be said about it."""

    def __init__(self, problem: DesignProblem) -> None:
        self._problem, self.interrupted = problem, False
        self.best = self._baseline = problem.verify(np.zeros(problem.network.num_links))
        self.scores, self.notes = {0: 0.0}, list[str]()
        self._scored: list[VerifiedTolls] = []  # the schemes behind `scores`
        self._levels = np.zeros(len(problem.prices or ()))  # of the named prices in `best`
        self.bound: float | None = None

    def scheme(self) -> Scheme:
        """The result, with its notes."""
        self._warn_of_gaps()
        facts = {name: getattr(self, name) for name in ("scores", "bound", "interrupted")}
        return scheme_of(self._problem, self.best, self._levels, notes=tuple(self.notes), **facts)

    def warn(self, note: str) -> None:
        """Warn now, and keep the note for the scheme."""
        self.notes.append(note)
        warnings.warn(note, InputWarning, stacklevel=1)

    def adopt(self, given: Floats) -> None:
        """Take these tolls, or these levels of the problem's prices, without a search."""
        problem = self._problem
        if problem.prices:
            self._levels, given = given, problem.prices.tolls(given)
        self.best = problem.verify(given)
        self.scores[self.best.gantries] = self.best.score
        if not self.best.has_saving:
            self.warn(f"Tolls have no saving to win on {problem.network.name}, so the score is 0.")

    @one_blas_thread()
    def run(self, gantries: int | None, least: str | None, time_limit: float) -> None:
        """Search, until it is done or interrupted."""
        problem = self._problem
        try:
            if least and problem.is_wardrop and not np.ptp(problem.toll_weights):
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
        self._note_time_saved()

    def _warn_of_gaps(self) -> None:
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
        if period_beta_of(self._problem.network, self._problem.beta):
            advice += ", with period_beta=0 (--period-beta 0)"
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
            self.bound = self.bound if least == "gantries" else problem.money.from_time(self.bound)
            found = "marginal pricing's" if tolls is None else "the best that it had found"
            self.warn(
                f"HiGHS reached the time limit of {time_limit:g} s. These tolls are {found}, and "
                f"its lower bound is {self.bound:g}. Raise time_limit (--time-limit)."
            )

    def _search(self, gantries: int | None, least: str | None) -> None:
        problem = self._problem
        self.notes.append("The search is heuristic, so a better scheme may exist.")
        if problem.prices:
            with progress("Searching for the best prices"):
                for levels, result in search_prices(problem, problem.prices, self._baseline):
                    if result.score > self.best.score:
                        self._levels, self.best = levels, result
            return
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
