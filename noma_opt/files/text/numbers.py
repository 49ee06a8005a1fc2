"""Numbers as MATLAB, NumPy, pandas and spreadsheets write them."""

import re

_SIZE = r"(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[ed][+-]?\d+)?"
_NUMBER = re.compile(
    rf"(?:(?P<real>[+-]?{_SIZE})(?=$| ?[+-]))?"
    rf"(?: ?(?P<signs>[+-] ?[+-]?)?(?P<size>{_SIZE})?(?P<unit>(?<=[\d.]) ?\*? ?[ij]|[ij]))?",
    re.ASCII | re.IGNORECASE,
)
_TO_PYTHON = str.maketrans(",dD", ".ee")
_WHOLE = re.compile(r"\d{1,9}", re.ASCII)
_NO_NUMBER = re.compile(r"#.*|\(?[+-]?(nan|inf|na|n/a|null|none)\b.*", re.IGNORECASE)
_NUMBER_LIKE = re.compile(r"(?!\d+[-/.]\d+[-/.]\d+$)[-+(]*[.,]?\d[-+\d.,;eEijIJ() \t]*")


def parse_number(cell: str) -> complex | None:
    """Read ``-1.5e3``, ``1,5``, ``1+2i``, ``(1+2j)``, ``1 + 2i``, ``3 + -4i`` or Excel's ``-i``.

    Anything else, NaN and infinity included, gives None.
    """
    if cell[:1] == "(" and cell[-1] == ")":
        cell = cell[1:-1].strip()
        if cell[-1:] not in ("i", "j", "I", "J"):
            return None  # a spreadsheet's way to write a negative number
    if "  " in cell:
        cell = " ".join(cell.split())
    match = _NUMBER.fullmatch(cell)
    if not cell or match is None or cell[-1] == ",":
        return None
    real, signs, size, unit = match.groups("")
    imaginary = _real(size or "1") * (-1) ** signs.count("-") if unit else 0.0
    return complex(_real(real or "0"), imaginary)


def _real(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return float(text.translate(_TO_PYTHON))


def is_whole(cell: str) -> bool:
    """Return whether a cell is written as a label would be: digits alone."""
    return _WHOLE.fullmatch(cell) is not None


def is_complex(cell: str) -> bool:
    """Return whether a cell is a number that is written with an imaginary part."""
    return cell.rstrip(") ")[-1:].lower() in ("i", "j") and parse_number(cell) is not None


def is_text(cell: str) -> bool:
    """Return whether a cell is words: not empty, a number, a damaged one or a missing value."""
    return bool(cell) and not (
        _NUMBER_LIKE.fullmatch(cell) or _NO_NUMBER.fullmatch(cell) or parse_number(cell) is not None
    )
