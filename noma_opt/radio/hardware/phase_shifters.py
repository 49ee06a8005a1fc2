"""Phase shifters between the RF chains and the antennas, fully connected or sub-connected.

The analog stage follows Dai, Wang, Peng and Chen (IEEE JSAC, 2019): each chain takes the phases of
one strong user, its *head*. docs/hardware.md describes the method.
"""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas, lapack

from noma_opt.radio.beams import Grouping, by_strongest_beam
from noma_opt.radio.clusters import by_separation, pick_heads
from noma_opt.radio.hardware.base import Adopted, AnalogBeams, Beamspace, Hardware, Sent, Stage
from noma_opt.radio.hardware.phases import on_grid, phase_faults
from noma_opt.radio.lens import Channels, antenna_matrix, lens_rows, untied
from noma_opt.radio.precoding import gram_matrix, orthonormaliser
from noma_opt.support.arrays import BoolArray, ComplexArray, IntArray
from noma_opt.support.errors import InputError

_NEW_DIRECTION = 1e-2  # a column with less of its norm outside the others' span is left out
_SAME_COLUMN = 1.0 - 1e-12  # a correlation


@dataclass(frozen=True, eq=False)
class ShifterBeams(AnalogBeams):
    """The columns of ``analog``, for which ``analog @ to_digital`` is orthonormal."""

    hardware: Hardware
    analog: ComplexArray
    to_digital: ComplexArray

    is_fixed = True

    def project(self, channels: ComplexArray) -> ComplexArray:
        return self.to_digital.conj().T @ blas.zgemm(1.0, self.analog, channels, trans_a=2)

    def digital(self, vectors: ComplexArray) -> ComplexArray:
        return self.to_digital @ vectors

    def to_antennas(self, digital: ComplexArray, beams: IntArray) -> ComplexArray:
        return self.analog @ digital

    def slot_stage(self, beams: IntArray) -> ComplexArray:
        return self.analog


class _PhaseShifters(Hardware):
    def beamspace(
        self, channels: Channels, rf_chains: int | None, groups: IntArray | None = None
    ) -> Beamspace:
        matrix = antenna_matrix(channels)
        if groups is None:
            chains = rf_chains or self._chains_of_a_lens(channels)
            heads = pick_heads(matrix.T, chains)
        else:
            strength = np.linalg.norm(matrix, axis=0)
            heads = np.where(groups == np.unique(groups)[:, None], strength, -1.0).argmax(axis=1)
            chains = rf_chains or min(len(heads), self.antennas)
        offer = self._choose(matrix, heads, chains)
        rows = np.ascontiguousarray(offer.project(matrix).T)
        return Beamspace(offer, rows, np.ones(rows.shape[1], np.complex128), rows)

    def _chains_of_a_lens(self, channels: Channels) -> int:
        """Return the paper's number of RF chains, so that front ends meet on equal terms."""
        return len(by_strongest_beam(untied(lens_rows(channels, self.planar)[0])).lens_beams)

    @abstractmethod
    def _choose(self, channels: ComplexArray, heads: IntArray, chains: int) -> ShifterBeams:
        """Return an analog stage of at most this many chains, with unit-norm columns."""

    @abstractmethod
    def _wires(self, analog: ComplexArray, rf_chains: int | None) -> BoolArray:
        """Mark the antennas that each column of an analog stage reaches."""

    def group(self, rows: ComplexArray, rf_chains: int | None) -> Grouping:
        return by_separation(rows)

    def require_stage(self) -> None:
        raise InputError(
            f"behind the front end {self.name}, give the analog stage too, as in "
            "Slot(precoder, analog=F). It cannot be inferred from the precoder."
        )

    def inspect(self, slots: Sequence[Sent], rf_chains: int | None) -> Stage:
        faults = dict.fromkeys(("modulus", "phase_grid", "wiring"), 0.0)
        columns = np.empty((self.antennas, 0), np.complex128)
        for _, analog in slots:
            assert analog is not None
            wires = self._wires(analog, rf_chains)
            for name, size in phase_faults(analog, wires, self.phase_bits).items():
                faults[name] = max(faults[name], size)
            columns = _joined(columns, analog)
        offer = ShifterBeams(self, columns, orthonormaliser(columns))
        return Stage(offer, np.arange(columns.shape[1]), faults)

    def adopt(self, vectors: ComplexArray, rf_chains: int | None) -> Adopted:
        # The analog stage is not known, so the precoder stands for it.
        to_digital = orthonormaliser(vectors)
        beams, rank = to_digital.shape
        offer = ShifterBeams(self, vectors, to_digital)
        digital = np.eye(beams, dtype=np.complex128)
        return Adopted(offer, np.arange(beams), digital, rf_chains or rank, "")


class FullyConnected(_PhaseShifters):
    """Each RF chain reaches every antenna, through a phase shifter of its own."""

    name = "phase-shifters"

    def _choose(self, channels: ComplexArray, heads: IntArray, chains: int) -> ShifterBeams:
        analog = self._phases(channels.T[heads[:chains]])
        factor, failed = lapack.zpotrf(gram_matrix(analog).conj().T)
        if failed or len(heads) < chains or factor.diagonal().real.min() < _NEW_DIRECTION:
            analog = self._completed(analog, channels, chains)
            return ShifterBeams(self, analog, orthonormaliser(analog))
        return ShifterBeams(self, analog, lapack.ztrtri(factor)[0])

    def _phases(self, rows: ComplexArray) -> ComplexArray:
        return on_grid(rows, self.phase_bits, 1 / math.sqrt(self.antennas)).T

    def _completed(self, analog: ComplexArray, channels: ComplexArray, chains: int) -> ComplexArray:
        """Drop the columns that repeat others, and aim spare chains at what the rest miss."""
        kept = analog[:, :1]
        for turn in range(1, chains + analog.shape[1]):
            if kept.shape[1] == chains:
                break
            basis = np.linalg.qr(kept).Q
            if turn < analog.shape[1]:
                column = analog[:, turn]
            else:
                missed = channels - basis @ (basis.conj().T @ channels)
                column = self._phases(missed.T[[np.linalg.norm(missed, axis=0).argmax()]])[:, 0]
            if np.linalg.norm(column - basis @ (basis.conj().T @ column)) >= _NEW_DIRECTION:
                kept = np.column_stack([kept, column])
        return kept

    def _wires(self, analog: ComplexArray, rf_chains: int | None) -> BoolArray:
        return np.ones(analog.shape, bool)

    def power(self, rf_chains: int) -> float:
        return self.figures.watts(rf_chains, phase_shifters=rf_chains * self.antennas)


class SubConnected(_PhaseShifters):
    """RF chain n reaches only the nth block of antennas. Each antenna has one phase shifter."""

    name = "sub-connected"

    def _blocks(self, chains: int) -> IntArray:
        """Return each antenna's chain. Where the blocks cannot be equal, the first are longer."""
        length, longer = divmod(self.antennas, chains)
        return np.repeat(np.arange(chains), length + (np.arange(chains) < longer))

    def _choose(self, channels: ComplexArray, heads: IntArray, chains: int) -> ShifterBeams:
        antennas = np.arange(self.antennas)
        block = self._blocks(chains)
        wanted = channels[antennas, heads[block % len(heads)]]
        analog = np.zeros((self.antennas, chains), np.complex128)
        phases = on_grid(wanted[None], self.phase_bits, 1.0)[0]
        analog[antennas, block] = phases / np.sqrt(np.bincount(block))[block]
        return ShifterBeams(self, analog, np.eye(chains, dtype=np.complex128))

    def _wires(self, analog: ComplexArray, rf_chains: int | None) -> BoolArray:
        columns = analog.shape[1]
        # Too many chains are a fault of their own, and need not be called bad wiring too.
        chains = max(rf_chains, int(analog.any(axis=0).sum())) if rf_chains else columns
        return self._blocks(chains)[:, None] == np.arange(columns)

    def inspect(self, slots: Sequence[Sent], rf_chains: int | None) -> Stage:
        stage = super().inspect(slots, rf_chains)
        assert isinstance(stage.offer, ShifterBeams)
        # Each slot may be wired well, and two of them still ask other phases of one antenna.
        magnitude = np.abs(stage.offer.analog)
        second = np.sort(magnitude / magnitude.max(axis=0), axis=1)[:, :-1].max(initial=0.0)
        stage.faults["wiring"] = max(stage.faults["wiring"], float(second))
        return stage

    def power(self, rf_chains: int) -> float:
        return self.figures.watts(rf_chains, phase_shifters=self.antennas)


def _joined(columns: ComplexArray, analog: ComplexArray) -> ComplexArray:
    """Add to unit-norm columns those of an analog stage that are neither zero nor among them."""
    live = analog[:, analog.any(axis=0)]
    units = live / np.linalg.norm(live, axis=0)
    likeness = np.abs(columns.conj().T @ units).max(axis=0, initial=0.0)
    return np.hstack([columns, units[:, likeness < _SAME_COLUMN]])
