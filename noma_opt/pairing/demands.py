"""What a problem asks, whatever link it is posed on."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from noma_opt.objectives import EnergyEfficiency, Objective, make_objective
from noma_opt.problem import Problem
from noma_opt.radio.energy import MILLIWATT
from noma_opt.radio.estimation import gains_with_margins
from noma_opt.radio.link import Link
from noma_opt.support.arrays import FloatArray
from noma_opt.support.choices import DEFAULT_SIC
from noma_opt.support.errors import InputError, check_number
from noma_opt.support.limits import OUTAGE_TARGET


def check_outage_target(outage_target: float, csi_error_db: float | None, sic: str) -> float:
    """Return the target, or raise `InputError` if margins could not keep it."""
    if csi_error_db is None:
        raise InputError(
            "An outage target needs the estimation error that it allows for: "
            "give --csi-error-db (in Python, csi_error_db)."
        )
    if sic == "assumed":
        raise InputError(
            'An outage target needs --sic adaptive (in Python, sic="adaptive"). The assumed order '
            "can ask a user to cancel a signal that it cannot decode, even with no error."
        )
    return check_number("outage_target", outage_target, *OUTAGE_TARGET)


class Demands(NamedTuple):
    """The arguments of `Problem` beside the gains and the beams.

    An objective may be named. ``energy-efficiency`` is then eq54 with the link's own hardware,
    for powers in mW.
    """

    noise: float | FloatArray
    budget: float
    min_rate: ArrayLike = 0.0
    power_cap: ArrayLike | None = None
    sic: str = DEFAULT_SIC
    sic_residual: float = 0.0
    objective: Objective | str | None = None
    margins: tuple[FloatArray, float] | None = None  # the error's variances, and the outage target
    beam_limit: float | None = None  # times an equal share of the budget
    antenna_limit: float | None = None

    @property
    def mean_noise(self) -> float:
        """The one noise power that an MMSE precoder is tuned to."""
        return self.noise if isinstance(self.noise, float) else float(np.mean(self.noise))

    def objective_for(self, hardware_power: float) -> Objective | None:
        """Return the objective of a link whose hardware draws this many watts."""
        if isinstance(self.objective, str):
            return make_objective(self.objective, None, hardware_power, MILLIWATT)
        return self.objective

    def allowing_for(self, error_variance: FloatArray, outage_target: float | None) -> "Demands":
        """Return these demands with the margins that keep this target, if there is one."""
        if outage_target is None:
            return self
        return self._replace(margins=(error_variance, outage_target))

    def problem(self, link: Link) -> Problem:
        """Return the problem that these demands pose on a link."""
        needs_watts = self.objective == EnergyEfficiency.name
        return Problem(
            link.gains if self.margins is None else gains_with_margins(link, *self.margins),
            link.beam,
            noise=self.noise,
            budget=self.budget,
            min_rate=self.min_rate,
            power_cap=self.power_cap,
            sic=self.sic,
            sic_residual=self.sic_residual,
            objective=self.objective_for(link.hardware_power if needs_watts else 0.0),
            power_limits=self._limits(link),
        )

    def _limits(self, link: Link) -> tuple[FloatArray, FloatArray] | None:
        """Return a row for each beam and then for each antenna, where those are limited."""
        blocks = {}
        if self.beam_limit is not None:
            blocks["beam_limit"] = np.eye(link.gains.shape[1])
        if self.antenna_limit is not None:
            blocks["antenna_limit"] = np.abs(link.antenna_weights) ** 2
        if not blocks:
            return None
        bounds = []
        for name, rows in blocks.items():
            multiple = check_number(name, getattr(self, name), 0.0, above=True)
            bounds.append(np.full(len(rows), multiple * self.budget / len(rows)))
        return np.vstack([*blocks.values()]), np.concatenate(bounds)
