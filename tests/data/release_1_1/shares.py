"""A module of the user's own, which ``spread.py`` imports."""

import numpy as np


def shares(problem, tilt):
    weights = np.where(problem.sic_position == 0, tilt, 1.0)
    return weights / weights.sum()
