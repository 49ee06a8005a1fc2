"""Turn settings into a checked grid of points to run."""

import itertools
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

from noma_opt.problem import Problem
from noma_opt.radio.link import Link, build_link, noise_for_snr
from noma_opt.study.plan.settings import Settings
from noma_opt.study.plan.source import Source, make_source
from noma_opt.support.choices import PAPER_BUDGET_MW, PAPER_USERS, PRECODERS
from noma_opt.support.errors import InputError, check_choice, check_count, check_number
from noma_opt.support.limits import MAX_DECIBELS, MAX_DRAWS, MAX_RATE, MAX_SETTINGS, MAX_USERS

Value = TypeVar("Value")

_THERMAL_DBM_PER_HZ = -174.0


class Point(NamedTuple):
    """One setting of the grid. Powers are in mW."""

    users: int
    snr_db: float
    power_dbm: float
    min_rate: float
    precoder: str
    budget: float
    noise: float

    def link(self, source: Source, draw: int) -> Link:
        """Return the link of one draw at this point."""
        channels = source.matrix(self.users, draw)
        return build_link(channels, self.precoder, noise=self.noise, budget=self.budget)

    def problem(self, link: Link) -> Problem:
        """Return the problem that this point poses on a link."""
        return Problem(
            link.gains, link.beam, noise=self.noise, budget=self.budget, min_rate=self.min_rate
        )


@dataclass(frozen=True, eq=False)
class Plan:
    """Everything that decides a study's problems."""

    source: Source
    grid: dict[str, list[Any]]  # the values of each variable that can be swept
    noise_dbm: float | None
    points: tuple[Point, ...]
    draws: int
    time_limit: float | None
    notes: tuple[str, ...]

    def identity(self) -> dict[str, Any]:
        """Return the settings that must match before saved rows are reused."""
        rest = {"noise_dbm": self.noise_dbm, "time_limit": self.time_limit}
        return {**self.grid, **self.source.identity(), **rest}


def make_plan(settings: Settings, source: Source | None = None) -> Plan:
    """Check the settings and fill in their defaults."""
    noise_dbm = _noise_dbm(settings)
    if settings.power_dbm is None:
        level = "snr_db"
        levels = _sweep(level, 20.0 if settings.snr_db is None else settings.snr_db, _decibels)
    else:
        level = "power_dbm"
        levels = _sweep(level, settings.power_dbm, _decibels)
    floors = _sweep("min_rate", settings.min_rate, lambda n, v: check_number(n, v, 0.0, MAX_RATE))
    precoders = _sweep("precoder", settings.precoder, lambda n, v: check_choice(n, v, PRECODERS))
    time_limit = settings.time_limit
    if time_limit is not None:
        time_limit = check_number("time_limit", time_limit, 0.0, 1e6, above=True)

    source = source or make_source(settings)
    default_users = min(PAPER_USERS, source.user_limit or PAPER_USERS)
    users = default_users if settings.users is None else settings.users
    counts = _sweep("users", users, lambda n, v: check_count(n, v, high=MAX_USERS))
    default_draws = min(50, source.draw_limit or 50)
    draws = default_draws if settings.draws is None else settings.draws
    draws = check_count("draws", draws, high=MAX_DRAWS)
    if source.user_limit is not None and max(counts) > source.user_limit:
        raise InputError(
            f"--users is {max(counts)}, but the channels have only {source.user_limit} users. "
            f"{source.notes[0]} If the axes are in another order, give --axes."
        )
    if source.draw_limit is not None and draws > source.draw_limit:
        raise InputError(f"--draws is {draws}, but the channels hold {source.draw_limit} draws.")

    grid: dict[str, list[Any]] = {
        "users": counts,
        "precoder": precoders,
        level: levels,
        "min_rate": floors,
    }
    size = math.prod(map(len, grid.values()))
    check_count("The number of settings in the grid", size, high=MAX_SETTINGS)
    points = tuple(_point(noise_dbm, *values) for values in itertools.product(*grid.values()))
    notes = source.notes
    if source.user_limit in counts and source.draw_limit is None and draws > 1:
        notes += (f"With all {source.user_limit} users, every draw is the same matrix.",)
    return Plan(source, grid, noise_dbm, points, draws, time_limit, notes)


def _decibels(name: str, value: object) -> float:
    return check_number(name, value, -MAX_DECIBELS, MAX_DECIBELS)


def _sweep(name: str, given: Any, check: Callable[[str, Any], Value]) -> list[Value]:
    """Return the distinct values in order, so that their order on a command line is no setting."""
    several = isinstance(given, Iterable) and not isinstance(given, str | dict)
    values = list(itertools.islice(given, MAX_SETTINGS + 1)) if several else [given]
    check_count(f"The number of {name} values in the grid", len(values), high=MAX_SETTINGS)
    distinct: set[Any] = {check(name, value) for value in values}
    return sorted(distinct)


def _noise_dbm(settings: Settings) -> float | None:
    thermal = (settings.bandwidth_hz, settings.noise_figure_db)
    if settings.power_dbm is None:
        if settings.noise_dbm is not None or thermal != (None, None):
            raise InputError("--noise-dbm, --bandwidth-hz and --noise-figure-db need --power-dbm.")
        return None
    if settings.snr_db is not None:
        raise InputError("Give --snr-db or --power-dbm, not both.")
    if settings.noise_dbm is not None and thermal == (None, None):
        return _decibels("noise_dbm", settings.noise_dbm)
    if settings.noise_dbm is not None or None in thermal:
        raise InputError(
            "--power-dbm needs either --noise-dbm, or --bandwidth-hz with --noise-figure-db."
        )
    bandwidth = check_number("bandwidth_hz", settings.bandwidth_hz, 1e-3, 1e15)
    figure = check_number("noise_figure_db", settings.noise_figure_db, 0.0, MAX_DECIBELS)
    return _THERMAL_DBM_PER_HZ + 10 * math.log10(bandwidth) + figure


def _point(noise_dbm: float | None, users: int, precoder: str, level: float, floor: float) -> Point:
    if noise_dbm is None:
        power_dbm, noise = 10 * math.log10(PAPER_BUDGET_MW), noise_for_snr(level, users)
        return Point(users, level, power_dbm, floor, precoder, PAPER_BUDGET_MW, noise)
    snr_db = level - 10 * math.log10(users) - noise_dbm
    return Point(users, snr_db, level, floor, precoder, 10 ** (level / 10), 10 ** (noise_dbm / 10))
