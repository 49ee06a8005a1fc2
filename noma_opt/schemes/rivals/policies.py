"""How the reference schemes share the budget among their zero-forced streams."""

import numpy as np

from noma_opt.model.water import even_level
from noma_opt.support.arrays import FloatArray
from noma_opt.support.choices import POWER_POLICIES
from noma_opt.support.errors import check_choice


def stream_power(policy: str, gain: FloatArray, noise: float, budget: float) -> FloatArray:
    """Return each stream's power, given its gain under a unit-norm precoder.

    ``common-scale`` multiplies the whole zero-forcing matrix by one factor, so every stream gets
    the same SINR and the weakest takes most of the power. A stream of zero gain gets none.
    """
    check_choice("power policy", policy, POWER_POLICIES)
    power = np.zeros(len(gain))
    live = gain > 0
    floor = noise / gain[live]
    if not live.any():
        return power
    if policy == "equal":
        power[live] = budget / len(floor)
    elif policy == "common-scale":
        power[live] = budget * floor / floor.sum()
    else:
        floor -= floor.min()  # at low SNR the budget would vanish beside the floors
        power[live] = np.maximum(even_level(floor, budget) - floor, 0.0)
    return power
