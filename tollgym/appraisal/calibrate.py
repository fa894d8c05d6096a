"""`calibrate`: from a network and its traffic counts to a corrected network."""

from typing import Any

from tollgym.design.money import check_money
from tollgym.estimation.calibration import calibrated
from tollgym.formats.counts import read_counts
from tollgym.network.network import Network, check_network
from tollgym.reports.calibration import Calibration


def calibrate(network: Network, counts: Any, *, value_of_time: float | None = None) -> Calibration:
    """Correct a network's trips by traffic counts, and test the result on held-out counts.

    The flows are those of Wardrop's equilibrium. Observed travel times also correct the curves.

    Args:
        network: the links and the demand.
        counts: `{link: count}`, or a table that names links and has the column `count`. It may
            have `period`, `date`, `site`, `screenline` and an observed `time`. A count covers the
            same hours as the demand.
        value_of_time: money an hour. It is needed only if the files charge tolls in money.

    Returns:
        The `Calibration`, which `appraise` and `design_tolls` take in place of a network.

    Raises:
        InputError: if a count names no link, or may be for another length of time.

    Example:
        >>> roads = tollgym.Network([(1, 2), (2, 3)], tollgym.Affine(5, 0.01), {(1, 3): 1000})
        >>> fit = tollgym.calibrate(roads, {(1, 2): 1190, (2, 3): 1210})
        >>> round(fit.network.demand[1, 3], -2), fit.is_valid
        (1200.0, True)
    """
    check_network(network)
    weighted = check_money(network, value_of_time).weigh_tolls(network)
    return Calibration(**vars(calibrated(network, weighted, read_counts(network, counts))))
