"""Join real and imaginary parts that are stored as two variables."""

import re
from collections.abc import Iterator

from noma_opt.files.arrays.stored import Stored, join_parts

_TWINS = {"real": ("imag", "imaginary", "img", "im"), "re": ("im",), "r": ("i",), "i": ("q",)}
# A single letter marks a part only after the usual name of a channel: Hr, h_r, G_I.
_REAL_MARK = re.compile(
    r"real|re|(?:(?<=^[hg])|(?<=^[hg]_)|(?<=^[hg]\w_)|(?<=channel_))[ri]$", re.IGNORECASE
)


def find_split(variables: list[Stored]) -> dict[tuple[str, str], Stored]:
    """Return the complex array of each pair such as ``H_real`` and ``H_imag``, by their names."""
    real = {variable.name.lower(): variable for variable in variables if variable.kind == "real"}
    pairs = {}
    for first in real.values():
        for twin, whole in _twin_names(first.name):
            second = real.get(twin.lower())
            if second and second.shape == first.shape:
                pairs[first.name, second.name] = _joined(whole, first, second)
                break
    return pairs


def _twin_names(name: str) -> Iterator[tuple[str, str]]:
    """Yield what the imaginary part may be called, and the name without the mark."""
    cut = max(name.rfind("."), name.rfind("/")) + 1
    owner = name[:cut]
    field = name[cut:]
    for mark in _REAL_MARK.finditer(field):
        before = field[: mark.start()]
        after = field[mark.end() :]
        whole = (owner + (before + after).replace("__", "_").strip("_")).rstrip("./")
        for twin in _TWINS[mark[0].lower()]:
            yield owner + before + twin + after, whole or name


def _joined(name: str, real: Stored, imaginary: Stored) -> Stored:
    return Stored(
        name, real.shape, "complex", lambda: join_parts(real.read(), imaginary.read()), real.nested
    )
