"""Keep the names that users supply as plain text in every output."""

import re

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
    "±": r"$\pm$",
}


def one_line(text: str) -> str:
    """Replace control characters, which a terminal would obey, by spaces."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", text)


def latex(text: str) -> str:
    """Escape text for LaTeX."""
    return one_line(text).translate(str.maketrans(_LATEX))


def markdown(text: str) -> str:
    """Escape text for a Markdown table."""
    return re.sub(r"([\\`*_\[\]<>|$&])", r"\\\1", one_line(text))


def plot_label(text: str) -> str:
    """Escape text for Matplotlib, which reads $ as mathematics and hides labels led by _."""
    return re.sub("^_", " _", one_line(text).replace("$", r"\$"))


def from_plot_label(label: str) -> str:
    """Undo `plot_label`."""
    return re.sub("^ _", "_", label.replace(r"\$", "$"))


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
