"""Linear precoding through the dual uplink.

Linear precoders reach the same rates as an uplink with MMSE receivers and the same total power
(uplink-downlink duality). So the best precoder follows from one uplink power a user, q, and a user
with q = 0 is not served. Channels are analog beams by users, and the noise is 1.
"""

import math

import numpy as np

from noma_opt.schemes.optimised.scaled import ScaledDownlink, Streams
from noma_opt.support.arrays import ComplexArray, FloatArray, IntArray, Matrix, Vector
from noma_opt.support.compiled import kernel, leaf_kernel

KEEP, ASCEND, SWAP = range(3)

_MOST_SWEEPS = 30
_SMALL_STEP = 0.01  # a power that would move by less than this share stays
_CROWDED = 0.1  # a user is worth a swap if its harm to others is this share of the price
_SMALL_GAIN = 1e-5  # of the value


def downlink_streams(scaled: ScaledDownlink, beams: IntArray, power: FloatArray) -> Streams:
    """Return the precoder that has the rates and the total of these uplink powers."""
    channels = scaled.channels[beams]
    vectors = np.zeros((len(channels), len(power) + 1), np.complex128)
    strength = power * (np.abs(channels) ** 2).sum(axis=0)
    served = np.flatnonzero(strength > 1e-14 * min(strength.max(), 1.0))
    if len(served):
        own = channels[:, served]
        sent = power[served]
        left, values, right = np.linalg.svd(own * np.sqrt(sent), full_matrices=False)
        receivers = (left * (values / (1.0 + values**2))) @ right
        receivers /= np.linalg.norm(receivers, axis=0)
        coupling = -(np.abs(own.conj().T @ receivers) ** 2)
        np.fill_diagonal(coupling, 0.0)
        np.fill_diagonal(coupling, (1.0 - sent @ coupling) / sent)  # own gain over SINR
        found = np.maximum(np.linalg.solve(coupling, np.ones(len(sent))), 0.0)
        vectors[:, served] = receivers * np.sqrt(found * (sent.sum() / found.sum()))
    return Streams(beams, vectors)


def silent_state(channels: ComplexArray) -> FloatArray:
    """Return what `best_slot` needs to know of the channels."""
    gram = channels.conj().T @ channels
    return np.ascontiguousarray(
        np.vstack([gram.real, gram.imag, np.ones(len(gram)), np.zeros(len(gram))])
    )


def best_slot(
    silent: FloatArray, weights: FloatArray, price: float, start: FloatArray, depth: int
) -> tuple[FloatArray, FloatArray]:
    """Return uplink powers that locally maximise ``Σ w r − price Σ q``, and their rates.

    ``depth`` is KEEP, for the rates of ``start`` itself; ASCEND; or SWAP, which also switches
    users on or off by force, to see if the rest make up for it.
    """
    state = silent.copy()
    _search(state, np.empty_like(state), weights, price, start, depth)
    return state[-1].copy(), -np.log(np.minimum(state[-2], 1.0))


def rates_and_slopes(silent: FloatArray, power: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the rates at these uplink powers, and the slope of rate k in power j."""
    state = silent.copy()
    users = len(power)
    _search(state, state, power, 0.0, power, KEEP)
    error = np.minimum(state[-2], 1.0)
    slopes = (state[:users] ** 2 + state[users:-2] ** 2) * (-power / error)[:, None]
    np.fill_diagonal(slopes, state.diagonal())
    return -np.log(error), slopes


# The state of the kernels has K rows for the real part of C = Hᴴ (I + H diag(q) Hᴴ)⁻¹ H, K for its
# imaginary part, one for the users' mean square errors 1 − q C, and one for q. A rate is minus the
# log of an error. A change of one power changes C by rank one.


@kernel
def _search(
    state: Matrix, trial: Matrix, weights: Vector, price: float, start: Vector, depth: int
) -> None:
    users = len(weights)
    for j in range(users):
        if start[j] > 0.0:
            _set_power(state, j, start[j])
    for _ in range(0 if depth == KEEP else _MOST_SWEEPS):
        if not _sweep(state, weights, price, -1):
            break
    value = _value(state, weights, price)
    for j in range(users if depth == SWAP else 0):
        alone = _water_level(state, weights, price, j)
        if alone > 0.0 and _harm(state, weights, j, state[-1, j]) > _CROWDED * price:
            _copy(state, trial)
            forced = 0.0 if state[-1, j] > 0.0 else alone
            _set_power(trial, j, forced)
            _sweep(trial, weights, price, j)
            _sweep(trial, weights, price, -1)
            found = _value(trial, weights, price)
            if found > value + _SMALL_GAIN * abs(value):
                value = found
                _copy(trial, state)


@leaf_kernel
def _sweep(state: Matrix, weights: Vector, price: float, held: int) -> bool:
    """Give each user but ``held`` its best power in turn, and return whether any moved."""
    moved = False
    for j in range(len(weights)):
        if j == held:
            continue
        now = state[-1, j]
        power = now if now > 0.0 else _water_level(state, weights, price, j)
        # The others' rates are convex in this power, so pricing them by a tangent never loses.
        for _ in range(2 if now > 0.0 else 4):
            if power > 0.0:
                power = _water_level(state, weights, price + _harm(state, weights, j, power), j)
        if power > 0.0 and not _beats_off(state, weights, price, j, power):
            power = 0.0
        if abs(power - now) > _SMALL_STEP * now:
            _set_power(state, j, power)
            moved = True
    return moved


@leaf_kernel
def _water_level(state: Matrix, weights: Vector, price: float, j: int) -> float:
    if not state[j, j] > 0.0:
        return 0.0
    return max(weights[j] / price - state[-2, j] / state[j, j], 0.0)


@leaf_kernel
def _harm(state: Matrix, weights: Vector, j: int, power: float) -> float:
    """Return the weighted rate that the others lose for a unit more, when user j has this power."""
    users = len(weights)
    total = 0.0
    real = state[j]
    imag = state[users + j]
    error = state[-2]
    sent = state[-1]
    scale = 1.0 / (error[j] + power * real[j])
    step = (power - sent[j]) * scale
    for k in range(users):
        link = sent[k] * (real[k] ** 2 + imag[k] ** 2) if k != j else 0.0
        total += weights[k] * link / max(error[k] + step * link, 1e-300)
    return total * scale**2


@leaf_kernel
def _beats_off(state: Matrix, weights: Vector, price: float, j: int, power: float) -> bool:
    users = len(weights)
    real = state[j]
    imag = state[users + j]
    error = state[-2]
    sent = state[-1]
    on = (power - sent[j]) / (error[j] + power * real[j])
    off = -sent[j] / error[j]
    total = weights[j] * math.log1p(power * real[j] / error[j]) - price * power
    bound = total  # by log x ≤ x − 1, which settles most cases without the logarithms
    for k in range(users):
        link = sent[k] * (real[k] ** 2 + imag[k] ** 2) if k != j else 0.0
        bound -= weights[k] * (on - off) * link / max(error[k] + off * link, 1e-300)
    if bound > 0.0:
        return True
    for k in range(users):
        if k != j and sent[k] > 0.0:
            link = sent[k] * (real[k] ** 2 + imag[k] ** 2)
            ratio = (error[k] + off * link) / max(error[k] + on * link, 1e-300)
            total += weights[k] * math.log(max(ratio, 1e-300))
    return total > 0.0


@leaf_kernel
def _set_power(state: Matrix, j: int, power: float) -> None:
    users = state.shape[1]
    real = state[j]
    imag = state[users + j]
    error = state[-2]
    sent = state[-1]
    scale = 1.0 / (error[j] + power * max(real[j], 0.0))
    step = (power - sent[j]) * scale
    for k in range(users):
        if k != j:
            error[k] = max(error[k] + step * sent[k] * (real[k] ** 2 + imag[k] ** 2), 1e-300)
            x = step * real[k]
            y = -step * imag[k]
            row_real = state[k]
            row_imag = state[users + k]
            for i in range(users):
                row_real[i] -= x * real[i] - y * imag[i]
                row_imag[i] -= x * imag[i] + y * real[i]
    # User j's own row and column are scaled, since a subtraction there would cancel its digits.
    for k in range(users):
        x = real[k] * scale
        y = imag[k] * scale
        real[k] = x
        imag[k] = y
        state[k, j] = x
        state[users + k, j] = -y
    error[j] = error[j] * scale if power > 0.0 else 1.0
    sent[j] = power


@leaf_kernel
def _value(state: Matrix, weights: Vector, price: float) -> float:
    total = 0.0
    for k in range(len(weights)):
        total -= weights[k] * math.log(state[-2, k]) + price * state[-1, k]
    return total


@leaf_kernel
def _copy(source: Matrix, target: Matrix) -> None:
    for i in range(source.shape[0]):
        for k in range(source.shape[1]):
            target[i, k] = source[i, k]
