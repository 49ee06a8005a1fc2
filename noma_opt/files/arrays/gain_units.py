"""Turn stored entries into power gains, and hold their unit against what the labels say."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from noma_opt.support.arrays import FloatArray
from noma_opt.support.errors import InputError
from noma_opt.support.limits import MAX_DECIBELS

_DECIBELS = re.compile(r"(?i:db[mwi]?(?![a-z])|decibel)|(?<![A-Za-z])d[Bb](?=[A-Z])")
# Other decibels than the entries': those of a number, as in G_10dB, and in a title of the noise.
_OF_A_NUMBER = re.compile(r"\d[ _]?db[mwi]?", re.IGNORECASE)
_OF_ANOTHER = re.compile(r"noise|power|budget|snr", re.IGNORECASE)
_GAIN_WORD = re.compile(r"gain|cnr|beta", re.IGNORECASE)
_LOSS_WORD = re.compile(r"loss|attenuation|(?<![a-z])pl(?:db)?(?![a-z])", re.IGNORECASE)
_CHOICE = "--decibels gain if a larger number is a stronger link, or --decibels loss if a weaker"
_CONFIRM = "If they are linear power gains, give --linear gain."
_LEAST_DB = 3.0  # entries in dB that are never negative are mostly above this
_LARGEST_SNR = 1e6
_ENOUGH_LINKS = 10  # for all their own gains to be weak by more than chance
_ENOUGH_ENTRIES = 20  # for them to be alike by more than chance


class Labels(NamedTuple):
    """The words around the numbers."""

    names: Sequence[str] = ()  # of the array, or in a table's corner
    lines: Sequence[str] = ()  # of its columns and rows
    titles: Sequence[str] = ()  # and comments
    file: str = ""


class Unit(NamedTuple):
    """What the user has said of the entries, in the flags of these names."""

    amplitudes: bool | None = None
    decibels: str | None = None
    linear: str | None = None

    @property
    def is_loss(self) -> bool:
        """Whether a larger entry is a weaker link."""
        return "loss" in (self.decibels, self.linear)


def says_decibels(label: str) -> bool:
    """Return whether a label mentions dB, as in ``loss (dB)``, ``PLdB`` or ``beta_db``."""
    return bool(_DECIBELS.search(label))


def power_gains(entries: NDArray[Any], labels: Labels, unit: Unit) -> tuple[FloatArray, str]:
    """Return linear power gains, and a sentence on what the entries were taken for."""
    given = [f"--{name}" for name, value in unit._asdict().items() if value]
    if len(given) > 1:
        raise InputError(f"{given[0]} cannot go with {given[1]}. Each says what the entries are.")
    values = np.array(entries.real, np.float64, order="C")
    is_complex = entries.dtype.kind == "c" and not _is_really_real(entries, unit)
    if not (unit.decibels or unit.linear):
        _refuse_labelled_decibels(values, labels)
    with np.errstate(over="ignore", divide="ignore"):
        gains, meaning = _converted(values, entries.imag if is_complex else None, unit)
    negative = (values < 0) & (not is_complex and not unit.decibels)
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
    if unit.decibels:
        _refuse_wrong_sign(values, gains, labels, unit.decibels)
    elif not given and not is_complex:
        _refuse_other_units(values, labels)
    return gains + 0.0, meaning


def _converted(
    values: FloatArray, imaginary: NDArray[Any] | None, unit: Unit
) -> tuple[FloatArray, str]:
    if imaginary is not None:
        gains = values**2 + np.square(imaginary, dtype=np.float64)
        return gains, "The entries are channel coefficients, so the gains are |h|^2."
    if unit.decibels:
        sign = "-" * unit.is_loss
        meaning = f"Each entry x is a {unit.decibels} in dB, so its gain is 10^({sign}x/10)."
        return 10 ** ((-values if sign else values) / 10), meaning
    if unit.is_loss:
        return 1 / values, "Each entry x is a linear loss, so its gain is 1/x."
    if unit.amplitudes:
        return values**2, "The entries are magnitudes, so the gains are their squares."
    return values, "The entries are power gains; for magnitudes, give --amplitudes."


def _is_really_real(entries: NDArray[Any], unit: Unit) -> bool:
    """Return whether complex entries stand for their real parts, as ``h .* conj(h)`` does."""
    has_no_phase = (abs(entries.imag) <= 1e-6 * abs(entries.real)).all()
    if not (unit.decibels or unit.linear):
        if has_no_phase and not unit.amplitudes and (entries.real >= 0).all():
            raise InputError(
                "the entries are stored as complex, but none has an imaginary part. If they are "
                "power gains, give --linear gain. If they are coefficients, give --amplitudes."
            )
        return False
    if not has_no_phase:
        raise InputError(
            f"--{'decibels' if unit.decibels else 'linear'} is for powers, and cannot go with "
            "complex entries."
        )
    return True


def _refuse_labelled_decibels(values: FloatArray, labels: Labels) -> None:
    titles = filter(_is_about_the_entries, labels.titles)
    texts = (*labels.names, *titles)
    said = [*filter(says_decibels, labels.lines), *filter(_says_own_decibels, texts)]
    if said:
        raise InputError(f"its label {said[0]!r} says dB. Give {_flag(values, labels)}. {_CONFIRM}")


def _says_own_decibels(text: str) -> bool:
    return says_decibels(_OF_A_NUMBER.sub("", text))


def _is_about_the_entries(title: str) -> bool:
    names_them = _GAIN_WORD.search(title) or _LOSS_WORD.search(title)
    return "linear" not in title.lower() and bool(names_them or not _OF_ANOTHER.search(title))


def _refuse_other_units(values: FloatArray, labels: Labels) -> None:
    """Refuse real entries that were given no unit, and do not look like linear gains."""
    low = values.min()
    high = values.max()
    is_large = np.median(values) >= _LEAST_DB
    fits_decibels = is_large and high <= MAX_DECIBELS
    if is_large and _has_weak_diagonal(values):
        reason = "nearly every link's own entry is among the smallest in its row, as losses are"
    elif is_large and _sense(values, labels) == "loss":
        reason = "a label calls them losses"
    elif fits_decibels and _says_own_decibels(labels.file):
        reason = f"the name {labels.file!r} mentions dB"
    elif fits_decibels and values.size >= _ENOUGH_ENTRIES and 10 < low < high < 8 * low:
        reason = f"they all lie from {low:.3g} to {high:.3g}, as decibels often do"
    else:
        return
    in_decibels = f"If they are in dB, give {_flag(values, labels)}. " * bool(fits_decibels)
    raise InputError(
        f"the entries would be read as linear gains, but {reason}. {in_decibels}If they are "
        f"linear losses, give --linear loss. {_CONFIRM}"
    )


def _refuse_wrong_sign(values: FloatArray, gains: FloatArray, labels: Labels, given: str) -> None:
    """Refuse decibels that would make every link amplify, if anything else speaks against that."""
    other = "gain" if given == "loss" else "loss"
    # A gain over the noise amplifies too, and is a loss under 0 dB, but never so large a one.
    is_absurd = given == "gain" or np.median(gains) > _LARGEST_SNR
    is_contradicted = _sense(values, labels) == other or _has_weak_diagonal(gains)
    if gains.min() > 1 and is_absurd and is_contradicted:
        raise InputError(
            f"with --decibels {given}, every link would amplify its signal, and the entries' "
            f"labels, signs or diagonal show the opposite. Give --decibels {other}."
        )


def _flag(values: FloatArray, labels: Labels) -> str:
    sense = _sense(values, labels)
    return f"--decibels {sense}" if sense else _CHOICE


def _sense(values: FloatArray, labels: Labels) -> str | None:
    """Return whether entries in dB would be gains or losses, if their labels and signs tell."""
    words = " ".join([*labels.names, *labels.lines, *labels.titles])
    if (values[np.isfinite(values)] <= 0).all():  # many call -90 dB a path loss
        return "gain"
    is_loss = bool(_LOSS_WORD.search(words))
    if is_loss == bool(_GAIN_WORD.search(words)):
        return "loss" if _has_weak_diagonal(values) else None
    return "loss" if is_loss else "gain"


def _has_weak_diagonal(values: FloatArray) -> bool:
    if values.ndim < 3:
        return False
    sample = values[:100]
    weak = sample.diagonal(axis1=1, axis2=2) < np.median(sample, axis=2)
    return bool(weak.size >= _ENOUGH_LINKS and weak.mean() > 0.95)
