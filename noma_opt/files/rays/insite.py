"""Read the ``paths`` files of Remcom's Wireless InSite, and name its other outputs."""

import re
from collections.abc import Iterator

import numpy as np

from noma_opt.files.rays.names import Column
from noma_opt.files.rays.units import RayList
from noma_opt.files.text.numbers import parse_number
from noma_opt.files.text.table import Row
from noma_opt.support.errors import InputError

_ROUTE = re.compile(r"^[ \t\"]*Tx(-\w+)*-Rx\b", re.MULTILINE | re.IGNORECASE)
_FILE_NAME = re.compile(r"(.*)\.(\w+)(\.t\d+_\d+\.r\d+\.p2m)", re.IGNORECASE)
_LINE = re.compile(r"(.*)\n?")
_CELL = re.compile(r"[^\s;\"]+")
# Fortran drops the E from an exponent of three digits.
_BARE_EXPONENT = re.compile(r"(?<=\d)(?=[+-]\d{3}$)")
# A ray's line ends: delay, arrival zenith and azimuth, departure zenith and azimuth.
_COLUMNS = {
    "power": Column(2, "power", "dbm"),
    "phase": Column(3, "phase", "deg"),
    "zenith": Column(-2, "departure zenith", "deg"),
    "azimuth": Column(-1, "departure azimuth", "deg"),
}
_WITH_PHASE, _WITHOUT_PHASE = 9, 8  # numbers on a ray's line
_DEFAULT_SENT_DBM = 0.0  # of a new transmitter in InSite


def is_insite(text: str, name: str) -> bool:
    """Return whether a text file is one of InSite's outputs, even under another name."""
    if name.lower().endswith(".p2m"):
        return True
    head = text[:100_000]
    marked = re.search(r"^#.*Receiver Set:", head[:2000], re.MULTILINE)
    return bool(marked or (_ROUTE.search(head) and re.search(r"^\s*\d+\s*$", head, re.MULTILINE)))


def read_insite(text: str, name: str) -> RayList:
    """Return the rays of a ``paths`` file."""
    named = _FILE_NAME.fullmatch(name)
    if not _ROUTE.search(text) and not (named and named[2].lower() == "paths"):
        wanted = f"{named[1]}.paths{named[3]}" if named else "NAME.paths.tNNN_NN.rNNN.p2m"
        raise InputError(
            f"it is Wireless InSite output{f' ({named[2]})' if named else ''} without whole rays. "
            f"Give the paths file, {wanted}, which InSite writes for the output Propagation Paths."
        )
    lines = _lines(text)
    (receivers,) = _counts(_next(lines), 1, "the number of receivers")
    rays: list[list[float]] = []
    owners = []
    numbers = []
    for receiver in range(receivers):
        _, count = _counts(_next(lines), 2, "a receiver's number and its number of rays")
        for ray in range(count):
            row = _next(lines)
            if not ray and len(row.cells) == 2:  # a summary without the delay spread
                row = _next(lines)
            widths = (len(rays[0]),) if rays else (_WITH_PHASE, _WITHOUT_PHASE)
            rays.append(_numbers(row, widths, "a ray"))
            owners.append(receiver)
            numbers.append(row.number)
            if not _ROUTE.match((route := _next(lines)).cells[0]):
                raise _misplaced(route, "a route such as Tx-R-Rx")
    extra = next(lines, None)
    if extra:
        raise InputError(f"line {extra.number} follows the last of its {receivers:,} receivers.")
    table = np.array(rays).reshape(-1, len(rays[0]) if rays else _WITH_PHASE)
    columns = dict(_COLUMNS)
    if table.shape[1] == _WITHOUT_PHASE:
        del columns["phase"]
    return RayList(
        columns,
        {role: table[:, column.place] for role, column in columns.items()},
        np.array(owners),
        receivers,
        lambda ray: f"line {numbers[ray]}",
        ["It is a Wireless InSite paths file. Delays, arrival angles and routes are not used."],
        sent_dbm=_DEFAULT_SENT_DBM,
        convention_known=True,
    )


def _lines(text: str) -> Iterator[Row]:
    """Yield the lines one by one, since a large scene has far more than a table may.

    Lines of three numbers are left out: they are a receiver's summary, or a point of a route.
    """
    for number, line in enumerate(_LINE.finditer(text), 1):
        cells = _CELL.findall(line[1][:1000])
        if len(cells) not in (0, 3) and not cells[0].startswith("#"):
            yield Row(number, cells)


def _next(lines: Iterator[Row]) -> Row:
    row = next(lines, None)
    if row is None:
        raise InputError("it is cut off before the last receiver that it announces is whole.")
    return row


def _numbers(row: Row, widths: tuple[int, ...], what: str) -> list[float]:
    if len(row.cells) in widths:
        try:
            return [float(cell) for cell in row.cells]
        except ValueError:
            values = [parse_number(_BARE_EXPONENT.sub("e", cell)) for cell in row.cells]
            reals = [value.real for value in values if value is not None and not value.imag]
            if len(reals) == len(values):
                return reals
    raise _misplaced(row, f"{what} ({' or '.join(map(str, widths))} numbers)")


def _counts(row: Row, width: int, what: str) -> list[int]:
    values = _numbers(row, (width,), what)
    if not all(value >= 0 and value.is_integer() for value in values):
        raise _misplaced(row, what)
    return [int(value) for value in values]


def _misplaced(row: Row, what: str) -> InputError:
    return InputError(
        f"line {row.number} is {' '.join(row.cells)[:80]!r}, where a Wireless InSite paths file "
        f"has {what}."
    )
