"""Work through cells of a study in one process: channel, link, problem, attempts, rows."""

import time
from random import Random
from typing import NamedTuple

import pyarrow as pa
from threadpoolctl import ThreadpoolController

from noma_opt.allocator import PowerAllocator
from noma_opt.audit import audit_power
from noma_opt.pairing.build import build_problem
from noma_opt.problem import Problem
from noma_opt.radio.channel import draw_channels
from noma_opt.radio.link import Link
from noma_opt.study.plan.grid import Plan
from noma_opt.study.plugins.attempt import Attempt, attempt, warm_up
from noma_opt.study.plugins.entrants import Entrant
from noma_opt.study.plugins.sandbox import Sandbox
from noma_opt.study.results.rows import make_row, shared_cells, to_table
from noma_opt.support.interrupts import raise_if_interrupted


class Cell(NamedTuple):
    """One problem, and the entrants that have no row for it yet."""

    setting: int
    draw: int
    entrants: tuple[int, ...]


class Runner:
    """Holds the allocators of a study. Built-in ones run in this process unless time is limited."""

    def __init__(self, plan: Plan, entrants: list[Entrant]) -> None:
        self._plan, self._entrants = plan, entrants
        self._local: dict[str, PowerAllocator] = {}
        self._sandboxes: dict[str | None, Sandbox] = {}
        self._blas: ThreadpoolController | None = None

    def admit(self, entrant: Entrant) -> None:
        """Build an allocator now, so that a bad option or file raises before any work is done."""
        if entrant.built_in:
            self._local[entrant.label] = entrant.build()
        else:
            self._sandbox(entrant).load(entrant)

    def warm_up(self) -> ThreadpoolController:
        """Load or compile every kernel that the study will use."""
        if self._blas is None:
            audit_power(build_problem(draw_channels(4, 3), snr_db=0), [1, 1, 1])
            # On a first run, a child is compiling `global`, whose kernels `fast` shares.
            for entrant in sorted(self._entrants, key=lambda e: (e.certifies, e.name == "fast")):
                if entrant.built_in:
                    self.admit(entrant)
                    warm_up(self._local[entrant.label])
            self._blas = ThreadpoolController()  # it finds only the libraries loaded so far
        return self._blas

    def run(self, cells: list[Cell]) -> tuple[pa.Table, float]:
        """Return the rows of ``cells``, and the seconds that they took."""
        rows = []
        link: Link | None = None
        last_key = None
        with self.warm_up().limit(limits=1):
            start = time.perf_counter()
            for setting, draw, wanted in cells:
                point = self._plan.points[setting]
                tuning = (point.noise, point.budget) if "mmse" in point.precoder else None
                key = (draw, point.users, point.precoder, tuning)
                if link is None or key != last_key:
                    link, last_key = point.link(self._plan.source, draw), key
                problem = point.problem(link)
                shared = shared_cells(setting, point, draw, problem, link.note)
                # A call is quicker after one that shares its code, so the turns are shuffled.
                turns = Random(draw).sample(wanted, len(wanted)) if wanted[1:] else wanted
                for index in turns:
                    entrant = self._entrants[index]
                    result = self.attempt(entrant, problem)
                    raise_if_interrupted()
                    rows.append(make_row(shared, entrant.label, problem, result))
        return to_table(rows), time.perf_counter() - start

    def close(self) -> None:
        """End the child processes."""
        for sandbox in self._sandboxes.values():
            sandbox.close()

    def attempt(self, entrant: Entrant, problem: Problem) -> Attempt:
        """Run one allocator, here or in its sandbox."""
        if entrant.label in self._local and self._plan.time_limit is None:
            return attempt(self._local[entrant.label], problem)
        return self._sandbox(entrant).attempt(entrant, problem)

    def _sandbox(self, entrant: Entrant) -> Sandbox:
        owner = None if entrant.built_in else entrant.label  # the built-in ones share a child
        if owner not in self._sandboxes:
            self._sandboxes[owner] = Sandbox(self._plan.time_limit)
        return self._sandboxes[owner]
