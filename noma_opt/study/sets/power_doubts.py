"""Hold outside powers against their problems, and refuse those in another unit or transposed."""

from collections.abc import Callable

import numpy as np

from noma_opt.audit import audit_power
from noma_opt.power_limits import loads
from noma_opt.problem import Problem
from noma_opt.support.arrays import FloatArray
from noma_opt.support.choices import MILLIWATTS
from noma_opt.support.errors import InputError

Problems = Callable[[int], Problem]

_SAMPLE = 50  # problems: enough to judge by
# An ordinary method takes between these shares of its tightest limit, and most take all of it.
_LEAST_SHARE = 0.02
_MOST_SHARE = 5.0
_FULL = 0.002  # how near to its limit a method ends that fills it, with powers of a few digits
_CLEARLY_BETTER = 1.05


def in_budgets_unit(
    table: FloatArray, unit: str, problem: Problems, in_milliwatts: bool
) -> FloatArray:
    """Convert powers. Where the budget's unit is not known, decibels are only made linear."""
    if unit == "share":
        wholes = [_whole(problem(draw), table.shape[1]) for draw in range(len(table))]
        return table * np.array(wholes)
    with np.errstate(over="ignore"):
        if unit in ("dBm", "dBW"):
            table = 10 ** (table / 10)
            unit = "mW" if unit == "dBm" else "W"
        return table * MILLIWATTS[unit] if in_milliwatts and unit in MILLIWATTS else table


def _whole(problem: Problem, width: int) -> FloatArray:
    """Return what each user's share is of."""
    whole = np.full(width, problem.budget)
    if problem.power_cap is not None:
        whole[: problem.users] = np.where(np.isinf(problem.power_cap), whole[0], problem.power_cap)
    return whole


def require_unit(
    label: str, given: FloatArray, powers: FloatArray, problem: Problems, in_milliwatts: bool
) -> None:
    """Refuse ``powers``, as they were read from ``given``, if another unit suits their limits."""
    draws = _answered(given)
    problems = [problem(draw) for draw in draws]
    if not draws or not np.nan_to_num(powers[draws]).any():
        return
    share = _typical_share(problems, powers[draws])
    if abs(share - 1) < _FULL:
        return
    units = ["share", "dBm", *(["dBW", *MILLIWATTS] if in_milliwatts else [])]
    tables = (in_budgets_unit(given[draws], x, problems.__getitem__, in_milliwatts) for x in units)
    shares = [_typical_share(problems, table) for table in tables]
    fitting = [unit for unit, its in zip(units, shares, strict=True) if abs(its - 1) < _FULL]
    sample = np.nan_to_num(powers[draws], neginf=-1e3, posinf=0.0)
    is_negative = -sample[sample < 0].sum() > 0.25 * sample[sample > 0].sum()
    is_little = share < _LEAST_SHARE and not _is_frugal(problems, powers[draws])
    if not (fitting or is_negative or is_little or share > _MOST_SHARE):
        return
    found = (
        "has many negative powers"
        if is_negative
        else f"typically spends {share:.3g} times its limit"
    )
    advice = f"Give --power-unit, which is one of {', '.join(units)}."
    if fitting:
        advice = f"With --power-unit {fitting[0]}, they fill that limit."
    if not in_milliwatts:
        advice += " For another linear unit, give --noise and the limits in that unit too."
    raise InputError(
        f"{label} {found}, so its powers do not seem to be in the unit of the budget. {advice} If "
        "they are in the budget's unit, give --power-unit same. For several tables, give one unit "
        "for each."
    )


def require_rows(
    label: str, table: FloatArray, turned: FloatArray, problem: Problems, draws_last: bool
) -> None:
    """Refuse a square table, unless its rows are clearly better answers than its columns."""
    if np.array_equal(table, turned, equal_nan=True):
        return
    draws = range(0, len(table), 1 + len(table) // _SAMPLE)
    (valid, value), (valid_turned, value_turned) = (
        np.sum([_merit(problem(draw), powers[draw]) for draw in draws], axis=0)
        for powers in (table, turned)
    )
    is_better = valid > valid_turned + 1 or (
        valid >= valid_turned and value > _CLEARLY_BETTER * value_turned
    )
    if draws_last or not is_better:
        raise InputError(
            f"{label} is square, and may be transposed. Give --power-axes draws,users if each row "
            "is a problem, or --power-axes users,draws if each column is."
        )


def _merit(problem: Problem, row: FloatArray) -> tuple[float, float]:
    """Return whether powers keep to their limits, and their value."""
    power = row[: problem.users]
    if not (np.abs(power) < 1e50 * problem.budget).all():
        return 0.0, 0.0
    return float(_share(problem, power) < 1 + _FULL), problem.value(power.clip(0))


def _answered(table: FloatArray) -> list[int]:
    answered = np.flatnonzero(~np.isnan(table[:, 0]) & ~(table == np.inf).any(axis=1))
    return list(answered[:: 1 + len(answered) // _SAMPLE].tolist())


def _typical_share(problems: list[Problem], table: FloatArray) -> float:
    rows = np.nan_to_num(table, posinf=1e300, neginf=0.0)
    shares = sorted(_share(it, row[: it.users]) for it, row in zip(problems, rows, strict=True))
    return shares[len(shares) // 2]


def _share(problem: Problem, power: FloatArray) -> float:
    """Return the share that powers take of their tightest limit."""
    with np.errstate(over="ignore", invalid="ignore"):
        used = [power.sum() / problem.budget]
        if problem.power_cap is not None:
            used.append((power / problem.power_cap).max())
        if problem.power_limits is not None:
            used.append(loads(problem.power_limits, problem.beam, power).max())
    return float(max(used))


def _is_frugal(problems: list[Problem], table: FloatArray) -> bool:
    """Return whether little power is meant: it just meets the minimum rates, or more is worse."""
    votes = []
    for problem, row in zip(problems, np.nan_to_num(table, neginf=0.0).clip(0), strict=True):
        power = row[: problem.users]
        is_tight = np.allclose(
            audit_power(problem, power).rates, problem.min_rate, rtol=0.2, atol=0
        )
        votes.append(is_tight or problem.value(1e3 * power) < 0.9 * problem.value(power))
    return sum(votes) > len(votes) / 2
