"""Adding up demand files in car equivalents, between the nodes of one network."""

import os
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from tollgym.formats.demand.trip_files import Trips, demand_file, read_demand
from tollgym.formats.demand.zones import Zoning
from tollgym.formats.networks.modes import Modes
from tollgym.formats.tables.containers import File
from tollgym.formats.tables.read_log import ReadLog
from tollgym.network.trips import Pair
from tollgym.support.errors import InputError, first_few


@dataclass(frozen=True)
class DemandReader:
    """Reads demand files for one network. A network keeps the one that read its own demand."""

    zoning: Zoning
    drop_unreachable: bool
    modes: Modes = field(default_factory=Modes)

    def with_log(self, log: ReadLog) -> "DemandReader":
        """The same reader, which writes in another log."""
        return replace(self, zoning=replace(self.zoning, log=log))

    def read(self, source: File | str | os.PathLike[str]) -> list[Trips]:
        """A file's trips, for each period and mode that it names."""
        file, part = (source, None) if isinstance(source, File) else demand_file(source)
        linked = {node for link in self.zoning.links for node in link}
        return read_demand(file, part, self.zoning.log, list(self.zoning.members()), linked)

    def add_up(self, parts: Sequence[Trips]) -> Mapping[Pair, float]:
        """The motor traffic of one period, between nodes and in car equivalents."""
        is_alone = len({part.mode.casefold() for part in parts}) == 1
        by_file: dict[object, list[Trips]] = defaultdict(list)
        for part in sorted(parts, key=_label):
            pce = self.modes.car_equivalents(part.mode, part.pce, is_alone)
            if pce is None:
                raise InputError(
                    f"{part.path}: the files do not say how many cars a trip of {part.mode!r:.30} "
                    "counts as. State its pce in the settings, in use_definition.csv or in a "
                    "column pce of the demand, where 0 leaves it out. Or leave out a file or a "
                    "column of modes with ignore (--ignore)"
                )
            by_file[part.path].append(replace(part, pce=pce))
        self._describe([part for listed in by_file.values() for part in listed])
        tables = []
        for listed in by_file.values():
            trips = sum_of([(part.by_pair, (part.pce or 0.0) * part.factor) for part in listed])
            on_nodes = self.zoning.on_nodes(
                replace(listed[0], by_pair=trips), self.drop_unreachable
            )
            tables.append((on_nodes, 1.0))
        return sum_of(tables)

    def _describe(self, parts: list[Trips]) -> None:
        notes, motor = self.zoning.log.notes, [part for part in parts if part.pce]
        period = f" of {parts[0].period}" if parts and parts[0].period else ""
        if len(motor) > 1 or any((part.pce, part.factor) != (1, 1) for part in motor):
            terms = (f"{(part.pce or 0) * part.factor:g} × {_label(part)}" for part in motor)
            notes.append(f"The demand{period} is in car equivalents: {' + '.join(terms)}.")
        if others := first_few(_label(part) for part in parts if not part.pce):
            notes.append(f"Trips{period} that are no motor traffic are left out: {others}.")


def _label(part: Trips) -> str:
    return f"{part.mode} in {part.path.name}" if part.mode else part.path.name


def sum_of(tables: Sequence[tuple[Mapping[Pair, float], float]]) -> Mapping[Pair, float]:
    """The weighted sum of tables of trips."""
    if len(tables) == 1 and tables[0][1] == 1:
        return tables[0][0]
    total: dict[Pair, float] = defaultdict(float)
    for trips, weight in tables:
        for pair, count in trips.items() if weight else ():
            total[pair] += weight * count
    return dict(total)
