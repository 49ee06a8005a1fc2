"""A lens, with a switch from each RF chain to one of its beams."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from noma_opt.radio.beams import Grouping, by_strongest_beam
from noma_opt.radio.channel import DrawnPaths
from noma_opt.radio.clusters import match_beams
from noma_opt.radio.hardware.base import (
    UNUSED_WEIGHT,
    Adopted,
    AnalogBeams,
    Beamspace,
    Hardware,
    Sent,
    Stage,
)
from noma_opt.radio.lens import Channels, lens_rows, through_lens, to_antennas, untied
from noma_opt.support.arrays import ComplexArray, FloatArray, IntArray
from noma_opt.support.choices import LENS


@dataclass(frozen=True)
class LensBeams(AnalogBeams):
    """All the beams of a lens. They are orthonormal already."""

    hardware: Hardware

    is_fixed = False

    @property
    def is_line_lens(self) -> bool:
        return self.hardware.planar is None

    def project(self, channels: ComplexArray) -> ComplexArray:
        return through_lens(channels, self.hardware.planar)

    def digital(self, vectors: ComplexArray) -> ComplexArray:
        return vectors

    def to_antennas(self, digital: ComplexArray, beams: IntArray) -> ComplexArray:
        return to_antennas(digital, beams, self.hardware.antennas, self.hardware.planar)

    def slot_stage(self, beams: IntArray) -> None:
        return None


class Lens(Hardware):
    """The paper's front end, on a line or a planar array."""

    name = LENS

    def beamspace(
        self, channels: Channels, rf_chains: int | None, groups: IntArray | None = None
    ) -> Beamspace:
        rows, factors = lens_rows(channels, self.planar)
        is_drawn = isinstance(channels, DrawnPaths)  # random paths never tie
        return Beamspace(LensBeams(self), rows, factors, rows if is_drawn else untied(rows))

    def group(self, rows: ComplexArray, rf_chains: int | None) -> Grouping:
        return by_strongest_beam(rows, rf_chains)

    def require_stage(self) -> None:
        """A vector shows which beams of a lens it uses."""

    def inspect(self, slots: Sequence[Sent], rf_chains: int | None) -> Stage:
        used = np.zeros(self.antennas, bool)
        faults: dict[str, float] = {}
        for vectors, analog in slots:
            used |= (self._relative_weights(vectors) > UNUSED_WEIGHT).any(axis=1)
            if analog is not None:
                weights = self._relative_weights(analog)
                used |= (weights > UNUSED_WEIGHT).any(axis=1)
                # A switch joins a chain to one beam, so its second largest weight must be 0.
                second = np.sort(weights, axis=0)[:-1].max(initial=0.0)
                faults["wiring"] = max(faults.get("wiring", 0.0), float(second))
        return Stage(LensBeams(self), np.flatnonzero(used), faults)

    def _relative_weights(self, vectors: ComplexArray) -> FloatArray:
        """Return each non-zero vector's magnitudes on the beams, over the largest of them."""
        weights = np.abs(through_lens(vectors[:, vectors.any(axis=0)], self.planar))
        return weights / weights.max(axis=0, initial=1e-300)

    def adopt(self, vectors: ComplexArray, rf_chains: int | None) -> Adopted:
        weights = through_lens(vectors, self.planar)
        magnitude = np.abs(weights)
        main = match_beams(magnitude.T)
        further = np.setdiff1d(np.flatnonzero(magnitude.max(axis=1) > UNUSED_WEIGHT), main)
        beams = np.concatenate([main, further])
        doubt = ""
        if rf_chains is None and len(further) and len(beams) == self.antennas:
            doubt = (
                f"The precoder uses all {len(beams)} lens beams, so the power of its hardware is "
                "not known. Give rf_chains, and front_end if it has phase shifters."
            )
        elif rf_chains is not None and (magnitude.max(axis=1) > UNUSED_WEIGHT).sum() > rf_chains:
            doubt = (
                f"A lens with {rf_chains} RF chains cannot form this precoder, so the power of its "
                "hardware is not known. Give front_end for phase shifters, or more rf_chains."
            )
        return Adopted(LensBeams(self), beams, weights[beams], rf_chains or len(beams), doubt)

    def power(self, rf_chains: int) -> float:
        return self.figures.watts(rf_chains, switches=rf_chains)
