"""Keep a study's rows: in a run folder that survives a crash, or in memory."""

import dataclasses
import json
import uuid
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any

import filelock
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from noma_opt.allocator import Status
from noma_opt.study.plan.identity import places_in
from noma_opt.study.plan.source import Source
from noma_opt.study.plugins.entrants import Entrant
from noma_opt.study.results.batch_file import read_batch, write_batch
from noma_opt.study.results.manifest import Manifest
from noma_opt.study.results.migration import upgrade_rows
from noma_opt.study.results.run_json import read_manifest
from noma_opt.support.atomic import PARTIAL_SUFFIX, make_folder, write_text
from noma_opt.support.errors import InputError

_OUR_NAMES = ("rows", "results.csv", "report.html", "table.tex", "plots")
# The rows that a retry replaces. One that ran out of time but holds powers, as `global`'s do with
# their bound, is that allocator's answer within the limit.
IS_FAILED = pc.field("status") == Status.FAILED.value
IS_LATE = (pc.field("status") == Status.TIME_LIMIT.value) & pc.field("sum_rate").is_null()
OUTCOME_COLUMNS = ["setting", "draw", "allocator", "status", "sum_rate"]

Say = Callable[[str], None]


class Store:
    """Holds some columns of the rows in memory, for a study without a folder."""

    def __init__(self, columns: list[str]) -> None:
        self._columns = columns
        self._tables: list[pa.Table] = []

    def saved(self) -> Manifest | None:
        """Return the description of the run that it holds already, if any."""
        return None

    @contextmanager
    def open(
        self, new: Manifest, source: Source, entrants: list[Entrant], retry: bool, say: Say
    ) -> Iterator[None]:
        """Take the rows of this study inside the block."""
        yield

    def record(self, machine: dict[str, Any]) -> None:
        """Note a machine that has made rows."""

    def append(self, table: pa.Table) -> None:
        """Keep a batch of rows."""
        self._tables.append(table.select(self._columns))

    def tables(self, columns: list[str], asked: Manifest | None = None) -> Iterator[pa.Table]:
        """Yield the batches, with the settings of the study that was asked for, or with all."""
        return (table.select(columns) for table in self._tables)


class RunFolder(Store):
    """``run.json``, and ``rows/`` with one Parquet file a batch."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._rows = path / "rows"
        self._manifest = path / "run.json"
        self._stored_as: list[int] = []  # the number in the files of each setting of the open study

    def lock(self) -> AbstractContextManager[Any]:
        """Keep other writers out. The system frees the lock of a killed process."""
        try:
            return filelock.FileLock(self.path / ".lock", blocking=False).acquire()
        except filelock.Timeout:
            raise InputError(f"Another run is using {self.path}. Wait for it to end.") from None

    @contextmanager
    def open(
        self, new: Manifest, source: Source, entrants: list[Entrant], retry: bool, say: Say
    ) -> Iterator[None]:
        """Lock the folder and start, resume or extend its run; with ``retry``, less failed rows."""
        make_folder(self.path)
        with self.lock():
            old = self.saved()
            if old is None and (taken := [n for n in _OUR_NAMES if (self.path / n).exists()]):
                raise InputError(
                    f"{self.path} has {taken[0]} but no run.json, so it is not a run folder. "
                    "Nothing was changed. Choose another --out."
                )
            merged = new
            mended = set[str]()
            if old is not None:
                # An allocator that never answered may be mended, since none of its rows will stay.
                mended = set(new.allocators) - self._answering() if retry else mended
                same = _without_changes(old, entrants, mended)
                merged = same.extended_by(new, source.widen(old.settings), self.path)
                for label, modules in new.modules.items():
                    if modules and label in same.allocators and label not in same.modules:
                        raise InputError(
                            f"{self.path} has no record of the modules that {label} imports, so "
                            f"it cannot show whether {', '.join(modules)} has changed. Nothing was "
                            "changed. Choose another --out."
                        )
            self._stored_as = places_in(merged.points, new.points)
            self._tidy(say)
            if retry:
                asked = (pc.field("draw") < new.draws) & pc.field("setting").isin(self._stored_as)
                asked |= pc.field("allocator").isin([*mended, ""])
                asked &= pc.field("allocator").isin(list(new.allocators))
                self._drop((IS_FAILED | IS_LATE) & asked)
            if merged != old:
                self._write(merged)
            if old is not None and old.format_version != merged.format_version:
                say(
                    f"Upgraded {self._manifest} to format {merged.format_version}. The saved rows "
                    "stay as they are."
                )
            self._rows.mkdir(exist_ok=True)
            yield

    def saved(self) -> Manifest | None:
        return self.manifest() if self._manifest.exists() else None

    def manifest(self) -> Manifest:
        """Read ``run.json``."""
        if not self._manifest.is_file():
            raise InputError(f"{self.path} is not a run folder: it has no run.json.")
        return read_manifest(self._manifest)

    def record(self, machine: dict[str, Any]) -> None:
        new = (old := self.manifest()).run_on([machine])
        if new != old:
            self._write(new)

    def append(self, table: pa.Table) -> None:
        name = f"{table['draw'][0].as_py():08d}-{uuid.uuid4().hex[:12]}.parquet"
        write_batch(_renumbered(table, self._stored_as), self._rows / name)

    def tables(self, columns: list[str], asked: Manifest | None = None) -> Iterator[pa.Table]:
        # The files are listed first, so that the manifest knows their settings during a run.
        parts = self._parts()
        saved = self.manifest()
        numbers = places_in((asked or saved).ordered_points, saved.points)
        for part in parts:
            table = read_batch(part, columns)
            if table is None:
                raise InputError(f"{part} is damaged. Run the study again to replace its rows.")
            try:
                table = _renumbered(upgrade_rows(table, columns, saved), numbers)
            except (pa.ArrowException, IndexError) as error:
                raise InputError(
                    f"{part} does not fit the run.json beside it ({error}). Move it out of the "
                    "folder."
                ) from None
            yield table

    def _write(self, manifest: Manifest) -> None:
        write_text(self._manifest, json.dumps(dataclasses.asdict(manifest), indent=2) + "\n")

    def _parts(self) -> list[Path]:
        return sorted(self._rows.glob("[0-9]*.parquet"))

    def _answering(self) -> set[str]:
        tables = (read_batch(part, OUTCOME_COLUMNS) for part in self._parts())
        labels = (t.filter(~(IS_FAILED | IS_LATE))["allocator"].unique() for t in tables if t)
        return {label for found in labels for label in found.to_pylist()}

    def _drop(self, unwanted: pc.Expression) -> None:
        for part in self._parts():
            table = read_batch(part)
            if table and len(kept := table.filter(~unwanted)) < len(table):
                write_batch(kept, part) if len(kept) else part.unlink()

    def _tidy(self, say: Say) -> None:
        for folder in (self.path, self._rows):
            for leftover in folder.glob(f".{'?' * 32}{PARTIAL_SUFFIX}"):
                leftover.unlink()
        for part in self._parts():
            if read_batch(part) is None:
                part.replace(part.with_suffix(".damaged"))
                say(f"Set aside the damaged file {part.name}; its rows will be made again.")


def _without_changes(old: Manifest, entrants: list[Entrant], mended: set[str]) -> Manifest:
    """Forget the mended allocators, and bring the others' fingerprints up to date."""
    marks = {
        each.label: each
        for each in entrants
        if each.label in mended or old.allocators.get(each.label) in each.earlier
    }
    return dataclasses.replace(
        old,
        allocators=old.allocators | {label: each.fingerprint for label, each in marks.items()},
        modules=old.modules | {label: {} for label in mended},
    )


def _renumbered(table: pa.Table, numbers: list[int]) -> pa.Table:
    """Give each row's setting its number in this list, and leave out those that have -1."""
    new = np.array(numbers, np.int32)[table["setting"].to_numpy()]
    table = table.set_column(table.column_names.index("setting"), "setting", pa.array(new))
    return table if (new >= 0).all() else table.filter(new >= 0)
