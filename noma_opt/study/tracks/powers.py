"""The race of allocators: each chooses the powers of a `Problem`.

What only the judge or the report needs is imported late, so that a sandbox starts quickly.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from noma_opt.allocator import Allocation, Status
from noma_opt.objectives import make_objective
from noma_opt.problem import Problem, power_vector
from noma_opt.registry import default_allocators, handles, require_objective
from noma_opt.study.settings import Settings
from noma_opt.study.sources.source import Point, Posed, Source, WorkItem
from noma_opt.study.tracks import powers_contract
from noma_opt.study.tracks.attempt import Attempt, plain_message
from noma_opt.study.tracks.track import Case, Column, Finding, Judged, Kind, Layout, Track
from noma_opt.support.choices import ALGORITHM_1, SIC_RULES

if TYPE_CHECKING:
    import pandas as pd

    from noma_opt.study.tracks.metric import Metric

MOST_BUDGETS = 1e100  # in one power; any more would overflow the audit


@dataclass(frozen=True)
class Powers(Track):
    """With ``repair``, powers that miss a constraint are moved to the nearest feasible point."""

    repair: bool = field(default=False, compare=False)

    name = "powers"
    title = "Power allocation shoot-out"
    noun = "allocator"
    kind = Kind("allocator", "an allocator", "PowerAllocator", "allocate")
    switch = ""  # it is what runs unless another track is asked for
    columns: ClassVar[Sequence[Column]] = (
        Column("iterations", int, 0),
        Column("solver_s", float),
        Column("upper_bound", float),
        Column("budget_multiplier", float),
        Column("repair", float, 0.0),
        Column("fell_back", bool, False),
        Column("moved", float, 0.0),  # the share of the budget that the study moved
        Column("moved_for", str, ""),  # "", "rounding" or "repair"
        Column("history", list, ()),
        Column("history_s", list, ()),
        Column("rate_multipliers", list),
        Column("limit_multipliers", list),
        Column("sic_position", list),
    )
    faults: ClassVar[Mapping[str, str]] = {
        "C3": "misses a minimum rate (C3)",
        "C1": "has a negative power (C1)",
        "C2": "exceeds the budget (C2)",
        "cap": "exceeds a power cap",
        "limit": "exceeds a power limit",
    }

    @classmethod
    def of(cls, settings: Settings) -> Self:
        return cls(settings.repair)

    def specs(self, settings: Settings, source: Source) -> Any:
        named = settings.allocators
        return default_allocators(source.separate_links) if named is None else named

    def handles(self, built: Any, source: Source) -> bool:
        return all(handles(built, name) for name in source.objectives)

    def admit(self, built: Any, points: Sequence[Point]) -> Self:
        for name in {point["objective"] for point in points}:
            require_objective(built, name)
        return self

    def rehearse(self, source: Source) -> Sequence[Any]:
        shielded = [[2.0, 0.0], [1.0, 0.2], [0.0, 1.0]]
        exposed = [[2.0, 0.3], [1.0, 0.01], [0.2, 1.0]]
        cases = (
            (shielded, 0.5, None),
            (exposed, 0.5, None),
            (shielded, 0.5, 0.7),
            (exposed, 50.0, None),
        )
        return [
            Problem(gains, [0, 0, 1], noise=0.1, budget=3.0, min_rate=floor, power_cap=cap, **rule)
            for (gains, floor, cap), rule in itertools.product(cases, rules_of(source))
        ]

    def pose(self, source: Source, items: Sequence[WorkItem]) -> list[Case]:
        return list(map(case_of, items, list(source.pose(items))))

    def claim(self, method: Any, task: Any, result: Any) -> Attempt:
        return claim_powers(task, result)

    def judge(self, cases: Sequence[Case], attempts: Sequence[Attempt]) -> list[Judged]:
        from noma_opt.study.tracks.powers_audit import judge_powers

        return judge_powers(cases, attempts, "repair" if self.repair else "rounding")

    def check(self, solve: Callable[[Any], Attempt], asked: Mapping[str, str]) -> Iterator[Finding]:
        return powers_contract.findings(solve, asked["objective"], asked["sic"])

    @classmethod
    def metrics(cls) -> Sequence["Metric"]:
        from noma_opt.study.tracks.rate_metrics import RATE_METRICS

        return RATE_METRICS

    @classmethod
    def layout(cls, scored: "pd.DataFrame") -> Layout:
        from noma_opt.study.tracks.rate_layout import rate_layout

        layout = rate_layout(scored, [])
        account = [
            "Every allocator got the same problems, and every answer was rechecked against the "
            "constraints: no negative power (C1), the budget (C2), each user's minimum rate (C3), "
            "and any caps and limits.",
            *layout.account,
        ]
        if scored["grouping"].isin(["search", "correlation"]).any():
            account.append("A proof covers the powers for the chosen grouping, not the grouping.")
        return layout._replace(account=account)

    @classmethod
    def remarks(cls, scored: "pd.DataFrame", names: Mapping[str, str]) -> list[str]:
        labels = [label for label, name in names.items() if name in ALGORITHM_1]
        return [f"Algorithm 1: {', '.join(labels)}."] * bool(labels)


def rules_of(source: Source) -> list[dict[str, Any]]:
    """Return each SIC rule and objective that a source's problems may have, as keywords."""
    named = {point.get("sic") for point in source.points}
    residual = 0.01 * any(point.get("sic_residual") != 0 for point in source.points)
    return [
        {"sic": sic, "sic_residual": residual, "objective": make_objective(name, None, 1.0)}
        for sic in SIC_RULES
        if {sic, None} & named
        for name in source.objectives
    ]


def case_of(item: WorkItem, posed: Posed) -> Case:
    """Return the case of a problem."""
    known = {"problem_feasible": posed.problem.is_feasible(), **posed.known}
    return Case(item.draw, posed.problem, known, posed.true_gains)


def claim_powers(problem: Problem, result: Any) -> Attempt:
    """Return an `Allocation` as plain data: one finite power for each user, or none."""
    if not isinstance(result, Allocation):
        raise TypeError(f"{type(result).__name__} is not an Allocation.")
    status = Status(result.status)
    power = None
    if status not in (Status.INFEASIBLE, Status.FAILED):
        if result.power is not None:
            power = power_vector(problem, result.power, strict=True)
            if not math.hypot(*power.tolist()) < MOST_BUDGETS * problem.budget:
                raise ValueError("a power is over 1e100 times the budget.")
        elif status is not Status.TIME_LIMIT:
            raise ValueError(f"the status is {status}, but power is None.")
    history = _series(result.history)
    history_s = _series(result.history_s)
    claims = {
        "iterations": int(np.int64(result.iterations or 0)),
        "history": history,
        # They differ where a wrapper replaces only the history of another's answer.
        "history_s": history_s if len(history_s) == len(history) else [],
        "repair": float(result.repair),
        "fell_back": bool(result.fell_back),
    }
    for name in ("upper_bound", "budget_multiplier", "solver_s"):
        if getattr(result, name) is not None:
            claims[name] = float(getattr(result, name))
    if result.rate_multipliers is not None:
        claims["rate_multipliers"] = np.array(result.rate_multipliers, float).reshape(problem.users)
    if result.limit_multipliers is not None and problem.power_limits is not None:
        shape = problem.power_limits.bound.shape
        claims["limit_multipliers"] = np.array(result.limit_multipliers, float).reshape(shape)
    return Attempt(status.value, plain_message(result.message), power, claims)


def _series(values: Any) -> list[float]:
    if type(values) is tuple and all(type(value) is float for value in values):  # as ours are
        return list(values)
    return [] if values is None else np.array(values, float).ravel().tolist()
