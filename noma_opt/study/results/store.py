"""Keep a study's rows: in a run folder that survives a crash, or in memory."""

import dataclasses
import json
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import filelock
import pyarrow as pa
import pyarrow.parquet as pq

from noma_opt.files.atomic import PARTIAL_SUFFIX, atomic_file, make_folder, write_text
from noma_opt.study.results.manifest import FORMAT_VERSION, Manifest
from noma_opt.support.errors import InputError

_OUR_NAMES = ("rows", "results.csv", "report.html", "table.tex", "plots")
# Only text repeats; a dictionary of floats would be built and thrown away.
_REPEATING = ["precoder", "allocator", "status", "violations", "message", "channel_note"]


class MemoryStore:
    """Holds some columns of the rows, for a study without a folder."""

    def __init__(self, columns: list[str]) -> None:
        self._columns = columns
        self._tables: list[pa.Table] = []

    def append(self, table: pa.Table) -> None:
        """Keep a batch of rows."""
        self._tables.append(table.select(self._columns))

    def tables(self, columns: list[str]) -> Iterator[pa.Table]:
        """Yield the batches."""
        return (table.select(columns) for table in self._tables)


class RunFolder:
    """``run.json``, and ``rows/`` with one Parquet file a batch, which is never written again."""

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
    def open(self, new: Manifest, say: Callable[[str], None]) -> Iterator[None]:
        """Lock the folder and start, resume or extend its run."""
        make_folder(self.path)
        with self.lock():
            old = self.manifest() if self._manifest.exists() else None
            if old is None and (taken := [n for n in _OUR_NAMES if (self.path / n).exists()]):
                raise InputError(
                    f"{self.path} has {taken[0]} but no run.json, so it is not a run folder. "
                    "Nothing was changed. Choose another --out."
                )
            merged = new if old is None else old.extended_by(new, self.path)
            if merged != old:
                write_text(self._manifest, json.dumps(dataclasses.asdict(merged), indent=2) + "\n")
            self._rows.mkdir(exist_ok=True)
            self._tidy(say)
            yield

    def manifest(self) -> Manifest:
        """Read ``run.json``."""
        if not self._manifest.is_file():
            raise InputError(f"{self.path} is not a run folder: it has no run.json.")
        try:
            content = json.loads(self._manifest.read_bytes())
            version = content["format_version"]
            if version == FORMAT_VERSION:
                return Manifest(**content)
        except (ValueError, TypeError, KeyError) as error:
            raise InputError(f"{self._manifest} is damaged: {error!r}.") from None
        raise InputError(
            f"{self.path} has format version {version}, and this noma_opt reads version "
            f"{FORMAT_VERSION}. Upgrade noma_opt."
        )

    def append(self, table: pa.Table) -> None:
        """Save a batch of rows."""
        name = f"{table['draw'][0].as_py():08d}-{uuid.uuid4().hex[:12]}.parquet"
        with atomic_file(self._rows / name) as stream:
            pq.write_table(table, stream, use_dictionary=_REPEATING, write_page_checksum=True)

    def tables(self, columns: list[str]) -> Iterator[pa.Table]:
        """Yield the saved batches, early draws first."""
        for part in self._parts():
            try:
                yield _read(part, columns)
            except (pa.ArrowException, OSError) as error:
                raise InputError(
                    f"{part} is damaged ({error}). Run the study again to replace its rows."
                ) from None

    def _parts(self) -> list[Path]:
        return sorted(self._rows.glob("[0-9]*.parquet"))

    def _tidy(self, say: Callable[[str], None]) -> None:
        for folder in (self.path, self._rows):
            for leftover in folder.glob(f".{'?' * 32}{PARTIAL_SUFFIX}"):
                leftover.unlink()
        for part in self._parts():
            try:
                _read(part, None)
            except PermissionError:
                raise
            except (pa.ArrowException, OSError):
                part.rename(part.with_suffix(".damaged"))
                say(f"Set aside the damaged file {part.name}; its rows will be made again.")


def _read(part: Path, columns: list[str] | None) -> pa.Table:
    with pq.ParquetFile(part, page_checksum_verification=True) as file:
        return file.read(columns, use_threads=False)
