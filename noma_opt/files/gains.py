"""Read a stack of gain matrices, from a file or an array, and say how it was read."""

import itertools
import math
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from noma_opt.files.arrays.axes import Axes, axes_text, fit_axes, parse_axes, spell, turn
from noma_opt.files.arrays.choice import how_to_pick, pick_array
from noma_opt.files.arrays.stored import Stored, describe, listing
from noma_opt.files.opening import open_file, reading
from noma_opt.files.text.decoding import Decoded
from noma_opt.files.text.matrix import gain_matrix
from noma_opt.files.text.table import Table
from noma_opt.support.arrays import FloatArray, numeric_array
from noma_opt.support.errors import InputError, check_count
from noma_opt.support.limits import MAX_USERS

_WORDS = ("receivers", "transmitters", "draws")
# The ways to fold a stack into a table. Words that share an axis go from slowest to fastest.
_FOLDED = {
    "draws+receivers,transmitters": "one under another",
    "receivers,draws+transmitters": "side by side",
    "draws,receivers+transmitters": "one a row, as NumPy flattens them",
    "draws,transmitters+receivers": "one a row, as MATLAB flattens them",
    "receivers+transmitters,draws": "one a column, as NumPy flattens them",
    "transmitters+receivers,draws": "one a column, as MATLAB flattens them",
}
_ENOUGH_LINKS = 10  # for all their own gains to be weak by more than chance


class GainStack(NamedTuple):
    """Power gains, draws by receivers by transmitters, and an account of how they were read."""

    gains: FloatArray
    draws_last: bool  # as they were stored
    reading: str
    doubts: list[str]


def load_gains(given: Any, variable: str | None, axes: Any, amplitudes: bool) -> GainStack:
    """Read a path or an array. With ``amplitudes``, real entries are squared."""
    order = "" if axes is None else axes_text(axes)
    if not isinstance(given, str | os.PathLike):
        if variable is not None:
            raise InputError("--variable is for a file, not an array.")
        array = numeric_array("gains", given)
        (stored,) = describe("gains", array.shape, array.dtype, lambda: array)
        return _stack(stored, order, amplitudes, "the given array", [])
    with reading(Path(given)) as stack:
        content = open_file(Path(given), stack, variable)
        if isinstance(content, Decoded):
            stored, remarks = gain_matrix(Table(content.text), order)
        else:
            stored, remarks = _pick(content, variable)
        return _stack(stored, order, amplitudes, Path(given).name, remarks)


def names_gains(given: Any, variable: str) -> bool:
    """Return whether a file has an array of this name that is not plainly a table of powers."""
    if not isinstance(given, str | os.PathLike):
        return False
    with reading(Path(given)) as stack:
        content = open_file(Path(given), stack)
        if isinstance(content, Decoded):
            return False
        try:
            named = _pick(content, variable)[0]
        except InputError:
            return False
        return named in _candidates([named, *content])


def _candidates(variables: list[Stored]) -> list[Stored]:
    """Return the arrays that look most like gains: stacks, else square matrices, else any."""
    arrays = [v for v in variables if v.numeric and v.size]
    square = [v for v in arrays if len(v.long_axes) > len(set(v.long_axes))]
    return (
        [v for v in square if len(v.long_axes) > 2]
        or square
        or [v for v in arrays if len(v.shape) > 2 or len(v.long_axes) > 1]
        or arrays
    )


def _pick(variables: list[Stored], wanted: str | None) -> tuple[Stored, list[str]]:
    if wanted is None and {"gains", "beam"} <= {v.name.rpartition(".")[2] for v in variables}:
        raise InputError(
            "it is a problem set, which has its own noise and limits. Give it without them, to "
            "score or to --problems; or give --variable gains to take the gains alone."
        )

    def only(whole: list[Stored], joined: list[Stored]) -> Stored:
        if not (found := _candidates([*whole, *joined])):
            raise InputError(f"there is no array of gains in it. It holds {listing(variables)}.")
        if len(found) > 1:
            advice = how_to_pick(found, found[0])
            raise InputError(f"several arrays could be the gains: {listing(found)}. {advice}")
        return found[0]

    return pick_array(variables, wanted, only)[:2]


def _stack(
    stored: Stored, order: str, amplitudes: bool, origin: str, remarks: list[str]
) -> GainStack:
    if not stored.size:
        raise InputError(f"{stored} is empty.")
    axes = parse_axes(order.replace("+", ","), _WORDS) if order else _guess_axes(stored)
    if "+" in order:
        shape = _unfolded(stored.shape, order)
    else:  # MATLAB drops last axes of length 1
        padding = (1,) * (len(axes) - len(stored.shape)) * ("parts" not in axes)
        shape = fit_axes(stored._replace(shape=stored.shape + padding), axes)
    if not shape or (links := shape[axes.index("receivers")]) != shape[axes.index("transmitters")]:
        raise InputError(
            f"with --axes {order}, {stored} does not hold square matrices.{_choices(stored.shape)}"
        )
    check_count("The number of links", links, high=MAX_USERS)
    entries = turn(stored.read().reshape(shape), axes, ("draws", *_WORDS[:2]))
    gains, meaning, doubts = _power_gains(entries.reshape(-1, links, links), amplitudes)
    count = f"{len(gains):,} {'matrix' if len(gains) == 1 else 'matrices'}"
    rows, columns = (axis for axis in axes if axis in _WORDS[:2])
    spelt = f"--axes {order}" if "+" in order else spell(axes)
    text = (
        f"Read {origin}: {stored} as {count} of {links} link{'s' * (links > 1)}, whose rows are "
        f"{rows} and columns {columns} ({spelt}). {meaning}"
    )
    last = "draws" in axes and axes.index("draws") > axes.index("receivers")
    return GainStack(gains, last, " ".join([text, *remarks]), [*doubts, *_doubt_losses(gains)])


def _guess_axes(stored: Stored) -> Axes:
    """Take the odd one out of three axes for the draws."""
    shape = stored.shape if len(stored.shape) <= 3 else stored.long_axes
    if stored.size == 1 or (len(shape) == 2 and shape[0] == shape[1]):
        return _WORDS[:2]
    if len(orders := list(_square_orders(shape))) == 1:
        return orders[0]
    if orders:
        raise InputError(
            f"any axis of {stored} could count the matrices. Give {spell(orders[-1])} for "
            f"MATLAB's K by K by N, or {spell(orders[0])} for N by K by K."
        )
    raise InputError(f"{stored} is not K by K, K by K by N or N by K by K.{_choices(shape)}")


def _square_orders(shape: tuple[int, ...]) -> Iterator[Axes]:
    for place in range(3 * (len(shape) == 3)):
        if len({*shape[:place], *shape[place + 1 :]}) == 1:
            yield (*_WORDS[:place], "draws", *_WORDS[place:2])


def _choices(shape: tuple[int, ...]) -> str:
    """Name each --axes that makes square matrices of this shape."""
    if len(shape) > 3:
        return f" Give --axes one of {', '.join(_WORDS)} or an index from 0 for each axis."
    ways = [spell(axes) for axes in _square_orders(shape)]
    for order, words in _FOLDED.items():
        if unfolded := _unfolded(shape, order):
            size = dict(zip(re.split("[+,]", order), unfolded, strict=True))
            ways.append(f"--axes {order} ({size['draws']:,} of {size['receivers']} links, {words})")
    other = " Users that share a beam need a problem set, and channels go to --channels."
    return f" If it holds several, give {'; or '.join(ways)}." if ways else other


def _unfolded(shape: tuple[int, ...], order: str) -> tuple[int, ...]:
    """Return the length for each word of an order with a +, or nothing if none fit the table."""
    groups = [axis.split("+") for axis in order.split(",")]
    words = list(itertools.chain(*groups))
    if len(shape) != 2 or len(groups) != 2 or sorted(words) != sorted(_WORDS):
        return ()
    (group, length), *_ = ((g, n) for g, n in zip(groups, shape, strict=True) if "draws" not in g)
    links = math.isqrt(length) if len(group) == 2 else length
    draws, left = divmod(math.prod(shape), links**2)
    fits = not left and links ** len(group) == length
    return tuple(draws if word == "draws" else links for word in words) if fits else ()


def _power_gains(entries: NDArray[Any], amplitudes: bool) -> tuple[FloatArray, str, list[str]]:
    gains, doubts = np.array(entries.real, np.float64, order="C"), []
    if is_complex := entries.dtype.kind == "c":
        meaning = "The entries are channel coefficients, so the gains are |h|^2."
        if not amplitudes and (abs(entries.imag) <= 1e-6 * gains).all():
            doubts.append(
                "The entries are stored as complex, so they were squared, but none has an "
                "imaginary part. If they are power gains, save their real part; if not, give "
                "--amplitudes."
            )
    elif amplitudes:
        meaning = "The entries are magnitudes, so the gains are their squares."
    else:
        meaning = "The entries are power gains; for magnitudes, give --amplitudes."
    negative = (gains < 0) & (not is_complex)
    if (bad := negative | ~(abs(entries) < np.float64(1e150))).any():
        index = np.unravel_index(bad.argmax(), bad.shape)
        place = "matrix {}, receiver {}, transmitter {}".format(*np.add(index, 1))
        hint = " If they are in dB, save 10^(x/10); if they are coefficients, their magnitudes."
        raise InputError(
            f"the entry at {place} (counted from 1) is {entries[index]:g}, but gains are finite, "
            f"linear and not negative.{hint * bool(negative[index])}".replace("nan", "NaN")
        )
    if is_complex or amplitudes:
        gains **= 2
    if is_complex:
        gains += np.square(entries.imag, dtype=np.float64)
    if not gains.diagonal(axis1=1, axis2=2).any():
        raise InputError("every link's own gain, on the diagonal, is zero.")
    return gains + 0.0, meaning, doubts


def _doubt_losses(gains: FloatArray) -> Iterator[str]:
    sample = gains[:100]
    weak = sample.diagonal(axis1=1, axis2=2) < np.median(sample, axis=2)
    if weak.size >= _ENOUGH_LINKS and weak.mean() > 0.95:
        yield (
            "Nearly every link's own gain is among the weakest in its row, as if the entries were "
            "path losses or distances. They were read as gains, with own links on the diagonal."
        )
