"""Interference-aware beam selection (Gao, Dai, Chen, Wang and Zhang, 2016), one beam a user."""

import numpy as np

from noma_opt.support.arrays import ComplexArray, IntArray


def interference_aware_beams(beamspace: ComplexArray, loading: float) -> IntArray:
    """Keep the beams that exactly one user claims, then add beams greedily up to K.

    Each added beam minimises ``trace((AᴴA + εI)⁻¹)``, where A holds the chosen rows.
    """
    beams, users = beamspace.shape
    claims = np.abs(beamspace).argmax(axis=0)[beamspace.any(axis=0)]
    chosen = np.bincount(claims, minlength=beams) == 1
    rows = beamspace[chosen]
    # Row n is a_n M, with M the inverse. By Sherman-Morrison, adding beam n lowers the trace by
    # |a_n M|² / (1 + a_n M a_nᴴ), and changes M by rank one.
    mapped = beamspace @ np.linalg.inv(rows.conj().T @ rows + loading * np.eye(users))
    for _ in range(min(users, beams) - len(rows)):
        divisor = 1 + np.einsum("nk,nk->n", mapped, beamspace.conj()).real
        fall = np.einsum("nk,nk->n", mapped, mapped.conj()).real / divisor
        best = np.where(chosen, -np.inf, fall).argmax()
        chosen[best] = True
        mapped -= np.outer(mapped @ beamspace[best].conj(), mapped[best] / divisor[best])
    return np.flatnonzero(chosen)
