"""How results print: the status and the figures first, the arrays last and short."""

import dataclasses
from typing import Any

import numpy as np

_SHOWN = 6  # entries of an array


def allocation_text(allocation: Any) -> str:
    """Return an `Allocation`'s fields, less those that its allocator left as they were."""
    given = {
        field.name: value
        for field in dataclasses.fields(allocation)
        if not _is_default(value := getattr(allocation, field.name), field.default)
    }
    given.pop("history_s", None)  # it would only repeat the length of the history
    if "trace" in given:
        given["trace"] = (f"{len(allocation.trace)} allocations",)
    return _listing("Allocation", given, ["status", "message", "upper_bound"])


def audit_text(audit: Any) -> str:
    """Return an `Audit`'s verdict, with the size of each violation, and then its fields."""
    fields = {
        field.name: getattr(audit, field.name) for field in dataclasses.fields(audit) if field.repr
    }
    sizes = fields.pop("violation_sizes")
    missed = ", ".join(f"{name} by {sizes[name]:.3g}" for name in audit.violations)
    verdict = {"feasible": audit.feasible, "violations": missed or "none"}
    return _listing("Audit", verdict | fields, [*verdict, "value"])


def problem_text(problem: Any) -> str:
    """Return a `Problem` in one line, since problems come in long lists."""
    users, beams = problem.gains.shape
    parts = [
        "feasible" if problem.is_feasible() else "infeasible",
        f"{users} user{'s' * (users > 1)}",
        f"{beams} beam{'s' * (beams > 1)}",
        problem.objective.label,
    ]
    for name in ("budget", "noise", "min_rate", "power_cap", "self_interference"):
        value = getattr(problem, name)
        if value is not None:
            low = np.min(value)
            high = np.max(value)
            parts.append(f"{name}={low:g}" + (f" to {high:g}" if high > low else ""))
    if problem.power_limits is not None:
        count = len(problem.power_limits.bound)
        parts.append(f"{count} power limit{'s' * (count > 1)}")
    parts.append(f"sic={problem.sic!r}")
    if problem.sic_residual:
        parts.append(f"sic_residual={problem.sic_residual:g}")
    return f"Problem({', '.join(parts)})"


def _is_default(value: Any, default: Any) -> bool:
    if _is_array(value):
        return default == () and not len(value)
    return isinstance(value, str | int | float | None) and value == default


def _is_array(value: Any) -> bool:
    return isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0


def _listing(title: str, fields: dict[str, Any], first: list[str]) -> str:
    names = [name for name in dict.fromkeys([*first, *fields]) if name in fields]
    names.sort(key=lambda name: _is_array(fields[name]))
    width = max(map(len, names)) + 2
    return "\n".join([title, *(f"{name:>{width}}: {_short(fields[name])}" for name in names)])


def _short(value: Any) -> str:
    # A user's allocator can put anything in a field, and that must print too.
    if isinstance(value, float | np.floating):
        return f"{value:.6g}"
    if not _is_array(value):
        return str(value)
    if len(value) <= _SHOWN:
        return f"[{', '.join(map(_short, value))}]"
    start = ", ".join(map(_short, value[: _SHOWN - 2]))
    return f"[{start}, ..., {_short(list(value)[-1])}] ({len(value)} values)"
