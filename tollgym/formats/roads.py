"""What every reader of links produces."""

from dataclasses import dataclass, field, replace

import numpy as np

from tollgym.formats.text import Text
from tollgym.network.arguments import MAX_LINKS
from tollgym.network.latency import BPR, Affine
from tollgym.network.trips import Node, Pair
from tollgym.support.errors import InputError


@dataclass(frozen=True)
class Roads:
    """A network without its demand."""

    links: list[Pair]
    latency: Affine | BPR
    end_only: list[Node] = field(default_factory=list)


def check_size(text: Text) -> None:
    """Refuse a file of too many links before reading them."""
    if len(text.lines) > MAX_LINKS and sum(map(bool, text.lines)) > MAX_LINKS + 100:
        raise InputError(
            f"{text.path} has {len(text.lines):,} lines, and a network is limited to "
            f"{MAX_LINKS:,} links"
        )


def missing_column(text: Text, line: int, column: str) -> InputError:
    """The error for a weight on a column that the file does not have."""
    weight = "distance_weight" if column == "length" else "toll_weight"
    return text.error(line, f"{weight} needs a {column} column, and there is none")


def with_fixed_cost(latency: Affine | BPR, cost: list[float]) -> Affine | BPR:
    """Add a cost that does not depend on the flow to each link."""
    if isinstance(latency, Affine):
        return replace(latency, constant=np.add(latency.constant, cost))
    return replace(latency, fixed_cost=cost)
