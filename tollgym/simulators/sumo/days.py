"""A scenario's days in SUMO. Between them, some cars move to their cheapest route."""

import math
from itertools import chain
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.sax.saxutils import escape, quoteattr

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from tollgym.network.network import Network
from tollgym.simulators.day_to_day import DayToDay
from tollgym.simulators.sumo.programs import run, scratch
from tollgym.simulators.sumo.scenario import Route, Scenario
from tollgym.support.arrays import Floats
from tollgym.support.errors import InputError

REROUTE = 0.04
_MEMORY = 0.5  # the weight of earlier days in the times that drivers expect
_OVERTIME = 4 * 3600.0  # after the last departure. Whoever is still on the way counts until then


class Sumo(DayToDay):
    """Flows are the cars', and times are in seconds. The travel time is that of all vehicles.

    Args:
        network: the nominal one, whose curves stand for the time on links that no car has used.
        routes: those of day 0. A car whose route is empty stays at home.

    Attributes:
        teleports: how often SUMO moved a vehicle out of a jam on the last day.
    """

    settling_days = 25

    def __init__(
        self, network: Network, scenario: Scenario, routes: list[Route], reroute: float = REROUTE
    ) -> None:
        super().__init__(reroute)
        self._scenario, self._first_routes, self.teleports = scenario, routes, 0
        self._names = [escape(str(name), {'"': "&quot;"}) for name in network.link_ids or ()]
        self._links = {str(name): link for link, name in enumerate(network.link_ids or ())}
        self._cars = {name: car for car, name in enumerate(scenario.car_ids)}
        self._empty = network.latency(np.zeros(network.num_links))
        self._expected: Floats | None = None

    def _settled_routes(self) -> list[Route]:
        self._expected = None
        return self._first_routes

    def _choose(self, share: float) -> list[Route]:
        """A car keeps its first and its last edge, where it parks."""
        routes, (entering, leaving) = list(self._routes), self._scenario.turns
        looks = np.random.default_rng(self._draw(0)).random(len(routes)) < share
        cars = [car for car in np.flatnonzero(looks).tolist() if routes[car]]
        costs = np.maximum(self._expected + self._tolls, 1e-9)  # type: ignore[operator]
        turns = sparse.csr_array((costs[leaving], (entering, leaving)), (len(costs),) * 2)
        firsts = sorted({routes[car][0] for car in cars})
        found = dijkstra(turns, indices=firsts, return_predecessors=True)[1] if cars else ()
        before = dict(zip(firsts, found, strict=True))
        for car in cars:
            first, backward = routes[car][0], [routes[car][-1]]
            while backward[-1] != first:
                backward.append(int(before[first][backward[-1]]))
            routes[car] = tuple(reversed(backward))
        return routes

    def _drive(self, routes: list[Route], tolls: Floats | float) -> None:
        scenario, self._routes, self._tolls = self._scenario, routes, tolls
        lines, names = list(scenario.lines), self._names
        for (place, before, after), route in zip(scenario.cars, routes, strict=True):
            lines[place] = before + " ".join([names[at] for at in route]) + after if route else ""
        types = quoteattr(" ".join(scenario.car_types))
        readings = f'<edgeData id="tollgym" file="edges.xml" excludeEmpty="true" vTypes={types}/>'
        with scratch() as folder:
            (folder / "vehicles.xml").write_text(f"<routes>{''.join(lines)}</routes>", "utf-8")
            (folder / "city.xml").write_text(scenario.additional, "utf-8")
            (folder / "readings.xml").write_text(f"<additional>{readings}</additional>", "utf-8")
            run("sumo", folder, scenario.options | self._options())
            self._read(folder)
        past = self._latencies if self._expected is None else self._expected
        self._expected = _MEMORY * past + (1 - _MEMORY) * self._latencies

    def _options(self) -> dict[str, Any]:
        return {
            "route-files": "vehicles.xml",
            "additional-files": "city.xml,readings.xml",
            "end": math.ceil(self._scenario.last_departure + _OVERTIME),
            "seed": self._draw(1),
            "tripinfo-output": "trips.xml",
            "tripinfo-output.write-unfinished": "true",
            "tripinfo-output.write-undeparted": "true",
            "statistic-output": "totals.xml",
            "xml-validation": "never",
            "no-warnings": "true",
        }

    def _read(self, folder: Path) -> None:
        routes, size = self._routes, len(self._empty)
        used = np.fromiter(chain(*routes), np.int64)
        self._flows: Floats = np.bincount(used, minlength=size).astype(np.float64)
        spent, seen = self._flows * self._empty, 0
        for edge in ElementTree.parse(folder / "edges.xml").iter("edge"):
            passed = int(edge.attrib["entered"]) + int(edge.attrib["departed"])
            if passed and (link := self._links.get(edge.attrib["id"])) is not None:
                spent[link] = self._flows[link] * float(edge.attrib["sampledSeconds"]) / passed
        waits, driving, self._travel_time = np.zeros(size), 0.0, 0.0
        for trip in ElementTree.parse(folder / "trips.xml").iter("tripinfo"):
            duration, wait = float(trip.attrib["duration"]), float(trip.attrib["departDelay"])
            self._travel_time, seen = self._travel_time + duration + wait, seen + 1
            if (car := self._cars.get(trip.attrib["id"])) is not None:
                waits[routes[car][0]] += wait
                driving += duration
        if lost := self._scenario.vehicles - routes.count(()) - seen:
            raise InputError(f"SUMO has no trip for {lost:,} vehicles, so their time is unknown")
        # Time within junctions belongs to no edge, and the wait to enter belongs to the first.
        spent = spent * driving / (spent.sum() or 1.0) + waits
        self._latencies = np.divide(spent, self._flows, self._empty.copy(), where=self._flows > 0)
        totals = ElementTree.parse(folder / "totals.xml").findall("teleports")
        self.teleports = sum(int(total.attrib["total"]) for total in totals)

    def _measure(self) -> tuple[Floats, Floats, float]:
        return self._flows, self._latencies, self._travel_time
