"""Read a file of problems, with their certified answers if it has them."""

import dataclasses
import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from noma_opt.files.named import read_arrays
from noma_opt.files.problem_set_layout import (
    ENERGY,
    FORMAT_VERSIONS,
    PADDING,
    PER_USER,
    Answer,
    checksum,
    pack,
)
from noma_opt.objectives import make_objective
from noma_opt.problem import Problem, unchecked_problem
from noma_opt.radio.energy import fixed_power
from noma_opt.support.arrays import FloatArray
from noma_opt.support.choices import DEFAULT_SIC
from noma_opt.support.errors import InputError, check_count, check_number
from noma_opt.support.limits import MAX_ANTENNAS
from noma_opt.support.terminal import Terminal

_TERMS = ("gains", "beam", "noise", "budget", "min_rate")
# What a set that a user has written may leave out.
_DEFAULTS = {"power_cap": math.inf, "weights": 1.0, "sic": DEFAULT_SIC, "sic_residual": 0.0}
_DEFAULTS |= {"objective": "sum-rate", "min_rate": 0.0}
_KNOWN = {*_TERMS, *_DEFAULTS, *ENERGY, *Answer._fields, "rf_chains", "feasible", "value"}
_KNOWN |= {"sic_position"}  # which follows from the powers
_KNOWN |= {"checksum", "format_version", "index_base", "hardware_power_w", *PADDING}
_NOT_A_SET = (
    " If it holds gain matrices, give --noise, with --power-cap or --budget; outside score, the "
    "file then goes to --gains."
)


class ProblemSet(NamedTuple):
    """The content of a file."""

    problems: list[Problem]
    answers: list[Answer] | None  # None if no checksum ties any to these problems
    rf_chains: list[int]  # of each problem's link; 0 if it is not known
    hardware_power: list[float | None]  # in watts, where the RF chains are known
    notes: list[str]
    draws_last: bool  # whether the gains were stored K by K by N


def read_problems(path: str | os.PathLike[str]) -> list[Problem]:
    """Return the problems of a set.

    The file is one that ``noma-opt export`` wrote, or its arrays saved again from NumPy, MATLAB
    or Octave.

    Parameters
    ----------
    path : path
        A ``.npz`` or ``.mat`` file.

    Returns
    -------
    list of Problem
        In the file's order and units.
    """
    content = read_set(Path(path))
    for note in content.notes:
        Terminal().say(note)
    return content.problems


def read_set(path: Path) -> ProblemSet:
    """Read a set, and check every problem in it."""
    stored = read_arrays(path, _NOT_A_SET)
    # `save("set.mat", "S")` keeps the arrays as the fields of one struct.
    holders = [name.removesuffix("gains") for name in stored if name.endswith(".gains")]
    if "gains" not in stored and len(holders) == 1:
        stored = {name.removeprefix(holders[0]): array for name, array in stored.items()}
    try:
        return _unpack({"index_base": int(path.suffix.lower() != ".npz"), **stored})
    except InputError as error:
        raise InputError(f"Cannot read {path} as a problem set: {error}") from None


def read_exported(path: Path) -> ProblemSet | None:
    """Read a file that holds a set as it was exported and nothing else, or return None."""
    try:
        stored = read_arrays(path, whole=True)
        if "checksum" not in stored or stored.keys() - _KNOWN:
            return None
        return _unpack(stored)
    except (InputError, KeyError):
        return None


def _unpack(stored: Mapping[str, Any]) -> ProblemSet:
    version = _number("format_version", stored.get("format_version", 1))
    if version not in FORMAT_VERSIONS:
        raise InputError(
            f"it has format version {version:g}, and this noma_opt reads up to version "
            f"{FORMAT_VERSIONS[-1]}. Upgrade noma_opt."
        )
    sealed = "checksum" in stored
    required = [*_TERMS, *Answer._fields, "checksum"] if sealed else ["gains", "noise"]
    missing = [name for name in required if name not in stored]
    if missing:
        raise InputError(f"it has no {', '.join(missing)}.{_NOT_A_SET * (not sealed)}")
    if sealed:  # the checksum of an exported set that has lost this array is for the paper's rule
        stored = {"sic": "assumed", **stored}
    given = {**_DEFAULTS, **ENERGY, "rf_chains": 0, **stored}
    base = check_count("index_base", _number("index_base", given["index_base"]), 0, 1)
    gains, last = _gains(given["gains"], given.get("beam"), base)
    given.setdefault("beam", np.arange(gains.shape[1])[None] + base)
    names = {*required, *_TERMS, *_DEFAULTS, *ENERGY, "rf_chains", "hardware_power_w"}
    names -= {"gains", "sic", "objective"}
    arrays = {
        name: _shaped(name, given[name], gains.shape[: 1 + (name in PER_USER)], last)
        for name in sorted(names & given.keys())
    }
    arrays |= _optional(stored, gains.shape, last)
    defaults = {"beam": "each user's own", "budget": "what the limits allow", **_DEFAULTS}
    if "budget" not in stored and "limit_matrix" not in arrays:
        if not np.isfinite(arrays["power_cap"]).all():
            raise InputError("it needs a budget, or a finite power_cap for every user.")
        arrays["budget"] = arrays["power_cap"].sum(axis=1)
        defaults["budget"] = "the sum of the caps"
    taken = [f"{name} = {value}" for name, value in defaults.items() if name not in stored]
    notes = ["The last axis of gains counts the problems."] * last
    notes += ["The rows of gains are receivers."] * ("beam" not in stored or last)
    notes += [f"The set leaves some arrays out. Taking {', '.join(taken)}."] * bool(taken)
    unknown = [name for name in stored if name not in _KNOWN]
    if unknown:
        notes.append(f"Skipped arrays that are no part of a set: {', '.join(unknown[:10])}.")
    problems = []
    answers = []
    chains = []
    watts = []
    arrays["beam"] = arrays["beam"] - base
    columns = arrays | _traits(gains, arrays)
    # Python's own numbers are quicker to check than NumPy's.
    listed = [array.tolist() if array.ndim == 1 else array for array in columns.values()]
    for index, values in enumerate(zip(*listed, strict=True)):
        row = dict(
            zip(columns, values, strict=True), sic=given["sic"], objective=given["objective"]
        )
        try:
            problems.append(_problem(gains[index], row, base, sealed))
            chains.append(check_count("rf_chains", row["rf_chains"], 0, MAX_ANTENNAS))
            watts.append(_hardware_power(row, chains[-1]))
            if sealed:
                answers.append(_answer(problems[-1], row))
        except InputError as error:
            raise InputError(f"problem {index + base} (from {base}): {error}") from None
    if not sealed:
        _refuse_one_transmitter(problems)
    return ProblemSet(problems, answers or None, chains, watts, notes, last)


def _hardware_power(row: Mapping[str, Any], rf_chains: int) -> float | None:
    stated = row.get("hardware_power_w", math.nan)
    if math.isnan(stated):
        return fixed_power(rf_chains) if rf_chains else None
    return check_number("hardware_power_w", stated, 0.0, above=True)


def _refuse_one_transmitter(problems: list[Problem]) -> None:
    """Refuse square gains whose users are all on one beam, as when ``beam`` was only filled in."""
    users, beams = problems[0].gains.shape
    if users == beams > 1 and not any(problem.beam.any() for problem in problems):
        raise InputError(
            f"{beams - 1} of the {beams} transmitters (the columns of gains) serve nobody, since "
            "beam gives them no user. If each user has its own transmitter, leave beam out. If "
            "all share the first one, keep only its column of gains."
        )


def _traits(gains: Any, arrays: Mapping[str, Any]) -> dict[str, Any]:
    """Return what `_problem` must know of each problem's arrays, found for all of them at once."""
    width = gains.shape[2]
    last = arrays["beam"].max(axis=1)
    is_padded = ~(gains.any(axis=1) & (np.arange(width) > last[:, None])).any(axis=1)
    return {
        "has_beams": (arrays["beam"].min(axis=1) >= 0) & (last < width),
        "width": np.where(is_padded, last + 1, width),
        "has_weights": (arrays["weights"] != 1).any(axis=1),
        "has_caps": (arrays["power_cap"] != math.inf).any(axis=1),
    }


def _problem(gains: Any, row: Mapping[str, Any], base: int, sealed: bool) -> Problem:
    if not row["has_beams"]:
        raise InputError(
            f"beam runs from {row['beam'].min() + base:g} to {row['beam'].max() + base:g}, but the "
            f"beams are numbered from {base} to {gains.shape[1] - 1 + base}."
        )
    width = int(row["width"])
    weights = row["weights"] if row["has_weights"] else None
    limits = None
    if "limit_bound" in row and (kept := row["limit_bound"] != math.inf).any():
        limits = (row["limit_matrix"][kept, :width], row["limit_bound"][kept])
    terms = {
        "gains": gains[:, :width],
        "beam": row["beam"],
        "noise": row["noise"],
        "budget": row.get("budget"),
        "min_rate": row["min_rate"],
        "power_cap": row["power_cap"] if row["has_caps"] else None,
        "sic": str(row["sic"]),
        "sic_residual": row["sic_residual"],
        "objective": make_objective(str(row["objective"]), weights, *map(row.get, ENERGY)),
        "power_limits": limits,
        "self_interference": row.get("self_interference"),
    }
    # The checksum, which comes next, shows that a problem is one that has passed its checks.
    return unchecked_problem(*terms.values()) if sealed else Problem(**terms)


def _answer(problem: Problem, row: Mapping[str, Any]) -> Answer:
    answer = Answer(row["power"], float(row["upper_bound"]), bool(row["certified"]))
    if row["checksum"] != checksum(pack(problem), answer):
        dataclasses.replace(problem)  # its checks name the entry, if one is not valid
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


def _gains(value: Any, beam: Any, base: int) -> tuple[Any, bool]:
    """Return problems by users by beams, and whether the problems were on the last axis."""
    gains = _real("gains", value)
    if gains.ndim not in (2, 3) or not gains.size:
        raise InputError(f"gains has shape {gains.shape}, not problems by users by beams.")
    rows, columns = gains.shape[:2]
    beams = np.arange(columns) if beam is None else _real("beam", beam).ravel() - base
    if beam is not None and beams.size in (1, rows * columns):  # as export writes it
        return np.atleast_3d(gains), False  # MATLAB drops a last axis of length 1
    if gains.ndim == 2:
        gains = gains[None] if beam is None or beams.any() else gains[:, :, None]
    elif rows == columns == gains.shape[2] > 1:
        raise InputError(
            f"gains is {rows} x {rows} x {rows}, so its first or its last axis could count the "
            "problems. Put them first, and give beam a row for each; or read the file with "
            "--gains and --axes."
        )
    elif rows == columns and (beams.size != rows or set(beams.tolist()) == set(range(rows))):
        return np.moveaxis(gains, 2, 0), True
    if beam is None and gains.shape[1] != gains.shape[2]:
        raise InputError(f"gains has shape {np.shape(value)}; without beam, it must be square.")
    return gains, False


def _optional(stored: Mapping[str, Any], shape: tuple[int, ...], last: bool) -> dict[str, Any]:
    """Return the power limits and the self-interference, with a first axis of problems."""
    count, users, beams = shape
    found = {}
    if "self_interference" in stored:
        leak = stored["self_interference"]
        found["self_interference"] = _shaped("self_interference", leak, (count, users), last)
    if ("limit_matrix" in stored) != ("limit_bound" in stored):
        raise InputError("it needs both limit_matrix and limit_bound, or neither.")
    if "limit_matrix" not in stored:
        return found
    matrix = np.atleast_2d(_real("limit_matrix", stored["limit_matrix"]))
    if matrix.ndim == 3 and last:
        matrix = np.moveaxis(matrix, 2, 0)
    elif matrix.ndim == 2:  # one for all problems, unless MATLAB dropped the axis of a lone beam
        matrix = matrix[:, :, None] if beams == 1 and len(matrix) == count else matrix[None]
    if matrix.ndim != 3 or len(matrix) not in (1, count) or matrix.shape[2] != beams:
        raise InputError(
            f"limit_matrix has shape {np.shape(stored['limit_matrix'])}. It must be {count} "
            f"problems by limits by {beams} beams, or one matrix of limits by beams."
        )
    found["limit_matrix"] = np.broadcast_to(matrix, (count, *matrix.shape[1:]))
    bound = stored["limit_bound"]
    found["limit_bound"] = _shaped("limit_bound", bound, (count, matrix.shape[1]), last)
    return found


def _shaped(name: str, value: Any, shape: tuple[int, ...], last: bool) -> FloatArray:
    """Return one row a problem. A single number or row holds for all."""
    array = _real(name, value).astype(float, copy=False)
    array = array.T if last and array.shape == shape[::-1] else array
    if array.squeeze().shape == tuple(length for length in shape if length > 1):
        return array.reshape(shape)
    # With as many problems as users, a column may have an entry for each of either.
    is_row = array.squeeze().shape == shape[1:] and array.shape != (shape[0], 1)
    if array.size == 1 or is_row:
        return np.broadcast_to(array.ravel(), shape)
    choices = f", one row of {shape[-1]} for all problems" * (len(shape) > 1)
    raise InputError(
        f"{name} has shape {array.shape}, but gains calls for {shape}{choices} or one number."
    )
