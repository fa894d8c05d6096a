"""The networks that come with tollgym."""

from collections.abc import Callable

from tollgym.network.latency import BPR, Affine
from tollgym.network.network import Network
from tollgym.network.sioux_falls import sioux_falls


def five_node() -> Network:
    """The paper's experiment: latencies from its Table II, wiring inferred from its Table I."""
    return Network(
        links=[(1, 2), (1, 3), (2, 3), (3, 2), (2, 4), (3, 4), (2, 5), (4, 5), (4, 5)],
        latency=Affine(constant=[0, 1, 0, 1, 1, 0, 1, 1, 1], slope=[2, 1, 1, 1, 1, 1, 2, 2, 2]),
        demand={(1, 5): 1.0},
        coordinates={1: (0, 0), 2: (1, 0.7), 3: (1, -0.7), 4: (2.1, -0.7), 5: (3.1, 0.2)},
        name="five-node",
    )


def braess() -> Network:
    """Braess's paradox: the link 3 → 4 makes every trip slower."""
    return Network(
        links=[(1, 3), (1, 4), (3, 2), (3, 4), (4, 2)],
        latency=Affine(constant=[0, 50, 50, 10, 0], slope=[10, 1, 1, 1, 10]),
        demand={(1, 2): 6.0},
        coordinates={1: (0, 0), 2: (2, 0), 3: (1, 0.6), 4: (1, -0.6)},
        name="braess",
    )


def nine_node() -> Network:
    """Hearn and Ramana (1998)."""
    # (free-flow time, capacity)
    roads = {
        (1, 5): (5, 12), (1, 6): (6, 18), (2, 5): (3, 35), (2, 6): (9, 35), (5, 6): (9, 20),
        (5, 7): (2, 11), (5, 9): (8, 26), (6, 5): (4, 11), (6, 8): (6, 33), (6, 9): (7, 32),
        (7, 3): (3, 25), (7, 4): (6, 24), (7, 8): (2, 19), (8, 3): (8, 39), (8, 4): (6, 43),
        (8, 7): (4, 36), (9, 7): (4, 26), (9, 8): (8, 30),
    }  # fmt: skip
    places = {
        1: (0, 2), 5: (1.2, 2), 7: (3.2, 2), 3: (4.4, 2), 9: (2.2, 1),
        2: (0, 0), 6: (1.2, 0), 8: (3.2, 0), 4: (4.4, 0),
    }  # fmt: skip
    return Network(
        links=list(roads),
        latency=BPR(*zip(*roads.values(), strict=True)),
        demand={(1, 3): 10, (1, 4): 20, (2, 3): 30, (2, 4): 40},
        coordinates=places,
        name="nine-node",
    )


BUILT_IN: dict[str, Callable[[], Network]] = {
    "five-node": five_node,
    "braess": braess,
    "nine-node": nine_node,
    "sioux-falls": sioux_falls,
}
