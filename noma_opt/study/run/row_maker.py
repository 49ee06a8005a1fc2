"""Turn work items into rows, in one process: pose each case, attempt it, judge the answer."""

from collections.abc import Sequence
from contextlib import nullcontext
from random import Random
from typing import Any, NamedTuple

import pyarrow as pa
from threadpoolctl import ThreadpoolController

from noma_opt.allocator import Status
from noma_opt.problem import Problem
from noma_opt.study.methods.method import Method
from noma_opt.study.methods.sandbox import Sandbox, Traits
from noma_opt.study.sources.source import Source, WorkItem
from noma_opt.study.store.columns import COLUMNS, SETTING_COLUMNS, Rows, points_table
from noma_opt.study.tracks.attempt import Attempt, attempt, warm_attempt
from noma_opt.study.tracks.track import Case, Column, Judged, Row, Track
from noma_opt.support.compiled import rehearsal, solver_clock

# Cases go through each step together, which keeps the step's code in the processor's cache. This
# bounds their gains, so that the data stay there too.
_STAGE_GAINS = 2**17


class Plan(NamedTuple):
    """Everything but the methods that decides a study's rows."""

    source: Source
    seed: int
    time_limit: float | None
    keeps_arrays: bool = True


class Batch(NamedTuple):
    """The rows of some work items."""

    rows: pa.Table
    seconds: float
    failures: dict[str, str]  # by label, an account of each method's first
    reads: dict[str, dict[str, str]]  # by label, the digest of each file that it has read
    machine: dict[str, Any] | None = None  # a cluster's, as `describe_environment` gives it


class RowMaker:
    """Holds the methods of a study. Built-in ones run in this process unless time is limited."""

    def __init__(self, plan: Plan, methods: list[Method]) -> None:
        self.plan = plan
        self.methods = methods
        self._points = points_table(plan.source.points, plan.source.axes)
        self._local: dict[str, Any] = {}
        self._sandboxes: dict[str | None, Sandbox] = {}
        self._trials: dict[Track, Sequence[Any]] = {}
        self._blas: ThreadpoolController | None = None

    def on(self, source: Source, method: Method) -> "RowMaker":
        """Return a maker of one method's rows for another source. It shares these sandboxes."""
        other = RowMaker(self.plan._replace(source=source), [method])
        other._sandboxes = self._sandboxes
        return other

    def built(self, method: Method) -> Any:
        """Return a built-in method, which is made once."""
        assert method.recipe is not None
        if method.label not in self._local:
            self._local[method.label] = method.recipe.build()
        return self._local[method.label]

    def traits(self, method: Method) -> Traits:
        """Build a user's method in a new process, so that a bad one raises before any work."""
        assert method.recipe is not None
        sandbox = self.sandbox(method)
        sandbox.close()
        sandbox.load(method.label, method.recipe)
        return sandbox.traits(method.label, method.recipe)

    def sandbox(self, method: Method) -> Sandbox:
        """Return a method's sandbox. The built-in ones share one."""
        owner = None if method.built_in else method.label
        if owner not in self._sandboxes:
            self._sandboxes[owner] = Sandbox(self.plan.time_limit, self.plan.seed)
        return self._sandboxes[owner]

    def warm_up(self) -> ThreadpoolController:
        """Load the kernels that the study is likely to use, or start compiling them."""
        if self._blas is None:
            with rehearsal():
                self.plan.source.warm_up()
                Problem([[1.0]], noise=1.0, budget=1.0).is_feasible()
                ours = [method for method in self.methods if method.built_in]
                for track in dict.fromkeys(method.track for method in ours):
                    self._trials[track] = track.rehearse(self.plan.source)
                    built = [self.built(method) for method in ours if method.track == track]
                    for task in self._trials[track]:
                        for method in built:
                            attempt(track, method, task)
            self._blas = ThreadpoolController()  # it finds only the libraries loaded so far
        return self._blas

    def run(self, items: list[WorkItem]) -> Batch:
        """Return the rows of ``items``."""
        rows = Rows(self._columns())
        failures: dict[str, str] = {}
        source = self.plan.source
        with self.warm_up().limit(limits=1) if source.timed else nullcontext():
            start = solver_clock()
            most = min(method.track.most_together for method in self.methods)
            size = max(1, min(most, _STAGE_GAINS // source.most_users**2))
            for first in range(0, len(items), size):
                self._stage(items[first : first + size], rows, failures)
        reads = {label: dict(it.reads) for label, it in self._sandboxes.items() if label}
        return Batch(rows.table(self._points), solver_clock() - start, failures, reads)

    def _columns(self) -> list[Column]:
        own = {column.name: column for each in self.methods for column in each.track.columns}
        return [
            column
            for column in (Column("version", int), *(COLUMNS | own).values())
            if column.name not in SETTING_COLUMNS
            and (self.plan.keeps_arrays or column.kind is not list)
        ]

    def _stage(self, items: list[WorkItem], rows: Rows, failures: dict[str, str]) -> None:
        posed: dict[Track, dict[int, Case]] = {}
        for track in dict.fromkeys(method.track for method in self.methods):
            own = {place for place, method in enumerate(self.methods) if method.track == track}
            needed = {n: item for n, item in enumerate(items) if not own.isdisjoint(item.methods)}
            cases = track.pose(self.plan.source, list(needed.values())) if needed else []
            posed[track] = dict(zip(needed, cases, strict=True))
        # A call is quicker after one that shares its code, so the methods take turns at random.
        for place in Random(items[0].draw).sample(range(len(self.methods)), len(self.methods)):
            method = self.methods[place]
            wanted = [n for n, item in enumerate(items) if place in item.methods]
            cases = [posed[method.track][n] for n in wanted]
            attempts = self._attempts(method, cases) if cases else []
            for case, result in zip(cases, attempts, strict=True):
                if result.status == Status.FAILED:
                    account = f"draw {case.draw}: {result.traceback or result.message}"
                    failures.setdefault(method.label, account)
            _add_rows(rows, method, [items[n].setting for n in wanted], cases, attempts)

    def _attempts(self, method: Method, cases: list[Case]) -> list[Attempt]:
        if method.answers is not None:
            return method.answers.attempts(cases)
        if method.built_in and self.plan.time_limit is None:
            # Ours draw no random numbers, and seeding would cost more than `fast` does.
            built = self.built(method)
            return [warm_attempt(method.track, built, case.task) for case in cases]
        assert method.recipe is not None
        tasks = [(case.task, (self.plan.seed, case.draw)) for case in cases]
        trials = self._trials.get(method.track, ()) if method.built_in else ()
        sandbox = self.sandbox(method)
        return sandbox.attempts(method.label, method.recipe, method.track, tasks, trials)

    def close(self) -> None:
        """End the child processes."""
        self.plan.source.close()
        for sandbox in self._sandboxes.values():
            sandbox.close()


def _add_rows(
    rows: Rows, method: Method, settings: list[int], cases: list[Case], attempts: list[Attempt]
) -> None:
    """Add the rows of one method. What the judge finds replaces what the method claims."""
    whose: Row = {"allocator": method.label, "track": method.track.name}
    whose |= {"method_mark": method.mark, "version": method.version}
    judged = method.track.judge(cases, attempts)
    unjudged = set(range(len(cases))).difference(*(places for places, _ in judged))
    for places, found in [*judged, Judged(sorted(unjudged), {})]:
        own = [attempts[place] for place in places]
        values = {name: [value] * len(own) for name, value in whose.items()}
        values["draw"] = [cases[place].draw for place in places]
        values["status"] = [attempt.status for attempt in own]
        values["message"] = [attempt.message for attempt in own]
        values["runtime_s"] = [attempt.runtime_s for attempt in own]
        values |= rows.by_column([cases[place].known for place in places])
        values |= rows.by_column([attempt.claims for attempt in own])
        rows.extend([settings[place] for place in places], values | found)
