"""The race of solvers on single steps of Algorithm 1, made from the problems of any source."""

import itertools
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

from noma_opt.allocator import Allocation, Status
from noma_opt.problem import Problem
from noma_opt.registry import require_subproblems
from noma_opt.study.settings import Settings
from noma_opt.study.sources.source import Identity, Point, Posed, Source, WorkItem
from noma_opt.study.tracks.attempt import Attempt
from noma_opt.study.tracks.powers import Powers, case_of, claim_powers
from noma_opt.study.tracks.track import Case, Column, Judged, Layout
from noma_opt.support.choices import ALGORITHM_1, ALGORITHM_1_OBJECTIVES
from noma_opt.support.errors import InputError, check_count
from noma_opt.support.limits import MAX_SETTINGS

if TYPE_CHECKING:  # it loads CVXPY, which other studies may not need
    import pandas as pd

    from noma_opt.convex import Subproblem
    from noma_opt.study.tracks.metric import Metric

RESIDUALS = ["primal_residual", "dual_residual", "duality_gap"]
_ITERATIONS = (1, 5, 20)
_TOLERANCES = (1e-3, 1e-6, 1e-9)
_SOLVERS = [name for name in ALGORITHM_1 if name != "cvxpy"]  # which would repeat cvxpy-clarabel
_TOLERANCE = re.compile(r"[:,]solver_tolerance=(\d+\.?\d*(?:e-?\d+)?)$")
_MULTIPLIERS = ("budget_multiplier", "rate_multipliers", "limit_multipliers")


@dataclass(frozen=True)
class Steps(Powers):
    """Each solver gets the subproblems of the exact path. Its powers are audited, never moved."""

    name = "steps"
    title = "Solvers of Algorithm 1's subproblem"
    noun = "solver"
    switch = "subproblems"
    accepts = ("iteration", "solver_tolerances")
    refuses = ("schemes", "repair")
    refusal = "does not apply to --subproblems, which races solvers and repairs nothing."
    axes = ("iteration",)
    rank_by = ()  # accuracy and time give no single ranking
    columns = (
        Column("is_subproblem", bool, False),
        *(Column(name, float) for name in RESIDUALS),
        Column("solver_iterations", int),
    )

    def identity(self) -> Identity:
        return {"subproblems": True}

    def source_for(self, source: Source, settings: Settings) -> Source:
        unfit = [name for name in source.objectives if name not in ALGORITHM_1_OBJECTIVES]
        if unfit:
            raise InputError(
                f"Algorithm 1 has no subproblem for the objective {unfit[0]}. "
                f"It handles: {', '.join(ALGORITHM_1_OBJECTIVES)}."
            )
        if "iteration" in source.axes:
            raise InputError("With subproblems, iteration is a column already; rename the label.")
        return _Iterations(source, sorted(set(settings.iteration or _ITERATIONS)))

    def specs(self, settings: Settings, source: Source) -> Any:
        """Return the solvers, each at every tolerance that is asked for."""
        if settings.allocators is None:
            return _at_tolerances(_SOLVERS, settings.solver_tolerances or _TOLERANCES)
        if not settings.solver_tolerances:
            return settings.allocators
        return _at_tolerances(settings.allocators, settings.solver_tolerances)

    def admit(self, built: Any, points: Sequence[Point]) -> Self:
        require_subproblems(built)
        return super().admit(built, points)

    def rehearse(self, source: Source) -> Sequence[Any]:
        paths = map(_exact_path, super().rehearse(source))
        return [step for path in paths for step in itertools.islice(path, 2)]

    def pose(self, source: Source, items: Sequence[WorkItem]) -> list[Case]:
        assert isinstance(source, _Iterations)
        cases = []
        for posed, siblings in source.by_problem(items):
            wanted = [source.points[item.setting]["iteration"] for item in siblings]
            path = list(itertools.islice(_exact_path(posed.problem), max(wanted)))
            case = case_of(siblings[0], posed)
            cases += [_at_iteration(case, path, iteration) for iteration in wanted]
        return cases

    def call(self, method: Any, task: Any) -> Any:
        return task.solve(method)

    def claim(self, method: Any, task: Any, result: Any) -> Attempt:
        found = claim_powers(task.problem, result)
        return found._replace(
            claims={**found.claims, "solver_iterations": found.claims["iterations"]}
        )

    def judge(self, cases: Sequence[Case], attempts: Sequence[Attempt]) -> list[Judged]:
        from noma_opt.study.tracks.powers_audit import judge_powers

        whole = [case._replace(task=case.task.problem) for case in cases]
        judged = judge_powers(whole, attempts, "none")
        for places, columns in (each for each in judged if "power" in each.columns):
            residuals = [_residuals(cases[place].task, attempts[place]) for place in places]
            columns |= zip(RESIDUALS, zip(*residuals, strict=True), strict=True)
        return judged

    @classmethod
    def metrics(cls) -> Sequence["Metric"]:
        from noma_opt.study.tracks.step_metrics import STEP_METRICS

        return (*STEP_METRICS, *super().metrics())

    @classmethod
    def layout(cls, scored: "pd.DataFrame") -> Layout:
        from noma_opt.study.tracks.step_metrics import step_layout

        return step_layout(scored)

    @classmethod
    def remarks(cls, scored: "pd.DataFrame", names: Mapping[str, str]) -> list[str]:
        notes = []
        if "cvxpy-scs" in names.values() and len(set(names.values())) > 1:
            notes.append(
                "cvxpy-scs solves the centred form, which keeps more digits than the literal one. "
                "The option form=centred gives it to any CVXPY allocator."
            )
        fallen = scored.loc[scored["answered"] & scored["fell_back"].eq(True), "allocator"]
        counts = fallen.value_counts(sort=False).items()
        listed = ", ".join(f"{cls.short_name(str(label))} in {n:,}" for label, n in counts)
        return notes + [f"Fell back on another form or method: {listed}."] * bool(listed)

    @classmethod
    def short_name(cls, label: str) -> str:
        """Write ``cvxpy-ecos:solver_tolerance=0.001`` as ``cvxpy-ecos at 1e-3``."""
        match = _TOLERANCE.search(label)
        if match is None:
            return label
        short = f"{float(match[1]):.0e}".replace("e-0", "e-")
        return (
            f"{label[: match.start()]} at {short if float(short) == float(match[1]) else match[1]}"
        )


class _Iterations(Source):
    """Gives each setting of another source once for each iteration, which is the fastest axis."""

    def __init__(self, problems: Source, iterations: list[int]) -> None:
        self._problems = problems
        self._count = len(iterations)
        self.points = [point | {"iteration": i} for point in problems.points for i in iterations]
        check_count("The number of settings", len(self.points), high=MAX_SETTINGS)
        self.axes = [*problems.axes, "iteration"]
        self.draws = problems.draws
        self.notes = problems.notes
        self.time_limit = problems.time_limit

    @property
    def most_users(self) -> int:
        return self._problems.most_users

    @property
    def width(self) -> int:
        return self._problems.width * self._count

    def first_setting(self, draw: int) -> int:
        return self._problems.first_setting(draw) * self._count

    def identity(self) -> Identity:
        return self._problems.identity()

    def identity_like(self, saved: Identity) -> Identity:
        return self._problems.identity_like(saved)

    def fetch(self, setting: int, draw: int) -> Any:
        return self._problems.fetch(setting // self._count, draw)

    def warm_up(self) -> None:
        self._problems.warm_up()

    def close(self) -> None:
        self._problems.close()

    def by_problem(self, items: Sequence[WorkItem]) -> Iterator[tuple[Posed, list[WorkItem]]]:
        """Yield each problem with the items that are its iterations."""
        runs = itertools.groupby(items, lambda item: (item.setting // self._count, item.draw))
        for (setting, _), run in runs:
            siblings = list(run)
            (posed,) = self._problems.pose([siblings[0]._replace(setting=setting)])
            yield posed, siblings


def _residuals(step: "Subproblem", attempt: Attempt) -> tuple[float, ...]:
    """Recheck the powers and multipliers that a solver returned, exactly as it returned them."""
    prices: dict[str, Any] = {name: attempt.claims.get(name) for name in _MULTIPLIERS}
    return step.residuals(Allocation(attempt.answer, Status(attempt.status), **prices))


def _exact_path(problem: Problem) -> Iterator["Subproblem"]:
    """Yield the subproblems of Algorithm 1, for as long as each has a solution."""
    from noma_opt.convex import Subproblem

    step = Subproblem(problem)
    while True:
        yield step
        power = step.solve("kkt-newton").power
        if power is None:
            return
        step = Subproblem(step.form, power)


def _at_iteration(case: Case, path: list["Subproblem"], iteration: int) -> Case:
    known = case.known | {"is_subproblem": True}
    if len(path) < iteration and known["problem_feasible"]:
        note = f"The exact path failed at iteration {len(path)}, whose subproblem is used instead."
        known["channel_note"] = f"{known.get('channel_note', '')} {note}".strip()
    return case._replace(known=known, task=path[:iteration][-1])


def _at_tolerances(named: Any, tolerances: Iterable[float]) -> dict[str, str]:
    if isinstance(named, str) or not isinstance(named, Iterable):
        named = [named]
    if not isinstance(named, Mapping):
        named = {str(spec): spec for spec in named}
    if any("solver_tolerance=" in str(spec).replace(" ", "") for spec in named.values()):
        raise InputError("Give --solver-tolerances or a solver's solver_tolerance, not both.")
    if not all(isinstance(spec, str) for spec in named.values()):
        raise InputError(
            "solver_tolerances needs allocators by name, or as FILE.py:CLASS. An instance has its "
            "own tolerance."
        )
    return {
        _with_tolerance(str(label), tolerance): _with_tolerance(spec, tolerance)
        for label, spec in named.items()
        for tolerance in sorted(tolerances, reverse=True)
    }


def _with_tolerance(spec: str, tolerance: float) -> str:
    has_options = "=" in spec.rpartition(":")[2]
    return f"{spec}{',' if has_options else ':'}solver_tolerance={tolerance!r}"
