"""Saleh-Valenzuela channels of a line or planar array (eq1, eq2), and path loss over a ring."""

import cmath
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from noma_opt.radio.planar import Planar, check_planar
from noma_opt.support.arrays import (
    ComplexArray,
    ComplexVector,
    FloatArray,
    IntArray,
    IntVector,
    Matrices,
    Matrix,
    Vector,
    first_entry,
    numeric_array,
)
from noma_opt.support.choices import CHANNEL_MODELS, PAPER_ANTENNAS, PAPER_PATHS, PAPER_USERS
from noma_opt.support.compiled import kernel
from noma_opt.support.errors import InputError, check_choice, check_count, check_number
from noma_opt.support.limits import MAX_ANTENNAS, MAX_PATHS, MAX_USERS

_SCATTERED_AMPLITUDE = math.sqrt(0.1)  # over the line of sight's
_LIGHT_METRES_PER_NS = 0.299792458
_DISTANCE_STREAM = 0  # of a draw's further streams; path 3 has stream 3, and so on
ERROR_STREAM = 1
PRECODER_STREAM = 2
_ELEVATION_STREAM = 2  # followed by the path's number, so it differs from the precoder's
_BLOCK = 16
FREE_SPACE, CARRIER_GHZ = 2.0, 28.0


class DrawnPaths(NamedTuple):
    """A draw before it is summed into a matrix: each path's user, gain and spatial direction."""

    antennas: int
    users: int
    owner: IntArray
    gain: ComplexArray
    direction: FloatArray  # within ±1/2


def draw_generator(seed: int, draw: int, *stream: int) -> np.random.Generator:
    """Return a random stream of one draw, which depends on no other draw."""
    entropy = check_count("seed", seed, low=0)
    key = (check_count("draw", draw, low=0), *stream)
    return np.random.Generator(np.random.PCG64(np.random.SeedSequence(entropy, spawn_key=key)))


def draw_channels(
    antennas: int | None = None,
    users: int = PAPER_USERS,
    *,
    seed: int = 0,
    draw: int = 0,
    model: str = "paper",
    paths: int = PAPER_PATHS,
    ring: tuple[float, float] | None = None,
    path_loss_exponent: float = FREE_SPACE,
    carrier_ghz: float = CARRIER_GHZ,
    planar: Planar | None = None,
) -> ComplexArray:
    """Return the antennas-by-users matrix H that a study with this seed uses for this draw.

    More users or more paths extend a draw and keep the first ones, and a ring only scales it.

    Parameters
    ----------
    antennas : int, optional
        By default 256, or as many as ``planar`` has.
    users : int
    seed, draw : int
        Each pair of these gives another matrix.
    model : {"paper", "unit-los"}
        ``paper`` has Gaussian path gains and spatial directions uniform on ±1/2. ``unit-los`` has
        a line-of-sight gain of exactly 1, scattered paths of fixed magnitude and uniform phase,
        and physical angles uniform on ±π/2.
    paths : int
        The line of sight, and ``paths - 1`` scattered paths of a tenth of its mean power each.
    ring : (inner, outer), optional
        Radii in metres, from 1 up. Users are spread evenly over the area between them, and H is
        in physical units: each antenna sees the free-space loss at 1 m for ``carrier_ghz``, and
        ``10 path_loss_exponent log10(distance)`` dB more. Without a ring there is no path loss.
    planar : (rows, columns), optional
        A half-wavelength planar array in place of the line. Each path then has a second angle,
        which is drawn like the first. A channel vector runs along a row first.

    Returns
    -------
    ndarray of shape (antennas, users)
        Complex. Without a ring, a user's mean ``‖h‖²`` is 1.2 with three paths.

    Examples
    --------
    >>> draw_channels(antennas=64, users=8, draw=3).shape
    (64, 8)
    """
    planar = check_planar(planar, antennas)
    if antennas is None:
        antennas = math.prod(planar) if planar else PAPER_ANTENNAS
    drawn = draw_paths(
        antennas, users, seed, draw, model, paths, ring, path_loss_exponent, carrier_ghz
    )
    if planar is None:
        return superpose(*drawn).T
    streams = (draw_generator(seed, draw, _ELEVATION_STREAM, path) for path in range(int(paths)))
    upward = np.column_stack([stream.random(drawn.users) for stream in streams]).ravel() - 0.5
    sideways = drawn.direction
    if model != "paper":  # whose numbers are angles, and not spatial directions
        sideways = sideways * np.cos(np.pi * upward)
        upward = 0.5 * np.sin(np.pi * upward)
    return superpose_planar(planar, drawn.users, drawn.owner, drawn.gain, sideways, upward).T


def draw_paths(
    antennas: int,
    users: int,
    seed: int,
    draw: int,
    model: str,
    paths: int = PAPER_PATHS,
    ring: tuple[float, float] | None = None,
    path_loss_exponent: float = FREE_SPACE,
    carrier_ghz: float = CARRIER_GHZ,
) -> DrawnPaths:
    """Return the paths of `draw_channels`, from which a link is quicker to build."""
    antennas = check_count("antennas", antennas, high=MAX_ANTENNAS)
    users = check_count("users", users, high=MAX_USERS)
    paths = check_count("paths", paths, high=MAX_PATHS)
    fading = check_choice("channel model", model, CHANNEL_MODELS) == "paper"
    # One block of numbers a user, so that more users keep the first ones.
    uniform = draw_generator(seed, draw).random((users, 3, PAPER_PATHS))
    if paths > PAPER_PATHS:
        streams = (draw_generator(seed, draw, path) for path in range(PAPER_PATHS, paths))
        uniform = np.dstack([uniform, *(stream.random((users, 3)) for stream in streams)])
    owner = np.arange(users * paths) // paths
    gain = np.empty(len(owner), np.complex128)
    direction = np.empty(len(owner))
    _fill_paths(np.ascontiguousarray(uniform), paths, fading, gain, direction)
    if ring is not None:
        inner, outer = check_ring(ring)
        share = draw_generator(seed, draw, _DISTANCE_STREAM).random(users)
        distance = np.sqrt(inner**2 + share * (outer**2 - inner**2))
        # Steering vectors have unit norm, so the gain of the array is put back.
        gain *= np.sqrt(antennas * path_gain(distance, path_loss_exponent, carrier_ghz))[owner]
    elif (path_loss_exponent, carrier_ghz) != (FREE_SPACE, CARRIER_GHZ):
        raise InputError("path_loss_exponent and carrier_ghz need a ring of distances.")
    return DrawnPaths(antennas, users, owner, gain, direction)


def check_ring(ring: Any) -> tuple[float, float]:
    """Return the inner and the outer radius in metres."""
    radii = numeric_array("ring", ring)
    if radii.shape != (2,):
        raise InputError(f"ring takes two radii in metres, inner and outer, not {ring!r}.")
    inner = check_number("The ring's inner radius in metres", radii[0].item(), 1.0, 1e6)
    return inner, check_number("The ring's outer radius in metres", radii[1].item(), inner, 1e6)


def path_gain(distance: FloatArray, exponent: float, carrier_ghz: float) -> FloatArray:
    """Return the power gain at these distances in metres, by the close-in model."""
    wavelength = _LIGHT_METRES_PER_NS / check_number("carrier_ghz", carrier_ghz, 0.1, 1e4)
    exponent = check_number("path_loss_exponent", exponent, 0.0, 10.0)
    return (wavelength / (4 * math.pi)) ** 2 * distance**-exponent


@kernel
def _fill_paths(
    uniform: Matrices, paths: int, fading: bool, gain: ComplexVector, direction: Vector
) -> None:
    """Turn three uniform numbers a path into its gain and its spatial direction."""
    for i in range(len(gain)):
        user = i // paths
        path = i % paths
        spread = uniform[user, 0, path] - 0.5
        turn = uniform[user, 1, path]
        size = _SCATTERED_AMPLITUDE if path else 1.0
        if fading:
            size *= math.sqrt(-math.log1p(-uniform[user, 2, path]))  # a Rayleigh magnitude
        gain[i] = cmath.rect(size, 2.0 * math.pi * turn if fading or path else 0.0)
        direction[i] = spread if fading else 0.5 * math.sin(math.pi * spread)


def superpose(
    antennas: int, users: int, owner: IntArray, gain: ComplexArray, direction: FloatArray
) -> ComplexArray:
    """Sum each path's gain times its unit-norm steering vector into its owner's row.

    Run folders hold a digest of the channels made from rays, so the rounding must not change.
    """
    rows = np.zeros((users, antennas), np.complex128)
    # Real and imaginary parts in turn: a loop over these vectorises, and a complex one does not.
    paths = np.array(owner, np.int64), np.array(gain, np.complex128), np.array(direction, float)
    _add_paths(rows.view(np.float64), *paths)
    return rows


def superpose_planar(
    planar: Planar,
    users: int,
    owner: IntArray,
    gain: ComplexArray,
    along_row: FloatArray,
    along_column: FloatArray,
) -> ComplexArray:
    """Do what `superpose` does, with the Kronecker product of two line arrays' steering vectors."""
    rows, columns = planar
    parts = []
    for row in range(rows):
        turn = np.exp(-2j * np.pi * along_column * (row - (rows - 1) / 2)) / math.sqrt(rows)
        parts.append(superpose(columns, users, owner, gain * turn, along_row))
    return np.hstack(parts)


@kernel
def _add_paths(parts: Matrix, owner: IntVector, gain: ComplexVector, direction: Vector) -> None:
    antennas = parts.shape[1] // 2
    ramp = np.empty(2 * _BLOCK)
    turned = np.empty(2 * _BLOCK)
    for path in range(len(gain)):
        # A steering vector is one short phase ramp, repeated: far cheaper than N exponentials.
        angle = -2.0 * math.pi * direction[path]
        step = cmath.rect(1.0, angle)
        stride = cmath.rect(1.0, angle * _BLOCK)
        phase = 1.0 + 0.0j
        for i in range(_BLOCK):
            ramp[2 * i] = phase.real
            ramp[2 * i + 1] = phase.imag
            turned[2 * i] = -phase.imag
            turned[2 * i + 1] = phase.real
            phase *= step
        lead = gain[path] * cmath.rect(antennas**-0.5, -angle * (antennas - 1) / 2.0)
        row = parts[owner[path]]
        for start in range(0, 2 * antennas, 2 * _BLOCK):
            block = row[start : start + 2 * _BLOCK]
            for i in range(len(block)):
                block[i] += lead.real * ramp[i] + lead.imag * turned[i]
            lead *= stride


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
