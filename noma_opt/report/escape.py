"""Keep the names that users supply as plain text in every output."""

import re
import unicodedata

import pandas as pd

_LATEX = {
    **{character: "\\" + character for character in "&%$#_{}"},
    **{character: f"{{{character}}}" for character in "[]*"},  # these would extend a preceding \\
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}
# pdflatex reads these letters and marks in any font. It stops at most other characters.
_PLAIN_LATEX = "ßæÆøØœŒłŁıµ°§–—‘’“”…"
_GREEK = (
    "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi o pi rho varsigma "
    "sigma tau upsilon varphi chi psi omega"
)
_CAPITALS = "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
_SIGNS = (
    "pm times div cdot leq geq neq approx sim infty to leftarrow uparrow downarrow ast dagger "
    "surd sum ell partial nabla in epsilon phi prime"
)
_MATHEMATICS = {
    character: f"\\{name}"
    for characters, names in (
        ("αβγδεζηθικλμνξοπρςστυφχψω", _GREEK),
        ("ΓΔΘΛΞΠΣΥΦΨΩ", _CAPITALS),
        ("±×÷·≤≥≠≈∼∞→←↑↓∗†√∑ℓ∂∇∈ϵϕ′", _SIGNS),
    )
    for character, name in zip(characters, names.split(), strict=True)
} | {"ο": "o", "−": "-"}


def one_line(text: str) -> str:
    """Replace control characters, which a terminal would obey, by spaces."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", text)


def latex(text: str) -> str:
    """Escape text for LaTeX, so that it compiles in pdflatex with no package."""
    return "".join(map(_latex_character, unicodedata.normalize("NFC", one_line(text))))


def _latex_character(character: str) -> str:
    if character.isascii() or character in _PLAIN_LATEX:
        return _LATEX.get(character, character)
    if character in _MATHEMATICS:
        return f"${_MATHEMATICS[character]}$"
    kind, *parts = unicodedata.decomposition(character).split() or [""]
    if character < "\u0180" and parts and kind[0] != "<" and parts != ["0328"]:
        return character  # a Latin letter with an accent, other than a tail
    simpler = unicodedata.normalize("NFKC", character)
    if simpler != character:
        command = {"<super>": r"\textsuperscript", "<sub>": r"\textsubscript"}.get(kind, "")
        return f"{command}{{{latex(simpler)}}}"
    # XeLaTeX and LuaLaTeX print it, given a font that has it. pdflatex prints its number.
    return rf"\ifdefined\Umathchar {character}\else{{[U+{ord(character):04X}]}}\fi{{}}"


def markdown(text: str) -> str:
    """Escape text for a Markdown table."""
    return re.sub(r"([\\`*_\[\]<>|$&])", r"\\\1", one_line(text))


def plot_label(text: str) -> str:
    """Escape text for Matplotlib, which reads $ as mathematics and hides labels led by _."""
    return re.sub("^_", " _", one_line(text).replace("$", r"\$"))


def spreadsheet_safe(frame: pd.DataFrame) -> pd.DataFrame:
    """Put an apostrophe before any text, in a cell or a header, that would run as a formula."""
    safe = frame.copy(deep=False)
    for name in frame.select_dtypes(exclude=["number", "bool"]):
        safe[name] = _as_text(frame[name])
    return safe.rename(columns=_defused)


def _as_text(column: pd.Series) -> pd.Series:
    # A long study repeats a few texts, so each is looked at once.
    values = column.dropna().unique()
    changes = {value: _defused(value) for value in values if _defused(value) != value}
    return column.astype(object).replace(changes) if changes else column


def _defused(value: object) -> object:
    return re.sub(r"^(\s*[=+\-@]|[\t\r])", r"'\1", value) if isinstance(value, str) else value
