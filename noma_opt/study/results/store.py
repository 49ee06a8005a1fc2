"""Keep a study's rows: in a run folder that survives a crash, or in memory."""

import dataclasses
import json
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import filelock
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from noma_opt.allocator import Status
from noma_opt.files.atomic import PARTIAL_SUFFIX, atomic_file, make_folder, write_text
from noma_opt.study.plan.source import Source
from noma_opt.study.results.manifest import Manifest
from noma_opt.study.results.migration import stored_columns, upgrade_rows
from noma_opt.study.results.rows import ARRAY_COLUMNS, SCHEMA, SETTING_COLUMNS
from noma_opt.study.results.run_json import read_manifest
from noma_opt.support.errors import InputError

_OUR_NAMES = ("rows", "results.csv", "report.html", "table.tex", "plots")
# Only these repeat; a dictionary of measured floats would be built and thrown away.
_REPEATING = [f.name for f in SCHEMA if f.type == pa.string() or f.name in SETTING_COLUMNS]
IS_FAILED = pc.field("status") == Status.FAILED.value
_FORMAT_1_COLUMNS = [*SCHEMA.names[: SCHEMA.names.index("channel_note") + 1], *ARRAY_COLUMNS]

Say = Callable[[str], None]


class Store:
    """Holds some columns of the rows in memory, for a study without a folder."""

    def __init__(self, columns: list[str]) -> None:
        self._columns = columns
        self._tables: list[pa.Table] = []

    @contextmanager
    def open(self, new: Manifest, source: Source, retry: bool, say: Say) -> Iterator[None]:
        """Take the rows of this study inside the block."""
        yield

    def record(self, machines: list[dict[str, Any]]) -> None:
        """Note the machines that have made rows."""

    def append(self, table: pa.Table) -> None:
        """Keep a batch of rows."""
        self._tables.append(table.select(self._columns))

    def tables(self, columns: list[str]) -> Iterator[pa.Table]:
        """Yield the batches."""
        return (table.select(columns) for table in self._tables)


class RunFolder(Store):
    """``run.json``, and ``rows/`` with one Parquet file a batch."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._rows = path / "rows"
        self._manifest = path / "run.json"

    @contextmanager
    def lock(self) -> Iterator[None]:
        """Keep other writers out. The system frees the lock of a killed process."""
        lock = filelock.FileLock(self.path / ".lock", blocking=False)
        try:
            lock.acquire()
        except filelock.Timeout:
            raise InputError(f"Another run is using {self.path}. Wait for it to end.") from None
        try:
            yield
        finally:
            lock.release()

    @contextmanager
    def open(self, new: Manifest, source: Source, retry: bool, say: Say) -> Iterator[None]:
        """Lock the folder and start, resume or extend its run; with ``retry``, less failed rows."""
        make_folder(self.path)
        with self.lock():
            old = self.manifest() if self._manifest.exists() else None
            if old is None and (taken := [n for n in _OUR_NAMES if (self.path / n).exists()]):
                raise InputError(
                    f"{self.path} has {taken[0]} but no run.json, so it is not a run folder. "
                    "Nothing was changed. Choose another --out."
                )
            merged, mended = new, set[str]()
            if old is not None:
                # An allocator that never answered may be mended, since none of its rows will stay.
                mended = set(new.allocators) - self._answering() if retry else mended
                kept = old.allocators | {label: new.allocators[label] for label in mended}
                same = source.continues(old.settings)
                merged = dataclasses.replace(old, settings=same, allocators=kept)
                merged = merged.extended_by(new, self.path)
            self._tidy(say)
            if retry:
                asked = (pc.field("draw") < new.draws) | pc.field("allocator").isin([*mended, ""])
                self._drop(IS_FAILED & asked & pc.field("allocator").isin(list(new.allocators)))
            if merged != old:
                self._write(merged)
            if old is not None and old.format_version != merged.format_version:
                say(f"Upgraded {self._manifest} to format 2. The saved rows stay as they are.")
            self._rows.mkdir(exist_ok=True)
            yield

    def manifest(self) -> Manifest:
        """Read ``run.json``."""
        if not self._manifest.is_file():
            raise InputError(f"{self.path} is not a run folder: it has no run.json.")
        return read_manifest(self._manifest)

    def record(self, machines: list[dict[str, Any]]) -> None:
        if machines and (new := (old := self.manifest()).run_on(machines)) != old:
            self._write(new)

    def append(self, table: pa.Table) -> None:
        name = f"{table['draw'][0].as_py():08d}-{uuid.uuid4().hex[:12]}.parquet"
        _write_part(table, self._rows / name)

    def tables(self, columns: list[str]) -> Iterator[pa.Table]:
        """Yield the saved batches, early draws first."""
        settings = self.manifest().settings
        for part in self._parts():
            if (table := _read(part, columns)) is None:
                raise InputError(f"{part} is damaged. Run the study again to replace its rows.")
            yield upgrade_rows(table, columns, settings)

    def _write(self, manifest: Manifest) -> None:
        write_text(self._manifest, json.dumps(dataclasses.asdict(manifest), indent=2) + "\n")

    def _parts(self) -> list[Path]:
        return sorted(self._rows.glob("[0-9]*.parquet"))

    def _answering(self) -> set[str]:
        tables = (_read(part, ["allocator", "status"]) for part in self._parts())
        labels = (table.filter(~IS_FAILED)["allocator"].unique() for table in tables if table)
        return {label for found in labels for label in found.to_pylist()}

    def _drop(self, unwanted: pc.Expression) -> None:
        for part in self._parts():
            if (table := _read(part)) and len(kept := table.filter(~unwanted)) < len(table):
                _write_part(kept, part) if len(kept) else part.unlink()

    def _tidy(self, say: Say) -> None:
        for folder in (self.path, self._rows):
            for leftover in folder.glob(f".{'?' * 32}{PARTIAL_SUFFIX}"):
                leftover.unlink()
        for part in self._parts():
            if _read(part) is None:
                part.replace(part.with_suffix(".damaged"))
                say(f"Set aside the damaged file {part.name}; its rows will be made again.")


def _write_part(table: pa.Table, part: Path) -> None:
    # Measured floats do not compress, and nothing here reads statistics.
    options = {"use_dictionary": _REPEATING, "compression": None, "write_statistics": False}
    with atomic_file(part) as stream:
        pq.write_table(table, stream, write_page_checksum=True, **options)


def _read(part: Path, columns: list[str] | None = None) -> pa.Table | None:
    """Return a batch, or None if it is damaged."""
    # PyArrow never gets the path: it leaves a bad file open, and Windows cannot then rename it.
    content = pa.BufferReader(part.read_bytes())
    try:
        file = pq.ParquetFile(content, page_checksum_verification=True)
        # The footer has no checksum, so what it says is checked against what we write.
        names = file.schema_arrow.names
        whole = names in (SCHEMA.names, _FORMAT_1_COLUMNS)
        if not whole or any(f.type != SCHEMA.field(f.name).type for f in file.schema_arrow):
            return None
        table = file.read(stored_columns(columns or names, names), use_threads=False)
        table.validate(full=True)
    except (pa.ArrowException, OSError, ValueError):
        return None
    return table if len(table) == file.metadata.num_rows > 0 else None
