"""Read gains, from a file or an array, and say how they were read."""

import os
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from noma_opt.files.arrays.axes import Axes, axes_text, spell
from noma_opt.files.arrays.choice import how_to_pick, pick_array, seems_positions
from noma_opt.files.arrays.gain_axes import Layout, arrange_gains, axis_names, layout_of
from noma_opt.files.arrays.gain_units import Labels, Unit, power_gains
from noma_opt.files.arrays.stored import Stored, in_memory, listing
from noma_opt.files.opening import open_file, reading
from noma_opt.files.text.coefficients import gain_matrix
from noma_opt.files.text.table import Table, table_of
from noma_opt.support.arrays import FloatArray, IntArray, numeric_array
from noma_opt.support.errors import InputError, check_count
from noma_opt.support.limits import MAX_USERS

_GAIN_NAME = re.compile(
    r"(.*[./])?([gh](_\w*|\d*|[a-z]?db)|ch|pl(_?db)?|\w*(gain|chan|csi|beta|loss|direct)\w*)",
    re.IGNORECASE,
)


class GainStack(NamedTuple):
    """Power gains, and an account of how they were read.

    ``gains`` is draws by receivers by transmitters for links, draws by users by channels for
    subcarriers, and otherwise draws by users.
    """

    gains: FloatArray
    layout: Layout
    draws_last: bool  # as they were stored
    reading: str

    @property
    def users(self) -> int:
        """The users of a `Problem`. A user on several subcarriers counts once on each."""
        return self.gains.shape[1] if self.layout == "links" else self.gains[0].size

    def draw(self, index: int) -> tuple[FloatArray, IntArray]:
        """Return the ``gains`` and ``beam`` of one draw's `Problem`."""
        gains = self.gains[index]
        if self.layout == "links":
            return gains, np.arange(len(gains))
        beams = 1 if self.layout == "users" else gains.shape[-1]
        beam = np.arange(gains.size) % beams
        return np.eye(beams)[beam] * gains.reshape(-1, 1), beam


class _Found(NamedTuple):
    stored: Stored
    labels: Labels
    remarks: list[str]
    others: list[Stored]  # the file's other arrays


def load_gains(given: Any, variable: str | None, axes: Any, unit: Unit) -> GainStack:
    """Read a path, an array or a DataFrame. ``variable`` and ``axes`` are those flags."""
    order = "" if axes is None else axes_text(axes)
    if not isinstance(given, str | os.PathLike):
        if variable is not None:
            raise InputError("--variable is for a file, not an array.")
        with reading("the given gains"):
            return _stack(_adopt(given, order), "the given array", order, unit)
    path = Path(given)
    with reading(path) as stack:
        content = open_file(path, stack, variable)
        if isinstance(content, str):
            found = _Found(*gain_matrix(Table(content), order), others=[])
        else:
            found = _pick(content, variable, layout_of(order))
        found = found._replace(labels=found.labels._replace(file=path.name))
        return _stack(found, path.name, order, unit)


def names_gains(given: Any, variable: str, axes: Any) -> bool:
    """Return whether a file has an array of this name that is not plainly a table of powers."""
    if not isinstance(given, str | os.PathLike):
        return False
    with reading(Path(given)) as stack:
        content = open_file(Path(given), stack)
        if isinstance(content, str):
            return False
        layout = layout_of("" if axes is None else axes_text(axes))
        try:
            named = _pick(content, variable, layout).stored
        except InputError:
            return False
        return named in _candidates([named, *content], layout)


def _adopt(given: Any, order: str) -> _Found:
    if hasattr(given, "columns"):
        return _Found(*gain_matrix(table_of(given), order), others=[])
    return _Found(in_memory("gains", numeric_array("gains", given)), Labels(), [], [])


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
        tables = [v for v in (*whole, *joined) if v.numeric and len(v.long_axes) > 1]
        rivals = list(dict.fromkeys([*found, *tables]))
        named = [v for v in rivals if _GAIN_NAME.fullmatch(v.name)]
        # Its shape singles an array out only if no other is named as gains are.
        if len(found) == 1 and found in (rivals, named) and not seems_positions(found[0]):
            return found[0]
        advice = how_to_pick(rivals, [v for v in named if v in found])
        raise InputError(
            f"it is not clear which array holds the gains: {listing(rivals)}. {advice}"
        )

    stored, remarks, others = pick_array(variables, wanted, only)
    return _Found(stored, Labels(names=[stored.name]), remarks, others)


def _stack(found: _Found, origin: str, order: str, unit: Unit) -> GainStack:
    stored, labels, remarks, others = found
    if not stored.size:
        raise InputError(f"{stored} is empty.")
    layout = layout_of(order)
    entries, axes = arrange_gains(stored, order, unit.is_loss)
    table = entries if layout == "links" else entries.reshape(len(entries), -1)
    counted = "users times channels" if layout == "subcarriers" else layout
    check_count(f"The number of {counted}", table.shape[1], high=MAX_USERS)
    gains, meaning = power_gains(table, labels, unit)
    gains = gains.reshape(entries.shape)
    if layout == "links":
        _refuse_zero_diagonal(gains, others)
    elif not gains.any():
        raise InputError("every gain is zero.")
    spelt = f"--axes {order}" if "+" in order else spell(axes)
    text = f"Read {origin}: {stored} as {_content(gains, layout, axes)} ({spelt}). {meaning}"
    first = axis_names(layout)[0]
    draws_last = "draws" in axes and axes.index("draws") > axes.index(first)
    return GainStack(gains, layout, draws_last, " ".join([text, *remarks]))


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
    if layout == "subcarriers":
        shared = f"{size} users who share {gains.shape[2]} subcarriers, and count once on each"
        return f"{draws:,} draw{'s' * (draws > 1)} of {shared}"
    counted = f"{size} {layout if size > 1 else layout[:-1]}"
    if layout != "links":
        kind = "on one beam" if layout == "users" else "in parallel"
        return f"{draws:,} draw{'s' * (draws > 1)} of {counted} {kind}"
    rows, columns = (axis for axis in axes if axis in ("receivers", "transmitters"))
    matrices = f"{draws:,} {'matrices' if draws > 1 else 'matrix'}"
    return f"{matrices} of {counted}, whose rows are {rows} and columns {columns}"
