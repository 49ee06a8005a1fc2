"""Which axis of a stored array is which."""

import re
from collections.abc import Sequence

from noma_opt.files.arrays.stored import Stored, check_decoded_size
from noma_opt.support.errors import InputError, check_count
from noma_opt.support.limits import MAX_ANTENNAS

AXES = ("antennas", "users", "draws")


def parse_axes(axes: str | Sequence[str]) -> tuple[str, ...]:
    """Read ``"users,antennas"``, ``["users", "antennas"]`` or ``"ua"``."""
    text = (axes if isinstance(axes, str) else ",".join(map(str, axes))).lower().strip()
    words = list(text) if re.fullmatch("[aud]{2,3}", text) else re.split(r"[\s,]+", text)
    names = tuple(name for word in words for name in AXES if word and name.startswith(word))
    if len(names) != len(words) or sorted(names) not in (sorted(AXES), sorted(AXES[:2])):
        raise InputError(
            f"--axes must name antennas and users, and may name draws, each once, as in "
            f"users,antennas; not {text!r}."
        )
    return names


def name_axes(stored: Stored, axes: tuple[str, ...] | None) -> dict[str, int]:
    """Return the length of each named axis in stored order, having checked the limits."""
    shape = stored.shape
    if 0 in shape:
        raise InputError(f"{stored} is empty.")
    check_decoded_size(shape)
    if axes is None:
        if len(shape) == 3 and shape[2] == 2 and stored.kind == "real":
            raise InputError(
                f"{stored} may hold real and imaginary parts on its last axis. Save it as "
                "complex, or give --axes antennas,users,draws if those are two draws."
            )
        shape = shape + (1,) * (2 - len(shape))
        axes = AXES[: len(shape)]
    elif len(shape) > len(axes):
        shape = tuple(length for length in shape if length > 1)
    if len(shape) != len(axes):
        raise InputError(
            f"{stored} has {len(stored.shape)} axes, which cannot be {', '.join(axes)}. "
            "--axes names the two or three that are longer than 1."
        )
    lengths = dict(zip(axes, shape, strict=True))
    check_count("the number of antennas", lengths["antennas"], high=MAX_ANTENNAS)
    return lengths
