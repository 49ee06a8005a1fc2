"""Turn the swept settings into a checked grid, and each point into a budget and a noise power."""

import itertools
import math
import numbers
from collections.abc import Iterable, Mapping
from typing import Any

from noma_opt.radio.link import noise_for_snr
from noma_opt.radio.planar import check_planar, planar_text
from noma_opt.study.settings import Settings
from noma_opt.study.sources.source import Point
from noma_opt.study.variables import VARIABLES
from noma_opt.support.choices import PAPER_BUDGET_MW
from noma_opt.support.errors import InputError, check_count
from noma_opt.support.limits import MAX_SETTINGS

Grid = dict[str, list[Any]]  # each variable's values; [None] where it does not apply

_THERMAL_DBM_PER_HZ = -174.0


def sweep(name: str, given: Any) -> list[Any]:
    """Return a variable's distinct values in order, so that their given order is no setting."""
    if given is None:
        return [None]
    if name == "planar":
        return _shapes(given)
    several = isinstance(given, Iterable) and not isinstance(given, str | dict)
    values = list(itertools.islice(given, MAX_SETTINGS + 1)) if several else [given]
    check_count(f"The number of {name} values in the grid", len(values), high=MAX_SETTINGS)
    variable = VARIABLES[name]
    optional = variable.default is None and variable.stage != "power"  # as in rf_chains=[None, 8]
    chosen = [value for value in values if value is not None or not optional]
    return [None] * (len(chosen) < len(values)) + sorted(set(map(variable.check, chosen)))


def _shapes(given: Any) -> list[str | None]:
    """Return planar shapes as text, after None if a line is among them. A pair is one shape."""
    several = isinstance(given, Iterable) and not isinstance(given, str)
    listed = list(given) if several else [given]
    if not listed or all(isinstance(side, numbers.Real) for side in listed):
        listed = [given]
    shapes = {planar_text(check_planar(shape)) for shape in listed}
    return sorted(shapes, key=lambda shape: shape or "")


def make_grid(values: Mapping[str, Any]) -> Grid:
    """Return the checked values of each of these variables."""
    grid = {name: sweep(name, values[name]) for name in VARIABLES if name in values}
    size = math.prod(map(len, grid.values()))
    check_count("The number of settings in the grid", size, high=MAX_SETTINGS)
    return grid


def planar_antennas(settings: Settings) -> dict[str, int]:
    """Return the value of ``antennas`` that the planar shapes imply, if there are any."""
    shapes = filter(None, map(check_planar, sweep("planar", settings.swept.get("planar"))))
    sizes = sorted({rows * columns for rows, columns in shapes})
    if len(sizes) > 1:
        raise InputError(
            f"The planar arrays have {sizes[0]} and {sizes[1]} antennas. Those of one study must "
            "have the same number. Run a study for each size, and join their rows."
        )
    for antennas in sweep("antennas", settings.swept.get("antennas")):
        if sizes and antennas not in (None, sizes[0]):
            raise InputError(f"--planar has {sizes[0]} antennas, but --antennas is {antennas}.")
    return {"antennas": sizes[0]} if sizes else {}


def points_of(grid: Grid) -> list[Point]:
    """Return every combination of the grid's values."""
    return [dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values())]


def noise_dbm_of(settings: Settings) -> float | None:
    """Return the noise power of a study in physical units, or None for one that gives an SNR."""
    bandwidth, figure = thermal = (settings.bandwidth_hz, settings.noise_figure_db)
    if "power_dbm" not in settings.swept:
        if settings.noise_dbm is not None or thermal != (None, None):
            raise InputError("--noise-dbm, --bandwidth-hz and --noise-figure-db need --power-dbm.")
        return None
    if "snr_db" in settings.swept:
        raise InputError("Give --snr-db or --power-dbm, not both.")
    if settings.noise_dbm is not None and thermal == (None, None):
        return settings.noise_dbm
    if settings.noise_dbm is not None or bandwidth is None or figure is None:
        raise InputError(
            "--power-dbm needs either --noise-dbm, or --bandwidth-hz with --noise-figure-db."
        )
    return _THERMAL_DBM_PER_HZ + 10 * math.log10(bandwidth) + figure


def budget_and_noise(point: Point, noise_dbm: float | None) -> Point:
    """Return a point's ``snr_db`` and ``power_dbm``, and its ``noise`` and ``budget`` in mW."""
    if noise_dbm is None:
        snr_db = point["snr_db"]
        power_dbm = 10 * math.log10(PAPER_BUDGET_MW)
        noise = noise_for_snr(snr_db, point["users"])
        budget = PAPER_BUDGET_MW
    else:
        power_dbm = point["power_dbm"]
        snr_db = power_dbm - 10 * math.log10(point["users"]) - noise_dbm
        noise = 10 ** (noise_dbm / 10)
        budget = 10 ** (power_dbm / 10)
    return {"snr_db": snr_db, "power_dbm": power_dbm, "noise": noise, "budget": budget}
