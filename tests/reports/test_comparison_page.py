import csv
import re
from html.parser import HTMLParser

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text

import tollgym
from helpers import cli
from tollgym.reports import comparison_text

NAMES = ["<script>", "$x_$", "[bold]", "=1+1"]


@pytest.fixture(scope="module")
def comparison():
    a, b, c, d = NAMES
    links = [(a, b), (a, c), (b, d), (c, d), (b, c)]
    latency = tollgym.Affine([0, 2, 2, 0, 0.1], [1, 0, 0, 1, 0])
    network = tollgym.Network(links, latency, {(a, d): 1.5}, name="<script>")
    policies = dict.fromkeys(NAMES, "static") | {"none": "none"}
    return tollgym.evaluate(network, policies, episodes=2, max_episode_steps=20)


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.links, self.texts = [], [], []
        self.feed(source)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append((self.tags[-1] if self.tags else "", data))


def test_the_report_opens_with_the_verdict_works_offline_and_keeps_names_as_text(
    comparison, tmp_path
):
    tollgym.write_report(comparison, tmp_path / "report.html")
    page = Page((tmp_path / "report.html").read_text("utf-8"))
    assert page.tags[page.tags.index("body") + 1] == "h1"
    assert ("h1", comparison_text.verdict(comparison)) in page.texts
    assert "script" not in page.tags
    assert {("td", name) for name in NAMES} <= set(page.texts)
    assert len(page.links) == 2 + 4 + 4 + 2
    assert all(link.startswith("data:image/png") for link in page.links)


@pytest.mark.parametrize(
    "plot",
    [
        tollgym.plot_scores,
        tollgym.plot_costs,
        lambda c, ax: tollgym.plot_against_marginal(c, "$x_$", ax=ax),
        lambda c, ax: tollgym.plot_by_day(c.network, c["$x_$"].tolls, ax=ax),
        lambda c, ax: tollgym.plot_network(
            c.network, c["$x_$"].flows[-1], c["$x_$"].tolls[-1], ax=ax
        ),
    ],
)
def test_plots_return_their_labelled_axes_and_draw_names_as_text(plot, comparison):
    ax = Figure().add_subplot()
    assert plot(comparison, ax=ax) is ax
    ax.figure.draw_without_rendering()  # "$x_$" as mathematics would raise
    assert ax.get_xlabel()
    assert any(r"\$x_\$" in text.get_text() for text in ax.findobj(Text))


def test_trajectories_are_tidy_and_hold_no_formula(comparison, tmp_path):
    comparison.save_trajectories(tmp_path / "days.csv")
    with open(tmp_path / "days.csv", newline="", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 5 * 21 * 5
    assert not any(cell.startswith("=") for row in rows for cell in row.values())
    chosen = [row for row in rows if (row["policy"], row["link"]) == ("'=1+1", "2")]
    assert {(row["from"], row["to"]) for row in chosen} == {("$x_$", "'=1+1")}
    np.testing.assert_array_equal(
        [float(r["flow"]) for r in chosen], comparison["=1+1"].flows[:, 2]
    )


def test_names_stay_text_in_the_terminal(tmp_path):
    names = [*NAMES, "\x1b[31mred"]
    rows = "".join(f"{name},[/end],1,1\n" for name in names)
    (tmp_path / "links.csv").write_text(f"from,to,constant,slope\n{rows}")
    (tmp_path / "demand.csv").write_text("origin,destination,demand\n[bold],[/end],1\n")
    output = cli("solve", tmp_path).stdout
    assert all(
        re.search(rf"{re.escape(name)} +\[/end\]", output) for name in [*NAMES, r"\x1b[31mred"]
    )
