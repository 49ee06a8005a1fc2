"""Turn stored entries into power gains, and hold their unit against what the labels say."""

import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from noma_opt.support.arrays import FloatArray
from noma_opt.support.errors import InputError
from noma_opt.support.limits import MAX_DECIBELS

_DECIBELS = re.compile(r"(?i:db[mwi]?(?![a-z])|decibel)|(?<![A-Za-z])d[Bb](?=[A-Z])")
# Other decibels than the entries': those of a number, as in G_10dB, and in a title of the noise.
_OF_A_NUMBER = re.compile(r"\d ?db[mwi]?", re.IGNORECASE)
_OF_ANOTHER = re.compile(r"noise|power|budget|snr", re.IGNORECASE)
_GAIN_WORD = re.compile(r"gain|cnr|beta", re.IGNORECASE)
_LOSS_WORD = re.compile(r"loss|attenuation|(?<![a-z])pl(?:db)?(?![a-z])", re.IGNORECASE)
_QUANTITY = re.compile(
    r"si?nr|noise|rate|power|budget|dist|angle|time|seed|index|label|class|total|sum", re.IGNORECASE
)
_CHOICE = "--decibels gain if a larger number is a stronger link, or --decibels loss if a weaker"
_LEAST_DB = 3.0  # entries in dB that are never negative are mostly above this
_ENOUGH_LINKS = 10  # for all their own gains to be weak by more than chance
_ENOUGH_ENTRIES = 6  # for them to be alike by more than chance


class Labels(NamedTuple):
    """The words around the numbers."""

    names: Sequence[str] = ()  # of the array, or in a table's corner
    columns: Sequence[str] = ()
    rows: Sequence[str] = ()
    titles: Sequence[str] = ()  # and comments
    file: str = ""


def says_decibels(label: str) -> bool:
    """Return whether a label mentions dB, as in ``loss (dB)``, ``PLdB`` or ``beta_db``."""
    return bool(_DECIBELS.search(label))


def refuse_other_quantities(names: Sequence[str], is_any_length: bool) -> None:
    """Refuse lines of a table whose names show that they are not all the same kind of number.

    Where any number of them would make a problem, one that is too many does not show otherwise.
    """
    kinds: list[list[Any]] = [[says_decibels(name) for name in names]]
    if is_any_length:
        kinds.append([[word.lower() for word in _QUANTITY.findall(name)] for name in names])
        families = [re.sub(r"\d+", "#", name.lower()) for name in names]
        kinds += [families] * (len(set(families)) < len(names))  # such as g1 and g2, beside d1
    for kind in kinds:
        usual = max(kind, key=kind.count, default=None)
        odd = [name for name, its in zip(names, kind, strict=True) if its != usual]
        if odd:
            raise InputError(
                f"its label {odd[0]!r} is unlike {names[kind.index(usual)]!r}, so they do not both "
                "seem to be gains in one unit. Delete what is not a gain, or name them alike."
            )


def power_gains(
    entries: NDArray[Any], labels: Labels, amplitudes: bool, decibels: str | None
) -> tuple[FloatArray, str, list[str]]:
    """Return linear power gains, a sentence on what the entries were taken for, and any doubts."""
    values = np.array(entries.real, np.float64, order="C")
    is_complex = entries.dtype.kind == "c"
    if decibels and (is_complex or amplitudes):
        other = "complex entries" if is_complex else "--amplitudes"
        raise InputError(f"--decibels reads 10 log10 of a power gain, and cannot go with {other}.")
    if not decibels:
        _refuse_decibels(values, labels)
    with np.errstate(over="ignore"):
        if decibels:
            sign = "-" * (decibels == "loss")
            gains = 10 ** ((-values if sign else values) / 10)
            meaning = f"Each entry x is a {decibels} in dB, so its gain is 10^({sign}x/10)."
            doubts = _doubt_sign(values, labels, decibels)
        elif is_complex:
            gains = values**2 + np.square(entries.imag, dtype=np.float64)
            meaning = "The entries are channel coefficients, so the gains are |h|^2."
            doubts = _doubt_complex(entries, amplitudes)
        else:
            gains = values**2 if amplitudes else values
            meaning = "The entries are power gains; for magnitudes, give --amplitudes."
            if amplitudes:
                meaning = "The entries are magnitudes, so the gains are their squares."
            doubts = _doubt_linear(values, labels)
    negative = (values < 0) & (not is_complex and not decibels)
    bad = negative | ~(gains < 1e300)
    if bad.any():
        index = np.unravel_index(bad.argmax(), bad.shape)
        form = "matrix {}, receiver {}, transmitter {}" if bad.ndim == 3 else "draw {}, place {}"
        hint = f" If they are in dB, give {_CHOICE}. If they are coefficients, save |h|."
        raise InputError(
            f"the entry at {form.format(*np.add(index, 1))} (counted from 1) is "
            f"{entries[index]:g}, but gains are finite and not negative.".replace("nan", "NaN")
            + hint * bool(negative[index])
        )
    return gains + 0.0, meaning, [*_doubt_diagonal(gains), *doubts]


def _refuse_decibels(values: FloatArray, labels: Labels) -> None:
    titles = filter(_is_about_the_entries, labels.titles)
    free_text = [
        text for text in (*labels.names, *titles) if says_decibels(_OF_A_NUMBER.sub("", text))
    ]
    said = [*filter(says_decibels, [*labels.columns, *labels.rows]), *free_text]
    if said:
        raise InputError(
            f"its label {said[0]!r} says dB. Give {_flag(values, labels)}. If the entries are "
            "linear, change that label."
        )


def _is_about_the_entries(title: str) -> bool:
    names_them = _GAIN_WORD.search(title) or _LOSS_WORD.search(title)
    return "linear" not in title.lower() and bool(names_them or not _OF_ANOTHER.search(title))


def _doubt_linear(values: FloatArray, labels: Labels) -> Iterator[str]:
    low = values.min()
    high = values.max()
    if np.median(values) < _LEAST_DB:
        return
    if high > MAX_DECIBELS:
        if _sense(values, labels) == "loss":
            yield "The entries were read as gains, but a label calls them losses. Then save 1 / x."
        return
    hints = list(filter(says_decibels, [*labels.names, *labels.titles, labels.file]))
    if hints:
        reason = f"{hints[0]!r} mentions dB"
    elif _sense(values, labels) == "loss":
        reason = "a label calls them losses"
    elif values.size >= _ENOUGH_ENTRIES and 10 < low < high < 8 * low:
        reason = f"they all lie from {low:.3g} to {high:.3g}, as decibels often do"
    else:
        return
    fix = _flag(values, labels)
    yield f"The entries were read as linear gains, but {reason}. If they are in dB, give {fix}."


def _flag(values: FloatArray, labels: Labels) -> str:
    sense = _sense(values, labels)
    return f"--decibels {sense}" if sense else _CHOICE


def _sense(values: FloatArray, labels: Labels) -> str | None:
    """Return whether entries in dB would be gains or losses, if their labels and signs tell."""
    words = " ".join([*labels.names, *labels.columns, *labels.rows, *labels.titles])
    if (values[np.isfinite(values)] <= 0).all():  # many call -90 dB a path loss
        return "gain"
    is_loss = bool(_LOSS_WORD.search(words))
    if is_loss == bool(_GAIN_WORD.search(words)):
        return None
    return "loss" if is_loss else "gain"


def _doubt_sign(values: FloatArray, labels: Labels, decibels: str) -> Iterator[str]:
    sense = _sense(values, labels)
    if sense not in (None, decibels):
        yield (
            f"With --decibels {decibels}, the entries were read against what their labels or signs "
            f"suggest. Check whether --decibels {sense} is meant."
        )


def _doubt_complex(entries: NDArray[Any], amplitudes: bool) -> Iterator[str]:
    if not amplitudes and (abs(entries.imag) <= 1e-6 * entries.real).all():
        yield (
            "The entries are stored as complex, so they were squared, but none has an imaginary "
            "part. If they are power gains, save their real part; if not, give --amplitudes."
        )


def _doubt_diagonal(gains: FloatArray) -> Iterator[str]:
    if gains.ndim < 3:
        return
    sample = gains[:100]
    weak = sample.diagonal(axis1=1, axis2=2) < np.median(sample, axis=2)
    if weak.size >= _ENOUGH_LINKS and weak.mean() > 0.95:
        yield (
            "Nearly every link's own gain is among the weakest in its row, as if the entries were "
            "path losses or distances. They were read as gains, with own links on the diagonal."
        )
