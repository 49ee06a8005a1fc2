"""Single steps of Algorithm 1 as a source, made from the problems of any other source."""

import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from noma_opt.problem import Problem
from noma_opt.study.plan.identity import Identity, Key
from noma_opt.study.plan.settings import Settings
from noma_opt.study.plan.source import Posed, Source, WorkItem
from noma_opt.support.choices import ALGORITHM_1, ALGORITHM_1_OBJECTIVES
from noma_opt.support.errors import InputError, check_count
from noma_opt.support.limits import MAX_SETTINGS

if TYPE_CHECKING:  # it loads CVXPY, which other studies may not need
    from noma_opt.convex import Subproblem

_ITERATIONS = (1, 5, 20)
_TOLERANCES = (1e-3, 1e-6, 1e-9)
_SOLVERS = [name for name in ALGORITHM_1 if name != "cvxpy"]  # which would repeat cvxpy-clarabel


class SubproblemSource(Source):
    """Gives some iterations of each problem's exact path. ``iteration`` is the fastest axis."""

    def __init__(self, problems: Source, settings: Settings) -> None:
        settings.refuse(["schemes"], "does not apply to --subproblems, which races solvers.")
        if settings.repair:
            raise InputError("--repair does not apply to --subproblems, which repairs nothing.")
        unfit = sorted(problems.objectives - set(ALGORITHM_1_OBJECTIVES))
        if unfit:
            raise InputError(
                f"Algorithm 1 has no subproblem for the objective {unfit[0]}. "
                f"It handles: {', '.join(ALGORITHM_1_OBJECTIVES)}."
            )
        if "iteration" in problems.identity().get("labels", {}):
            raise InputError("With subproblems, iteration is a column already; rename the label.")
        self._problems = problems
        self._iterations = sorted(set(settings.iteration or _ITERATIONS))
        self.points = [point for point in problems.points for _ in self._iterations]
        check_count("The number of settings", len(self.points), high=MAX_SETTINGS)
        self.draws = problems.draws
        self.notes = problems.notes
        self.time_limit = problems.time_limit

    @property
    def objectives(self) -> set[str]:
        return self._problems.objectives

    @property
    def width(self) -> int:
        return self._problems.width * len(self._iterations)

    def first_setting(self, draw: int) -> int:
        return self._problems.first_setting(draw) * len(self._iterations)

    def close(self) -> None:
        self._problems.close()

    def identity(self) -> Identity:
        identity = self._problems.identity()
        labels = identity.get("labels", {}) | {"iteration": self._iterations}
        return identity | {"subproblems": True, "labels": labels}

    def keys(self) -> list[Key]:
        pairs = itertools.product(self._problems.keys(), self._iterations)
        return [key | {"iteration": iteration} for key, iteration in pairs]

    def widen(self, saved: Identity) -> Identity:
        if not saved.get("subproblems"):
            return {}
        saved_labels = dict(saved["labels"])
        iterations = sorted({*saved_labels.pop("iteration"), *self._iterations})
        wider = self._problems.widen(saved | {"labels": saved_labels})
        labels = self._problems.identity().get("labels", {})
        if "labels" in wider or labels == saved_labels:
            wider["labels"] = labels | {"iteration": iterations}
        return wider

    def fetch(self, setting: int, draw: int) -> Any:
        return self._problems.fetch(setting // len(self._iterations), draw)

    def warm_up(self) -> None:
        self._problems.warm_up()
        list(itertools.islice(_exact_path(Problem([[1.0]], noise=1.0, budget=1.0)), 2))

    def pose(self, items: Sequence[WorkItem]) -> Iterator[Posed]:
        count = len(self._iterations)
        by_problem = itertools.groupby(items, lambda item: (item.setting // count, item.draw))
        for (setting, _), group in by_problem:
            siblings = list(group)
            (posed,) = self._problems.pose([siblings[0]._replace(setting=setting)])
            wanted = [self._iterations[item.setting % count] for item in siblings]
            path = list(itertools.islice(_exact_path(posed.problem), max(wanted)))
            for iteration in wanted:
                yield _at_iteration(posed, path, iteration)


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


def _at_iteration(posed: Posed, path: list["Subproblem"], iteration: int) -> Posed:
    known = dict(posed.known)
    if len(path) < iteration and posed.problem.is_feasible():
        note = f"The exact path failed at iteration {len(path)}, whose subproblem is used instead."
        known["channel_note"] = f"{known.get('channel_note', '')} {note}".strip()
    return posed._replace(known=known, subproblem=path[:iteration][-1])


def solvers_of(settings: Settings) -> Any:
    """Return the allocators of a race on subproblems, each at every tolerance that is asked for."""
    named = settings.allocators
    tolerances = settings.solver_tolerances
    if named is None:
        named = _SOLVERS
        tolerances = tolerances or _TOLERANCES
    if not tolerances:
        return named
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
