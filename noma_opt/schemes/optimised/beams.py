"""Where a search over analog beams starts, and how it ranks the beams that it might change."""

from typing import NamedTuple

import numpy as np

from noma_opt.radio.beams import with_spare_beams
from noma_opt.schemes.optimised.scaled import ScaledDownlink
from noma_opt.support.arrays import ComplexArray, FloatArray, IntArray

_POWER_SPREAD = 1.5


class Usage(NamedTuple):
    """Linear slots in the dual uplink, and what each user's rate is worth."""

    powers: FloatArray  # slots by users
    shares: FloatArray
    worth: FloatArray  # a user's rate times its weight, with its multiplier in the weight


def starting_beams(scaled: ScaledDownlink) -> list[IntArray]:
    """Return a few choices of analog beams: NOMA's own, and the best for the capacity."""
    if scaled.chains == len(scaled.channels):
        return [np.arange(scaled.chains)]
    gain = (np.abs(scaled.channels) ** 2).sum(axis=0)
    weights = scaled.weights
    # Where every user must be served, the weak ones need beams as much as the strong.
    even = np.divide(1.0, gain, out=np.zeros_like(gain), where=gain > 1e-100 * gain.max())
    powers = []
    if weights is None:
        powers.append(even)
    elif scaled.min_rate.any():
        powers.append(even * scaled.min_rate)
    if weights is not None:
        powers.append(weights)
    choices = [greedy_beams(scaled, power) for power in powers]
    if scaled.searched_noma is not None:
        choices.append(filled_up(scaled, scaled.searched_noma.beams))
    return list(np.unique(np.sort(choices), axis=0))


def random_beams(scaled: ScaledDownlink, rng: np.random.Generator) -> IntArray:
    """Return the best beams for the capacity, if the users had random powers."""
    return greedy_beams(scaled, rng.lognormal(0.0, _POWER_SPREAD, scaled.users))


def filled_up(scaled: ScaledDownlink, beams: IntArray) -> IntArray:
    """Return these beams, followed by the strongest others for any RF chains that are left."""
    return with_spare_beams(scaled.channels.T, beams, scaled.chains)


def greedy_beams(scaled: ScaledDownlink, power: FloatArray) -> IntArray:
    """Add in turn the beam that adds most to ``log det(I + H diag(q) Hᴴ)``, at Σ q = 1."""
    rows = (scaled.channels * np.sqrt(power / (power.sum() or 1.0)))[:, power > 0]
    mapped = rows.copy()
    chosen: list[int] = []
    for _ in range(scaled.chains):
        gain = np.einsum("nk,nk->n", mapped, rows.conj()).real.clip(0.0)
        gain[chosen] = -1.0
        best = int(gain.argmax())
        chosen.append(best)
        mapped -= np.outer(mapped @ rows[best].conj(), mapped[best] / (1.0 + gain[best]))
    return np.sort(chosen)


def beam_effects(
    channels: ComplexArray, beams: IntArray, changed: IntArray, usage: Usage, adding: bool
) -> FloatArray:
    """Return ``Σ worth × log(rate)`` after each of ``changed`` is added or removed alone.

    For small changes this is the weighted sum rate, but it never takes away a user's only beam.
    The powers stay fixed. The users' errors are then the diagonal of ``(I + Σ z zᴴ)⁻¹`` over the
    beams' z, so a beam that comes or goes changes them by rank one.
    """
    roots = np.sqrt(usage.powers)[:, :, None]
    lit = roots * channels[beams].T
    columns = roots * channels[changed].T  # slots by users by beams
    whole = lit @ lit.conj().mT
    loading = 1.0 + 1e-14 * np.abs(whole).max(initial=0.0)  # so that round-off cannot swamp it
    inverse = np.linalg.inv(whole + loading * np.eye(channels.shape[1]))
    mapped = inverse @ columns
    overlap = np.einsum("tkn,tkn->tn", columns.conj(), mapped).real[:, None]
    change = mapped.real**2 + mapped.imag**2
    errors = inverse.diagonal(axis1=1, axis2=2).real[..., None]
    if adding:
        errors = errors - change / (1.0 + np.abs(overlap))
    else:
        errors = errors + change / np.maximum(1.0 - overlap, 1e-100)
    rates = np.einsum("t,tkn->kn", -usage.shares, np.log(np.maximum(errors, 1e-300)))
    return (usage.worth / (usage.worth.max() or 1.0)) @ np.log(np.maximum(rates, 1e-300))
