"""The suites' families of problems, each made from a seed and a number alone.

A change to what a family holds needs a new version, so that published results stay comparable.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from noma_opt.model.common_rate import common_rate
from noma_opt.model.problem_arrays import arrays_of
from noma_opt.objectives import make_objective
from noma_opt.pairing.build import build_problem
from noma_opt.problem import Problem
from noma_opt.radio.channel import draw_channels, draw_generator
from noma_opt.radio.energy import MILLIWATT, fixed_power
from noma_opt.study.sources.suite_cells import cells_problem
from noma_opt.study.sources.suite_gains import device_pair_gains, rayleigh_gains
from noma_opt.support.arrays import FloatArray

_SLACK = 1e-12  # of the budget, in the highest common rate. It is part of what a family holds


@dataclass(frozen=True)
class Family:
    """A recipe for problems. Powers are in mW."""

    name: str
    version: int
    seed: int
    users: int
    antennas: int | None  # None: no array, but one link a user, from `link_gains`
    min_rate: float = 0.0
    snr_db: float = 20.0  # the budget a user, over the noise
    budget_each: float = 1.0
    precoder: str = "strongest"
    power_cap: float | None = None
    ring: tuple[float, float] | None = None
    edge: float | None = None  # the floor, as a share of the highest rate that all can have
    link_gains: Callable[[np.random.Generator, int], FloatArray] = rayleigh_gains
    cells: int = 1  # that share the users and the budget
    antenna_limit: float | None = None

    @property
    def label(self) -> str:
        """The name and the version, as rows and tables have them."""
        return f"{self.name}-v{self.version}"

    @property
    def point(self) -> dict[str, Any]:
        """The setting columns of its rows."""
        return {
            "family": self.label,
            "users": self.users,
            "antennas": self.antennas,
            "precoder": self.precoder if self.antennas else None,
            "min_rate": None if self.edge else self.min_rate,
            "power_cap": self.power_cap,
            "antenna_limit": self.antenna_limit,
        }

    def problem(
        self,
        number: int,
        *,
        sic: str = "assumed",
        sic_residual: float = 0.0,
        objective: str = "sum-rate",
    ) -> Problem:
        """Return any one of the family's problems, counted from 0. It may be infeasible."""
        demands: dict[str, Any] = {
            "noise": self.budget_each * 10 ** (-self.snr_db / 10),
            "budget": self.budget_each * self.users,
            "min_rate": self.min_rate,
            "power_cap": self.power_cap,
            "sic": sic,
            "sic_residual": sic_residual,
        }
        if self.antennas is None:
            gains = self.link_gains(draw_generator(self.seed, number), self.users)
            problem = Problem(gains, **demands)
        elif self.cells > 1:
            sizes = (self.cells, self.antennas, self.users)
            problem = cells_problem(*sizes, self.seed, number, **demands)
        else:
            demands["antenna_limit"] = self.antenna_limit
            loss: dict[str, Any] = {"ring": self.ring, "path_loss_exponent": 3} if self.ring else {}
            channels = draw_channels(self.antennas, self.users, seed=self.seed, draw=number, **loss)
            problem = build_problem(channels, precoder=self.precoder, **demands)
        changes: dict[str, Any] = {}
        if self.edge is not None:
            highest = common_rate(arrays_of(problem), np.zeros(self.users), 1e-6, slack=_SLACK).low
            changes["min_rate"] = self.edge * highest
        if objective != problem.objective.name:
            circuits = fixed_power(problem.gains.shape[1])
            changes["objective"] = make_objective(objective, None, circuits, MILLIWATT)
        return replace(problem, **changes) if changes else problem


def gaussian(links: int, seed: int, snr_db: float = 0.0) -> Family:
    """Return the Gaussian interference channel, with caps of 1 and a budget that never binds."""
    name = f"gaussian-{links}" + f"-{snr_db:g}db" * bool(snr_db)
    return Family(name, 1, seed, links, antennas=None, snr_db=snr_db, power_cap=1.0)


def device_pairs(links: int, seed: int) -> Family:
    """Return device pairs, in a square that grows with their number."""
    return replace(gaussian(links, seed), name=f"d2d-{links}", link_gains=device_pair_gains)


STANDARD = (
    Family("paper", 1, seed=101, users=32, antennas=256, min_rate=1.0),
    Family("crowded", 1, seed=102, users=32, antennas=32, min_rate=0.25, precoder="svd"),
    Family("overloaded", 1, seed=103, users=24, antennas=8, min_rate=0.1),
    Family("40-db", 1, seed=104, users=24, antennas=32, min_rate=0.25, snr_db=40, precoder="svd"),
    Family("edge", 1, seed=105, users=24, antennas=32, snr_db=30, edge=0.99),
    Family("caps", 1, seed=106, users=20, antennas=16, min_rate=0.1, power_cap=1.2),
    Family(
        "near-far",
        1,
        seed=107,
        users=24,
        antennas=32,
        min_rate=0.1,
        snr_db=120,
        budget_each=100.0,
        ring=(10.0, 200.0),
    ),
    Family("interference", 1, seed=108, users=12, antennas=None, power_cap=1.0),
)
LEARNING = (
    gaussian(10, seed=201),
    gaussian(20, seed=202),
    gaussian(30, seed=203),
    gaussian(20, seed=204, snr_db=10),
    device_pairs(50, seed=205),
)
LIMITS = (
    Family("three-cells", 1, seed=310, users=12, antennas=8, min_rate=0.25, cells=3),
    Family("antenna-limits", 1, seed=320, users=24, antennas=32, min_rate=0.25, antenna_limit=1.0),
)
SUITES = {"standard": STANDARD, "learning": LEARNING, "limits": LIMITS}


def suite_of(labels: Iterable[str]) -> str | None:
    """Return the name of the suite that holds all these families, if one does."""
    given = set(labels)
    return next((name for name, own in SUITES.items() if given <= {f.label for f in own}), None)
