"""The phases that a phase shifter can take: 2^bits of them, evenly spaced from 0."""

import math

import numpy as np

from noma_opt.support.arrays import BoolArray, ComplexArray, ComplexMatrix
from noma_opt.support.compiled import kernel


def on_grid(rows: ComplexArray, bits: int, magnitude: float) -> ComplexArray:
    """Return numbers of this magnitude, whose phases are the nearest to those of ``rows``."""
    rounded = np.array(rows, np.complex128, order="C")
    _round_phases(rounded, bits, magnitude)
    return rounded


@kernel
def _round_phases(rows: ComplexMatrix, bits: int, magnitude: float) -> None:
    """Find each phase bit by bit, which is several times quicker than an arctangent and a sine."""
    real = np.empty(rows.shape[1])
    imag = np.empty(rows.shape[1])
    wanted_real = np.empty(rows.shape[1])
    wanted_imag = np.empty(rows.shape[1])
    # Half a step further on, rounding down gives the nearest phase.
    half_step = complex(math.cos(math.pi / 2**bits), math.sin(math.pi / 2**bits))
    for row in rows:
        for i in range(len(row)):
            wanted = row[i] * half_step
            wanted_real[i] = wanted.real
            wanted_imag[i] = wanted.imag
            real[i] = magnitude if wanted.imag >= 0.0 else -magnitude
            imag[i] = 0.0
        for bit in range(1, bits):
            cosine = math.cos(math.pi / 2**bit)
            sine = math.sin(math.pi / 2**bit)
            for i in range(len(row)):
                turned_real = real[i] * cosine - imag[i] * sine
                turned_imag = real[i] * sine + imag[i] * cosine
                is_past = wanted_imag[i] * turned_real > wanted_real[i] * turned_imag
                real[i] = turned_real if is_past else real[i]
                imag[i] = turned_imag if is_past else imag[i]
        for i in range(len(row)):
            row[i] = complex(real[i], imag[i])


def phase_faults(analog: ComplexArray, wires: BoolArray, bits: int) -> dict[str, float]:
    """Return how far an analog stage is from one that phase shifters on these wires can form.

    A column may have any scale, since the digital precoder can undo it. A zero column is an RF
    chain that is switched off.
    """
    live = analog.any(axis=0)
    entries = analog[:, live]
    wired = wires[:, live]
    relative = np.abs(entries) / np.abs(entries).max(axis=0)
    step = 2 * np.pi / 2**bits
    steps = np.angle(entries[wired]) / step
    return {
        "modulus": float((1.0 - relative[wired]).max(initial=0.0)),
        "phase_grid": float(step * np.abs(steps - steps.round()).max(initial=0.0)),
        "wiring": float(relative[~wired].max(initial=0.0)),
    }
