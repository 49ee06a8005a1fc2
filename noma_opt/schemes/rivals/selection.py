"""Interference-aware beam selection (Gao, Dai, Chen, Wang and Zhang, 2016), one beam a user."""

import numpy as np

from noma_opt.radio.lens import untied
from noma_opt.support.arrays import ComplexArray, IntArray
from noma_opt.support.errors import check_number

# The usual ε of 0.1, over the mean |h|² of the channel model that it was chosen for.
_RELATIVE_LOADING = 0.1 / 1.2


def interference_aware_beams(
    beamspace: ComplexArray, loading: float | None = None, count: int | None = None
) -> IntArray:
    """Keep the beams that exactly one user claims, then add beams greedily up to ``count``, or K.

    Each added beam minimises ``trace((AᴴA + εI)⁻¹)``, where A holds the chosen rows.
    """
    beams, users = beamspace.shape
    mean = float(np.vdot(beamspace, beamspace).real) / users or 1.0
    if loading is None:
        loading = _RELATIVE_LOADING * mean
    loading = check_number("loading", loading, 0.0, above=True) / mean
    beamspace = untied(beamspace.T).T / mean**0.5
    claims = np.abs(beamspace).argmax(axis=0)[beamspace.any(axis=0)]
    chosen = np.bincount(claims, minlength=beams) == 1
    count = min(count or users, beams)
    if chosen.sum() > count:  # keep the strongest
        power = np.where(chosen, np.linalg.norm(beamspace, axis=1), -1.0)
        chosen[np.argsort(-power, kind="stable")[count:]] = False
    rows = beamspace[chosen]
    # Row n is a_n M, with M the inverse. By Sherman-Morrison, adding beam n lowers the trace by
    # |a_n M|² / (1 + a_n M a_nᴴ), and changes M by rank one.
    mapped = beamspace @ np.linalg.inv(rows.conj().T @ rows + loading * np.eye(users))
    for _ in range(count - len(rows)):
        divisor = 1 + np.einsum("nk,nk->n", mapped, beamspace.conj()).real
        fall = np.einsum("nk,nk->n", mapped, mapped.conj()).real / divisor
        best = np.where(chosen, -np.inf, fall).argmax()
        chosen[best] = True
        mapped -= np.outer(mapped @ beamspace[best].conj(), mapped[best] / divisor[best])
    return np.flatnonzero(chosen)
