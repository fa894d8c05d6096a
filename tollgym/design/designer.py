"""Which search answers a question about tolls, and what must be said of its result."""

import math
import warnings
from collections.abc import Iterable, Iterator

import numpy as np

from tollgym.assignment.demand import period_beta_of
from tollgym.design.best_prices import search_prices
from tollgym.design.gantries import GantrySearch
from tollgym.design.least_tolls import KEPT, best_on_all, lower_tolls, optimal_tolls
from tollgym.design.outcome import Outcome, cost_terms, outcome_of
from tollgym.design.plausible import MeanCost
from tollgym.design.problem import DesignProblem, VerifiedTolls
from tollgym.network.network import Network, indexed
from tollgym.network.prices import Prices
from tollgym.support.arrays import Floats
from tollgym.support.errors import InputWarning
from tollgym.support.progress import progress
from tollgym.support.threads import one_blas_thread

_PERFECT = 1 - 1e-7
_WORST_GAP = 1e-6
_HEDGED_SIZE, _HEDGED_SOLVES = 200_000, 50  # links times destinations; solves of each network


class Designer:
    """Holds the best scheme so far, and what must be said about it."""

    def __init__(self, problem: DesignProblem) -> None:
        self.problem, self.interrupted = problem, False
        self.best = self._baseline = problem.verify(np.zeros(problem.network.num_links))
        self.scores, self.notes = {0: 0.0}, list[str]()
        self._scored: list[VerifiedTolls] = []  # the schemes behind `scores`
        self._levels = np.zeros(len(problem.prices or ()))  # of the named prices in `best`
        self.bound: float | None = None

    def outcome(self) -> Outcome:
        """The result, with its notes."""
        self._warn_of_gaps()
        scores = {} if self.problem.weighs_classes else self.scores
        facts = {"scores": scores, "bound": self.bound, "interrupted": self.interrupted}
        return outcome_of(self.problem, self.best, self._levels, notes=tuple(self.notes), **facts)

    def warn(self, note: str) -> None:
        """Warn now, and keep the note for the scheme."""
        self.notes.append(note)
        warnings.warn(note, InputWarning, stacklevel=1)

    def adopt(self, given: Floats) -> None:
        """Take these tolls, or these levels of the problem's prices, without a search."""
        problem = self.problem
        if problem.prices:
            self._levels, given = given, problem.prices.tolls(given)
        self.best = problem.verify(given)
        self.scores[self.best.gantries] = self.best.score
        if not self.best.can_gain:
            name = problem.network.name
            self.notes.append(f"Tolls have no saving to win on {name}, so the score is 0.")

    @one_blas_thread()
    def run(self, gantries: int | None, least: str | None, time_limit: float) -> None:
        """Search, until it is done or interrupted."""
        problem = self.problem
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

    @one_blas_thread()
    def hedge(self, networks: Iterable[Network]) -> None:
        """Tune the best scheme's levels to these networks' mean cost, if that is affordable."""
        problem, best = self.problem, self.best
        graph = indexed(problem.network).graph
        if self.interrupted or len(graph.tail) * len(graph.destinations) > _HEDGED_SIZE:
            self.notes.append("The tolls are the best for the calibrated network alone.")
            return
        if not (problem.prices or best.gantries):
            return
        prices = problem.prices or Prices.of_links(np.flatnonzero(best.tolls), len(best.tolls))
        mean = MeanCost(problem, list(networks)[::2])
        search = problem.price_search(self._baseline, prices.matrix, best.tolls, mean)
        search.solves_left = min(search.solves_left, _HEDGED_SOLVES)
        with progress("Tuning on the plausible networks"):
            start = search.at(self._levels if problem.prices else prices.fit(best.tolls))
            levels = search.tune(start, list(range(len(prices)))).prices
        self._levels = levels if problem.prices else self._levels
        self.best = problem.verify(prices.tolls(levels))
        self.notes.append("The tolls are the best on average over networks that fit the counts.")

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
        if self.problem.weighs_classes or not (self.best.gantries and saved > max(2 * time, 0)):
            return
        name, *others = cost_terms(self.problem)
        finding = f"Only {time / saved:.0%} of the saving is {name}"
        if time <= 0:
            finding = f"None of the saving is {name}"
        given = {
            "beta (--beta)": not self.problem.is_wardrop,
            "elasticity (--elasticity)": self.problem.elasticity is not None,
            "period_beta (--period-beta)": period_beta_of(self.problem.network, self.problem.beta),
        }
        advice = "leave out " + " and ".join(keyword for keyword in given if given[keyword])
        self.notes.append(
            f"{finding}. The social cost also holds {', and '.join(others)}. To aim at {name}, "
            f"{advice}."
        )

    def _solve(self, least: str, time_limit: float) -> None:
        from tollgym.design.toll_set import TollSet  # SciPy's solvers are slow to import

        problem = self.problem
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
        problem = self.problem
        perfect = math.inf if problem.weighs_classes else _PERFECT
        self.notes.append("The search is heuristic, so a better scheme may exist.")
        if problem.prices:
            with progress("Searching for the best prices"):
                for levels, result in search_prices(problem, problem.prices, self._baseline):
                    if result.score > self.best.score:
                        self._levels, self.best = levels, result
            return
        if gantries is not None and gantries < problem.network.num_links:
            for result in self._growing(gantries, perfect):
                self.best = result
            return
        with progress("Tolling every candidate"):
            self.best = full = best_on_all(problem, self._baseline)
        if gantries is not None and full.score < perfect:
            for result in self._growing(gantries, perfect):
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
            search, best = GantrySearch(self.problem, self._baseline), self._baseline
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
