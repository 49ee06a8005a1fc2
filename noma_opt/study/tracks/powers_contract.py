"""The contract of `PowerAllocator`, as checks on awkward problems."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from noma_opt.allocator import Status
from noma_opt.audit import audit_power
from noma_opt.objectives import EnergyEfficiency, make_objective
from noma_opt.power_limits import PowerLimits
from noma_opt.problem import Problem
from noma_opt.registry import get_allocator
from noma_opt.study.tracks.attempt import SUCCESS, Attempt
from noma_opt.study.tracks.track import Finding


def findings(solve: Callable[[Problem], Attempt], objective: str, sic: str) -> Iterator[Finding]:
    """Run each check in turn."""
    gains = [[0.3, 0.01, 0.02], [2.0, 0, 0], [0, 1.1, 0], [0.01, 0.02, 0.7], [0.02, 0.4, 0.01]]
    goal = make_objective(objective, fixed_power=2.0)
    usual = Problem(
        gains, [0, 0, 1, 2, 1], noise=0.05, budget=5.0, min_rate=0.9, sic=sic, objective=goal
    )
    rules: dict[str, Any] = {"noise": 0.1, "sic": usual.sic, "objective": usual.objective}
    least = usual.minimum_power()
    assert least is not None
    uneven = replace(usual, noise=np.linspace(0.02, 0.1, 5), min_rate=np.linspace(1, 0, 5))
    cases = {
        "shared beams": usual,
        "no minimum rate": replace(usual, min_rate=np.zeros(5)),
        "rates that need 99.99% of the budget": replace(usual, budget=least.sum() / 0.9999),
        "noise and minimum rates a user": uneven,
        "power caps": replace(usual, power_cap=2 * least),
        "one user": Problem([[1.0]], budget=1.0, min_rate=1.0, **rules),
        "a zero gain": Problem([[1.0, 0.0], [0.0, 0.0]], budget=1.0, **rules),
    }
    for name, problem in cases.items():
        yield Finding(f"answers with {name}", *_judged(problem, solve(problem)))

    cells = np.array([[1.0, 1.0, 0.0], [0.0, 0.0, 1.0]])
    needs = cells[:, usual.beam] @ least
    optional = {
        "power limits": replace(usual, power_limits=PowerLimits(cells, needs * [2.0, 1.2])),
        "self-interference": replace(usual, self_interference=0.02 * usual.own_gain),
    }
    for term, problem in optional.items():
        fault, _ = _judged(problem, solve(problem))
        yield Finding(f"answers with {term}", "", fault, term)

    refusal = solve(replace(usual, budget=least.sum() / 2))
    honest = refusal.status in (Status.INFEASIBLE, Status.HEURISTIC)
    yield Finding(
        "claims no success when infeasible",
        "" if honest else f"{refusal.status}. {refusal.message}",
    )

    first = solve(usual)
    solve(uneven)
    yield Finding(
        "forgets earlier calls", _difference(first, solve(usual), lambda power: power, 1e-9)
    )
    flipped = replace(usual, gains=usual.gains[::-1], beam=usual.beam[::-1])
    yield Finding("ignores the users' order", _difference(first, solve(flipped), np.flip, 1e-3))
    physical = replace(usual, gains=usual.gains * 1e-11, noise=usual.noise * 1e-14, budget=5e-3)
    if isinstance(usual.objective, EnergyEfficiency):
        physical = replace(physical, objective=replace(usual.objective, power_factor=1e3))
    yield Finding(
        "ignores the units", _difference(first, solve(physical), lambda power: power * 1e3, 1e-3)
    )


def _judged(problem: Problem, result: Attempt) -> tuple[str, str]:
    """Return the fault and the warning of one answer."""
    if result.answer is None:
        return f"no answer ({result.status}). {result.message}", ""
    audit = audit_power(problem, result.answer)
    # Only a heuristic may miss a floor.
    broken = [name for name in audit.violations if name != "C3" or result.status in SUCCESS]
    if broken:
        return f"status {result.status}, but the powers break {', '.join(broken)}.", ""
    stated = result.claims.get("upper_bound", np.nan)
    if result.status == Status.OPTIMAL or not np.isnan(stated):
        best = get_allocator("global", gap=1e-6).allocate(problem).history[-1]
        bound = audit.value + 1e-3 if np.isnan(stated) else stated
        if bound < best - 1e-6:
            claim = f"claims that {bound:.6f} {problem.objective.unit} cannot be beaten"
            return f"{claim}, but {best:.6f} is feasible.", ""
    if "C3" in audit.violations:
        return "", f"misses a minimum rate (C3) by {audit.violation_sizes['C3']:.2g} bit/s/Hz."
    return "", ""


def _difference(first: Attempt, second: Attempt, undo: Callable[[Any], Any], share: float) -> str:
    if first.answer is None or second.answer is None:
        return f"no answer. {first.message if first.answer is None else second.message}"
    apart = np.abs(undo(second.answer) - first.answer).max()
    return f"a power moved by {apart:.3g}." if apart > share * np.abs(first.answer).sum() else ""
