"""Turn work items into rows, in one process: pose each problem, attempt it, audit the answer."""

from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import replace
from random import Random
from typing import Any, NamedTuple

import pyarrow as pa
from threadpoolctl import ThreadpoolController

from noma_opt.allocator import Status
from noma_opt.problem import Problem
from noma_opt.study.plan.source import Source, WorkItem
from noma_opt.study.plugins.attempt import Attempt, warm_attempt, warm_up
from noma_opt.study.plugins.entrants import Entrant
from noma_opt.study.plugins.kinds import SCHEME
from noma_opt.study.plugins.sandbox import Sandbox
from noma_opt.study.results.rows import SCHEMA, Row, settings_table, to_table
from noma_opt.study.results.scoring import make_row, make_subproblem_row
from noma_opt.support.choices import LENS
from noma_opt.support.compiled import rehearsal, solver_clock

# Items go through each step together, which keeps the step's code in the processor's cache. These
# bound how many, so that their data stay there too.
_STAGE_ITEMS, _STAGE_GAINS = 64, 2**16


class Plan(NamedTuple):
    """Everything but the entrants that decides a study's rows."""

    source: Source
    seed: int
    time_limit: float | None
    repair: bool


class Batch(NamedTuple):
    """The rows of some work items."""

    rows: pa.Table
    seconds: float
    failures: dict[str, str]  # by label, an account of each entrant's first
    machine: dict[str, Any] | None = None  # a cluster's, as `describe_environment` gives it


class _Case(NamedTuple):
    """A `Problem` or a `Downlink`, whom it is put to, and what their rows share."""

    item: WorkItem
    problem: Any
    columns: Row
    answers: Mapping[str, Attempt]
    truth: Any  # the true gains or channels behind an estimate, which no entrant sees
    subproblem: Any = None  # of the problem: the entrants get this in its place


class RowMaker:
    """Holds the entrants of a study. Built-in ones run in this process unless time is limited."""

    def __init__(self, plan: Plan, entrants: list[Entrant]) -> None:
        self._plan = plan
        self._entrants = entrants
        self._settings = settings_table(plan.source.points)
        self._most_users = max(point.get("users") or 1 for point in plan.source.points)
        self._schema = pa.schema([*SCHEMA, *plan.source.extra_columns.items()])
        self._local: dict[str, Any] = {}
        self._sandboxes: dict[str | None, Sandbox] = {}
        self._blas: ThreadpoolController | None = None

    def admit(self, entrant: Entrant) -> Any:
        """Build an entrant now, so that a bad option or file raises before any work is done.

        Return it, if it is a built-in one.
        """
        if entrant.label in self._plan.source.answered:
            return None
        if entrant.built_in:
            self._local[entrant.label] = entrant.build()
        else:
            self._sandbox(entrant).load(entrant)
        return self._local.get(entrant.label)

    def modules(self, entrant: Entrant) -> dict[str, str] | None:
        """Return the digests of the user's modules that an allocator imports, if it is theirs."""
        if entrant.built_in or entrant.label in self._plan.source.answered:
            return None
        return self._sandbox(entrant).modules(entrant)

    def warm_up(self) -> ThreadpoolController:
        """Load the kernels that the study is likely to use, or start compiling them."""
        if self._blas is None:
            with rehearsal():
                self._plan.source.warm_up()
                Problem([[1.0]], noise=1.0, budget=1.0).is_feasible()
                ours = [entrant for entrant in self._entrants if entrant.built_in]
                methods = [found for found in map(self.admit, ours) if found is not None]
                warm_up(methods, ours[0].rules if ours else ())  # all have the same rules
            self._blas = ThreadpoolController()  # it finds only the libraries loaded so far
        return self._blas

    def run(self, items: list[WorkItem]) -> Batch:
        """Return the rows of ``items``."""
        rows: list[Row] = []
        failures: dict[str, str] = {}
        with self.warm_up().limit(limits=1) if self._plan.source.timed else nullcontext():
            start = solver_clock()
            done = 0
            size = 1
            schemes = {place for place, each in enumerate(self._entrants) if each.kind == SCHEME}
            while stage := items[done : done + size]:
                cases = self._of_both_kinds(stage[0], schemes) if schemes else self._posed(stage)
                rows += self._rows(cases, failures)
                done += size
                users = max(self._most_users, *(case.problem.users for case in cases))
                # A downlink is large, and a scheme too slow to gain from the cache.
                size = 1 if schemes else max(1, min(_STAGE_ITEMS, _STAGE_GAINS // users**2))
        return Batch(to_table(rows, self._settings, self._schema), solver_clock() - start, failures)

    def _posed(self, items: list[WorkItem]) -> list[_Case]:
        source = self._plan.source
        cases = []
        for item, posed in zip(items, list(source.pose(items)), strict=True):
            problem = posed.problem
            columns = _shared(item, problem.is_feasible()) | dict(posed.known)
            columns["is_subproblem"] = posed.subproblem is not None
            if source.columns_of is not None:
                columns |= source.columns_of(problem)
            cases.append(
                _Case(item, problem, columns, posed.answers, posed.true_gains, posed.subproblem)
            )
        return cases

    def _of_both_kinds(self, item: WorkItem, schemes: set[int]) -> list[_Case]:
        """Pose an item's problem if an allocator needs it, and its downlink if a scheme does."""
        allocators = tuple(place for place in item.entrants if place not in schemes)
        cases = self._posed([item._replace(entrants=allocators)]) if allocators else []
        wanted = tuple(place for place in item.entrants if place in schemes)
        if wanted:
            # Nobody can say that no scheme serves a draw, so every one counts.
            columns = _shared(item, feasible=True) | {"is_scheme": True}
            downlink, truth = self._plan.source.downlink(item)
            cases.append(_Case(item._replace(entrants=wanted), downlink, columns, {}, truth))
        return cases

    def _rows(self, cases: list[_Case], failures: dict[str, str]) -> list[Row]:
        attempts = []
        for case in cases:
            # A call is quicker after one that shares its code, so the turns are shuffled.
            draw = case.item.draw
            wanted = case.item.entrants
            for index in Random(draw).sample(wanted, len(wanted)) if wanted[1:] else wanted:
                entrant = self._entrants[index]
                given = case.subproblem or case.problem
                if entrant.all_chains:
                    given = replace(given, rf_chains=None, front_end=LENS)
                result = case.answers.get(entrant.label) or self.attempt(entrant, given, draw)
                if result.status == Status.FAILED:
                    account = f"draw {draw}: {result.traceback or result.message}"
                    failures.setdefault(entrant.label, account)
                attempts.append((case, entrant.label, given, result))
        return [self._row(*made) for made in attempts]

    def _row(self, case: _Case, label: str, given: Any, result: Attempt) -> Row:
        if case.subproblem is not None:
            return make_subproblem_row(case.columns, label, given, result, case.truth)
        if not case.columns["is_scheme"]:
            return make_row(case.columns, label, given, result, self._plan.repair, case.truth)
        from noma_opt.study.results.slot_scoring import make_slot_row  # and so the schemes

        return make_slot_row(case.columns, label, given, result, case.truth)

    def close(self) -> None:
        """End the child processes."""
        self._plan.source.close()
        for sandbox in self._sandboxes.values():
            sandbox.close()

    def attempt(self, entrant: Entrant, problem: Any, draw: int) -> Attempt:
        """Run one entrant, here or in its sandbox."""
        if entrant.label in self._local and self._plan.time_limit is None:
            # Ours draw no random numbers, and seeding would cost more than `fast` does.
            return warm_attempt(self._local[entrant.label], problem)
        return self._sandbox(entrant).attempt(entrant, problem, (self._plan.seed, draw))

    def _sandbox(self, entrant: Entrant) -> Sandbox:
        owner = None if entrant.built_in else entrant.label  # the built-in ones share a child
        if owner not in self._sandboxes:
            self._sandboxes[owner] = Sandbox(self._plan.time_limit, self._plan.seed)
        return self._sandboxes[owner]


def _shared(item: WorkItem, feasible: bool) -> Row:
    return {
        "setting": item.setting,
        "draw": item.draw,
        "channel_note": "",
        "problem_feasible": feasible,
        "is_scheme": False,
        "is_subproblem": False,
    }
