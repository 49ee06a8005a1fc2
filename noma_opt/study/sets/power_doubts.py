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
_FULL_IN_DECIBELS = 0.03  # which are often rounded to a tenth
_LINEAR = {"dBm": "mW", "dBW": "W"}
_CLEARLY_BETTER = 1.05


def in_budgets_unit(
    table: FloatArray, unit: str, problem: Problems, in_milliwatts: bool
) -> FloatArray:
    """Convert powers. Where the budget's unit is not known, decibels are only made linear."""
    if unit.endswith("share"):
        wholes = [_whole(problem(draw), table.shape[1], unit) for draw in range(len(table))]
        return table * np.array(wholes)
    with np.errstate(over="ignore"):
        if unit in _LINEAR:
            table = 10 ** (table / 10)
            unit = _LINEAR[unit]
        return table * MILLIWATTS[unit] if in_milliwatts and unit in MILLIWATTS else table


def _whole(problem: Problem, width: int, unit: str) -> FloatArray:
    """Return what each user's share is of. The budget stands in for a missing cap."""
    whole = np.full(width, problem.budget)
    if unit == "cap-share" and problem.power_cap is not None:
        whole[: problem.users] = np.where(np.isinf(problem.power_cap), whole[0], problem.power_cap)
    return whole


def require_unit(label: str, given: FloatArray, unit: str, problem: Problems, in_mw: bool) -> None:
    """Refuse powers, read in this unit or in none, if another unit suits their problems."""
    draws = _answered(given)
    problems = [problem(draw) for draw in draws]

    def read_as(unit: str) -> FloatArray:
        table = in_budgets_unit(given[draws], unit, problems.__getitem__, in_mw)
        return np.nan_to_num(table, posinf=1e100, neginf=-1e3)

    if not draws:
        return
    powers = read_as(unit)
    share = _typical_share(problems, powers)
    if abs(share - 1) < _FULL:
        return
    if share < 1 and _mostly(_just_meets_min_rates, problems, powers):
        return
    is_little = share < _LEAST_SHARE and not _mostly(_needs_no_more, problems, powers)
    found = f"{label} typically spends {share:.3g} times its limit"
    if unit and not in_mw:  # nothing tells the unit of the limits
        if share > _MOST_SHARE or (is_little and share < 2e-3):
            linear = _LINEAR.get(unit, unit)
            raise InputError(
                f"{found}. It is in {unit}, so give --noise and the limits in {linear}."
            )
        return
    units = ["share", "cap-share", *([*MILLIWATTS, "dBW"] if in_mw else []), "dBm"]
    fitting = [x for x in units if _fits(x, given[draws], read_as(x), powers, problems)]
    if -powers[powers < 0].sum() > 0.25 * powers[powers > 0].sum():
        found = f"{label} has many negative powers"
    elif not (fitting or is_little or share > _MOST_SHARE):
        return
    advice = f"Give --power-unit, which is one of {', '.join(units)}."
    if fitting:
        advice = f"They suit --power-unit {fitting[0]}."
    if not in_mw:
        advice += " For another linear unit, give --noise and the limits in that unit too."
    raise InputError(
        f"{found}, and its powers do not seem to be in the unit of the budget. {advice} If they "
        "are in the budget's unit, give --power-unit same. For several tables, give one unit for "
        "each."
    )


def _fits(
    unit: str, given: FloatArray, other: FloatArray, powers: FloatArray, problems: list[Problem]
) -> bool:
    """Return whether the ``other`` reading of ``given``, in this unit, is the likelier one."""
    share = _typical_share(problems, other)
    if unit not in _LINEAR:
        return abs(share - 1) < _FULL
    # Any small numbers are about 1 mW each in dBm, which may fill a limit by chance.
    entries = given[np.isfinite(given)]
    is_small = 0 < np.abs(entries).max(initial=0.0) <= 1
    if abs(share - 1) < _FULL_IN_DECIBELS and not is_small:
        return True
    is_large = entries.size > 0 and entries.max() > 10
    is_more = 2 * _typical_share(problems, powers) < share < 1
    return is_large and is_more and _merits(problems, other)[1] > 1.1 * _merits(problems, powers)[1]


def require_rows(
    label: str, table: FloatArray, turned: FloatArray, problem: Problems, draws_last: bool
) -> None:
    """Refuse a square table, unless its rows are clearly better answers than its columns."""
    if np.array_equal(table, turned, equal_nan=True):
        return
    draws = range(0, len(table), 1 + len(table) // _SAMPLE)
    problems = [problem(draw) for draw in draws]
    valid, value = _merits(problems, table[draws])
    valid_turned, value_turned = _merits(problems, turned[draws])
    is_better = valid > valid_turned + 1 or (
        valid >= valid_turned and value > _CLEARLY_BETTER * value_turned
    )
    if draws_last or not is_better:
        raise InputError(
            f"{label} is square, and may be transposed. Give --power-axes draws,users if each row "
            "is a problem, or --power-axes users,draws if each column is."
        )


def _merits(problems: list[Problem], table: FloatArray) -> tuple[int, float]:
    """Return how many rows keep to their limits, and the sum of their values."""
    valid = 0
    value = 0.0
    for problem, row in zip(problems, table, strict=True):
        power = row[: problem.users]
        if (np.abs(power) < 1e50 * problem.budget).all():
            valid += _share(problem, power) < 1 + _FULL
            value += problem.value(power.clip(0))
    return valid, value


def _answered(table: FloatArray) -> list[int]:
    answered = np.flatnonzero(~np.isnan(table[:, 0]) & ~(table == np.inf).any(axis=1))
    return list(answered[:: 1 + len(answered) // _SAMPLE].tolist())


def _typical_share(problems: list[Problem], table: FloatArray) -> float:
    shares = sorted(_share(it, row[: it.users]) for it, row in zip(problems, table, strict=True))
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


def _mostly(
    holds: Callable[[Problem, FloatArray], bool], problems: list[Problem], table: FloatArray
) -> bool:
    pairs = zip(problems, table.clip(0), strict=True)
    return sum(holds(problem, row[: problem.users]) for problem, row in pairs) > len(problems) / 2


def _just_meets_min_rates(problem: Problem, power: FloatArray) -> bool:
    rates = audit_power(problem, power).rates
    return bool(problem.min_rate.any()) and np.allclose(rates, problem.min_rate, rtol=0.2, atol=0)


def _needs_no_more(problem: Problem, power: FloatArray) -> bool:
    """Return whether a thousand times the power is worse, as it may be for energy efficiency."""
    return problem.value(1e3 * power) < 0.9 * problem.value(power)
