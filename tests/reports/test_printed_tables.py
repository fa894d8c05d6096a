"""Comparisons and schemes in a terminal, a notebook, pandas, Markdown and LaTeX."""

import re
import sys
from xml.etree import ElementTree

import pytest
from markdown_it import MarkdownIt  # which rich depends on
from rich.cells import cell_len

import tollgym
from helpers import cli
from tollgym.support.latex import latex_cell

NAMES = [
    "[a](b)", "*a* _b_ `c` ~~d~~", "a|b\\|c\\", "<b>&amp;", "$x^2$ 5% #1 {}", "β-Zürich 东京",
    "two\nlines\x1b[31m", "[/bold]",
]  # fmt: skip
SHOWN = [name.replace("\n", r"\n").replace("\x1b", r"\x1b") for name in NAMES]


@pytest.fixture(scope="module")
def comparison():
    policies = dict.fromkeys(NAMES, "static")
    return tollgym.evaluate("Braess-v0", policies, episodes=2, max_episode_steps=20)


def cells(html):
    rows = ElementTree.fromstring(html).iter("tr")
    return [[cell.text or "" for cell in row] for row in rows]


def test_a_comparison_prints_as_a_table_whose_columns_line_up(comparison):
    assert str(comparison) == repr(comparison)
    table = str(comparison).split("\n\n")[1].splitlines()
    assert len(set(map(cell_len, table))) == 1
    assert [line.split("  ")[0] for line in table[2:]] == SHOWN
    assert f"{comparison[NAMES[0]].score:.3f} ±" in table[2]
    assert "\x1b" not in str(comparison)


def test_a_notebook_and_markdown_show_the_same_cells_with_names_as_text(comparison):
    in_notebook = cells(comparison._repr_html_())
    assert [row[0] for row in in_notebook] == ["policy", *SHOWN]
    assert "mathjax_ignore" in comparison._repr_html_()
    markdown = comparison.to_markdown()
    assert cells(MarkdownIt().enable(["table", "strikethrough"]).render(markdown)) == in_notebook
    assert "$" not in markdown


def test_a_frame_has_the_numbers(comparison):
    pytest.importorskip("pandas")
    frame = comparison.to_frame()
    assert list(frame.index) == NAMES
    assert frame.loc[NAMES[0], "score_low"] == comparison[NAMES[0]].score_low
    assert (frame["episodes"].tolist(), frame["runs"].sum()) == ([2] * len(NAMES), 0)


def test_without_pandas_a_frame_says_what_to_install(comparison, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match="pip install pandas"):
        comparison.to_frame()


def test_latex_has_a_line_for_each_row_and_a_cell_for_each_column(comparison):
    first, *lines, last = comparison.to_latex().splitlines()
    assert (first, last) == (r"\begin{tabular}{lrrrrrrr}", r"\end{tabular}")
    rows = [re.split(r"(?<!\\)&", line) for line in lines if line != r"\hline"]
    assert [len(row) for row in rows] == [8] * (1 + len(NAMES))
    row = comparison[NAMES[0]]
    assert rows[1][1] == rf" ${row.score:.3f} \pm {row.score_high - row.score:.3f}$ "


@pytest.mark.parametrize(
    ("text", "source"),
    [
        ("[a]", "{[}a]"),
        ("*a", "{*}a"),
        ("a_b & 5% #1 $x$ {}", r"a{\_}b {\&} 5{\%} {\#}1 {\$}x{\$} {\{}{\}}"),
        (r"\x~^", r"{\textbackslash}x{\textasciitilde}{\textasciicircum}"),
        ("<|>", r"{\ensuremath{<}}\textbar{}{\ensuremath{>}}"),
        ("a---b", "a-{}-{}-b"),
        ("λΔ Zu\u0308rich ß", r"{\ensuremath{\lambda}}{\ensuremath{\Delta}} Z{\"u}rich {\ss}"),
        ("ą", r"\ifdefined\Uchar{}ą\else(U+0105)\fi{}"),  # \k needs another font encoding
        ("东", r"\ifdefined\Uchar{}东\else(U+4E1C)\fi{}"),
        ("-1", "-1"),
    ],
)
def test_a_name_is_escaped_for_latex(text, source):
    assert latex_cell(text) == source


def test_a_name_in_a_header_is_no_markup_in_the_terminal():
    flags = ["--runs", "[/bold]=static,delta", "--published", "--episodes", 2]
    assert "lead of [/bold]" in cli("compare", "Braess-v0", *flags).stdout


def test_a_scheme_shows_its_tables_with_names_as_text():
    ends = (NAMES[3], NAMES[6])
    roads = tollgym.Network([ends, ends], tollgym.Affine([1, 2], 1), {ends: 3}, name="<i>")
    scheme = tollgym.appraise(roads, [0.5, 0], beta=float("inf"))
    assert str(scheme) == repr(scheme)
    assert re.search(r"crossings of charged links +2\.0000 +1\.7500 +-12\.50%", str(scheme))
    shown = cells(scheme._repr_html_())
    assert ["crossings of charged links", "2.0000", "1.7500", "-12.50%"] in shown
    assert any(SHOWN[3] in row[0] and SHOWN[6] in row[0] for row in shown)
    assert "<i>" not in scheme._repr_html_()


@pytest.mark.parametrize(("network", "is_cut"), [("sioux-falls", True), ("nine-node", False)])
def test_a_scheme_says_when_it_leaves_out_origins(network, is_cut):
    text = " ".join(str(tollgym.appraise(tollgym.load_network(network), {0: 1.0})).split())
    assert ("Of the 24 origins, the 3 at each end" in text) == is_cut == ("origins," in text)
