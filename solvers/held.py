"""Take out the users whom their minimum rates hold in place, because those fill a limit or a cap.

Such a problem has no interior, so a general solver stalls on it. And its tolerance is wider than
the room that is left, which decides how much the other users may send. Without the held users it
is an ordinary problem, whose limits state that room at its own scale.
"""

from dataclasses import replace

import numpy as np

from noma_opt.allocator import NO_MULTIPLIERS, Allocation
from noma_opt.model.points import dense_coupling
from noma_opt.model.repair import restore_feasibility
from noma_opt.model.scaling import ScaledProblem, cap_room
from noma_opt.objectives import EnergyEfficiency
from noma_opt.problem import Problem
from noma_opt.support.arrays import FloatArray

# A user is held if its SINR can rise by less than this share. That is also the most nats it loses.
HELD = 1e-5
_WIDTH = 1e-3  # of the range of rates in which the link that stands for a held user may move


class WithoutHeld:
    """An interference channel with the same users and objective, and the way back from it.

    The power of a held user follows from the others'. It keeps only a separate link of the same
    rate, so that the objective has its value.
    """

    def __init__(self, problem: Problem, scaled: ScaledProblem) -> None:
        self._scaled = scaled
        users = problem.users
        least = scaled.least
        coupling = dense_coupling(scaled)
        floored = scaled.eta > 0
        needs = np.divide(scaled.eta, scaled.gain, out=np.zeros(users), where=floored)
        follows = needs[:, None] * coupling  # the rise of each floor for a unit of each power
        rows = np.vstack([scaled.limits, np.eye(users)])
        room = np.append(scaled.room, [cap_room(scaled, k) for k in range(users)])
        response = np.linalg.inv(np.eye(users) - follows).clip(0.0)
        excess = 1 / (rows @ response / room[:, None]).max(axis=0)  # the most for each user
        self.held = held = excess < HELD * least

        # The powers are ``fixed + spread @ free``, where ``free`` has the powers of the others.
        among_held = (np.eye(users) - follows)[np.ix_(held, held)]
        self._spread = np.diag(~held * 1.0)
        self._spread[held] = np.linalg.solve(among_held, follows[held] * ~held).clip(0.0)
        self._fixed = np.zeros(users)
        self._fixed[held] = np.linalg.solve(among_held, needs[held])

        # Each link's power is counted with all that it draws, so that energy efficiency is kept.
        # A user whose rate must stay tiny is counted in the unit of the most that it can have.
        most = least + response.diagonal() * excess
        self._unit = np.empty(users)
        self._unit[held] = least[held] / self._fixed[held]
        self._unit[~held] = 1 / self._spread.sum(axis=0)[~held]
        self._unit = np.where(~held & (scaled.gain * most < HELD), most, self._unit)

        heard = ~held[:, None] * (coupling @ self._spread) * self._unit
        kept = np.append(np.ones(len(scaled.limits), bool), held)  # the others' caps stay caps
        limits = rows[kept] @ self._spread
        objective = problem.objective
        if isinstance(objective, EnergyEfficiency):
            objective = EnergyEfficiency(objective.fixed_power, scaled.goal.power_factor)
        self.problem = Problem(
            np.where(np.eye(users, dtype=bool), scaled.gain * self._unit, heard),
            noise=1 + np.where(held, coupling @ least, coupling @ self._fixed),
            min_rate=problem.min_rate * (1 - _WIDTH * held),
            power_cap=np.where(held, self._fixed, np.minimum(scaled.cap / self._unit, 2.0)),
            sic="assumed",
            objective=objective,
            power_limits=(limits * self._unit, room[kept] + limits @ least),
            self_interference=heard.diagonal(),
        )

    def start_at(self, earlier: FloatArray) -> FloatArray:
        """Return the caller's powers, if there are any, as those of `problem`."""
        return earlier / (self._scaled.unit * self._unit) if len(earlier) else earlier

    def lifted(self, found: Allocation) -> Allocation:
        """Return an answer to `problem` as one to the caller's, whose prices are not unique."""
        if found.power is None:
            return found
        power = self._fixed + self._spread @ (found.power * self._unit)
        value, repair = restore_feasibility(self._scaled, power)
        free = np.count_nonzero(~self.held)
        note = f"Solved for the {free} of {len(power)} users whom the minimum rates leave any room."
        return replace(
            found,
            power=power * self._scaled.unit,
            message=f"{note} {found.message}".strip(),
            history=(*(min(step, value) for step in found.history[:-1]), value),
            repair=max(found.repair, repair),
            trace=tuple(map(self.lifted, found.trace)),
            **NO_MULTIPLIERS,
        )
