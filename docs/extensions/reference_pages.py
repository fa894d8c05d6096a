"""Write a page for each public name from its docstring, and link the manual's mentions to it."""

import inspect
import re
import shutil
from typing import Any

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx

import tollgym
from repository_pages import GENERATED, write_page
from tollgym.tasks.registry import ALL_TASKS, short_name

FOLDER = GENERATED / "reference"
NAMES = [name for name in dir(tollgym) if not name.startswith("_")]
GROUPS = {  # by the package that defines a name
    "Environments": ("envs", "towns", "simulators"),
    "Policies": ("policies",),
    "Scores": ("evaluation", "scores"),
    "Networks": ("network", "formats", "tasks"),
    "Equilibria and dynamics": ("assignment", "dynamics"),
    "Schemes and calibration": ("appraisal", "estimation"),
    "Plots and reports": ("plots", "reports"),
    "Errors": ("support",),
}
GROUP_OF = {package: group for group, packages in GROUPS.items() for package in packages}
PAGES = {name: f"generated/reference/{name}" for name in NAMES} | {
    short_name(task): f"generated/tasks/{short_name(task)}" for task in ALL_TASKS
}
HIDDEN_COLON = "\0"
NOT_FOR_USERS = ("set_wrapper_attr", "close_extras")  # Gymnasium calls these


def own_members(thing: type) -> list[str]:
    """The methods and properties that tollgym itself documents, inherited ones included."""
    names = [
        name
        for owner in thing.__mro__
        if owner.__module__.startswith("tollgym")
        for name, member in vars(owner).items()
        if name[0] != "_" and inspect.isroutine(getattr(member, "fget", member)) and member.__doc__
    ]
    return sorted(set(names) - set(NOT_FOR_USERS))


def write_pages(app: Sphinx) -> None:
    shutil.rmtree(FOLDER, ignore_errors=True)
    for name in NAMES:
        thing = getattr(tollgym, name)
        directive = f".. autofunction:: tollgym.{name}"
        if inspect.isclass(thing):
            directive = f".. autoclass:: tollgym.{name}"
            if members := own_members(thing):
                directive += f"\n   :members: {', '.join(members)}"
        title = f"{name}\n{'=' * len(name)}"
        write_page(FOLDER / f"{name}.rst", f"{title}\n\n{directive}\n")


def list_names(app: Sphinx, page: str, source: list[str]) -> None:
    """Add the names to reference.md, each with the first paragraph of its docstring."""
    if page != "reference":
        return
    grouped: dict[str, list[str]] = {group: [] for group in GROUPS}
    for name in NAMES:
        grouped[GROUP_OF[getattr(tollgym, name).__module__.split(".")[1]]].append(name)
    for group, names in grouped.items():
        source[0] += f"\n## {group}\n\n| name | summary |\n|---|---|\n"
        for name in names:
            summary = getattr(tollgym, name).__doc__.split("\n\n")[0]
            source[0] += f"| `{name}` | {' '.join(summary.split())} |\n"
        pages = "\n".join(PAGES[name] for name in names)
        source[0] += f"\n```{{toctree}}\n:hidden:\n\n{pages}\n```\n"


def hide_colons(app: Sphinx, kind: str, *about: Any) -> None:
    """Napoleon would take the words before a colon in a property or a result for its type."""
    lines = about[-1]
    for number, line in enumerate(lines):
        if kind == "property" or lines[number - 1] == "Returns:":
            lines[number] = line.replace(":", HIDDEN_COLON)


def escape_markup(app: Sphinx, *about: Any) -> None:
    """Docstrings write |x| for a size and `Name`s for a plural, which Sphinx would misread."""
    lines = about[-1]
    lines[:] = [line if line.startswith((">>>", "...")) else escaped(line) for line in lines]


def escaped(line: str) -> str:
    parts = re.sub(r"(`\w+`)s\b", r"\1\\ s", line.replace(HIDDEN_COLON, ":")).split("`")
    parts[::2] = [text.replace("|", r"\|") for text in parts[::2]]
    return "`".join(parts)


def link_mentions(app: Sphinx, document: nodes.document) -> None:
    """Link inline code that is a public name, or a task's id, to its page."""
    linked = (nodes.reference, addnodes.pending_xref, addnodes.download_reference, nodes.title)
    for code in list(document.findall(nodes.literal)):
        page = PAGES.get(code.astext().removeprefix("tollgym.").removeprefix("tollgym/"))
        is_free = not any(isinstance(up, linked) for up in (code.parent, code.parent.parent))
        if page and page != app.env.docname and is_free:
            address = app.builder.get_relative_uri(app.env.docname, page)
            link = nodes.reference(refuri=address, internal=True)
            code.replace_self(link)
            link += code


def setup(app: Sphinx) -> None:
    app.connect("builder-inited", write_pages)
    app.connect("source-read", list_names)
    app.connect("autodoc-process-docstring", hide_colons, priority=100)
    app.connect("autodoc-process-docstring", escape_markup, priority=900)
    app.connect("doctree-read", link_mentions)
