"""Links, latencies and coordinates from a NetworkX graph. NetworkX itself is never imported."""

from collections.abc import Mapping
from typing import Any

from tollgym.network.latency import BPR, Affine, Latency
from tollgym.support.errors import InputError, check_choice, check_number

_PARAMETERS = ("constant", "slope", "free_flow_time", "capacity", "alpha", "power")


def read_graph(
    graph: Any, attributes: Mapping[str, str | float]
) -> tuple[list[Any], Latency, dict[Any, tuple[float, float]] | None]:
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
    if "free_flow_time" not in present and "travel_time" in present:
        sources.setdefault("free_flow_time", "travel_time")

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
            value = _as_number(data.get(source, default))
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
    nodes = dict(graph.nodes(data=True))
    coordinates = None
    if all("x" in data and "y" in data for data in nodes.values()):
        coordinates = {node: (data["x"], data["y"]) for node, data in nodes.items()}
    return [(tail, head) for tail, head, _ in edges], latency, coordinates


def _as_number(value: Any) -> Any:
    """OSMnx saves every attribute as text, and NetworkX reads it back so."""
    try:
        return float(value) if isinstance(value, str) else value
    except ValueError:
        return value
