"""Read a study's ``objective`` and ``weights`` settings."""

import os
from typing import Any

from noma_opt.files.named import read_table
from noma_opt.objectives import (
    EnergyEfficiency,
    Objective,
    SumRate,
    check_objective,
    make_objective,
)
from noma_opt.study.settings import Settings
from noma_opt.study.sources.source import Point
from noma_opt.support.errors import InputError


def objective_of(settings: Settings) -> Objective | str:
    """Return the objective. Energy efficiency stays a name, since each link has its own."""
    if isinstance(settings.objective, Objective):
        settings.refuse(["weights"], "goes with an objective's name; or give SumRate(weights).")
        return check_objective(settings.objective)
    name = SumRate.name if settings.objective is None else settings.objective
    if name == EnergyEfficiency.name and settings.weights is None:
        return EnergyEfficiency.name
    return make_objective(name, _weights(settings.weights))


def objective_identity(objective: Objective | str) -> dict[str, Any]:
    """Return the objective's name, its weights and any constants, for a run folder."""
    if isinstance(objective, str):
        return {"objective": objective, "weights": None}
    weights = getattr(objective, "weights", None)
    constants = vars(objective) if isinstance(objective, EnergyEfficiency) else {}
    return {"objective": objective.name, "weights": weights and list(weights), **constants}


def described(objective: Objective | str, source: str, *, in_milliwatts: bool) -> Point:
    """Return the columns by which a row says where it is from, and what its numbers mean."""
    if isinstance(objective, str):
        objective = make_objective(objective, fixed_power=1.0)
    has_watts = in_milliwatts or not isinstance(objective, EnergyEfficiency)
    return {
        "problem_source": source,
        "objective": objective.name,
        "objective_label": objective.label,
        "objective_unit": objective.unit if has_watts else "bit/s/Hz per unit of power",
        "power_unit": "mW" if in_milliwatts else "own",
        "physical_units": False,
    }


def _weights(given: Any) -> Any:
    """Return the numbers of a list, of words from a command line, or of a file."""
    words = [given] if isinstance(given, str | os.PathLike) else given
    if not isinstance(words, list) or not any(isinstance(w, str | os.PathLike) for w in words):
        return given
    try:
        return [float(part) for word in words for part in str(word).split(",") if part.strip()]
    except ValueError:
        if len(words) > 1:
            raise InputError(f"--weights takes numbers or one file, not {words}.") from None
    table, _, reading, _ = read_table(words[0])
    if min(table.shape) > 1:
        raise InputError(f"The weights must be one row or one column. {reading[0]}")
    return table.ravel()
