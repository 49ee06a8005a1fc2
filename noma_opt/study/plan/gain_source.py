"""Tables of gains as a source. Draws number them, and limits can be swept."""

import hashlib
import math
from collections.abc import Iterator
from typing import Any

from noma_opt.files.gains import load_gains
from noma_opt.problem import Problem
from noma_opt.study.plan.grid import default_sic, grid_identity, make_grid, points_of, wider_sweeps
from noma_opt.study.plan.identity import Identity
from noma_opt.study.plan.objective import objective_identity, objective_of
from noma_opt.study.plan.settings import Settings
from noma_opt.study.plan.source import WARNING, Posed, Source
from noma_opt.support.errors import InputError

GAIN_SETTINGS = ("noise", "budget", "amplitudes", "decibels")  # that no other source takes
_HONOURED = ("gains", "variable", "axes", "min_rate", "power_cap", "objective", "weights")
_SIC = ("sic", "sic_residual")
_IN_DECIBELS = ("snr_db", "power_dbm", "noise_dbm", "bandwidth_hz", "noise_figure_db")
_HOPELESS_SNR = 1e-4


class GainSource(Source):
    """Links that interfere, the users of one beam, or parallel channels."""

    in_milliwatts = False  # the unit of power is the user's

    def __init__(self, settings: Settings, saved: Identity | None = None) -> None:
        _refuse_others(settings)
        objective = objective_of(settings)
        if isinstance(objective, str):
            raise InputError(
                "Energy efficiency needs the power that the circuits draw, which gains do not "
                "tell. From Python, give objective=EnergyEfficiency(fixed_power)."
            )
        defaults: dict[str, Any] = {"min_rate": 0.0, "power_cap": None}
        if saved is None or "sic" in saved:  # a folder that names no rule has the paper's
            defaults["sic"] = default_sic(saved)
        self._grid = make_grid(defaults | settings.swept)
        if settings.noise is None or (settings.budget is None and None in self._grid["power_cap"]):
            raise InputError(
                "Gains need --noise, and --power-cap (for each link), --budget (for all together) "
                "or both. All are linear, in the unit of the powers."
            )
        self._noise = settings.noise
        self._budget = settings.budget
        self._objective = objective
        stack = load_gains(
            settings.gains,
            settings.variable,
            settings.axes,
            bool(settings.amplitudes),
            settings.decibels,
        )
        self._stack = stack
        self.draws_last = stack.draws_last
        self.separate_links = stack.layout != "users"
        if self.separate_links:
            settings.refuse(
                _SIC,
                "does not apply here: no two users share a transmitter, so nothing is cancelled.",
            )
        count, links = self.shape = stack.gains.shape[:2]
        self.draws = settings.count_draws(count, count)
        fixed = {"users": links, "sic": "assumed", "sic_residual": 0.0, "objective": objective.name}
        self.points = [fixed | point for point in points_of(self._grid)]
        digest = hashlib.sha256(repr(self.shape).encode())
        if stack.layout != "links":  # which released run folders hold without its name
            digest.update(stack.layout.encode())
        digest.update(stack.gains.astype("<f8", copy=False).data)
        self._digest = digest.hexdigest()
        # The last setting has the most power, so any fault shows now and not in mid-study.
        strongest = int(stack.gains.reshape(count, -1).max(axis=1).argmax())
        problems = [self.problem(setting, strongest) for setting in (0, -1)]
        doubts = [*stack.doubts, *_doubt_on_units(max(problems, key=lambda p: p.budget))]
        self.notes = (stack.reading, *(WARNING + doubt for doubt in doubts))

    def identity(self) -> Identity:
        return {
            **grid_identity(self._grid),
            **objective_identity(self._objective),
            "noise": self._noise,
            "budget": self._budget,
            "gains_sha256": self._digest,
        }

    def widen(self, saved: Identity) -> Identity:
        return wider_sweeps(self._grid, saved)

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


def _refuse_others(settings: Settings) -> None:
    settings.refuse(("channels", "problems", "suite"), "and --gains cannot both be given.")
    settings.refuse(
        _IN_DECIBELS,
        "does not apply to --gains. Give --noise with --power-cap or --budget, all linear.",
    )
    settings.refuse(["users"], "does not apply to --gains: their size gives the number of users.")
    settings.refuse(["labels"], "needs problems of your own, or a set.")
    settings.allow_only(
        (*_HONOURED, *_SIC, *GAIN_SETTINGS),
        "needs channels: --gains has no antennas, and any grouping and precoding is already done.",
    )


def _doubt_on_units(problem: Problem) -> Iterator[str]:
    caps = math.inf if problem.power_cap is None else problem.power_cap[0]
    snr = problem.gains.max() * min(problem.budget, caps) / problem.noise[0]
    if snr < _HOPELESS_SNR:
        yield (
            f"At full power, the strongest gain gives an SNR of only {snr:.2g}, so every rate is "
            "near 0. Check that --noise and the limits on power are linear, and in one unit."
        )
