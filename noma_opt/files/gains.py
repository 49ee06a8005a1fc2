"""Read gains, from a file or an array, and say how they were read."""

import os
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from noma_opt.files.arrays.axes import Axes, axes_text, spell
from noma_opt.files.arrays.choice import how_to_pick, pick_array
from noma_opt.files.arrays.gain_axes import Layout, arrange_gains, layout_of
from noma_opt.files.arrays.gain_units import Labels, power_gains, refuse_other_quantities
from noma_opt.files.arrays.stored import Stored, describe, listing
from noma_opt.files.opening import open_file, reading
from noma_opt.files.text.decoding import Decoded
from noma_opt.files.text.labels import counts_up, numbers_in
from noma_opt.files.text.matrix import gain_matrix
from noma_opt.files.text.table import Table
from noma_opt.support.arrays import FloatArray, IntArray, numeric_array
from noma_opt.support.errors import InputError, check_count
from noma_opt.support.limits import MAX_USERS

_MEMBER = re.compile(r"(user|ue|(sub)?(channel|carrier))[ _]?\d", re.IGNORECASE)


class GainStack(NamedTuple):
    """Power gains, and an account of how they were read.

    ``gains`` is draws by receivers by transmitters for links, and otherwise draws by users.
    """

    gains: FloatArray
    layout: Layout
    draws_last: bool  # as they were stored
    reading: str
    doubts: list[str]

    def draw(self, index: int) -> tuple[FloatArray, IntArray]:
        """Return the ``gains`` and ``beam`` of one draw's `Problem`."""
        gains = self.gains[index]
        if self.layout == "users":
            return gains[:, None], np.zeros(len(gains), np.int64)
        return np.diag(gains) if self.layout == "channels" else gains, np.arange(len(gains))


class _Found(NamedTuple):
    stored: Stored
    labels: Labels
    remarks: list[str]
    others: list[Stored]  # the file's other arrays


def load_gains(
    given: Any, variable: str | None, axes: Any, amplitudes: bool, decibels: str | None = None
) -> GainStack:
    """Read a path or an array. The other arguments are the flags of the same names."""
    order = "" if axes is None else axes_text(axes)
    if not isinstance(given, str | os.PathLike):
        if variable is not None:
            raise InputError("--variable is for a file, not an array.")
        return _stack(_adopt(given), "the given array", order, amplitudes, decibels)
    path = Path(given)
    with reading(path) as stack:
        content = open_file(path, stack, variable)
        if isinstance(content, Decoded):
            found = _Found(*gain_matrix(Table(content.text), order), others=[])
        else:
            found = _pick(content, variable, layout_of(order))
        found = found._replace(labels=found.labels._replace(file=path.name))
        return _stack(found, path.name, order, amplitudes, decibels)


def names_gains(given: Any, variable: str, axes: Any) -> bool:
    """Return whether a file has an array of this name that is not plainly a table of powers."""
    if not isinstance(given, str | os.PathLike):
        return False
    with reading(Path(given)) as stack:
        content = open_file(Path(given), stack)
        if isinstance(content, Decoded):
            return False
        layout = layout_of("" if axes is None else axes_text(axes))
        try:
            named = _pick(content, variable, layout).stored
        except InputError:
            return False
        return named in _candidates([named, *content], layout)


def _adopt(given: Any) -> _Found:
    array = numeric_array("gains", given)
    (stored,) = describe("gains", array.shape, array.dtype, lambda: array)
    if not hasattr(given, "columns"):
        return _Found(stored, Labels(), [], [])
    corner = [str(given.index.name), str(given.columns.name)]  # of a DataFrame
    labels = Labels(corner, list(map(str, given.columns)), list(map(str, given.index)))
    return _Found(stored, labels, [], [])


def _candidates(variables: list[Stored], layout: Layout) -> list[Stored]:
    """Return the arrays that look most like gains: stacks, else square matrices, else any."""
    arrays = [v for v in variables if v.numeric and v.size]
    square = [v for v in arrays if layout == "links" and len(v.long_axes) > len(set(v.long_axes))]
    return (
        [v for v in square if len(v.long_axes) > 2]
        or square
        or [v for v in arrays if len(v.shape) > 2 or len(v.long_axes) > 1]
        or [v for v in arrays if v.size > 1]
        or arrays
    )


def _pick(variables: list[Stored], wanted: str | None, layout: Layout) -> _Found:
    if wanted is None and {"gains", "beam"} <= {v.name.rpartition(".")[2] for v in variables}:
        raise InputError(
            "it is a problem set, which has its own noise and limits. Give it without them, to "
            "score or to --problems; or give --variable gains to take the gains alone."
        )

    def only(whole: list[Stored], joined: list[Stored]) -> Stored:
        found = _candidates([*whole, *joined], layout)
        if not found:
            raise InputError(f"there is no array of gains in it. It holds {listing(variables)}.")
        if len(found) > 1:
            advice = how_to_pick(found, found[0])
            raise InputError(f"several arrays could be the gains: {listing(found)}. {advice}")
        return found[0]

    stored, remarks, others = pick_array(variables, wanted, only)
    return _Found(stored, Labels(names=[stored.name]), remarks, others)


def _stack(
    found: _Found, origin: str, order: str, amplitudes: bool, decibels: str | None
) -> GainStack:
    stored, labels, remarks, others = found
    if not stored.size:
        raise InputError(f"{stored} is empty.")
    layout = layout_of(order)
    _check_labels(labels, layout, order)
    if layout != "links":
        stored, sorting = _sorted_by_labels(stored, labels)
        remarks = [*remarks, *sorting]
    entries, axes = arrange_gains(stored, order, is_loss=decibels == "loss")
    check_count(f"The number of {layout}", entries.shape[1], high=MAX_USERS)
    gains, meaning, doubts = power_gains(entries, labels, amplitudes, decibels)
    if layout == "links":
        _refuse_zero_diagonal(gains, others)
    elif not gains.any():
        raise InputError("every gain is zero.")
    spelt = f"--axes {order}" if "+" in order else spell(axes)
    text = f"Read {origin}: {stored} as {_content(gains, layout, axes)} ({spelt}). {meaning}"
    first = "receivers" if layout == "links" else layout
    draws_last = "draws" in axes and axes.index("draws") > axes.index(first)
    return GainStack(gains, layout, draws_last, " ".join([text, *remarks]), doubts)


def _check_labels(labels: Labels, layout: Layout, order: str) -> None:
    if layout == "links":
        refuse_other_quantities(labels.columns, is_any_length=False)
        return
    in_rows = "," in order and layout_of(order.partition(",")[0]) == layout
    own, of_draws = (labels.rows, labels.columns) if in_rows else (labels.columns, labels.rows)
    if "," in order and len(of_draws) > 1 and all(map(_MEMBER.match, of_draws)):
        other = f"draws,{layout}" if in_rows else f"{layout},draws"
        raise InputError(f"its label {of_draws[0]!r} does not name a draw. Give --axes {other}.")
    refuse_other_quantities(own, is_any_length=True)


def _sorted_by_labels(stored: Stored, labels: Labels) -> tuple[Stored, list[str]]:
    """Sort rows and columns that are numbered from 0 or 1, as a table of powers is sorted."""
    remarks = []
    for axis, (what, names) in enumerate({"rows": labels.rows, "columns": labels.columns}.items()):
        numbers = numbers_in(list(names)) or []
        if numbers != sorted(numbers) and counts_up(list(map(str, sorted(numbers)))):
            table = stored.read().take(np.argsort(numbers), axis)
            stored = stored._replace(load=table.copy)
            remarks.append(f"Reordered the {what} by their labels.")
    return stored, remarks


def _refuse_zero_diagonal(gains: FloatArray, others: list[Stored]) -> None:
    own = gains.diagonal(axis1=1, axis2=2)
    if own.any():
        return
    fitting = [v for v in others if v.numeric and v.size == own.size]
    advice = f" Beside it, {listing(fitting)} has a number for each link." * bool(fitting)
    raise InputError(
        f"every link's own gain, on the diagonal, is zero.{advice} If the own gains are kept "
        "apart, save one matrix with them on its diagonal, as in G + diag(own)."
    )


def _content(gains: FloatArray, layout: Layout, axes: Axes) -> str:
    draws, size = gains.shape[:2]
    counted = f"{size} {layout if size > 1 else layout[:-1]}"
    if layout != "links":
        kind = "on one beam" if layout == "users" else "in parallel"
        return f"{draws:,} draw{'s' * (draws > 1)} of {counted} {kind}"
    rows, columns = (axis for axis in axes if axis in ("receivers", "transmitters"))
    matrices = f"{draws:,} {'matrices' if draws > 1 else 'matrix'}"
    return f"{matrices} of {counted}, whose rows are {rows} and columns {columns}"
