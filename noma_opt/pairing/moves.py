"""The changes to a grouping that are worth a guess."""

import math

import numpy as np

from noma_opt.pairing.table import (
    HOME,
    LEAST_PIVOT,
    LENS_IN,
    LENS_OUT,
    MOVE_SIZE,
    NONE,
    TARGET_IN,
    TARGET_OUT,
    USER,
    Table,
)
from noma_opt.support.arrays import FloatArray, IntArray, IntVector
from noma_opt.support.compiled import long_kernel

_PARTNERS = 3  # a user is tried in, and in place of, the beams that it hears best
_MOST_LOSS = 4.0  # a swap of lens beams that divides the product of the gains by more is not tried


def list_moves(table: Table, snr: FloatArray, chains: range) -> IntArray:
    """Return moves as rows. The number of lens beams that are on stays within ``chains``."""
    users = len(table.home)
    matrix = table.matrix
    targets = np.flatnonzero(table.on[:users])
    others = np.flatnonzero(~table.on[:users])
    lit = users + np.flatnonzero(table.on[users:])
    dark = users + np.flatnonzero(~table.on[users:])
    strength = -1.0 / matrix.diagonal().real[targets]
    heard = np.abs(matrix[others][:, targets]) ** 2 * strength
    best = np.argsort(-heard, axis=1, kind="stable")[:, :_PARTNERS]
    partners = targets[best]
    # The lens beam that each target's vector leans on most.
    main = lit[np.abs(matrix[targets][:, lit]).argmax(axis=1)]

    moves = [
        _moves({TARGET_OUT: targets}),
        _moves({TARGET_OUT: partners, TARGET_IN: others[:, None]}),
        _moves({USER: others[:, None], HOME: partners}),
    ]
    if len(targets) < len(lit):
        moves.append(_moves({TARGET_IN: others}))
    if len(lit) - 1 in chains:
        moves += [_moves({LENS_OUT: lit}), _moves({TARGET_OUT: targets, LENS_OUT: main})]
    if len(dark):
        _find_lens_swaps(table, targets, lit, dark, swaps := np.full(len(lit), NONE))
        moves.append(_moves({LENS_IN: swaps[swaps != NONE], LENS_OUT: lit[swaps != NONE]}))
        # A new target may bring the lens beam that holds most of what the targets do not span.
        wanted = dark[np.abs(matrix[others][:, dark]).argmax(axis=1)]
        weakest = np.full((len(others), 1), (snr[targets] * strength).argmin())
        ousted = np.hstack([best[:, :1], weakest])
        arrival = {LENS_IN: wanted[:, None], TARGET_IN: others[:, None]}
        moves.append(_moves(arrival | {TARGET_OUT: targets[ousted], LENS_OUT: main[ousted]}))
        if len(targets) < len(lit):
            spare = lit[matrix.diagonal().real[lit].argmax()]
            moves.append(_moves(arrival | {LENS_OUT: spare}))
        if len(lit) + 1 in chains:
            moves += [_moves({LENS_IN: dark}), _moves(arrival)]
    return np.concatenate(moves)


def _moves(columns: dict[int, IntArray]) -> IntArray:
    moves = np.full((*np.broadcast(*columns.values()).shape, MOVE_SIZE), NONE)
    for column, indices in columns.items():
        moves[..., column] = indices
    return moves.reshape(-1, MOVE_SIZE)


@long_kernel
def _find_lens_swaps(
    table: Table, targets: IntVector, lit: IntVector, dark: IntVector, swaps: IntVector
) -> None:
    """For each lens beam that is on, write the one whose swap for it suits the targets best.

    Only the diagonal of the two pivots is worked out, and the product of the gains decides.
    """
    matrix = table.matrix
    least = np.full(len(lit), _MOST_LOSS)
    base = np.empty(len(targets))
    scale = np.empty(len(targets))
    shift = np.empty(len(targets), np.complex128)
    for i, n in enumerate(targets):
        scale[i] = 1.0 / matrix[n, n].real
    for new in dark:
        entry = matrix[new, new].real
        for i, n in enumerate(targets):
            shift[i] = matrix[new, n] * (1.0 / entry)
            base[i] = 1.0 - (shift[i].real ** 2 + shift[i].imag ** 2) * entry * scale[i]
        for slot, old in enumerate(lit):
            link = matrix[old, new]
            pivot = matrix[old, old].real - (link.real**2 + link.imag**2) / entry
            loss = 1.0 if pivot > LEAST_PIVOT else math.inf
            inverse = 1.0 / pivot
            for i, n in enumerate(targets):
                weight = matrix[old, n] - link * shift[i]
                loss *= base[i] - (weight.real**2 + weight.imag**2) * inverse * scale[i]
            if 0.0 < loss < least[slot]:
                swaps[slot] = new
                least[slot] = loss
