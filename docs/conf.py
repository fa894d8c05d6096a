"""Sphinx's settings. Build the site with `sphinx-build -W docs build/site`."""

import sys
from pathlib import Path

from sphinx.application import Sphinx

import tollgym

sys.path.insert(0, str(Path(__file__).with_name("extensions")))

project = "tollgym"
release = tollgym.__version__
extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_copybutton",
    "repository_pages",
    "reference_pages",
    "task_pages",
]
exclude_patterns = ["**.ipynb_checkpoints"]

myst_heading_anchors = 4  # the anchors that a repository host makes, so one link serves both
smartquotes_action = "D"  # only dashes: the quotes in docstrings are Python's
highlight_language = "text"

nb_execution_mode = "force"
nb_execution_raise_on_error = True
nb_execution_timeout = 600  # the first run compiles
nb_merge_streams = True

default_role = "literal"  # docstrings mark code with single backticks
autodoc_typehints = "none"  # the docstrings give shapes and units, which say more
autodoc_member_order = "groupwise"
autodoc_preserve_defaults = True
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_param = False
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"tollgym {release}"
html_static_path = ["static"]
html_css_files = ["site.css"]
html_copy_source = False
html_show_copyright = False
copybutton_exclude = ".linenos, .gp, .go"

# The sidebar. It is kept out of index.md, where a repository host would show it as code.
COPIES = "generated/repository"
HOW_TO = ("train", "publish", "reward", "controller", "simulator", "sumo", "cordon", "counts")
CONTENTS = {
    "Start": ["Tutorial <tutorial>", f"The study <{COPIES}/baselines/README>", "glossary"],
    "How to": [f"how-to/{name}" for name in HOW_TO],
    "The benchmark": ["model", "environments", "tasks", "keywords", "simulators"],
    "Policies": ["policies", "graph", "training"],
    "Networks and schemes": ["networks", "files", "periods", "schemes", "calibration"],
    "Look up": ["reference", "command-line", "pictures", f"Examples <{COPIES}/examples>"],
    "The project": ["performance", "architecture", f"Changes <{COPIES}/CHANGELOG>"],
}


def add_contents(app: Sphinx, page: str, source: list[str]) -> None:
    if page == "index":
        for caption, pages in CONTENTS.items():
            entries = "\n".join(pages)
            source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{entries}\n```\n"


def setup(app: Sphinx) -> None:
    app.connect("source-read", add_contents)
