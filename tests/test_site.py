"""The manual builds without a warning, runs its tutorial, and needs no network."""

import json
import re
import subprocess
import sys
from html.parser import HTMLParser
from pathlib import Path
from urllib.parse import unquote, urlsplit

import pytest

import tollgym
from tollgym.tasks.registry import ALL_TASKS, short_name

DOCS = Path(__file__).parents[1] / "docs"


class Page(HTMLParser):
    """A built page's anchors, the links that a reader can follow, and what it loads."""

    def __init__(self, path):
        super().__init__()
        self.anchors, self.links, self.loads = {""}, [], []
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        attributes = dict(attributes)
        self.anchors.add(attributes.get("id"))
        if address := attributes.get("href") or attributes.get("src"):
            (self.links if tag == "a" else self.loads).append(urlsplit(address))


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("manual") / "site"
    command = [sys.executable, "-m", "sphinx", "-W", "-q", DOCS, folder]
    build = subprocess.run(command, capture_output=True, text=True, check=False)
    assert build.returncode == 0, build.stderr
    return folder


def test_every_link_leads_somewhere_and_nothing_is_loaded_from_the_network(site):
    pages = {path: Page(path) for path in site.rglob("*.html")}
    broken = []
    for path, page in pages.items():
        assert [address for address in page.loads if address.netloc] == [], path
        for address in page.links + page.loads:
            if not address.scheme:
                target = (path.parent / unquote(address.path or path.name)).resolve()
                anchors = pages[target].anchors if target in pages else {address.fragment}
                if not target.is_file() or address.fragment not in anchors:
                    broken.append((path.name, address.geturl()))
    assert broken == []
    for sheet in site.rglob("*.css"):
        assert not re.search(r"(url\(|@import )[\"']?(https?:)?//", sheet.read_text("utf-8")), sheet


def test_every_public_name_and_every_task_has_its_page(site):
    for name in tollgym.__all__:
        assert f"tollgym.{name}" in Page(site / f"generated/reference/{name}.html").anchors
    for name in map(short_name, ALL_TASKS):
        loads = Page(site / f"generated/tasks/{name}.html").loads
        assert sum(name in address.path for address in loads) == 2


def test_the_tutorial_is_stored_without_outputs_and_gives_what_its_text_says(site):
    stored = json.loads((DOCS / "tutorial.ipynb").read_text("utf-8"))
    assert not any(cell.get("outputs") for cell in stored["cells"])
    text = (site / "tutorial.html").read_text("utf-8")
    assert text.count("<img") == str(stored["cells"]).count("plt.show()") > 0
    assert "The mean trip takes 25.00 minutes" in text  # as slow as the bypass
    assert "The best toll is 7.5 minutes" in text  # 500 cars, each delayed by 0.015
    assert float(re.search(r"settles on a toll of (\d+\.\d)", text)[1]) == pytest.approx(
        7.5, abs=1.5
    )
    assert float(re.search(r"interval from (-?\d\.\d+)", text)[1]) > 0
