"""Run ``global`` as any study does, and save the problems with its answers."""

import math
import pickle
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from noma_opt.allocator import Status
from noma_opt.files.atomic import check_output_file
from noma_opt.files.problem_set_layout import Answer, pack
from noma_opt.files.problem_set_writer import SetWriter
from noma_opt.study.plan.config import gather_settings
from noma_opt.study.plan.identity import Identity, Key
from noma_opt.study.plan.settings import PathLike, Settings
from noma_opt.study.plan.source import Posed, Source, WorkItem
from noma_opt.study.plugins.entrants import make_entrants
from noma_opt.study.results.load import Results, collect, columns_for
from noma_opt.study.results.store import Store
from noma_opt.study.run.coordinator import fill_store
from noma_opt.study.run.sources import make_source
from noma_opt.support.terminal import Terminal

_COLUMNS = ["setting", "draw", "problem", "problem_feasible", "rf_chains_used"]
_COLUMNS += ["status", "feasible", "power", "objective_value", "upper_bound"]


def export_problems(
    out: PathLike, config: PathLike | None = None, *, verbose: bool | None = None, **settings: Any
) -> Path:
    """Write problems with their certified optima to a ``.npz`` or ``.mat`` file; return its path.

    ``config``, ``verbose`` and the settings are those of `run_study`. The problems of a sweep
    follow each other setting by setting. ``allocators="global:gap=0.01"`` passes options on.
    """
    export(gather_settings(config, settings), Path(out), Terminal(bar=verbose))
    return Path(out)


def export(settings: Settings, path: Path, terminal: Terminal) -> Results:
    """Write the set, and return the rows of ``global`` on it."""
    check_output_file(path, (".npz", ".mat"), settings.given("channels", "problems", "weights"))
    named = make_entrants("global" if settings.allocators is None else settings.allocators)
    solver = [entrant for entrant in named if entrant.certifies][:1] or make_entrants("global")
    if others := [entrant.label for entrant in named if entrant is not solver[0]]:
        terminal.say(f"A set holds the answers of global alone. Left out: {', '.join(others)}.")
    if settings.labels is not None:
        terminal.say("A set does not hold labels. Give them again where you race or score on it.")
    settings = replace(settings, allocators=solver, out=None)
    source = _WithProblems(make_source(settings))
    store = _SetStore(source)
    manifest = fill_store(settings, source, store, terminal)
    store.writer.write(path)
    count = source.size
    terminal.say(
        f"Wrote {path}: {count:,} problems, {count - store.feasible:,} of them infeasible."
    )
    if unproved := store.feasible - store.certified:
        terminal.say(
            f"Warning: the optima of {unproved:,} feasible problems are not certified. The array "
            "`certified` marks the others, and `upper_bound` says how far off each may be."
        )
    return collect(store, manifest)


class _WithProblems(Source):
    """Another source, whose problems come back in their rows from whichever process posed them."""

    def __init__(self, inner: Source) -> None:
        self._inner = inner
        self.points, self.draws, self.notes = inner.points, inner.draws, inner.notes
        self.setting_of = inner.setting_of
        self.extra_columns = {"problem": pa.large_binary()}

    @property
    def objectives(self) -> set[str]:
        return self._inner.objectives

    def identity(self) -> Identity:
        return self._inner.identity()

    def keys(self) -> list[Key]:
        return self._inner.keys()

    def fetch(self, setting: int, draw: int) -> Any:
        return self._inner.fetch(setting, draw)

    def warm_up(self) -> None:
        self._inner.warm_up()

    def pose(self, items: Sequence[WorkItem]) -> Iterator[Posed]:
        for problem, known, _ in self._inner.pose(items):
            yield Posed(problem, {**known, "problem": pickle.dumps(pack(problem))})


class _SetStore(Store):
    """Keeps the rows, and hands each problem and its answer to a writer."""

    def __init__(self, source: Source) -> None:
        super().__init__(columns_for(arrays=False))
        # A grid goes setting by setting, and a list keeps its order.
        self._stride = source.draws if source.setting_of is None else 0
        self.writer = SetWriter(source.size)
        self.feasible = self.certified = 0

    def append(self, table: pa.Table) -> None:
        super().append(table)
        column = {name: table[name].to_numpy() for name in _COLUMNS}
        problems = [pickle.loads(packed) for packed in column["problem"]]
        solved = column["feasible"]
        certified = solved & (column["status"] == Status.OPTIMAL.value)
        answers = [
            Answer(
                column["power"][row] if solved[row] else np.full(len(problem.gains), math.nan),
                column["upper_bound"][row],
                certified[row],
            )
            for row, problem in enumerate(problems)
        ]
        self.writer.put(
            column["setting"].astype(np.int64) * self._stride + column["draw"],
            problems,
            answers,
            value=np.where(solved, column["objective_value"], math.nan),
            feasible=column["problem_feasible"],
            rf_chains=np.nan_to_num(column["rf_chains_used"].astype(float)),
        )
        self.feasible += column["problem_feasible"].sum()
        self.certified += certified.sum()
