"""Who pays, in words and tables, the same in the terminal and in the reports."""

import math

from tollgym.design.incidence import Burden, WhoPays
from tollgym.support.plain import amount

LEGEND = (
    "Changes for each trip, in the network's unit of time; a positive one is a loss. Cost is time "
    "plus tolls over the value of time, plus the worth of any trips that are given up. The refund "
    "gives all revenue back, the same for each trip."
)


def _cells(group: str, burden: Burden, digits: int) -> dict[str, str]:
    changes = {
        "time": burden.time,
        "tolls": burden.tolls,
        "cost": burden.cost,
        "after refund": burden.cost_after_refund,
    }
    return {
        "group": group,
        "trips": amount(burden.trips),
        **{
            name: f"{change / (burden.trips or 1.0):+z.{digits}f}"
            for name, change in changes.items()
        },
        "worse off": f"{burden.worse_off:.0%}",
        "with refund": f"{burden.worse_off_after_refund:.0%}",
    }


def burden_rows(who_pays: WhoPays, origins: int) -> list[dict[str, str]]:
    """Everyone, each class, and so many origins: those that lose most, and those that gain most."""
    classes = who_pays.by_class if len(who_pays.by_class) > 1 else {}
    ranked = sorted(who_pays.by_origin.items(), key=lambda item: -item[1].cost / item[1].trips)
    if len(ranked) > origins:
        ranked = ranked[: origins // 2] + ranked[len(ranked) - origins // 2 :]
    groups = [("everyone", who_pays.total), *classes.items()]
    total = who_pays.total
    usual = max(abs(total.time), total.tolls) / total.trips or 1.0
    digits = min(max(2 - math.floor(math.log10(usual)), 0), 9)
    return [
        _cells(*group, digits) for group in groups + [(f"from {node}", own) for node, own in ranked]
    ]
