"""Make the links that leave docs/ work in the built site.

Pages link to examples, source files and the study by their paths, as a repository host needs.
Each such file gets a page under generated/repository, and the links are pointed at that page.
"""

import os
import re
import shutil
from pathlib import Path

from sphinx.application import Sphinx

DOCS = Path(__file__).resolve().parents[1]
ROOT = DOCS.parent
GENERATED = DOCS / "generated"
COPIES = GENERATED / "repository"
IN_CONTENTS = ("baselines/README.md", "CHANGELOG.md", "examples")
# Files of these kinds are shown. Sphinx offers the others as downloads.
LANGUAGES = {".py": "python", ".toml": "toml", ".cff": "yaml", ".csv": "text", "": "text"}
LINK = re.compile(r"(?<=\]\()(?![a-z]+:|#)[^)#\s]+")


def write_page(path: Path, text: str) -> None:
    """Write a generated page."""
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, "utf-8")


def relinked(text: str, folder: Path, page: Path) -> str:
    """Markdown whose links start from `folder`, with its links as the site's `page` needs them."""

    def in_site(link: re.Match[str]) -> str:
        target = Path(os.path.normpath(folder / link[0]))
        if target.exists() and not target.is_relative_to(DOCS):  # Sphinx warns of a missing one
            target = copy_of(target)
        return Path(os.path.relpath(target, page.parent)).as_posix()

    return LINK.sub(in_site, text)


def copy_of(path: Path) -> Path:
    """The page that shows a file or a folder of the repository, or else the file itself."""
    if path.is_file() and path.suffix not in (".md", *LANGUAGES):
        return path
    name = path.relative_to(ROOT).as_posix()
    page = COPIES / f"{name.removesuffix('.md')}.md"
    if page.exists():
        return page
    write_page(page, "")  # pages may link to each other
    if path.is_dir():
        text = relinked(f"# {name}/\n\n{listing(path)}", path, page)
    elif path.suffix == ".md":
        text = relinked(path.read_text("utf-8"), path.parent, page)
    else:
        text = f"# {name}\n\n``````{LANGUAGES[path.suffix]}\n{path.read_text('utf-8')}\n``````\n"
    write_page(page, f"---\norphan: true\n---\n{text}")
    return page


def listing(folder: Path) -> str:
    """A list of a folder's files, with the first line of each script's docstring."""
    lines = []
    for path in sorted(folder.rglob("*")):
        if path.is_file() and "__pycache__" not in path.parts:
            name = path.relative_to(folder).as_posix()
            summary = path.suffix == ".py" and re.match(r'"""([^"\n]+)', path.read_text("utf-8"))
            lines.append(f"- [{name}]({name})" + (f": {summary[1]}" if summary else ""))
    return "\n".join(lines)


def copy_linked_files(app: Sphinx) -> None:
    """Write the copies before Sphinx looks for its pages."""
    shutil.rmtree(COPIES, ignore_errors=True)
    for name in IN_CONTENTS:
        copy_of(ROOT / name)
    for page in [*DOCS.rglob("*.md"), *DOCS.glob("*.ipynb")]:
        if not page.is_relative_to(GENERATED):
            relinked(page.read_text("utf-8"), page.parent, page)


def relink_page(app: Sphinx, name: str, source: list[str]) -> None:
    """Point a page's links at the copies, as Sphinx reads it."""
    page = DOCS / name
    if not page.is_relative_to(GENERATED):
        source[0] = relinked(source[0], page.parent, page)


def setup(app: Sphinx) -> None:
    app.connect("builder-inited", copy_linked_files, priority=100)
    app.connect("source-read", relink_page, priority=100)
