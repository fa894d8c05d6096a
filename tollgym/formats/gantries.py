"""A list of links in a CSV file, such as `Scheme.save` writes."""

from pathlib import Path

from tollgym.formats.containers import on_disk
from tollgym.formats.delimited import expect_table
from tollgym.formats.fields import as_node
from tollgym.formats.text import Dialect, read_text
from tollgym.network.network import Network

_COLUMNS = {"link": ["link"], "from": ["from"], "to": ["to"]}


def read_gantries(path: Path, network: Network) -> list[int]:
    """The column `link`. Any `from` and `to` must be that link's ends in this network."""
    text, links = read_text(on_disk(path.expanduser()), Dialect()), []
    table = expect_table(text, _COLUMNS, ["link"], "gantries")
    for row, (line, link) in enumerate(
        zip(table.lines, map(as_node, table.columns["link"]), strict=True)
    ):
        if not (isinstance(link, int) and 0 <= link < network.num_links):
            raise text.error(
                line, f"link must be from 0 to {network.num_links - 1}; found {link!r:.40}"
            )
        for column, node in zip(("from", "to"), network.links[link], strict=True):
            if column not in table.columns:
                continue
            field, name = table.columns[column][row], " ".join(str(node).split())
            # The writer puts an apostrophe before what a spreadsheet would take for a formula.
            spellings = (" ".join(own.split()) for own in (field, field.removeprefix("'")))
            if name not in spellings and as_node(field) != node:
                tail, head = network.links[link]
                raise text.error(
                    line,
                    f"link {link} of {network.name} is {tail!r} → {head!r}, but {column} is "
                    f"{field!r:.40}. Was this file made for another network?",
                )
        links.append(link)
    text.notebook.warn()
    return links
