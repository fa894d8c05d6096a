"""The options that several commands share."""

import json
import os
import re
from collections.abc import Callable
from typing import Any, TypeVar

import click

from tollgym.support.errors import InputError

F = TypeVar("F", bound=Callable[..., Any])

_OF_PERIODS = ("periods", "period_beta")
LINK_FORMS = "id=ID, FROM:TO or indices from 0, with commas between, or a CSV file"


class CommaList(click.ParamType):
    """Values with commas between them."""

    name = "a,b,..."

    def __init__(self, item: Callable[[str], Any] = str, unwrap: bool = False) -> None:
        self._item, self._unwrap = item, unwrap

    def convert(self, value: Any, param: Any, ctx: Any) -> Any:
        """A list or, with `unwrap`, the value itself if there is only one."""
        try:
            items = [self._item(part.strip()) for part in value.split(",") if part.strip()]
        except ValueError:
            self.fail(f"expected {self._item.__name__}s with commas between; got {value!r}")
        return items[0] if self._unwrap and len(items) == 1 else items


class Links(click.ParamType):
    """Links with commas between them, or a CSV file of them.

    A link is 7 or index=7 by its index, id=7 by its id, or 101:102 by its ends.
    """

    name = "a,b,...|FILE"

    def convert(self, value: Any, param: Any, ctx: Any) -> Any:
        """A list, or the path."""
        is_list = not value.strip("0123456789-, ")
        if not is_list and (os.path.exists(value) or value.lower().endswith(".csv")):
            return value
        return [self._link(part.strip()) for part in value.split(",") if part.strip()]

    def _link(self, part: str) -> Any:
        from tollgym.network.network import LinkIndex

        if part.startswith("id="):
            return part.removeprefix("id=")
        if number := re.fullmatch(r"(index=)?([+-]?\d{1,18})", part):
            return LinkIndex(number[2]) if number[1] else int(number[2])
        if part.count(":") != 1:
            self.fail(f"expected {LINK_FORMS}; got {part!r}")
        return part.split(":")


class ShareOrLinks(Links):
    """A number with a decimal point, or else links."""

    name = "SHARE|a,b,...|FILE"

    def convert(self, value: Any, param: Any, ctx: Any) -> Any:
        """The share, a list, or the path."""
        is_share = re.fullmatch(r"\d*\.\d+|\d+\.", value.strip())
        return float(value) if is_share else super().convert(value, param, ctx)


class Json(click.ParamType):
    """A JSON value."""

    name = "json"

    def convert(self, value: Any, param: Any, ctx: Any) -> Any:
        """The parsed value."""
        try:
            return json.loads(value)
        except ValueError as error:
            self.fail(f"expected JSON, such as true or '{{\"name\": 0.1}}'; got {value!r}: {error}")


class JsonOrFiles(Json):
    """A JSON value, or the word files."""

    name = "JSON|files"

    def convert(self, value: Any, param: Any, ctx: Any) -> Any:
        """The word, or the parsed value."""
        if value.strip().startswith(("{", "[", "null")):
            return super().convert(value, param, ctx)
        if value != "files":
            example = '{"peak": {"demand": 1}, "late": {"demand": 0.6, "hours": 2}}'
            self.fail(f"expected the word files, or JSON such as '{example}'; got {value!r}")
        return value


def together(*options: Callable[[F], F]) -> Callable[[F], F]:
    """Several options as one decorator."""

    def decorate(command: F) -> F:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


def _feature(name: str, meaning: str) -> Callable[[F], F]:
    text = f"{meaning} Alone, it takes the default settings."
    return click.option(name, type=Json(), is_flag=False, flag_value="true", help=text)


loading_options = together(
    click.option("--demand", metavar="FILE[:NAME]|gravity", help="In place of the network's own."),
    click.option("--distance-weight", type=float, help="Time added for each unit of length."),
    click.option(
        "--toll-weight", type=float, help="The time that a unit of the files' tolls is worth."
    ),
    click.option(
        "--drop-unreachable", is_flag=True, default=None, help="Drop pairs with no route."
    ),
    click.option(
        "--length-unit", metavar="foot|meter|kilometer|mile", help="Of the files' lengths."
    ),
    click.option("--time-unit", metavar="second|minute|hour", help="Where the files name none."),
    click.option("--encoding", metavar="NAME", help="Of files that are not Unicode."),
    click.option("--decimal", metavar=".|,", help="The files' decimal mark."),
    click.option("--centroids", metavar="auto|zones|none", help="Nodes that no route passes."),
    click.option("--capacity", metavar="lane|total", help="What the capacity column is of."),
    click.option("--default-capacity", type=float, help="Of a lane, where it is blank or 0."),
    click.option("--congestion", type=float, help="Of gravity demand: delay over free-flow time."),
    click.option(
        "--periods",
        type=JsonOrFiles(),
        metavar="JSON|files",
        help='For each name, {"demand", "hours"}; or those of the files\' settings.',
    ),
    click.option("--period-beta", type=float, help="How sharply travellers choose their period."),
    click.option(
        "--ignore",
        type=CommaList(),
        multiple=True,
        callback=lambda _, __, lists: [name for names in lists for name in names] or None,
        help="Columns and files to go on without.",
    ),
)

network_options = together(
    click.option("--beta", type=float, help="How sharply travellers tell costs apart."),
    click.option("--routes", metavar="auto|all|efficient|detours", help="The route set."),
    click.option(
        "--elasticity", type=Json(), help="A number, or a list of [origin, destination, number]."
    ),
    click.option("--town", type=int, help="The town of Town-v0."),
    loading_options,
)

environment_options = together(
    network_options,
    click.option(
        "--eta", type=CommaList(float, True), metavar="LOW,HIGH", help="The range of eta."
    ),
    click.option("--update-rate", type=CommaList(float, True), help="K, or one for each node."),
    click.option("--initial", metavar="equilibrium|uniform|random", help="The first day's shares."),
    click.option("--tollable", type=Links(), help=f"The links that may have a toll: {LINK_FORMS}."),
    click.option("--max-toll", type=float, help="The highest toll."),
    click.option("--objective", metavar="social_cost|travel_time", help="The cost that counts."),
    click.option(
        "--action-mode", metavar="level|change|residual|offset", help="What an action means."
    ),
    click.option("--max-change", type=float, help="A toll's largest daily move, over max_toll."),
    click.option("--reward", metavar="share|saving", help="What a step's reward measures."),
    click.option("--classes", type=Json(), help='A list of {"share", "value_of_time"}.'),
    _feature("--shocks", "Drifting demand and incidents."),
    _feature("--blind", "Hidden latencies and beta, and noisy sensors."),
    _feature("--rogue", "A hidden share of rogue travellers."),
    click.option(
        "--memory",
        type=CommaList(float, True),
        metavar="M|LOW,HIGH",
        help="The weight of the past.",
    ),
    click.option(
        "--sensors",
        type=ShareOrLinks(),
        help="A share such as 0.5 for the busiest links, or links.",
    ),
    click.option("--prices", type=Json(), help="For each name, {link: weight}: see the manual."),
    click.option("--review-days", type=int, help="The days that one action lasts."),
    click.option("--simulator", metavar="MODULE:ATTRIBUTE", help="Your own, in place of the day."),
    click.option("--reroute", type=float, help="In SUMO or UXsim, the share who choose each day."),
)


def resolve(
    target: str, options: dict[str, Any], suite: bool = False
) -> tuple[Any, dict[str, Any]]:
    """The network that a task or a path stands for, and the environment's other keywords.

    With `suite`, the suite's name is allowed, and is given back in place of a network.
    """
    from tollgym.formats.with_periods import in_periods
    from tollgym.network.network import Network
    from tollgym.simulators.protocol import SUMO
    from tollgym.tasks.keywords import network_or_town
    from tollgym.tasks.load import is_scenario, load_network
    from tollgym.tasks.targets import is_many_towns, keywords_for

    given = {name: value for name, value in options.items() if value is not None}
    of_files = [name for name in load_network.__kwdefaults__ or () if name not in _OF_PERIODS]
    loading = {name: given.pop(name) for name in of_files if name in given}
    network: Any = target
    if not (suite and is_many_towns(target)):
        given = keywords_for(target, given)
        network = network_or_town(given.pop("network", None), given.pop("town", None))
        if network is None:
            raise InputError(f"{target} has no network of its own: give the network's path instead")
        day = {name: given.pop(name, None) for name in _OF_PERIODS}  # a task's own too
        if is_scenario(network):
            given.setdefault("simulator", SUMO)
        if not isinstance(network, Network):
            return load_network(network, **loading, **day), given
        network = in_periods(network, **day)
    if loading:
        raise InputError(f"--{next(iter(loading)).replace('_', '-')} does not apply to a town")
    return network, given
