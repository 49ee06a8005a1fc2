"""What a user has said about a file of channels."""

from collections.abc import Sequence
from typing import NamedTuple

from noma_opt.files.arrays.axes import axes_text


class Request(NamedTuple):
    """The options of `read_channels`, but for the planar shape."""

    variable: str | None = None
    axes: str | Sequence[str | int] | None = None
    antennas: int | None = None
    array_axis: str | None = None
    seed: int = 0
    sent_dbm: float | None = None
    angles: str | None = None
    elevation_from: str | None = None
    real_valued: bool = False

    @property
    def axes_text(self) -> str:
        """The axes as the flag spells them; empty if none were given."""
        return axes_text(self.axes or "")


RAY_OPTIONS = ("array_axis", "sent_dbm", "angles", "elevation_from")
