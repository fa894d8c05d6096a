"""What tollgym asks of a traffic simulator that is not its own."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Protocol, runtime_checkable

from gymnasium.vector.utils import CloudpickleWrapper
from numpy.typing import ArrayLike

from tollgym.network.network import Network
from tollgym.support.arrays import Floats
from tollgym.support.errors import InputError
from tollgym.support.imports import ATTRIBUTE, import_attribute

SUMO = "SUMO"  # as the keyword simulator, for a network that was loaded from a scenario
Day = tuple[ArrayLike, ArrayLike] | tuple[ArrayLike, ArrayLike, float]


@runtime_checkable
class Simulator(Protocol):
    """The methods of a simulator for the keyword `simulator`. It need not inherit from this.

    A day is `(flows, latencies)`, each (links,) in the network's order and units. Where time is
    also spent off the links, as in a queue at the origin, a third entry gives the day's whole
    travel time. A method `close()` is called if there is one.

    If the class has a string `cache_key`, its days are stored on disk, and are never played twice.
    Change the string whenever you change the simulator.

    Args:
        network: the nominal `Network`, which is the one argument of the constructor.

    Attributes:
        reset: takes a seed, and gives a settled day without tolls.
        step: takes one toll for each link, and gives the next day.

    Example:
        >>> import gymnasium, tollgym
        >>> class AlwaysAtRest:
        ...     def __init__(self, network):
        ...         self.network = network
        ...     def reset(self, seed):
        ...         return self.step(None)
        ...     def step(self, tolls):
        ...         flows = tollgym.equilibrium(self.network, tolls=tolls).flows
        ...         return flows, self.network.latency(flows)
        >>> env = gymnasium.make("tollgym/Braess-v0", simulator=AlwaysAtRest)
        >>> round(env.reset(seed=0)[1]["travel_time"])
        552
    """

    def __init__(self, network: Network) -> None: ...

    def reset(self, seed: int) -> Day:
        """Start an episode, and give a settled day without tolls. One seed gives one episode."""

    def step(self, tolls: Floats) -> Day:
        """Play the next day under `tolls`, (links,), which come on top of the network's own."""


@dataclass(frozen=True, eq=False)
class SimulatorSource:
    """How to make a user's simulator."""

    name: str  # "module:attribute"
    make: Callable[[Network], Any]
    cache_key: str | None = None  # under which its days are stored, if they may be
    is_shipped: bool = False  # whether it is tollgym's, of which several can run at once
    reroute: float | None = None  # as it was given
    trust: float = 1.0  # the share of the nominal model's best tolls that controllers post
    workers: int = 1  # the episodes that are played side by side, each in a process of its own
    # By seed, the travel times of days 1 to N without tolls, where they need not be played again.
    untolled: Mapping[int, Floats] = field(default_factory=dict)

    def __getstate__(self) -> CloudpickleWrapper:
        # Worker processes send their environments by pickle, which alone takes no lambda.
        return CloudpickleWrapper(vars(self))  # type: ignore[arg-type]

    def __setstate__(self, state: Any) -> None:
        vars(self).update(state.fn)

    def __deepcopy__(self, memo: Any) -> "SimulatorSource":
        return self


def check_simulator(simulator: Any, reroute: float | None = None) -> SimulatorSource | None:
    """The keyword `simulator`: a class, a function of the network, or "module:attribute"."""
    if simulator is None or isinstance(simulator, SimulatorSource):
        if reroute is not None:
            raise InputError("reroute is for SUMO and UXsim. In tollgym's own days, pass eta")
        return simulator
    is_named = isinstance(simulator, str) and ATTRIBUTE.fullmatch(simulator)
    make = import_attribute(simulator) if is_named else simulator
    if not callable(make):
        is_instance = hasattr(make, "step")
        advice = ". Pass its class, since each episode needs one of its own" if is_instance else ""
        raise InputError(
            'simulator must be a class, a function of the network, or "module:attribute"; got '
            f"{make!r:.60}{advice}"
        )
    named = getattr(make, "func", make)  # inside functools.partial
    named = named if hasattr(named, "__qualname__") else type(named)
    is_shipped = named.__module__.startswith(f"{__package__}.")
    if reroute is not None:
        if not is_shipped:
            raise InputError("reroute is for SUMO and UXsim. Set that in your simulator itself")
        make = partial(make, reroute=reroute)
    key = getattr(named, "__dict__", {}).get("cache_key")  # a subclass is another simulator
    if key is not None and isinstance(make, partial):
        key = repr((key, make.args, make.keywords))
    name = simulator if is_named else f"{named.__module__}:{named.__qualname__}"
    return SimulatorSource(name, make, key and str(key), is_shipped, reroute)
