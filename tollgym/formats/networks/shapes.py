"""GMNS's geometry.csv, which holds the shapes that links name by `geometry_id`."""

from dataclasses import replace

from tollgym.formats.tables.containers import File
from tollgym.formats.tables.delimited import Table, expect_table
from tollgym.formats.tables.fields import as_node, is_blank
from tollgym.formats.tables.read_log import ReadLog
from tollgym.formats.tables.spellings import LINKS
from tollgym.formats.tables.text import read_text
from tollgym.support.errors import InputError, first_few

_COLUMNS = {name: LINKS[name] for name in ("geometry_id", "geometry")}


def with_shapes(links: Table, file: File | None, log: ReadLog) -> Table:
    """The table of links, with the file's shape wherever a link has none of its own.

    Only maps need shapes, so a bad file does not stop the network from loading.
    """
    if file is None or "geometry_id" not in links.columns:
        return links
    try:
        table = expect_table(read_text(file, log), _COLUMNS, list(_COLUMNS), "a table of shapes")
    except InputError as error:
        log.doubts.append(f"{error}. Going on without its shapes")
        return links
    table.log_columns()
    known = {as_node(row["geometry_id"]): row["geometry"] for _, row in table.rows()}
    shapes, missing = [], []
    for (_, shape), (_, name) in zip(*map(links.fields, ("geometry", "geometry_id")), strict=True):
        is_wanted = is_blank(shape) and not is_blank(name)
        shapes.append(known.get(as_node(name), "") if is_wanted else shape)
        missing += [name] * (is_wanted and as_node(name) not in known)
    if missing:
        doubt = f"there is no geometry_id {first_few(missing)}, so those links are drawn straight"
        table.text.warn(table.header_line, doubt)
    return replace(links, columns=links.columns | {"geometry": shapes})
