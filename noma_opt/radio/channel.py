"""Saleh-Valenzuela channels of a uniform line array (eq1, eq2)."""

import cmath
import math

import numpy as np
from numpy.typing import ArrayLike

from noma_opt.support.arrays import ComplexArray, FloatArray, IntArray, first_entry, numeric_array
from noma_opt.support.choices import CHANNEL_MODELS, PAPER_ANTENNAS, PAPER_USERS
from noma_opt.support.compiled import kernel
from noma_opt.support.errors import InputError, check_choice, check_count
from noma_opt.support.limits import MAX_ANTENNAS, MAX_USERS

_PATH_AMPLITUDE = np.sqrt([1.0, 0.1, 0.1])  # line of sight, then two scattered paths
_BLOCK = 16


def draw_generator(seed: int, draw: int) -> np.random.Generator:
    """Return the random stream of one draw, which depends on no other draw."""
    entropy = check_count("seed", seed, low=0)
    key = (check_count("draw", draw, low=0),)
    return np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=key))


def draw_channels(
    antennas: int = PAPER_ANTENNAS,
    users: int = PAPER_USERS,
    *,
    seed: int = 0,
    draw: int = 0,
    model: str = "paper",
) -> ComplexArray:
    """Return the antennas-by-users matrix H that a study with this seed uses for this draw.

    ``paper`` has Gaussian path gains and spatial directions uniform on ±1/2. ``unit-los`` has a
    line-of-sight gain of exactly 1, scattered paths of magnitude √0.1 and uniform phase, and
    physical angles uniform on ±π/2.
    """
    antennas = check_count("antennas", antennas, high=MAX_ANTENNAS)
    users = check_count("users", users, high=MAX_USERS)
    paths = len(_PATH_AMPLITUDE)
    # One block of numbers a user, so that more users extend a draw and keep the first ones.
    spread, turn, size = draw_generator(seed, draw).random((users, 3, paths)).transpose(1, 0, 2)
    gain = _PATH_AMPLITUDE * np.exp(2j * np.pi * turn)
    if check_choice("channel model", model, CHANNEL_MODELS) == "paper":
        gain *= np.sqrt(-np.log1p(-size))  # a Rayleigh magnitude
        direction = spread - 0.5
    else:
        gain[:, 0] = 1.0
        direction = 0.5 * np.sin(np.pi * (spread - 0.5))
    owner = np.arange(users * paths) // paths
    return superpose(antennas, users, owner, gain.ravel(), direction.ravel()).T


@kernel
def superpose(
    antennas: int, users: int, owner: IntArray, gain: ComplexArray, direction: FloatArray
) -> ComplexArray:
    """Sum each path's gain times its unit-norm steering vector into its owner's row."""
    rows = np.zeros((users, antennas), np.complex128)
    ramp = np.empty(_BLOCK, np.complex128)
    for path in range(len(gain)):
        # A steering vector is one short phase ramp, repeated: far cheaper than N exponentials.
        angle = -2.0 * math.pi * direction[path]
        step, stride = cmath.rect(1.0, angle), cmath.rect(1.0, angle * _BLOCK)
        ramp[0] = 1.0
        for i in range(1, _BLOCK):
            ramp[i] = ramp[i - 1] * step
        lead = gain[path] * cmath.rect(antennas**-0.5, -angle * (antennas - 1) / 2.0)
        for start in range(0, antennas, _BLOCK):
            block = rows[owner[path], start : start + _BLOCK]
            for i in range(len(block)):
                block[i] += lead * ramp[i]
            lead *= stride
    return rows


def channel_matrix(channels: ArrayLike) -> ComplexArray:
    """Return ``channels`` as a checked complex antennas-by-users matrix."""
    matrix = numeric_array("channels", channels)
    if matrix.ndim != 2:
        raise InputError(f"channels must be antennas by users, not of shape {matrix.shape}.")
    check_count("The number of antennas", matrix.shape[0], high=MAX_ANTENNAS)
    check_count("The number of users", matrix.shape[1], high=MAX_USERS)
    matrix = matrix.astype(np.complex128, copy=False)
    flat = matrix.ravel(order="K")
    if not np.vdot(flat, flat).real < 1e200:
        entry = first_entry("channels", matrix, ~(np.abs(matrix) < 1e90))
        raise InputError(f"{entry}; channels must be finite and under 1e90.")
    return matrix
