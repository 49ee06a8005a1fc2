"""Changes to NOMA's groups that are worth optimising from."""

from collections.abc import Iterator

import numpy as np

from noma_opt.schemes.optimised.scaled import Streams
from noma_opt.support.arrays import ComplexArray, FloatArray

_FRONT_SHARES = np.array([0.02, 0.1, 0.3, 0.7])[:, None, None]  # of a vector's power


def superposed(
    channels: ComplexArray, slot: Streams, weights: FloatArray, residual: float, trust: float
) -> Streams:
    """Put idle users on served users' vectors, wherever that should raise the weighted sum rate.

    A vector's power is split, so nobody else is affected. A newcomer is taken to hear the share
    ``trust`` of the other streams, since these can still be steered away from it.
    """
    live = slot.powers[:-1] > 0
    idle = np.flatnonzero(~live)
    served = np.flatnonzero(live)
    if not len(idle) or not len(served):
        return slot
    received = np.abs(channels.conj().T @ slot.vectors[:, served]) ** 2 + 1e-100
    others = 1.0 - np.eye(len(served))
    heard = others.copy()
    for group in slot.groups:
        places = np.searchsorted(served, group)
        heard[np.ix_(places, places)] = np.tril(others[: len(group), : len(group)])
    # Noise-to-gain ratios on each served user's vector: its own, and each idle user's.
    own = (1.0 + (received[served] * heard).sum(axis=1)) / received[served].diagonal()
    new = (1.0 + trust * received[idle] @ others) / received[idle]
    behind = new >= own
    strong = np.where(behind, weights[served], weights[idle, None])
    weak = np.where(behind, weights[idle, None], weights[served])
    front = _FRONT_SHARES
    back = 1.0 - _FRONT_SHARES
    gains = strong * np.log1p(front / (np.minimum(own, new) + residual * back))
    gains += weak * np.log1p(back / (np.maximum(own, new) + front))
    gain = np.where(weak > strong, gains.max(axis=0) - weights[served] * np.log1p(1.0 / own), 0.0)
    vectors = slot.vectors.copy()
    groups = slot.groups
    while gain.max() > 0:
        i, j = np.unravel_index(gain.argmax(), gain.shape)
        pair = (int(served[j]), int(idle[i]))[:: 1 if behind[i, j] else -1]
        share = float(front[gains[:, i, j].argmax(), 0, 0])
        vectors[:, pair] = np.outer(vectors[:, served[j]], np.sqrt([share, 1.0 - share]))
        group = next((group for group in groups if served[j] in group), (int(served[j]),))
        place = group.index(int(served[j]))
        joined = group[:place] + pair + group[place + 1 :]
        groups = (*(other for other in groups if other != group), joined)
        gain[i] = 0.0
        gain[:, j] = 0.0
    return Streams(slot.beams, vectors, groups)


def merged(channels: ComplexArray, slot: Streams) -> Iterator[Streams]:
    """Yield the slot with a user moved to the end of another's group, the likeliest first.

    Users that are hard to tell apart have vectors that are nearly parallel.
    """
    powers = slot.powers[:-1]
    served = np.flatnonzero(powers)
    units = slot.vectors[:, served] / np.sqrt(powers[served])
    likeness = np.abs(units.conj().T @ units) - np.eye(len(served))
    strength = np.linalg.norm(channels[:, served], axis=0)
    likeness *= np.where(strength[:, None] >= strength, 1.0, 0.2)  # the stronger one should cancel
    for index in np.argsort(-likeness.round(9), axis=None, kind="stable"):
        host, guest = served[list(divmod(index, len(served)))].tolist()
        group = next((group for group in slot.groups if host in group), (host,))
        if guest in group or host != group[-1]:
            continue
        # The host has to hear the guest's stream over its own, so that stream joins its vector.
        response = channels[:, guest].conj() @ slot.vectors[:, [host, guest]]
        vectors = slot.vectors.copy()
        vectors[:, host] *= 0.6
        turn = np.exp(1j * np.angle(response[1] * response[0].conj()))
        vectors[:, guest] = 0.6 * vectors[:, guest] + 0.8 * turn * slot.vectors[:, host]
        rest = slot.ungrouped([guest]).groups
        others = (other for other in rest if other != group)
        yield Streams(slot.beams, vectors, (*others, (*group, guest)))


def separated(channels: ComplexArray, slot: Streams) -> Iterator[Streams]:
    """Yield the slot with a user taken out of its group, first those least like its head."""
    units = channels / (np.linalg.norm(channels, axis=0) + 1e-300)
    likeness = {
        user: abs(np.vdot(units[:, group[0]], units[:, user]))
        for group in slot.groups
        for user in group[1:]
    }
    for user in sorted(likeness, key=likeness.__getitem__):
        yield slot.ungrouped([user])
