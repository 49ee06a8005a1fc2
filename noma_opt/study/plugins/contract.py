"""Check that an allocator keeps the contract of `PowerAllocator`, or a scheme that of `Scheme`."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from noma_opt.allocator import Status
from noma_opt.audit import audit_power
from noma_opt.objectives import EnergyEfficiency, make_objective
from noma_opt.power_limits import PowerLimits
from noma_opt.problem import Problem
from noma_opt.registry import get_allocator
from noma_opt.study.plan.settings import checked
from noma_opt.study.plugins.attempt import SUCCESS, Attempt
from noma_opt.study.plugins.entrants import Entrant, make_entrants
from noma_opt.study.plugins.kinds import ALLOCATOR, SCHEME, Kind
from noma_opt.study.plugins.sandbox import Sandbox
from noma_opt.support.choices import DEFAULT_SIC, LENS
from noma_opt.support.errors import InputError, InputWarning

# An allocator that was written before these existed still keeps its contract.
_NEWER_TERMS = ("power limits", "self-interference")
_Solve = Callable[[Problem], Attempt]


class Finding(NamedTuple):
    """One check, and what broke it; ``fault`` is empty if it passed."""

    check: str
    fault: str
    warning: str = ""  # what the contract allows, but a study holds against the entrant
    kind: Kind = ALLOCATOR


def check_allocator(
    allocator: Any, *, time_limit: float = 30.0, objective: str = "sum-rate", sic: str = DEFAULT_SIC
) -> None:
    """Try an allocator or a scheme on awkward problems, and raise `AssertionError` at any fault.

    The error lists every fault. A heuristic may miss minimum rates, which gives a warning.

    Parameters
    ----------
    allocator : instance, class or str
        Text is a name, or ``FILE.py:CLASS``. It runs in a process of its own.
    time_limit : float
        The most seconds for one call.
    objective, sic : str
        The names of the problems' objective and SIC rule. A scheme's rates are decodable
        under any rule.
    """
    findings = list(run_checks(allocator, time_limit, objective, sic))
    # A warning can be an error, so the newer terms, which most problems lack, give none here.
    older = [finding for finding in findings if not finding.check.endswith(_NEWER_TERMS)]
    note = outage_note(older)
    if note:
        warnings.warn(note, InputWarning, stacklevel=2)
    faults = [f"{check}: {fault}" for check, fault, *_ in findings if fault]
    if faults:
        raise AssertionError("\n".join(faults))


def outage_note(findings: list[Finding]) -> str:
    """Say what the warnings mean for a study; nothing if there are none."""
    warned = [finding.check for finding in findings if finding.warning]
    newer = [name for name in _NEWER_TERMS if f"answers with {name}" in warned]
    count = len(warned) - len(newer)
    kind = findings[0].kind
    missed = bool(count) * (
        f"The {kind.noun} misses minimum rates that can be met, in {count} of the checks. A "
        "heuristic may, but a study counts every such draw as an outage"
        f"{', unless given --repair' * (kind == ALLOCATOR)}."
    )
    ignored = bool(newer) * (
        f" It does not honour {' or '.join(newer)}. That matters only for problems that have "
        "them, where the audit marks its answers."
    )
    return (missed + ignored).strip()


def run_checks(
    allocator: Any, time_limit: float, objective: str, sic: str, front_end: str = LENS
) -> Iterator[Finding]:
    """Run each check in turn."""
    gains = [[0.3, 0.01, 0.02], [2.0, 0, 0], [0, 1.1, 0], [0.01, 0.02, 0.7], [0.02, 0.4, 0.01]]
    rules: dict[str, Any] = {"sic": sic, "objective": make_objective(objective, fixed_power=2.0)}
    usual = Problem(gains, [0, 0, 1, 2, 1], noise=0.05, budget=5.0, min_rate=0.9, **rules)
    told: list[str] = []

    def solve(problem: Any) -> Attempt:
        result = sandbox.attempt(entrant, problem)
        if not result.traceback or told:
            return result
        told.append(result.traceback)  # the first one is enough
        return result._replace(message=f"{result.message}\n{result.traceback}")

    with closing(Sandbox(checked("time_limit", time_limit))) as sandbox:
        try:
            entrant = _loaded(allocator, ALLOCATOR, sandbox, objective)
        except InputError as error:
            if SCHEME.misplaced not in str(error):  # a file's class is known only once it is run
                raise
            entrant = _loaded(allocator, SCHEME, sandbox, objective)
        if entrant.kind == SCHEME:
            from noma_opt.study.plugins.scheme_contract import scheme_findings

            checks = scheme_findings(solve, objective, entrant.all_chains, front_end)
        else:
            checks = _findings(solve, usual)
        for check, fault, *warning in checks:
            yield Finding(check, fault, "".join(warning), entrant.kind)


def _loaded(given: Any, kind: Kind, sandbox: Sandbox, objective: str) -> Entrant:
    (entrant,) = make_entrants([given], kind)
    if entrant.built_in:
        entrant = entrant.admitted(entrant.build(), [objective])
    sandbox.load(entrant)
    return entrant


def _findings(solve: _Solve, usual: Problem) -> Iterator[tuple[str, ...]]:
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
        yield f"answers with {name}", *_judged(problem, solve(problem))

    cells = np.array([[1.0, 1.0, 0.0], [0.0, 0.0, 1.0]])
    needs = cells[:, usual.beam] @ least
    newer = (
        replace(usual, power_limits=PowerLimits(cells, needs * [2.0, 1.2])),
        replace(usual, self_interference=0.02 * usual.own_gain),
    )
    for name, problem in zip(_NEWER_TERMS, newer, strict=True):
        fault, _ = _judged(problem, solve(problem))
        yield f"answers with {name}", "", fault

    refusal = solve(replace(usual, budget=least.sum() / 2))
    honest = refusal.status in (Status.INFEASIBLE, Status.HEURISTIC)
    yield (
        "claims no success when infeasible",
        "" if honest else f"{refusal.status}. {refusal.message}",
    )

    first = solve(usual)
    solve(uneven)
    yield "forgets earlier calls", _difference(first, solve(usual), lambda power: power, 1e-9)
    flipped = replace(usual, gains=usual.gains[::-1], beam=usual.beam[::-1])
    yield "ignores the users' order", _difference(first, solve(flipped), np.flip, 1e-3)
    physical = replace(usual, gains=usual.gains * 1e-11, noise=usual.noise * 1e-14, budget=5e-3)
    if isinstance(usual.objective, EnergyEfficiency):
        physical = replace(physical, objective=replace(usual.objective, power_factor=1e3))
    yield "ignores the units", _difference(first, solve(physical), lambda power: power * 1e3, 1e-3)


def _judged(problem: Problem, result: Attempt) -> tuple[str, str]:
    """Return the fault and the warning of one answer."""
    if result.power is None:
        return f"no answer ({result.status}). {result.message}", ""
    audit = audit_power(problem, result.power)
    # Only a heuristic may miss a floor.
    broken = [name for name in audit.violations if name != "C3" or result.status in SUCCESS]
    if broken:
        return f"status {result.status}, but the powers break {', '.join(broken)}.", ""
    if result.status == Status.OPTIMAL or not np.isnan(result.upper_bound):
        best = get_allocator("global", gap=1e-6).allocate(problem).history[-1]
        bound = audit.value + 1e-3 if np.isnan(result.upper_bound) else result.upper_bound
        if bound < best - 1e-6:
            claim = f"claims that {bound:.6f} {problem.objective.unit} cannot be beaten"
            return f"{claim}, but {best:.6f} is feasible.", ""
    if "C3" in audit.violations:
        return "", f"misses a minimum rate (C3) by {audit.violation_sizes['C3']:.2g} bit/s/Hz."
    return "", ""


def _difference(first: Attempt, second: Attempt, undo: Callable[[Any], Any], share: float) -> str:
    if first.power is None or second.power is None:
        return f"no answer. {first.message if first.power is None else second.message}"
    apart = np.abs(undo(second.power) - first.power).max()
    return f"a power moved by {apart:.3g}." if apart > share * np.abs(first.power).sum() else ""
