"""`design_tolls`: from a question about a network to a scheme."""

from typing import Any

from tollgym.appraisal.doubt import network_and_fit, scheme_of
from tollgym.assignment.demand import period_beta_of
from tollgym.design.designer import Designer
from tollgym.design.problem import pose
from tollgym.estimation.calibration import plausible_networks
from tollgym.network.network import Network
from tollgym.reports.calibration import Calibration
from tollgym.reports.scheme import Scheme
from tollgym.support.errors import InputError, check_choice, check_count, check_number

LEAST = ("revenue", "largest", "gantries")


def design_tolls(
    network: Network | Calibration,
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

    The tolls lower the social cost, and with `value_of_time` they maximise the net benefit. They
    come on top of any that the network charges already. Ctrl-C gives the best scheme so far.

    Args:
        network: the links and the demand. With a `Calibration`, the tolls are the best on average
            over the networks that its counts leave plausible.
        gantries: the most links that may have a toll. By default all candidates may.
        least: "revenue", "largest" or "gantries". The tolls that bring the optimum with the
            least revenue, the lowest largest toll or the fewest gantries. With `beta` or classes,
            those that keep 99% of the saving.
        beta: as in `equilibrium`, but by default the equilibrium is Wardrop's.
        elasticity: as in `equilibrium`. By default nobody gives up a trip.
        candidates: the links that may have a toll, or a CSV file of them; by default all.
        max_toll: the cap on each toll, or on each price; by default there is none.
        classes: a list of {"share", "value_of_time"}.
        routes: with `beta`, "all" or else detours round the tolls. "auto" is "all" if that is few.
        time_limit: seconds for HiGHS, which solves `least`.
        prices: `{name: {link: weight}}`, where `cordon` can make the weights. A link's toll is the
            sum of weight × price. This excludes `gantries`, `least` and `candidates`.
        value_of_time: money an hour. Tolls, prices, `max_toll` and revenue are then money, and the
            classes' values of time are multiples of this one. The network needs a `time_unit`.

    Returns:
        The best `Scheme` that was found.

    Example:
        >>> roads = tollgym.Network([(1, 2), (1, 2)], tollgym.Affine([1, 2], 1), {(1, 2): 3})
        >>> scheme = tollgym.design_tolls(roads, prices={"fast": {0: 1}})
        >>> round(scheme.prices["fast"], 3), round(scheme.score, 3)
        (0.5, 1.0)
    """
    network, fit = network_and_fit(network, beta)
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
        is_coupled = period_beta_of(problem.network, problem.beta) or elasticity is not None
        if problem.is_wardrop and len(network.periods) > 1 and is_coupled:
            raise InputError(
                "least is a linear program that takes each period's trips as separate, and here "
                "they depend on the other periods' costs. Pass a finite beta, or leave out "
                "period_beta and elasticity"
            )
    time_limit = check_number("time_limit", time_limit, above=True)

    designer = Designer(problem)
    if designer.best.can_gain:
        designer.run(gantries, least, time_limit)
        if fit and least is None:
            designer.hedge(plausible_networks(fit))
    else:
        designer.warn(f"Tolls have no saving to win on {network.name}, so the scheme has none.")
    return scheme_of(designer, fit)
