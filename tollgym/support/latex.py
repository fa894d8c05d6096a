"""Any text as LaTeX that prints it, and that compiles with no package under every engine."""

import re
import unicodedata

# In LaTeX's default encoding, several ASCII characters print as others. After the \\ that ends a
# row, [ and * would be read as its options.
_SYMBOLS = {mark: f"\\{mark}" for mark in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\`{}",
    "[": "{[}",
    "*": "{*}",
    "±": r"$\pm$",
    "×": r"$\times$",
    "−": "$-$",
    "→": r"$\to$",
    "–": r"\textendash{}",
    "—": r"\textemdash{}",
}
_LETTERS = zip("ßæÆœŒøØłŁı", ["ss", "ae", "AE", "oe", "OE", "o", "O", "l", "L", "i"], strict=True)
_SYMBOLS |= {letter: f"\\{name}{{}}" for letter, name in _LETTERS}
for _letter in "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ":
    _name = unicodedata.name(_letter).split()[-1].replace("LAMDA", "LAMBDA")
    _SYMBOLS[_letter] = f"$\\{_name.lower() if _letter.islower() else _name.title()}$"
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327",
        "`'^~=u.\"rHvc",
        strict=True,
    )
)
_NUMBER = re.compile(r"[+-]?[\d,.]+(%| ±[\d.]+)?")


def latex_cell(text: str, may_be_number: bool = False) -> str:
    """One line of text, or a number with its margin as mathematics."""
    if may_be_number and _NUMBER.fullmatch(text):
        return "$" + text.replace(",", "{,}").replace("%", r"\%").replace("±", r"\pm ") + "$"
    source = "".join(map(_character, unicodedata.normalize("NFC", text)))
    return re.sub(r"([-',])(?=\1)", r"\1{}", source)  # a pair would become a dash or a quote


def _character(character: str) -> str:
    if character in _SYMBOLS or character.isascii():
        return _SYMBOLS.get(character, character)
    parts = unicodedata.normalize("NFD", character)
    if parts[0].isascii() and parts[0].isalpha() and parts[1:] in _ACCENTS:
        return f"\\{_ACCENTS[parts[1:]]}{{{parts[0]}}}"
    # XeLaTeX and LuaLaTeX have \Uchar, and take any character. pdfLaTeX would stop at this one.
    return rf"\ifdefined\Uchar{{}}{character}\else(U+{ord(character):04X})\fi{{}}"
