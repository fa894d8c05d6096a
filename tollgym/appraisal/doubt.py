"""What a calibration adds to a scheme: its verdict, and a range on the net benefit."""

import math
from typing import Any

from tollgym.design.designer import Designer
from tollgym.design.plausible import benefit_range
from tollgym.estimation.calibration import plausible_networks
from tollgym.network.network import Network
from tollgym.reports.calibration import Calibration
from tollgym.reports.calibration_text import verdict
from tollgym.reports.scheme import Scheme
from tollgym.support.errors import InputError


def network_and_fit(given: Any, beta: float | None) -> tuple[Network, Calibration | None]:
    """The network that a user's first argument stands for, and its calibration if it has one."""
    if not isinstance(given, Calibration):
        return given, None
    if beta not in (None, math.inf):
        raise InputError(
            "a calibration fits Wardrop's equilibrium, so at another beta the flows would not meet "
            "the counts. Leave out beta (--beta), or pass the calibration's network"
        )
    return given.network, given


def scheme_of(designer: Designer, fit: Calibration | None) -> Scheme:
    """The designer's best scheme."""
    fields = vars(designer.outcome())
    if fit:
        ends = benefit_range(designer.problem, designer.best.tolls, plausible_networks(fit))
        fields |= {"net_benefit_range": ends, "validation": verdict(fit), "is_valid": fit.is_valid}
    return Scheme(**fields)
