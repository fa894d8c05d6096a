"""A scheme in words and tables, the same in the terminal, a notebook and its report."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from tollgym.design.outcome import Outcome
from tollgym.formats.schemes.cordons import Cordon, connectors, distance_unit
from tollgym.network.network import link_label, provenance, time_name
from tollgym.network.periods import count_periods, roads_of
from tollgym.reports.scheme_files import load_columns
from tollgym.reports.who_pays_tables import PRINTED_ORIGINS, legend, toll_unit, who_pays_rows
from tollgym.support.plain_text import amount
from tollgym.support.tables import Block, Rows

MOST_PRINTED_LINKS = 30


def summary(scheme: Outcome, lists_links: bool) -> Iterator[Block]:
    """What is printed: the headline, the totals, prices, periods and gantries, and who pays."""
    yield headline(scheme)
    yield setting(scheme)
    tables = [total_rows, price_rows, period_rows, *[gantry_rows] * lists_links]
    yield from filter(None, (rows(scheme) for rows in tables))
    if scheme.tollable:
        yield who_pays_rows(scheme.who_pays, PRINTED_ORIGINS)
        yield legend(scheme.who_pays, PRINTED_ORIGINS)


def display(scheme: Outcome) -> Iterator[Block]:
    """What a scheme shows of itself in Python, which is the summary and its notes."""
    lists_links = len(scheme.tollable) <= MOST_PRINTED_LINKS
    yield from summary(scheme, lists_links)
    if not lists_links:
        yield "save(path) writes each link's toll and flows."
    yield from (f"Note: {note}" for note in scheme.notes)


def unit(name: str | None) -> str:
    """A unit as it stands beside a number: "money", "minutes" or "time units"."""
    return "money" if name == "money" else f"{'time unit' if name in (None, 'time') else name}s"


def cost_name(scheme: Outcome) -> str:
    """The name of the cost that the score measures."""
    return "social cost" if len(scheme.cost_terms) > 1 else time_name(scheme.network)


def headline(scheme: Outcome) -> str:
    """The result, with its range. That a calibrated model does not pass comes first."""
    sentences = [scheme.validation] if scheme.is_valid is False else []
    sentences.append(_result(scheme))
    if scheme.net_benefit_range and scheme.tollable:
        low, high = (
            f"{'-' if end < 0 else ''}{amount(abs(end))}" for end in scheme.net_benefit_range
        )
        sentences.append(
            f"The net benefit's 90% range is {low} to {high}, in {unit(scheme.toll_unit)}."
        )
    return " ".join(sentences)


def _result(scheme: Outcome) -> str:
    """The net benefit if it is money, else the share of the saving that is won, and the time."""
    network, cost = scheme.network, cost_name(scheme)
    if not scheme.tollable:
        return f"The scheme has no toll, and saves no {cost} on {network.name}."
    ending = "s" if len(scheme.prices or scheme.tollable) == 1 else ""
    if scheme.value_of_time is not None or scheme.score is None:
        kind = "benefit" if scheme.net_benefit >= 0 else "loss"
        outcome = f"bring{ending} a net {kind} of {amount(abs(scheme.net_benefit))} in money"
    elif scheme.score < -5e-4:
        outcome = f"raise{ending} {cost}"
    else:
        outcome = f"win{ending} {scheme.score:z.1%} of the possible saving of {cost}"
    change = "falls" if scheme.time_saved >= 0 else "rises"
    return (
        f"{_subject(scheme)} {outcome} on {network.name}. {time_name(network).capitalize()} "
        f"{change} by {abs(scheme.time_saved):.2%}."
    )


def _subject(scheme: Outcome) -> str:
    if not scheme.prices:
        return "1 gantry" if len(scheme.tollable) == 1 else f"{len(scheme.tollable):,} gantries"
    if len(scheme.prices) > 1:
        return f"{len(scheme.prices):,} prices"
    (level,), (weights,) = scheme.prices.values(), scheme.weights.values()
    if set(weights.values()) != {1}:
        return "The price"  # its level is no amount that anyone pays
    if scheme.toll_unit == "money":
        return f"A charge of {level:{',.2f' if level >= 0.1 else '.2g'}}"
    return f"A charge of {level:.4g} {unit(scheme.toll_unit)}"


def setting(scheme: Outcome) -> str:
    """What the figures assume, what they include, and their units."""
    sentences = [f"Assumptions: {scheme.assumptions}."]
    if scheme.is_valid:
        sentences.append(scheme.validation)
    if scheme.score is not None and (scheme.score < 0 or scheme.value_of_time is not None):
        sentences.append(f"The score is {scheme.score:z.3f}, where the best tolls score 1.")
    if len(scheme.cost_terms) > 1:
        sentences.append(f"Social cost is {', plus '.join(scheme.cost_terms)}.")
    sentences.append(f"Tolls and revenue are in {toll_unit(scheme.who_pays)}.")
    if scheme.network.tolls.any():
        sentences.append(
            "The scheme's tolls come on top of those that the network charges already, which "
            "count as revenue and in no cost."
        )
    return " ".join([*sentences, *provenance(scheme.network).sentences()])


def total_rows(scheme: Outcome) -> Rows:
    """The totals over all trips, before and after."""
    before, after, time = scheme.untolled, scheme.assignment, unit(scheme.network.time_unit)
    totals = {f"{time_name(scheme.network)} ({time})": (before.travel_time, after.travel_time)}
    if len(scheme.cost_terms) > 1:
        totals[f"social cost ({time})"] = before.social_cost, after.social_cost
    totals["trips"] = before.trips.sum(), after.trips.sum()
    if (lengths := scheme.network.lengths) is not None:
        length = scheme.network.length_unit or "length unit"
        name = f"vehicle-distance ({'feet' if length == 'foot' else f'{length}s'})"
        totals[name] = float(lengths @ before.flows), float(lengths @ after.flows)
    totals |= _load_totals(scheme)
    totals["crossings of charged links"] = scheme.untolled_crossings, scheme.crossings
    totals[f"revenue ({unit(scheme.toll_unit)})"] = scheme.untolled_revenue, scheme.revenue
    return [
        {
            "total": name,
            "before": amount(old),
            "after": amount(new),
            "change": f"{new / old - 1:+z.2%}" if old > 0 else "",
        }
        for name, (old, new) in totals.items()
    ]


def _load_totals(scheme: Outcome) -> dict[str, Any]:
    """Volume over capacity on the roads, which connectors are not."""
    is_road = np.tile(~connectors(roads_of(scheme.network)), count_periods(scheme.network))
    if not (ratios := [column[is_road] for column in load_columns(scheme).values()]):
        return {}
    flows = (at.flows[is_road] for at in (scheme.untolled, scheme.assignment))
    means = (flow @ ratio / (flow.sum() or 1) for flow, ratio in zip(flows, ratios, strict=True))
    return {
        "volume over capacity, mean by traffic": tuple(means),
        "volume over capacity, highest": tuple(ratio.max(initial=0) for ratio in ratios),
        "links over capacity": tuple(int((ratio > 1).sum()) for ratio in ratios),
    }


def price_rows(scheme: Outcome) -> Rows:
    """Each named price, what it is charged for, and the flow over its links."""
    rows, network = [], scheme.network
    charged_for = {
        "entry": "each entry",
        "crossing": "each crossing",
        "inside": f"each free-flow {network.time_unit or 'time unit'} inside",
        "distance": f"each {distance_unit(network)[0]} inside",
    }
    for name, weights in scheme.weights.items():
        links, paid_for = list(weights), "each unit of weight"
        if isinstance(weights, Cordon):
            paid_for = charged_for[weights.charge]
        elif set(weights.values()) == {1}:
            paid_for = "each link"
        rows.append(
            {
                "price": name,
                f"level ({unit(scheme.toll_unit)})": f"{scheme.prices[name]:.4g}",
                "for": paid_for,
                "links": f"{len(links):,}",
                "crossings before": amount(scheme.untolled.flows[links].sum()),
                "crossings after": amount(scheme.assignment.flows[links].sum()),
            }
        )
    return rows


def period_rows(scheme: Outcome) -> Rows:
    """Tolls, trips and the mean trip's time in each period, before and after."""
    toll, time = unit(scheme.toll_unit), unit(scheme.network.time_unit)
    return [
        {
            "period": name,
            f"highest toll ({toll})": f"{own.highest_toll:.4g}",
            "trips before": amount(own.untolled_trips),
            "trips after": amount(own.trips),
            f"{time} a trip before": f"{own.untolled_travel_time / (own.untolled_trips or 1):.4g}",
            f"{time} a trip after": f"{own.travel_time / (own.trips or 1):.4g}",
            f"revenue ({toll})": amount(own.revenue),
        }
        for name, own in scheme.by_period.items()
    ]


def gantry_rows(scheme: Outcome) -> Rows:
    """The links that have a toll, from the highest toll down."""
    return [
        {
            "link": link_label(scheme.network, link),
            f"toll ({unit(scheme.toll_unit)})": f"{scheme.tolls[link]:.4g}",
            "flow before (trips)": amount(scheme.untolled.flows[link]),
            "flow after (trips)": amount(scheme.assignment.flows[link]),
        }
        for link in sorted(scheme.tollable, key=lambda link: -scheme.tolls[link])
    ]
