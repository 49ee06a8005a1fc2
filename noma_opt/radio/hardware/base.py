"""What the rest of the package may ask of an array and its front end.

A front end offers *analog beams*: the beams of a lens, or columns of phases that it chose for the
channels. An RF chain drives one of them, and those that are driven form the *analog stage*.
Precoders are designed over an orthonormal basis of that stage, where a vector's squared norm is
the power that the antennas send.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from noma_opt.radio.beams import Grouping
from noma_opt.radio.energy import PowerFigures
from noma_opt.radio.lens import Channels
from noma_opt.radio.planar import Planar
from noma_opt.support.arrays import ComplexArray, IntArray

# A weight under this, in a unit-norm vector, is the round-off of single precision.
UNUSED_WEIGHT = 1e-6


class AnalogBeams(ABC):
    """The analog beams on offer. ``beams`` is a list of those that are driven."""

    hardware: "Hardware"
    is_fixed: ClassVar[bool]  # whether all of them are driven, so that there is nothing to select

    @property
    def is_line_lens(self) -> bool:
        """Whether these are the beams of the paper's lens."""
        return False

    @abstractmethod
    def project(self, channels: ComplexArray) -> ComplexArray:
        """Return an antennas-by-users matrix over the orthonormal basis of all the beams."""

    @abstractmethod
    def digital(self, vectors: ComplexArray) -> ComplexArray:
        """Return the weights on the RF chains that form these vectors over the basis."""

    @abstractmethod
    def to_antennas(self, digital: ComplexArray, beams: IntArray) -> ComplexArray:
        """Return the weights on the antennas, for these weights on the RF chains."""

    @abstractmethod
    def slot_stage(self, beams: IntArray) -> ComplexArray | None:
        """Return the analog stage that a slot must state, or None if it can be inferred."""


class Beamspace(NamedTuple):
    """The users' channels over the beams on offer: ``rows * factors``, with one row a user."""

    offer: AnalogBeams
    rows: ComplexArray
    factors: ComplexArray  # all of one magnitude
    untied: ComplexArray  # the rows to choose beams and groups by


class Sent(NamedTuple):
    """One slot's vectors on the antennas, and its analog stage if it states one."""

    vectors: ComplexArray
    analog: ComplexArray | None


class Stage(NamedTuple):
    """An analog stage. ``faults`` says by how much it misses each rule of the hardware."""

    offer: AnalogBeams
    beams: IntArray
    faults: dict[str, float]

    def channels(self, channels: ComplexArray) -> ComplexArray:
        """Return an antennas-by-users matrix over an orthonormal basis of the stage."""
        projected = self.offer.project(channels)
        return projected if self.offer.is_fixed else projected[self.beams]


class Adopted(NamedTuple):
    """A user's own precoder as a link holds it, and why its hardware is not known, if so."""

    offer: AnalogBeams
    beams: IntArray
    digital: ComplexArray
    rf_chains: int
    doubt: str


@dataclass(frozen=True)
class Hardware(ABC):
    """An array of antennas, and the front end between it and the RF chains."""

    antennas: int
    planar: Planar | None
    phase_bits: int
    figures: PowerFigures

    name: ClassVar[str]  # as ``front_end`` spells it

    @abstractmethod
    def beamspace(
        self, channels: Channels, rf_chains: int | None, groups: IntArray | None = None
    ) -> Beamspace:
        """Offer analog beams for these channels, and for the caller's groups if there are any."""

    @abstractmethod
    def group(self, rows: ComplexArray, rf_chains: int | None) -> Grouping:
        """Put each user of a `Beamspace` on its strongest beam."""

    @abstractmethod
    def require_stage(self) -> None:
        """Raise `InputError` unless a slot's analog stage can be inferred from its vectors."""

    @abstractmethod
    def inspect(self, slots: Sequence[Sent], rf_chains: int | None) -> Stage:
        """Return the one analog stage that serves all these slots, and whether it can be built."""

    @abstractmethod
    def adopt(self, vectors: ComplexArray, rf_chains: int | None) -> Adopted:
        """Take on a user's unit-norm weights on the antennas."""

    @abstractmethod
    def power(self, rf_chains: int) -> float:
        """Return the watts that the hardware draws with this many RF chains."""
