"""`tollgym list`."""

import click

from tollgym.cli.output import print_table, say


@click.command("list")
def list_everything() -> None:
    """List the tasks, the built-in networks and the policies."""
    from tollgym.network.builtin import BUILT_IN
    from tollgym.policies.catalogue import NAMED
    from tollgym.tasks.registry import ALL_TASKS, OWN_NETWORK, SUITE, SUITE_TOWNS, network_name

    tasks = [(task, network_name(task), meaning) for task, (meaning, _) in ALL_TASKS.items()]
    tasks.append((SUITE, f"{len(SUITE_TOWNS)} towns", "the suite: Town-v0 on each of them"))
    tasks.append((OWN_NETWORK, "yours", "takes the keyword network"))
    print_table(("task", "network", "what it is"), tasks, numbers=False)
    say()
    networks = [make() for make in BUILT_IN.values()]
    sizes = [(n.name, *(str(len(x)) for x in (n.nodes, n.links, n.demand))) for n in networks]
    print_table(("network", "nodes", "links", "pairs"), sizes, numbers=True)
    say()
    print_table(("policy", "what it is"), NAMED.items(), numbers=False)
