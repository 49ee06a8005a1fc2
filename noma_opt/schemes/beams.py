"""Choose analog beams for linear precoding, given the users' powers in the dual uplink."""

import numpy as np
from numpy.typing import NDArray

from noma_opt.radio.beams import with_spare_beams
from noma_opt.schemes.scaled import ScaledDownlink
from noma_opt.support.arrays import ComplexArray, FloatArray, IntArray

_BEAMS_A_USER = 4  # an analog beam is a candidate if it is among some user's strongest few
_NEWCOMERS = 8  # the candidates that are tried against every selected beam
_MOST_SWAPS = 3
_SMALL_GAIN = 1e-4


def starting_beams(scaled: ScaledDownlink) -> list[IntArray]:
    """Return a few choices of analog beams: NOMA's own, and the best for the capacity."""
    if scaled.chains == len(scaled.channels):
        return [np.arange(scaled.chains)]
    gain, weights = (np.abs(scaled.channels) ** 2).sum(axis=0), scaled.weights
    # Where every user must be served, the weak ones need beams as much as the strong.
    even = np.divide(1.0, gain, out=np.zeros_like(gain), where=gain > 1e-100 * gain.max())
    powers = [even] if weights is None or scaled.min_rate.any() else []
    if weights is not None and not scaled.min_rate.all():
        powers.append(weights)
    choices = [greedy_beams(scaled, power) for power in powers]
    if scaled.searched_noma is not None:
        choices.append(
            with_spare_beams(scaled.channels.T, scaled.searched_noma.beams, scaled.chains)
        )
    return list(np.unique(np.sort(choices), axis=0))


def greedy_beams(scaled: ScaledDownlink, power: FloatArray) -> IntArray:
    """Add in turn the beam that adds most to ``log det(I + H diag(q) Hᴴ)``, at Σ q = 1."""
    rows = scaled.channels * np.sqrt(power / (power.sum() or 1.0))
    mapped, chosen = rows.copy(), list[int]()
    for _ in range(scaled.chains):
        gain = np.einsum("nk,nk->n", mapped, rows.conj()).real.clip(0.0)
        gain[chosen] = -1.0
        chosen.append(best := int(gain.argmax()))
        mapped -= np.outer(mapped @ rows[best].conj(), mapped[best] / (1.0 + gain[best]))
    return np.sort(chosen)


def swap_beams(
    scaled: ScaledDownlink,
    beams: IntArray,
    powers: FloatArray,
    shares: FloatArray,
    weights: FloatArray,
) -> IntArray:
    """Make a few swaps that raise ``Σ w log r``, at fixed uplink powers, slots by users.

    With w a user's weight times its present rate, this is the weighted sum rate for small changes,
    but no swap takes away a user's only beam.
    """
    strongest = np.argsort(-np.abs(scaled.channels), axis=0, kind="stable")[:_BEAMS_A_USER]
    pool = np.concatenate([beams, np.setdiff1d(strongest, beams)])
    count = len(beams)
    for _ in range(_MOST_SWAPS if len(pool) > count and len(powers) else 0):
        rows = np.sqrt(powers)[:, :, None] * scaled.channels[pool].conj().T
        swap = _best_swap(rows, count, shares, weights)
        if swap is None:
            break
        pool[swap] = pool[swap[::-1]]
    return np.sort(pool[:count])


def _best_swap(
    rows: ComplexArray, count: int, shares: FloatArray, weights: FloatArray
) -> list[int] | None:
    """``rows`` is slots by users by beams, of which the first ``count`` are selected.

    The users' errors are the diagonal of ``E = (I + Σ z zᴴ)⁻¹`` over the selected beams' z, so a
    beam that comes or goes changes them by rank one.
    """
    lit = rows[..., :count]
    inverse = np.linalg.inv(np.eye(rows.shape[1]) + lit @ lit.conj().mT)
    error, mapped = inverse.diagonal(axis1=1, axis2=2).real[..., None], inverse @ rows
    overlap = np.einsum("tkn,tkn->tn", rows.conj(), mapped).real[:, None]

    def value(errors: NDArray[np.floating]) -> FloatArray:
        rates = -shares @ np.log(errors.clip(1e-300)).reshape(len(shares), -1)
        return weights @ np.log(rates.clip(1e-300)).reshape(len(weights), -1)

    added = error - np.abs(mapped[..., count:]) ** 2 / (1.0 + overlap[..., count:])
    best, swap = value(error)[0] + _SMALL_GAIN * weights.sum(), None
    for new in count + np.argsort(-value(added), kind="stable")[:_NEWCOMERS]:
        scale = 1.0 + overlap[..., new, None]
        cross = rows[:, None, :, new].conj() @ mapped[..., :count]
        after = mapped[..., :count] - mapped[..., new, None] * (cross / scale)
        spare = (1.0 - overlap[..., :count] + np.abs(cross) ** 2 / scale).clip(1e-100)
        values = value(added[..., new - count, None] + (after.real**2 + after.imag**2) / spare)
        if values.max() > best:
            best, swap = values.max(), [int(values.argmax()), int(new)]
    return swap
