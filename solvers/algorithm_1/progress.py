"""The state of an iteration, and the one rule by which every power step is accepted.

Steps work in nats, with weights of mean 1. For energy efficiency they maximise the sum rate less a
price on power, and the price is the efficiency of the last iterate: that is Dinkelbach's method,
with one step for each price. A step that raises this difference above zero raises the efficiency.
"""

import math
from typing import NamedTuple

import numpy as np

from noma_opt.model.network import Network
from noma_opt.model.points import settle_in
from noma_opt.support.arrays import FloatArray, IntArray
from noma_opt.support.compiled import inline_kernel, kernel

from ..start import starting_point

# An exact step never lowers the objective. A fall, in bit/s/Hz, past the first bound is reported,
# and one past the second means that the solver's answer was wrong, whatever its status.
_NOTED_FALL = 1e-9
_FATAL_FALL = 0.05

ITERATIONS, STATE, KEPT, FALLBACKS = range(4)  # the entries of Progress.counts
RUNNING, CONVERGED, INACCURATE = range(3)  # its states
# The entries of Progress.figures: the largest repair so far, the price on power, and how much of
# the objective one bit/s/Hz of a step is worth.
REPAIR, PRICE, WORTH = range(3)

# Powers, λ, μ, history, repair, state, and the counts of refused steps and of fallbacks. A plain
# tuple, since Numba builds a named one in Python.
Summary = tuple[FloatArray, float, FloatArray, FloatArray, float, int, int, int]


class Progress(NamedTuple):
    """The state of a run, in arrays, so that compiled steps can advance it without Python."""

    power: FloatArray
    multipliers: FloatArray  # λ, then each user's μ, of the last step
    weight: FloatArray
    history: FloatArray
    figures: FloatArray
    counts: IntArray
    scratch: FloatArray
    tolerance: float


@kernel
def begin(network: Network, earlier: FloatArray, iterations: int, tolerance: float) -> Progress:
    """Return the state before the first step."""
    users, mean = len(network.gain), _mean_weight(network)
    weight, scratch = np.empty(users), np.empty((2, users))
    power, trial = starting_point(network, earlier), np.empty(users)
    for k in range(users):
        weight[k], trial[k] = network.goal.weight[k] / mean, power[k]
    counts, history = np.zeros(4, np.int64), np.empty(iterations)
    progress = Progress(
        power, np.zeros(1 + users), weight, history, np.zeros(3), counts, scratch, tolerance
    )
    if network.feasible and network.goal.power_factor > 0.0:
        _set_price(network, progress, settle_in(network, trial, scratch)[0])
    return progress


@inline_kernel
def _mean_weight(network: Network) -> float:
    total = 0.0
    for k in range(len(network.gain)):
        total += network.goal.weight[k]
    return total / len(network.gain)


@inline_kernel
def _set_price(network: Network, progress: Progress, value: float) -> None:
    progress.figures[PRICE] = value * math.log(2.0) * network.goal.power_factor


@kernel
def accept(network: Network, progress: Progress, candidate: FloatArray) -> bool:
    """Make a step's powers feasible and record them. Return whether to go on."""
    return accept_in(network, progress, candidate)


@inline_kernel
def accept_in(network: Network, progress: Progress, candidate: FloatArray) -> bool:
    """Do what `accept` does, for a step that is itself compiled."""
    counts, figures, goal = progress.counts, progress.figures, network.goal
    done = counts[ITERATIONS]
    best = progress.history[done - 1] if done else -math.inf
    value, moved = settle_in(network, candidate, progress.scratch)
    total = 0.0
    for k in range(len(candidate)):
        total += candidate[k]
    figures[WORTH] = _mean_weight(network) / (goal.fixed_power + goal.power_factor * total)
    gain = (value - best) / figures[WORTH]
    if not math.isfinite(value + moved) or gain < -_FATAL_FALL:
        counts[STATE] = INACCURATE
        return False
    if progress.tolerance > 0.0 and gain < progress.tolerance:
        counts[STATE] = CONVERGED
    if gain < -_NOTED_FALL:
        counts[KEPT] += 1
        value = best
    else:
        figures[REPAIR] = max(figures[REPAIR], moved)
        for k in range(len(candidate)):
            progress.power[k] = candidate[k]
    _set_price(network, progress, value)
    progress.history[done] = value
    counts[ITERATIONS] += 1
    return counts[STATE] == RUNNING


@kernel
def summarise(network: Network, progress: Progress, noise: FloatArray) -> Summary:
    """Return the state of a run in the caller's units."""
    counts, worth = progress.counts, progress.figures[WORTH]
    power, mu = np.empty(len(noise)), np.empty(len(noise))
    for k in range(len(noise)):
        power[k] = progress.power[k] * network.unit
        mu[k] = progress.multipliers[1 + k] * worth / noise[k]
    price, history = progress.multipliers[0] * worth / network.unit, progress.history
    events = progress.figures[REPAIR], counts[STATE], counts[KEPT], counts[FALLBACKS]
    return (power, price, mu, history[: counts[ITERATIONS]], *events)
