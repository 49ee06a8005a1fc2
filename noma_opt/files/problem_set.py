"""Read a file of problems, with their certified answers if it has them."""

import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from noma_opt.files.named import read_arrays
from noma_opt.files.problem_set_layout import (
    ENERGY,
    FORMAT_VERSION,
    PER_USER,
    Answer,
    checksum,
    pack,
)
from noma_opt.objectives import make_objective
from noma_opt.problem import Problem
from noma_opt.support.arrays import FloatArray
from noma_opt.support.errors import InputError, check_count
from noma_opt.support.limits import MAX_ANTENNAS
from noma_opt.support.terminal import Terminal

_REQUIRED = ("gains", "beam", "noise", "budget", "min_rate")
# What a set that a user has written may leave out.
_DEFAULTS = {"power_cap": math.inf, "weights": 1.0, "sic": "assumed", "sic_residual": 0.0}
_DEFAULTS |= {"objective": "sum-rate"}
_KNOWN = {*_REQUIRED, *_DEFAULTS, *ENERGY, *Answer._fields, "rf_chains", "feasible", "value"}
_KNOWN |= {"checksum", "format_version", "index_base"}


class ProblemSet(NamedTuple):
    """The content of a file."""

    problems: list[Problem]
    answers: list[Answer] | None  # None if no checksum ties any to these problems
    rf_chains: list[int]  # of each problem's link; 0 if it is not known
    notes: list[str]


def read_problems(path: str | os.PathLike[str]) -> list[Problem]:
    """Return the problems of a set.

    The file is one that ``noma-opt export`` wrote, or its arrays saved again from NumPy, MATLAB
    or Octave.
    """
    content = read_set(Path(path))
    for note in content.notes:
        Terminal().say(note)
    return content.problems


def read_set(path: Path) -> ProblemSet:
    """Read a set, and check every problem in it."""
    stored = read_arrays(path)
    # `save("set.mat", "S")` keeps the arrays as the fields of one struct.
    holders = [name.removesuffix("gains") for name in stored if name.endswith(".gains")]
    if "gains" not in stored and len(holders) == 1:
        stored = {name.removeprefix(holders[0]): array for name, array in stored.items()}
    try:
        return _unpack({"index_base": int(path.suffix.lower() != ".npz"), **stored})
    except InputError as error:
        raise InputError(f"Cannot read {path} as a problem set: {error}") from None


def _unpack(stored: Mapping[str, Any]) -> ProblemSet:
    version = _number("format_version", stored.get("format_version", FORMAT_VERSION))
    if version != FORMAT_VERSION:
        raise InputError(
            f"it has format version {version:g}, and this noma_opt reads version "
            f"{FORMAT_VERSION}. Upgrade noma_opt."
        )
    sealed = "checksum" in stored
    required = [*_REQUIRED, *Answer._fields, "checksum"] if sealed else _REQUIRED
    if missing := [name for name in required if name not in stored]:
        raise InputError(f"it has no {', '.join(missing)}.")
    given = {**_DEFAULTS, **ENERGY, "rf_chains": 0, **stored}
    gains = _gains(given["gains"])
    base = check_count("index_base", _number("index_base", given["index_base"]), 0, 1)
    names = {*required, *_DEFAULTS, *ENERGY, "rf_chains"} - {"gains", "sic", "objective"}
    arrays = {
        name: _shaped(name, given[name], gains.shape[: 1 + (name in PER_USER)])
        for name in sorted(names)
    }
    taken = [f"{name} = {value}" for name, value in _DEFAULTS.items() if name not in stored]
    notes = [f"The set leaves some arrays out. Taking {', '.join(taken)}."] * bool(taken)
    if unknown := [name for name in stored if name not in _KNOWN]:
        notes.append(f"Skipped arrays that are no part of a set: {', '.join(unknown[:10])}.")
    problems, answers, chains = [], [], []
    for index, matrix in enumerate(gains):
        row = given | {name: array[index] for name, array in arrays.items()}
        try:
            problems.append(_problem(matrix, row, base))
            chains.append(check_count("rf_chains", row["rf_chains"], 0, MAX_ANTENNAS))
            if sealed:
                answers.append(_answer(problems[-1], row))
        except InputError as error:
            raise InputError(f"problem {index + base} (from {base}): {error}") from None
    return ProblemSet(problems, answers or None, chains, notes)


def _problem(gains: Any, row: Mapping[str, Any], base: int) -> Problem:
    beam, width = row["beam"] - base, gains.shape[1]
    if not 0 <= beam.min() <= beam.max() < width:
        raise InputError(
            f"beam runs from {row['beam'].min():g} to {row['beam'].max():g}, but the beams are "
            f"numbered from {base} to {width - 1 + base}."
        )
    weights = None if (row["weights"] == 1).all() else row["weights"]
    energy = (row[name] for name in ENERGY)
    used = int(beam.max()) + 1
    return Problem(
        gains if gains[:, used:].any() else gains[:, :used],
        beam,
        noise=row["noise"],
        budget=float(row["budget"]),
        min_rate=row["min_rate"],
        power_cap=None if (row["power_cap"] == math.inf).all() else row["power_cap"],
        sic=str(row["sic"]),
        sic_residual=float(row["sic_residual"]),
        objective=make_objective(str(row["objective"]), weights, *map(float, energy)),
    )


def _answer(problem: Problem, row: Mapping[str, Any]) -> Answer:
    answer = Answer(row["power"], float(row["upper_bound"]), bool(row["certified"]))
    if row["checksum"] != checksum(pack(problem), answer):
        raise InputError(
            "it is not as it was exported, so the file is damaged or edited. If you changed it on "
            "purpose, leave out the array `checksum`, and the optima will be computed again."
        )
    return answer


def _real(name: str, value: Any) -> Any:
    array = np.asarray(value)
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} must hold real numbers.")
    return array


def _number(name: str, value: Any) -> float:
    array = _real(name, value)
    if array.size != 1 or not np.isfinite(array).all():
        raise InputError(f"{name} must be one finite number.")
    return float(array.item())


def _gains(value: Any) -> Any:
    gains = _real("gains", value)
    if gains.ndim not in (2, 3) or not gains.size:
        raise InputError(f"gains has shape {gains.shape}, not problems by users by beams.")
    return np.atleast_3d(gains)  # MATLAB drops a last axis of length 1


def _shaped(name: str, value: Any, shape: tuple[int, ...]) -> FloatArray:
    """Return one row a problem. A single number holds for all."""
    array = _real(name, value).astype(float, copy=False)
    if array.size == 1:
        return np.broadcast_to(array.item(), shape)
    if array.squeeze().shape != tuple(length for length in shape if length > 1):
        raise InputError(f"{name} has shape {array.shape}, but gains calls for {shape}.")
    return array.reshape(shape)
