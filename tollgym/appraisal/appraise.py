"""`appraise`: from tolls that someone proposes to the scheme that they make."""

from dataclasses import replace
from typing import Any

import numpy as np

from tollgym.appraisal.doubt import network_and_fit, scheme_of
from tollgym.design.designer import Designer
from tollgym.design.problem import pose
from tollgym.formats.schemes.tolls import check_levels, read_tolls
from tollgym.network.network import Network, link_label
from tollgym.reports.calibration import Calibration
from tollgym.reports.scheme import Scheme
from tollgym.support.errors import InputError

_OPTIMUM_GAP = 1e-8  # it gives only the score, and no toll


def appraise(
    network: Network | Calibration,
    tolls: Any,
    *,
    beta: float | None = None,
    prices: Any = None,
    value_of_time: float | None = None,
    classes: Any = None,
    elasticity: Any = None,
    routes: str = "auto",
    candidates: Any = None,
    max_toll: float | None = None,
) -> Scheme:
    """What given tolls do at equilibrium: their net benefit, the flows, and who pays.

    Args:
        network: the links and the demand. The tolls come on top of any that it charges already.
            With a `Calibration`, the scheme also has a `net_benefit_range`.
        tolls: a toll for each link, a mapping from links to tolls, or a CSV file with the column
            `toll`. With `prices`, their levels: a mapping by name, a list, or one number for all.
        beta, prices, value_of_time, classes, elasticity, routes: as in `design_tolls`.
        candidates, max_toll: as in `design_tolls`. Tolls that break them are refused.

    Returns:
        The `Scheme`. Its `net_benefit` is negative if the tolls do more harm than good.

    Example:
        >>> network = tollgym.load_network("sioux-falls", time_unit="minute")
        >>> centre = tollgym.cordon(network, inside={10, 15, 16, 17, 19})
        >>> scheme = tollgym.appraise(network, 3, prices={"centre": centre}, value_of_time=18)
        >>> scheme.crossings < scheme.untolled_crossings, round(scheme.revenue / scheme.crossings)
        (True, 3)
    """
    network, fit = network_and_fit(network, beta)
    problem = pose(
        network, beta, routes, candidates, max_toll, classes, elasticity, prices, value_of_time
    )
    problem, network = replace(problem, optimum_gap=_OPTIMUM_GAP), problem.network
    if problem.prices is None:
        given = read_tolls(network, tolls, problem.toll_unit)
        if len(barred := np.setdiff1d(np.flatnonzero(given), problem.candidates)):
            raise InputError(
                f"the link {link_label(network, barred[0])} has a toll, and is not among the "
                "candidates. Add it to them, or leave out candidates"
            )
    else:
        given = check_levels(problem.prices, tolls)
    if max_toll is not None and given.max() > max_toll:
        raise InputError(f"tolls go up to {given.max():g}. Raise max_toll={max_toll:g}, or drop it")
    designer = Designer(problem)
    designer.adopt(given / problem.money.rate)
    return scheme_of(designer, fit)
