"""`tollgym list`."""

import click

from tollgym.cli.output import print_rows


@click.command("list")
def list_everything() -> None:
    """List the tasks, the built-in networks and the policies."""
    from tollgym.network.builtin import BUILT_IN
    from tollgym.policies.catalogue import NAMED
    from tollgym.tasks.registry import (
        ALL_TASKS,
        OWN_NETWORK,
        RANDOM_TOWN,
        SUITE,
        SUITE_TOWNS,
        network_name,
    )

    tasks = [(task, network_name(task), meaning) for task, (meaning, _) in ALL_TASKS.items()]
    tasks.append((SUITE, f"{len(SUITE_TOWNS)} towns", "the suite: Town-v0 on each of them"))
    tasks.append((RANDOM_TOWN, "a pool", "Town-v0 in a new town at each reset, for training"))
    tasks.append((OWN_NETWORK, "yours", "takes the keyword network"))
    header = ("task", "network", "what it is")
    print_rows([dict(zip(header, task, strict=True)) for task in tasks], numbers=False)
    print_rows(
        [
            {"network": network.name, "nodes": str(len(network.nodes))}
            | {"links": str(network.num_links), "pairs": str(len(network.demand))}
            for network in (make() for make in BUILT_IN.values())
        ]
    )
    print_rows([{"policy": name, "what it is": NAMED[name]} for name in NAMED], numbers=False)
