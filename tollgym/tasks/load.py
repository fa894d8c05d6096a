"""`load_network`: a built-in network by name, or anyone's from files."""

import codecs
import os
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from tollgym.formats.assembly import LoadRequest, on_built_in, read_files
from tollgym.formats.demand.zones import CENTROIDS
from tollgym.formats.networks.link_table import LinkOptions
from tollgym.formats.networks.units import METRES
from tollgym.formats.saved import MANIFEST, read_saved
from tollgym.formats.tables.read_log import ReadLog
from tollgym.formats.with_periods import in_periods
from tollgym.network.arguments import TIME_UNITS
from tollgym.network.builtin import BUILT_IN
from tollgym.network.network import Network, provenance, remember, with_toll_weight
from tollgym.support.errors import InputError, InputWarning, check_choice, check_number, suggest
from tollgym.support.progress import progress

_CONGESTION = 0.3


def load_network(
    source: str | os.PathLike[str],
    *,
    demand: str | os.PathLike[str] | Mapping[Any, float] | None = None,
    distance_weight: float = 0.0,
    toll_weight: float = 0.0,
    drop_unreachable: bool = False,
    length_unit: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    centroids: str = "auto",
    capacity: str | None = None,
    default_capacity: float | None = None,
    congestion: float | None = None,
    time_unit: str | None = None,
    periods: Mapping[str, Mapping[str, Any]] | str | None = None,
    period_beta: float | None = None,
    ignore: Iterable[str] = (),
) -> Network:
    """Load a built-in network, or read TNTP, GMNS, GraphML, plain tables or a SUMO scenario.

    Args:
        source: a built-in name, a folder, one of the folder's files, a .zip or a workbook. A
            .sumocfg gives a network whose curves are fitted to SUMO's days.
        demand: a file, or a mapping between nodes, in place of the network's own demand.
            "FILE:NAME" picks a matrix, a column or a sheet. "gravity" makes trips from the map.
        distance_weight: time for each unit of the length column, added to each link's latency.
            Results then say "generalised cost" for "travel time".
        toll_weight: time for each unit of the toll column. The result is `Network.tolls`.
            Without it, a network that has tolls can only be appraised, with `value_of_time`.
        drop_unreachable: leave out pairs that have no route, with a warning, rather than raise.
        length_unit: "foot", "meter", "kilometer" or "mile", in place of what the files say.
        encoding: for files that are neither UTF-8 nor UTF-16; Windows-1252 by default.
        decimal: "." or ",", where the files' numbers leave it open.
        centroids: "zones" bars routes through the zones' nodes, and "none" through no node.
        capacity: "lane" or "total": what the capacity column is of, in place of the guess.
        default_capacity: of a lane, where it is blank or 0; by default it goes by the type of road.
        congestion: of gravity demand: total delay over total free-flow time, 0.3 by default.
        time_unit: "second", "minute" or "hour": the unit of the times, where the files name none.
        periods: those that `with_periods` takes, in place of any that the files state. With
            "files", a single stated period is a period too, and so is one without trips.
        period_beta: as in `with_periods`.
        ignore: the columns and the files to go on without, such as "preload", "demand_truck.csv"
            or "movement.csv:capacity". Reports list them.

    Returns:
        The `Network`, with its demand.

    Raises:
        InputError: if the files cannot be read as a network, or hold something that would change
            the answer and cannot be applied. The message names the cause.

    Example:
        >>> network = tollgym.load_network("sioux-falls")
        >>> len(network.nodes), network.num_links
        (24, 76)
    """
    keywords, log = dict(locals()), ReadLog()
    network = read_network(log, **keywords)
    log.warn()
    return network


def is_scenario(source: Any) -> bool:
    """Whether `source` is the path of a scenario of SUMO."""
    return isinstance(source, str | os.PathLike) and Path(source).suffix.lower() == ".sumocfg"


def read_network(log: ReadLog, source: Any, **given: Any) -> Network:
    """`load_network`, which writes in `log` and leaves the warnings to the caller."""
    given = (load_network.__kwdefaults__ or {}) | given
    ignore = given["ignore"]
    names = (
        list(ignore) if isinstance(ignore, Iterable) and not isinstance(ignore, str) else [ignore]
    )
    if not all(isinstance(name, str | os.PathLike) for name in names):
        raise InputError(f"ignore must list columns and files by name; got {ignore!r:.60}")
    log.ignore = list(map(os.fspath, names))
    network = _read(source, _check(log, given))
    log.check()
    log.check_ignore()
    if not (log.ignored or log.notes):
        return network
    return remember(
        network, ignored=tuple(sorted(log.ignored)), notes=tuple(sorted(set(log.notes)))
    )


def _read(source: Any, request: LoadRequest) -> Network:
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"network must be a Network, a built-in name or a path; got {source!r:.60}"
        )
    if isinstance(source, str) and source in BUILT_IN:
        if os.path.isdir(source):
            message = f"{source} is the built-in network. For the folder, write ./{source}"
            warnings.warn(message, InputWarning, stacklevel=4)
        if request.options != LinkOptions(time_unit=request.options.time_unit):
            raise InputError(
                f"{source} has no lengths, lanes or tolls, so weights and units do not apply"
            )
        return on_built_in(BUILT_IN[source](), request)
    path = Path(source).expanduser()
    if not os.fspath(source) or not os.path.exists(path):
        raise InputError(
            f"{str(source)!r} is neither a path nor a built-in network. {suggest(source, BUILT_IN)}"
        )
    if is_scenario(path):
        from tollgym.simulators.sumo.nominal import load_scenario  # slow to import

        if request != _check(request.log, load_network.__kwdefaults__ or {}):
            raise InputError(f"{path} states its own demand and units. Leave out other keywords")
        request.log.facts["format"] = "a scenario of SUMO"
        network = load_scenario(path)
        request.log.notes += provenance(network).notes
        return network
    if (folder := path if path.is_dir() else path.parent).joinpath(MANIFEST).is_file():
        return _read_saved(folder, request)
    with progress("Reading the network"):
        return read_files(path, request)


def _read_saved(folder: Path, request: LoadRequest) -> Network:
    network = read_saved(folder, request.log)
    options = replace(request.options, time_unit=None, weights={})
    weights, unit = dict(request.options.weights), request.options.time_unit
    if "toll" in weights:
        network = with_toll_weight(network, weights.pop("toll"))
    is_changed = request.demand is not None or request.centroids != "auto" or weights
    if is_changed or options != LinkOptions() or unit not in (None, network.time_unit):
        raise InputError(
            f"{folder} is a network that tollgym has saved, which states its own demand, units and "
            "weights. Leave out those keywords, or pass them when the first files are read"
        )
    return in_periods(network, request.periods, request.period_beta, request.log)


def _check(log: ReadLog, given: dict[str, Any]) -> LoadRequest:
    def chosen(name: str, choices: Any) -> Any:
        return check_choice(name, given[name], choices) if given[name] else None

    def positive(name: str) -> float | None:
        return None if given[name] is None else check_number(name, given[name], above=True)

    weights = {
        "length": check_number("distance_weight", given["distance_weight"]),
        "toll": check_number("toll_weight", given["toll_weight"]),
    }
    options = LinkOptions(
        {column: weight for column, weight in weights.items() if weight},
        chosen("length_unit", METRES),
        chosen("time_unit", TIME_UNITS),
        chosen("capacity", ("lane", "total")),
        positive("default_capacity"),
    )
    log.decimal = chosen("decimal", (".", ","))
    try:
        log.encoding = given["encoding"] and codecs.lookup(given["encoding"]).name
    except (LookupError, TypeError):
        raise InputError(f"unknown encoding {given['encoding']!r}; one is 'cp1250'") from None
    demand, congestion = given["demand"], positive("congestion")
    if not (demand is None or isinstance(demand, str | os.PathLike | Mapping)):
        raise InputError(f"demand must be a path or a mapping; got {demand!r:.60}")
    if isinstance(demand, str) and demand == "gravity" and not os.path.isfile(demand):
        congestion = congestion or _CONGESTION
    elif congestion:
        raise InputError('congestion is that of demand="gravity" (--demand gravity)')
    return LoadRequest(
        options,
        log,
        demand,
        congestion,
        check_choice("centroids", given["centroids"], CENTROIDS),
        given["drop_unreachable"],
        given["periods"],
        None if given["period_beta"] is None else check_number("period_beta", given["period_beta"]),
    )
