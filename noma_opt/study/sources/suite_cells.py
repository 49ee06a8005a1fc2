"""Several NOMA cells, each with its own base station, beams and budget."""

from typing import Any

import numpy as np

from noma_opt.problem import Problem
from noma_opt.radio.channel import draw_channels, draw_generator
from noma_opt.radio.link import build_link
from noma_opt.radio.precoding import beam_gains

_APART_DB = (10.0, 25.0)  # how much weaker a user hears another cell's station than its own


def cells_problem(
    cells: int, antennas: int, users: int, seed: int, number: int, budget: float, **demands: Any
) -> Problem:
    """Return cells that share these users and this budget equally. Each has the paper's link."""
    home = np.arange(users) * cells // users
    loss_db = draw_generator(seed, number).uniform(*_APART_DB, (users, cells))
    loss_db[np.arange(users), home] = 0.0
    blocks = []
    beam = np.empty(users, np.int64)
    station: list[int] = []  # of each beam
    for cell in range(cells):
        channels = draw_channels(antennas, users, seed=seed + 1 + cell, draw=number)
        link = build_link(channels[:, home == cell])
        beam[home == cell] = len(station) + link.beam
        gains = beam_gains(channels, link.antenna_weights)
        blocks.append(gains * 10 ** (-loss_db[:, [cell]] / 10))
        station += [cell] * gains.shape[1]
    rows = np.arange(cells)[:, None] == station
    return Problem(np.hstack(blocks), beam, power_limits=(rows, budget / cells), **demands)
