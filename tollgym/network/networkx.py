"""Links, latencies and coordinates from a NetworkX graph. NetworkX itself is never imported."""

from collections.abc import Mapping
from typing import Any

from tollgym.network import osmnx
from tollgym.network.geography import Geography
from tollgym.network.latency import BPR, Affine, Latency
from tollgym.support.errors import InputError, check_choice, check_number

_PARAMETERS = ("constant", "slope", "free_flow_time", "capacity", "alpha", "power")


def read_graph(
    graph: Any, attributes: Mapping[str, str | float]
) -> tuple[dict[str, Any], Geography]:
    """The arguments of `Network` that a graph supplies. See `Network.from_networkx`."""
    if not hasattr(graph, "is_directed") or not graph.is_directed():
        raise InputError(
            f"graph must be a NetworkX DiGraph or MultiDiGraph; got {type(graph).__name__}. "
            "For two-way roads, pass graph.to_directed()"
        )
    for name in attributes:
        check_choice("latency parameter", name, _PARAMETERS)
    edges = list(graph.edges(data=True))
    present = {name for *_, data in edges for name in data}
    sources = dict(attributes)
    if "slope" in sources:
        is_affine = True
    else:
        is_affine = "slope" in present and "capacity" not in present | set(sources)
    if "free_flow_time" not in present and osmnx.TRAVEL_TIME in present:
        sources.setdefault("free_flow_time", osmnx.TRAVEL_TIME)

    def column(name: str, default: float | None = None) -> Any:
        source = sources.get(name, name)
        if not isinstance(source, str):
            return source
        values = []
        for tail, head, data in edges:
            edge = f"edge {tail!r} → {head!r}"
            if source not in data and (default is None or name in attributes):
                raise InputError(
                    f"{edge} has no {source!r}. Set it on every edge, or pass "
                    f"attributes={{{name!r}: another attribute or a number}}"
                )
            value = osmnx.as_number(data.get(source, default))
            values.append(check_number(f"{source} of {edge}", value, above=name == "capacity"))
        return values

    latency: Latency
    if is_affine:
        latency = Affine(column("constant"), column("slope"))
    else:
        latency = BPR(
            column("free_flow_time"),
            column("capacity"),
            column("alpha", BPR.alpha),
            column("power", BPR.power),
        )
    places = {node: osmnx.node_place(data) for node, data in graph.nodes(data=True)}
    system = graph.graph.get(osmnx.COORDINATE_SYSTEM)
    # A graph that is not from OSMnx may have a travel_time in any unit.
    is_in_seconds = system and not is_affine and sources.get("free_flow_time") == osmnx.TRAVEL_TIME
    keywords = {
        "links": [(tail, head) for tail, head, _ in edges],
        "latency": latency,
        "coordinates": places if all(places.values()) else None,
        "name": graph.name or "network",
        "time_unit": "second" if is_in_seconds else None,
    }
    shapes = [data.get(osmnx.SHAPE, "") for *_, data in edges]
    return keywords, Geography(shapes, [False] * len(edges), str(system) if system else None)
