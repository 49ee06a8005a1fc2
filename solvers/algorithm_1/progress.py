"""The state of an iteration, and the one rule by which every power step is accepted.

Steps work in nats, with weights of mean 1. For energy efficiency they maximise the sum rate less a
price on power, and the price is the efficiency of the last iterate: that is Dinkelbach's method,
with one step for each price. A step that raises this difference above zero raises the efficiency.
"""

import math
from typing import NamedTuple

import numpy as np

from noma_opt.model.points import restore_feasibility, restore_in
from noma_opt.model.scaling import ScaledProblem
from noma_opt.support.arrays import FloatArray, IntVector, Matrix, Vector
from noma_opt.support.compiled import inline_kernel

# An exact step never lowers the objective. A fall, in bit/s/Hz, past the first bound is reported,
# and one past the second means that the solver's answer was wrong, whatever its status.
_NOTED_FALL = 1e-9
_FATAL_FALL = 0.05

ITERATIONS, STATE, REFUSED, FALLBACKS = range(4)  # the entries of Progress.counts
RUNNING, CONVERGED, INACCURATE = range(3)  # its states
# The entries of Progress.figures: the largest repair so far, the price on power, and how much of
# the objective one bit/s/Hz of a step is worth.
REPAIR, PRICE, WORTH = range(3)


class Progress(NamedTuple):
    """The state of a run, in arrays, so that compiled steps can advance it without Python."""

    power: Vector
    multipliers: Vector  # λ, then each user's μ, of the last step
    weight: Vector  # over their mean
    mean_weight: float
    history: Vector
    figures: Vector
    counts: IntVector
    scratch: Matrix
    tolerance: float


def begin(scaled: ScaledProblem, power: FloatArray, iterations: int, tolerance: float) -> Progress:
    """Return the state of a feasible problem before the first step from ``power``."""
    users, goal = len(scaled.gain), scaled.goal
    figures = np.zeros(3)
    if goal.power_factor > 0.0:
        value = restore_feasibility(scaled, power.copy())[0]
        figures[PRICE] = value * math.log(2.0) * goal.power_factor
    mean_weight = sum(goal.weight.tolist()) / users
    return Progress(
        power=power,
        multipliers=np.zeros(1 + users),
        weight=goal.weight / mean_weight,
        mean_weight=mean_weight,
        history=np.empty(iterations),
        figures=figures,
        counts=np.zeros(4, np.int64),
        scratch=np.empty((2, users)),
        tolerance=tolerance,
    )


@inline_kernel
def accept(scaled: ScaledProblem, progress: Progress, candidate: Vector) -> bool:
    """Make a step's powers feasible and record them. Return whether to go on."""
    counts, figures, goal = progress.counts, progress.figures, scaled.goal
    done = counts[ITERATIONS]
    best = progress.history[done - 1] if done else -math.inf
    value, moved = restore_in(scaled, candidate, progress.scratch)
    total = 0.0
    for k in range(len(candidate)):
        total += candidate[k]
    figures[WORTH] = progress.mean_weight / (goal.fixed_power + goal.power_factor * total)
    gain = (value - best) / figures[WORTH]
    if not math.isfinite(value + moved) or gain < -_FATAL_FALL:
        counts[STATE] = INACCURATE
        return False
    if progress.tolerance > 0.0 and gain < progress.tolerance:
        counts[STATE] = CONVERGED
    if gain < -_NOTED_FALL:
        counts[REFUSED] += 1
        value = best
    else:
        figures[REPAIR] = max(figures[REPAIR], moved)
        for k in range(len(candidate)):
            progress.power[k] = candidate[k]
    figures[PRICE] = value * math.log(2.0) * goal.power_factor
    progress.history[done] = value
    counts[ITERATIONS] += 1
    return counts[STATE] == RUNNING
