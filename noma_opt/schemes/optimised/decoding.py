"""The streams' rates as smooth functions of their vectors, for any choice of who decodes what.

The kernels hold a complex matrix as a real one: its real part above its imaginary part.
"""

import math
from typing import NamedTuple

import numpy as np

from noma_opt.schemes.optimised.scaled import Streams
from noma_opt.support.arrays import ComplexArray, FloatArray, IntVector, Matrix, Vector
from noma_opt.support.compiled import kernel, leaf_kernel

_SOFTNESS = 0.01  # of the minimum over a stream's decoders: in nats, or as a share of a lower rate
_LEAST_MULTIPLIER = 1e-4


class Decoding(NamedTuple):
    """Who decodes which stream in one slot, and what `find_rates` last found.

    A *pair* is a stream and one of its decoders. A stream's rate is the lowest among its pairs.
    That minimum is smoothed by the exponential method of multipliers, which becomes exact as
    `update` is repeated.
    """

    exact: Vector  # each stream's rate; the common stream is the last
    smooth: Vector
    softness: Vector
    rows: Matrix  # multiplies by Hᴴ
    columns: Matrix  # multiplies by H
    heard: Matrix  # [j, i] is the share of stream i that is heard while stream j is decoded
    first_pair: IntVector  # of each stream, and then the number of pairs
    decoder: IntVector  # of each pair
    log_multiplier: Vector
    blame: Vector  # a pair's share in its stream's smoothed minimum
    signal: Vector
    level: Vector  # the interference and the noise
    response: Matrix  # of each user to each stream
    slope: Matrix  # of the weighted sum of the rates, by each received power


def as_real(matrix: ComplexArray) -> FloatArray:
    """Return the real matrix that multiplies as this one does."""
    rows, columns = matrix.shape
    real = np.empty((2 * rows, 2 * columns))
    real[:rows, :columns] = real[rows:, columns:] = matrix.real
    real[:rows, columns:] = -matrix.imag
    real[rows:, :columns] = matrix.imag
    return real


def make_decoding(channels: ComplexArray, slot: Streams, residual: float) -> Decoding:
    """Return the decoding of a slot, given the channels over its beams."""
    users = channels.shape[1]
    heard = 1.0 - np.eye(users + 1)
    heard[:-1, -1] = residual
    decodes = np.eye(users + 1, users, dtype=bool)
    for group in slot.groups:
        for place, user in enumerate(group):
            heard[user, list(group[place + 1 :])] = residual
            decodes[user, list(group[:place])] = True
    decodes[-1] = True
    is_sent = slot.powers > 0
    listens = is_sent[:-1] if slot.split is None else is_sent[:-1] | (slot.split > 0)
    stream, decoder = np.nonzero(decodes & is_sent[:, None] & listens)
    counts = np.bincount(stream, minlength=users + 1)
    columns = as_real(channels)
    return Decoding(
        exact=np.zeros(users + 1),
        smooth=np.zeros(users + 1),
        softness=np.full(users + 1, _SOFTNESS),
        rows=columns.T.copy(),
        columns=columns,
        heard=heard,
        first_pair=np.append(0, counts.cumsum()),
        decoder=decoder.copy(),
        log_multiplier=-np.log(counts[stream]),
        blame=np.empty(len(stream)),
        signal=np.empty(len(stream)),
        level=np.empty(len(stream)),
        response=np.empty((2 * users, users + 1)),
        slope=np.empty((users, users + 1)),
    )


@kernel
def find_rates(slot: Decoding, vectors: Matrix, noise: float) -> None:
    """Fill the exact and the smoothed rates."""
    np.dot(slot.rows, vectors, slot.response)
    _decode(slot, noise)


@leaf_kernel
def _decode(slot: Decoding, noise: float) -> None:
    users, streams = slot.slope.shape
    response = slot.response
    for j in range(streams):
        pairs = range(slot.first_pair[j], slot.first_pair[j + 1])
        lowest = math.inf
        peak = -math.inf
        for pair in pairs:
            k = slot.decoder[pair]
            level = noise
            for i in range(streams):
                level += slot.heard[j, i] * (response[k, i] ** 2 + response[users + k, i] ** 2)
            slot.level[pair] = level
            slot.signal[pair] = response[k, j] ** 2 + response[users + k, j] ** 2
            rate = math.log1p(slot.signal[pair] / level)
            slot.blame[pair] = slot.log_multiplier[pair] - rate / slot.softness[j]
            lowest = min(lowest, rate)
            peak = max(peak, slot.blame[pair])
        total = 0.0
        for pair in pairs:
            slot.blame[pair] = math.exp(slot.blame[pair] - peak)
            total += slot.blame[pair]
        for pair in pairs:
            slot.blame[pair] /= total
        slot.exact[j] = lowest if total > 0.0 else 0.0
        slot.smooth[j] = -slot.softness[j] * (peak + math.log(total)) if total > 0.0 else 0.0


@kernel
def find_gradient(slot: Decoding, weights: Vector, gradient: Matrix) -> float:
    """Fill the gradient of the weighted sum of the rates. Return its loss for a unit of noise.

    This follows `find_rates`, and overwrites the responses.
    """
    loss = _weigh_responses(slot, weights)
    np.dot(slot.columns, slot.response, gradient)
    return loss


@leaf_kernel
def _weigh_responses(slot: Decoding, weights: Vector) -> float:
    users, streams = slot.slope.shape
    for k in range(users):
        for i in range(streams):
            slot.slope[k, i] = 0.0
    total_loss = 0.0
    for j in range(streams):
        for pair in range(slot.first_pair[j], slot.first_pair[j + 1]):
            k = slot.decoder[pair]
            gain = weights[j] * slot.blame[pair] / (slot.level[pair] + slot.signal[pair])
            loss = gain * slot.signal[pair] / slot.level[pair]
            for i in range(streams):
                slot.slope[k, i] -= loss * slot.heard[j, i]
            slot.slope[k, j] += gain
            total_loss += loss
    for k in range(users):
        for i in range(streams):
            slot.response[k, i] *= 2.0 * slot.slope[k, i]
            slot.response[users + k, i] *= 2.0 * slot.slope[k, i]
    return total_loss


@leaf_kernel
def update(slot: Decoding, has_moved: bool) -> None:
    """Fit the smoothing to the present rates and, after a climb, update the multipliers."""
    highest = 0.0
    for rate in slot.exact:
        highest = max(highest, min(rate, 1.0))
    for j in range(len(slot.exact)):
        slot.softness[j] = _SOFTNESS * min(max(slot.exact[j], 0.1 * highest + 1e-100), 1.0)
        if has_moved:
            pairs = range(slot.first_pair[j], slot.first_pair[j + 1])
            total = 0.0
            for pair in pairs:
                total += max(slot.blame[pair], _LEAST_MULTIPLIER)
            for pair in pairs:
                slot.log_multiplier[pair] = math.log(
                    max(slot.blame[pair], _LEAST_MULTIPLIER) / total
                )
