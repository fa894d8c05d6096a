"""Reading demand files, with the zones and the dialect of a network's own files."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from tollgym.formats.containers import File
from tollgym.formats.demand import demand_file, read_demand
from tollgym.formats.read_log import ReadLog
from tollgym.formats.text import Dialect
from tollgym.formats.zones import Zoning
from tollgym.network.trips import Pair


@dataclass(frozen=True)
class DemandReader:
    """Reads demand files for one network. A network keeps the one that read its own demand."""

    zoning: Zoning
    dialect: Dialect
    drop_unreachable: bool
    hours: float = 1.0  # for which the network's capacities were multiplied

    def with_log(self, log: ReadLog) -> "DemandReader":
        """The same reader, which writes in another log."""
        zoning, dialect = replace(self.zoning, log=log), replace(self.dialect, log=log)
        return replace(self, zoning=zoning, dialect=dialect)

    def read(self, source: File | str | os.PathLike[str]) -> tuple[Mapping[Pair, float], Path]:
        """Trips between nodes, and the path that messages should name."""
        file, part = (source, None) if isinstance(source, File) else demand_file(source)
        linked = {node for link in self.zoning.links for node in link}
        trips = read_demand(file, part, self.dialect, list(self.zoning.members()), linked)
        return self.zoning.on_nodes(trips, self.drop_unreachable), trips.path
