"""What a scheme is given: the channels, and what is asked of them."""

from __future__ import annotations

import functools
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from noma_opt.objectives import EnergyEfficiency, Objective, make_objective
from noma_opt.pairing.demands import Demands
from noma_opt.problem import Problem, per_user
from noma_opt.radio.channel import channel_matrix
from noma_opt.radio.energy import PowerFigures
from noma_opt.radio.hardware import make_hardware
from noma_opt.radio.hardware.base import Hardware
from noma_opt.radio.link import check_chains
from noma_opt.radio.planar import Planar
from noma_opt.support.arrays import ComplexArray, FloatArray
from noma_opt.support.choices import LENS, PAPER_BUDGET_MW, PHASE_BITS
from noma_opt.support.errors import InputError

_HARDWARE = ("planar", "front_end", "phase_bits", "power_figures")


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Downlink:
    """One base station's channels, budget and demands. It is immutable, like a `Problem`.

    Parameters
    ----------
    channels : array-like of shape (antennas, users)
        User k receives ``h_kᴴ w`` from the weights w on the antennas.
    noise, budget, min_rate, sic_residual
        As in `Problem`. ``noise`` and ``min_rate`` are kept with one value a user.
    rf_chains : int, optional
        The most analog beams that all the slots together may use. Without it there is no limit.
    objective : one of `noma_opt.objectives`, or its name
        The sum rate by default. The name ``energy-efficiency`` stays a name: it is eq54 with the
        hardware that an answer uses, for powers in mW.
    error_variance : float or array-like of shape (users,)
        The variance, on each antenna, of the error in ``channels``. The audit does not use it.
    planar, front_end, phase_bits, power_figures
        The array and its front end, as in `noma_opt.build_problem`.
    beams_per_slot : bool
        Whether the analog stage may change from slot to slot, as when the slots share the time.
        ``rf_chains`` is then the most that one slot may use.
    """

    channels: ComplexArray
    noise: FloatArray
    budget: float
    min_rate: FloatArray
    rf_chains: int | None
    objective: Objective | str
    sic_residual: float
    error_variance: FloatArray
    planar: Planar | None
    front_end: str
    phase_bits: int
    power_figures: PowerFigures | None
    beams_per_slot: bool

    def __init__(
        self,
        channels: ArrayLike,
        *,
        noise: ArrayLike,
        budget: float = PAPER_BUDGET_MW,
        min_rate: ArrayLike = 0.0,
        rf_chains: int | None = None,
        objective: Objective | str | None = None,
        sic_residual: float = 0.0,
        error_variance: ArrayLike = 0.0,
        planar: Planar | None = None,
        front_end: str = LENS,
        phase_bits: int = PHASE_BITS,
        power_figures: PowerFigures | None = None,
        beams_per_slot: bool = False,
    ) -> None:
        matrix = np.array(channel_matrix(channels), order="C")
        matrix.setflags(write=False)
        antennas, users = matrix.shape
        if not isinstance(beams_per_slot, bool | np.bool_):
            raise InputError(f"beams_per_slot must be True or False, not {beams_per_slot!r}.")
        hardware = make_hardware(antennas, planar, front_end, phase_bits, power_figures)
        by_chains = isinstance(objective, str) and objective == EnergyEfficiency.name
        if isinstance(objective, str):
            objective = None if by_chains else make_objective(objective)
        # The demands are checked as those of any problem, at the most gain that a user can have.
        checked = Problem(
            (np.abs(matrix) ** 2).sum(axis=0)[:, None],
            np.zeros(users),
            noise=noise,
            budget=budget,
            min_rate=min_rate,
            sic_residual=sic_residual,
            objective=objective,
        )
        variances = per_user("error_variance", error_variance, users)
        variances.setflags(write=False)
        vars(self).update(
            channels=matrix,
            noise=checked.noise,
            budget=checked.budget,
            min_rate=checked.min_rate,
            rf_chains=check_chains(rf_chains, antennas),
            objective=EnergyEfficiency.name if by_chains else checked.objective,
            sic_residual=checked.sic_residual,
            error_variance=variances,
            planar=hardware.planar,
            front_end=hardware.name,
            phase_bits=hardware.phase_bits,
            power_figures=power_figures,
            beams_per_slot=bool(beams_per_slot),
        )

    @property
    def hardware(self) -> Hardware:
        """The array and its front end, as one object."""
        return make_hardware(self.antennas, *(getattr(self, name) for name in _HARDWARE))

    @property
    def antennas(self) -> int:
        """The number of antennas N."""
        return self.channels.shape[0]

    @property
    def users(self) -> int:
        """The number of users K."""
        return self.channels.shape[1]

    @property
    def demands(self) -> Demands:
        """What is asked of any link on these channels, with rates that can be decoded."""
        return Demands(
            self.noise,
            self.budget,
            self.min_rate,
            sic_residual=self.sic_residual,
            objective=self.objective,
        )

    @property
    def scaled_channels(self) -> ComplexArray:
        """The channels in the unit in which the budget and every user's noise are 1."""
        return self.channels * (np.sqrt(self.budget) / np.sqrt(self.noise))

    def __reduce__(self) -> tuple[Any, ...]:
        # Pickled arrays come back writable, so a copy goes through the constructor.
        given = {field.name: getattr(self, field.name) for field in fields(self)}
        return functools.partial(Downlink, **given), ()

    def __repr__(self) -> str:
        chains = "" if self.rf_chains is None else f", {self.rf_chains} RF chains"
        chains += "" if self.front_end == LENS else f", {self.front_end}"
        goal = self.objective if isinstance(self.objective, str) else self.objective.label
        return f"Downlink({self.antennas} antennas, {self.users} users{chains}, {goal})"
