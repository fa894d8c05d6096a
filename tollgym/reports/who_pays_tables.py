"""Who pays, in words and tables, the same in the terminal and in the reports."""

import math

from tollgym.design.who_pays import GroupChange, WhoPays
from tollgym.support.plain_text import amount

PRINTED_ORIGINS = 6  # in the terminal


def _time_unit(who_pays: WhoPays) -> str:
    return f"{who_pays.time_unit}s" if who_pays.time_unit else "the network's unit of time"


def toll_unit(who_pays: WhoPays) -> str:
    """What tolls and revenue are counted in."""
    if who_pays.money.value_of_time is not None:
        return f"money, at a value of time of {who_pays.money.value_of_time:g} an hour"
    if who_pays.toll_unit == "money":
        return "money, the unit in which the values of time are given"
    return _time_unit(who_pays)


def legend(who_pays: WhoPays, origins: int) -> str:
    """What the columns of `who_pays_rows` mean, their units, and which origins it leaves out."""
    units = f"in {_time_unit(who_pays)}"
    if who_pays.toll_unit == "money":
        units += f", except that tolls are in {toll_unit(who_pays)}"
    shifted = " and the cost of moving to another period" * who_pays.has_periods
    count = len(who_pays.by_origin)
    shown = f" Of the {count:,} origins, the {origins // 2} at each end of the order are shown."
    return (
        f"Changes for each trip, {units}. A positive one is a loss. Cost is {who_pays.time_name} "
        "plus tolls over the value of time, plus the worth of any trips that are given up"
        f"{shifted}. The refund gives the change in revenue back, the same for each trip. "
        "The last two columns are the share of trips that are worse off, without the refund and "
        f"with it.{shown * (count > origins)}"
    )


def _cells(who_pays: WhoPays, group: str, burden: GroupChange, digits: int) -> dict[str, str]:
    changes = {
        who_pays.time_name.removeprefix("travel "): burden.time,
        "tolls (money)" if who_pays.toll_unit == "money" else "tolls": burden.tolls,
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


def who_pays_rows(who_pays: WhoPays, origins: int) -> list[dict[str, str]]:
    """Everyone, each class, and so many origins: those that lose most, and those that gain most."""
    classes = who_pays.by_class if len(who_pays.by_class) > 1 else {}
    ranked = sorted(
        who_pays.by_origin.items(), key=lambda item: -item[1].cost / (item[1].trips or 1.0)
    )
    if len(ranked) > origins:
        ranked = ranked[: origins // 2] + ranked[len(ranked) - origins // 2 :]
    groups = [("everyone", who_pays.total), *classes.items()]
    total = who_pays.total
    usual = max(abs(total.time), abs(total.tolls)) / total.trips or 1.0
    digits = min(max(2 - math.floor(math.log10(usual)), 0), 9)
    groups += [(f"from {node}", own) for node, own in ranked]
    return [_cells(who_pays, *group, digits) for group in groups]
