"""Tables of gains as a source. Draws number them, and limits can be swept."""

import hashlib
import math
from typing import Any

from noma_opt.files.arrays.gain_units import Unit
from noma_opt.files.gains import load_gains
from noma_opt.problem import Problem
from noma_opt.study.settings import Settings
from noma_opt.study.sources.grid import Grid, make_grid, points_of
from noma_opt.study.sources.objective import described, objective_identity, objective_of
from noma_opt.study.sources.source import Identity, Posed, Source
from noma_opt.support.choices import FAIR_OBJECTIVES
from noma_opt.support.errors import InputError

GAIN_SETTINGS = ("noise", "budget", *Unit._fields)  # that no other source takes
_SIC = ("sic", "sic_residual")
# Outside these, the strongest link's SNR shows that the noise and the gains differ in unit.
_LOWEST_SNR = 1e-4
_HIGHEST_SNR = 1e10
# The second counts only where a receiver's own noise meets a gain that no channel has.
_THERMAL = 1e-6
_AMPLIFYING = 30.0


class GainSource(Source):
    """Links that interfere, the users of one beam, or parallel channels."""

    title = "--gains"
    axes = ("min_rate", "power_cap", *_SIC)
    accepts = ("gains", "variable", "axes", "objective", "weights", *axes, *GAIN_SETTINGS)
    in_milliwatts = False  # the unit of power is the user's

    def __init__(self, settings: Settings) -> None:
        objective = objective_of(settings)
        if isinstance(objective, str):
            raise InputError(
                "Energy efficiency needs the power that the circuits draw, which gains do not "
                "tell. From Python, give objective=EnergyEfficiency(fixed_power)."
            )
        defaults = {"min_rate": 0.0, "power_cap": None, "sic": settings.usual_sic}
        self._grid = make_grid(defaults | settings.swept)
        if settings.noise is None or (settings.budget is None and None in self._grid["power_cap"]):
            raise InputError(
                "Gains need --noise, and --power-cap (for each link), --budget (for all together) "
                "or both. All are linear, in the unit of the powers."
            )
        self._noise = settings.noise
        self._budget = settings.budget
        self._objective = objective
        unit = Unit(**settings.given(*Unit._fields))
        stack = load_gains(settings.gains, settings.variable, settings.axes, unit)
        self._stack = stack
        self.draws_last = stack.draws_last
        self.separate_links = stack.layout in ("links", "channels")
        if stack.layout == "subcarriers":
            _refuse_demands_on_users(self._grid, objective.name)
        if self.separate_links:
            settings.refuse(
                _SIC,
                "does not apply here: no two users share a transmitter, so nothing is cancelled.",
            )
        count, links = self.shape = len(stack.gains), stack.users
        self.held_draws = count
        self.draws = settings.count_draws(count, count, stack.reading)
        fixed = {"users": links, "sic_residual": 0.0}
        fixed |= described(objective, "gains", in_milliwatts=False)
        self.points = [fixed | point for point in points_of(self._grid)]
        digest = hashlib.sha256(repr(self.shape).encode())
        if stack.layout == "subcarriers":
            digest.update(repr(stack.gains.shape).encode())
        if stack.layout != "links":
            digest.update(stack.layout.encode())
        digest.update(stack.gains.astype("<f8", copy=False).data)
        self._digest = digest.hexdigest()
        # The last setting has the most power, so any fault shows now and not in mid-study.
        strongest = int(stack.gains.reshape(count, -1).max(axis=1).argmax())
        problems = [self.problem(setting, strongest) for setting in (0, -1)]
        _refuse_unlikely_snr(max(problems, key=lambda problem: problem.budget), unit)
        self.notes = (stack.reading,)

    def identity(self) -> Identity:
        return {
            "source": "gains",
            **objective_identity(self._objective),
            "noise": self._noise,
            "budget": self._budget,
            "gains_sha256": self._digest,
        }

    def problem(self, setting: int, draw: int) -> Problem:
        """Return one draw's problem. Without a budget, the caps alone limit the powers."""
        point = self.points[setting]
        return Problem(
            *self._stack.draw(draw),
            noise=self._noise,
            budget=self._budget or point["power_cap"] * point["users"],
            min_rate=point["min_rate"],
            power_cap=point["power_cap"],
            sic=point["sic"],
            sic_residual=point["sic_residual"],
            objective=self._objective,
        )

    def fetch(self, setting: int, draw: int) -> Any:
        return Posed(self.problem(setting, draw))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_stack": None}


def _refuse_demands_on_users(grid: Grid, objective: str) -> None:
    if any(grid["min_rate"]) or any(grid["power_cap"]) or objective in FAIR_OBJECTIVES:
        raise InputError(
            "On subcarriers, a minimum rate, a cap or fairness would hold for a user on each "
            "subcarrier, and not for its total. Give only --budget, or state the Problem yourself, "
            "as in docs/systems.md."
        )


def _refuse_unlikely_snr(problem: Problem, unit: Unit) -> None:
    caps = math.inf if problem.power_cap is None else problem.power_cap[0]
    strongest = problem.gains.max()
    snr = strongest * min(problem.budget, caps) / problem.noise[0]
    found = f"At full power, the strongest gain gives an SNR of {snr:.2g}"
    if snr < _LOWEST_SNR and not unit.linear:
        confirm = " If they are, confirm the gains with --linear gain." * (not any(unit))
        raise InputError(
            f"{found}, so every rate would be near 0. Give --noise and the limits on power as "
            f"linear numbers, in one unit.{confirm}"
        )
    if snr < _HIGHEST_SNR or problem.noise[0] > _THERMAL or strongest < _AMPLIFYING:
        return
    if unit.decibels:
        other = "gain" if unit.is_loss else "loss"
        raise InputError(f"{found}, as if the entries had the other sign. Give --decibels {other}.")
    if not any(unit):
        raise InputError(
            f"{found}, as if the entries were losses. Give --decibels loss or --linear loss. If "
            "they are linear power gains, give --linear gain."
        )
