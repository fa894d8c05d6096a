"""Any text as LaTeX that prints it, and that compiles with no package under every engine."""

import re
import unicodedata

# In LaTeX's default encoding, these print as other characters. After the \\ that ends a row,
# [ and * would be read as its options.
_MARKS = {"|": r"\textbar{}", '"': r"\texttt{\char34}", "`": r"\`{}", "[": "{[}", "*": "{*}"}
# What pylatexenc writes that needs no package or other font encoding: accents, a few
# letters, and the usual symbols.
_BUILT_IN = re.compile(
    r"\{\\(\W\{?\\?\w?\}?|[uvHrc]\{\\?\w\}|ss|[aAoO][eE]|[oOlLi]|ensuremath\{(-|\\pm)\}"
    r"|text(e[mn]dash|times|rightarrow|degree|euro|quote(left|right)))\}"
)
_GREEK = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ"  # the others look like Latin letters
_NUMBER = re.compile(r"[+-]?[\d,.]+(%| ±[\d.]+)?")


def latex_cell(text: str, may_be_number: bool = False) -> str:
    """One line of text, or a number with its margin as mathematics."""
    if may_be_number and _NUMBER.fullmatch(text):
        return "$" + text.replace(",", "{,}").replace("%", r"\%").replace("±", r"\pm ") + "$"
    source = "".join(map(_character, unicodedata.normalize("NFC", text)))
    return re.sub(r"([-',])(?=\1)", r"\1{}", source)  # a pair would become a dash or a quote


def _character(character: str) -> str:
    from pylatexenc.latexencode import unicode_to_latex  # slow to import

    if character in _MARKS:
        return _MARKS[character]
    source = unicode_to_latex(
        character, replacement_latex_protection="braces-all", unknown_char_warning=False
    )
    if character.isascii() or character in _GREEK or _BUILT_IN.fullmatch(source):
        return source
    # XeLaTeX and LuaLaTeX have \Uchar, and take any character. pdfLaTeX would stop at this one.
    return rf"\ifdefined\Uchar{{}}{character}\else(U+{ord(character):04X})\fi{{}}"
