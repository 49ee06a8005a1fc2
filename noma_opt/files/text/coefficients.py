"""Read channels or gains from a table of text, and refuse labels that show something else."""

import itertools
import re
from collections.abc import Sequence

import numpy as np

from noma_opt.files.arrays.gain_axes import layout_of
from noma_opt.files.arrays.gain_units import Labels, says_decibels
from noma_opt.files.arrays.stored import Stored, in_memory
from noma_opt.files.text.labels import family, numbers_in
from noma_opt.files.text.layout import Layout, find_layout
from noma_opt.files.text.matrix import Matrix, read_matrix
from noma_opt.files.text.table import Table
from noma_opt.support.errors import InputError

_PART_NAME = re.compile(r"(?<![a-z])(im|imag|imaginary|phase|angle)(?![a-z])", re.IGNORECASE)
_PART_LETTERS = ([("r", "i")], [("i", "q")])  # as in hr and hi, or I1 and Q1
_ANTENNA = re.compile(r"(ant|antenna|element)[ _]?\d*", re.IGNORECASE)
_USER = re.compile(r"(user|ue)[ _]?\d*", re.IGNORECASE)
_MEMBER = re.compile(r"(user|ue|(sub)?(channel|carrier))[ _]?\d", re.IGNORECASE)
_RECEIVER = re.compile(r"(rx|receiver|user|ue)[ _]?\d", re.IGNORECASE)
_TRANSMITTER = re.compile(r"(tx|transmitter|bs)[ _]?\d", re.IGNORECASE)
_QUANTITY = re.compile(
    r"si?nr|noise|rate|power|budget|dist|angle|time|seed|index|label|class|total|sum", re.IGNORECASE
)
_SAMPLE = 1000  # labels


def channel_matrix(table: Table, axes: str) -> tuple[Stored, list[str], bool]:
    """Return channels, remarks, and whether the labels say that the rows are antennas."""
    layout = find_layout(table)
    matrix = read_matrix(table, layout)
    over = matrix.names[-1:]
    beside = [*matrix.row_labels[-1:], *layout.corner]
    if not axes and (any(map(_ANTENNA.fullmatch, over)) or any(map(_USER.fullmatch, beside))):
        raise InputError(
            "its labels say that the rows are users. Give --axes users,antennas, or --axes "
            "antennas,users if they are not."
        )
    if "parts" not in axes:
        _refuse_parts(matrix, table)
        _refuse_other_quantities(matrix.names, is_any_length=True)
    is_upright = any(map(_USER.fullmatch, over)) or any(map(_ANTENNA.fullmatch, beside))
    return in_memory("matrix", matrix.values), matrix.remarks, is_upright


def gain_matrix(table: Table, axes: str) -> tuple[Stored, Labels, list[str]]:
    """Return gains, their labels and remarks."""
    layout = find_layout(table) if axes else _square_layout(table)
    matrix = read_matrix(table, layout, infinite=True)  # no gain at all, in dB
    if "parts" not in axes:
        _refuse_parts(matrix, table)
    if layout_of(axes) == "links":
        _refuse_misplaced_links(matrix, axes)
        if "+" not in axes and _is_crossed(layout, matrix):
            raise InputError(
                "its rows and columns are labelled in different orders, so the links' own gains "
                "are not on the diagonal. Sort both, or label both."
            )
        _refuse_other_quantities(matrix.names, is_any_length=False)
    else:
        _refuse_misplaced_draws(matrix, axes)
    labels = Labels(
        layout.corner, [*matrix.names[:_SAMPLE], *matrix.row_labels[:_SAMPLE]], layout.titles
    )
    return in_memory("matrix", matrix.values), labels, matrix.remarks


def _square_layout(table: Table) -> Layout:
    """Find a matrix of links. A line that could be labels is that, if the rest is then square."""
    try:
        return find_layout(table)
    except InputError:
        width = len(table.rows[-1].filled()) if len(table.rows) else 0
        for links in range(width, max(width - 2, 0), -1):
            layout = find_layout(table, (links, links))
            is_square = len(layout.rows) == len(layout.columns) == links
            if is_square and (layout.names or layout.row_labels):
                return layout
        raise


def _refuse_misplaced_links(matrix: Matrix, axes: str) -> None:
    over = matrix.names[:_SAMPLE]
    beside = matrix.row_labels[:_SAMPLE]
    if not axes and (any(map(_RECEIVER.match, over)) or any(map(_TRANSMITTER.match, beside))):
        raise InputError(
            "its labels say that the rows are transmitters. Give --axes transmitters,receivers, "
            "or --axes receivers,transmitters if they are not."
        )


def _is_crossed(layout: Layout, matrix: Matrix) -> bool:
    """Return whether a square matrix may have its rows and its columns in different orders."""
    if len(layout.rows) != len(layout.columns):
        return False
    stored = [numbers_in(labels) for labels in (layout.names, layout.row_labels) if labels]
    numbered = [numbers for numbers in stored if numbers is not None]
    if len(numbered) == 1:  # the other side may be in the same order, or in the right one
        return bool((np.diff(numbered[0]) < 0).any())
    over = matrix.names
    beside = matrix.row_labels
    across, down = map(numbers_in, (over, beside))
    if across is not None and down is not None:
        return not np.array_equal(np.argsort(across), np.argsort(down))
    return over != beside and sorted(over) == sorted(beside)


def _refuse_misplaced_draws(matrix: Matrix, axes: str) -> None:
    layout = layout_of(axes)
    in_rows = "," in axes and layout_of(axes.partition(",")[0]) == layout
    own, of_draws = (
        (matrix.row_labels, matrix.names) if in_rows else (matrix.names, matrix.row_labels)
    )
    if "," in axes and len(of_draws) > 1 and all(map(_MEMBER.match, of_draws)):
        other = f"draws,{layout}" if in_rows else f"{layout},draws"
        raise InputError(f"its label {of_draws[0]!r} does not name a draw. Give --axes {other}.")
    _refuse_other_quantities(own, is_any_length=True)


def _refuse_other_quantities(names: Sequence[str], is_any_length: bool) -> None:
    """Refuse lines of a table whose names show that they are not all the same kind of number.

    Where any number of them would make a problem, one that is too many does not show otherwise.
    """
    names = [*names[:_SAMPLE], *names[_SAMPLE:][-_SAMPLE:]]
    kinds: list[list[object]] = [[says_decibels(name) for name in names]]
    if is_any_length:
        kinds.append([tuple(map(str.lower, _QUANTITY.findall(name))) for name in names])
        families: list[object] = list(map(family, names))
        kinds += [families] * (len(set(families)) < len(names))  # such as g1 and g2, beside d1
    for kind in kinds:
        if len(set(kind)) > 1:
            usual = max(kind, key=kind.count)
            odd = next(name for name, its in zip(names, kind, strict=True) if its != usual)
            raise InputError(
                f"its label {odd!r} is unlike {names[kind.index(usual)]!r}, so they do not seem "
                "to be one quantity in one unit. Delete what does not belong, or name them alike."
            )


def _refuse_parts(matrix: Matrix, table: Table) -> None:
    """Refuse a header that shows real and imaginary parts in columns of their own."""
    names = matrix.names or (table.comments[-1].filled() if table.comments else [])
    if len(names) < 2 or np.iscomplexobj(matrix.values):
        return
    paired = [
        second
        for first, second in itertools.pairwise(name.lower() for name in names)
        if [pair for pair in zip(first, second, strict=False) if pair[0] != pair[1]]
        in _PART_LETTERS
    ]
    parts = [*filter(_PART_NAME.search, names), *paired]
    if parts:
        raise InputError(
            f"its header names a column {parts[0]!r}, so the entries seem split into parts. Give "
            "--axes antennas,users,parts if real and imaginary columns alternate, or "
            "antennas,parts,users if the real ones come first. Save magnitudes and phases as "
            "complex numbers, such as 1+2i. (A ray table needs user, power_db and aod_deg.)"
        )
