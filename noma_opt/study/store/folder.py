"""Keep a study's rows: in a run folder that survives a crash, or in memory."""

import uuid
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any

import filelock
import pyarrow as pa

from noma_opt.study.store.batch_file import batch_files, read_batch, write_batch
from noma_opt.study.store.manifest import Manifest
from noma_opt.study.store.old_formats import OLD_COLUMNS, upgrade_batch
from noma_opt.study.store.run_json import read_manifest, write_manifest
from noma_opt.study.variables import VARIABLES
from noma_opt.support.atomic import PARTIAL_SUFFIX, make_folder
from noma_opt.support.errors import InputError

_OUR_NAMES = ("rows", "results.csv", "report.html", "table.tex", "plots")

Say = Callable[[str], None]


class Store:
    """Holds the rows in memory, for a study without a folder. Rows are only ever added."""

    def __init__(self, keeps_arrays: bool = True) -> None:
        self.keeps_arrays = keeps_arrays
        self._tables: list[pa.Table] = []

    def saved(self) -> Manifest | None:
        """Return the description of the run that it holds already, if any."""
        return None

    @contextmanager
    def opened(self) -> Iterator[None]:
        """Keep other writers out during the block."""
        yield

    def tidy(self, say: Say) -> None:
        """Clear away what a crash has left."""

    def describe(self, manifest: Manifest) -> None:
        """Keep the description of the run."""

    def append(self, table: pa.Table) -> None:
        """Keep a batch of rows."""
        self._tables.append(table)

    def batches(self, schema: pa.Schema) -> Iterator[pa.Table]:
        """Yield these columns of every batch, the oldest first."""
        return (table.select(schema.names) for table in self._tables)


class RunFolder(Store):
    """``run.json``, and ``rows/`` with one Parquet file a batch."""

    def __init__(self, path: Path) -> None:
        super().__init__()
        self.path = path
        self._manifest = path / "run.json"
        self._number = 0  # of the last file

    def lock(self) -> AbstractContextManager[Any]:
        """Keep other writers out. The system frees the lock of a killed process."""
        try:
            return filelock.FileLock(self.path / ".lock", blocking=False).acquire()
        except filelock.Timeout:
            raise InputError(f"Another run is using {self.path}. Wait for it to end.") from None

    @contextmanager
    def opened(self) -> Iterator[None]:
        make_folder(self.path)
        with self.lock():
            taken = [name for name in _OUR_NAMES if (self.path / name).exists()]
            if taken and not self._manifest.exists():
                raise InputError(
                    f"{self.path} has {taken[0]} but no run.json, so it is not a run folder. "
                    "Nothing was changed. Choose another --out."
                )
            numbers = (part.name.partition("-")[0] for part in batch_files(self.path))
            self._number = max((int(text) for text in numbers if text.isdecimal()), default=0)
            yield

    def saved(self) -> Manifest | None:
        return self.manifest() if self._manifest.exists() else None

    def manifest(self) -> Manifest:
        """Read ``run.json``."""
        if not self._manifest.is_file():
            raise InputError(f"{self.path} is not a run folder: it has no run.json.")
        return read_manifest(self._manifest)

    def tidy(self, say: Say) -> None:
        for folder in (self.path, self.path / "rows"):
            for leftover in folder.glob(f".{'?' * 32}{PARTIAL_SUFFIX}"):
                leftover.unlink()
        for part in batch_files(self.path):
            if read_batch(part) is None:
                part.replace(part.with_suffix(".damaged"))
                say(f"Set aside the damaged file {part.name}; its rows will be made again.")

    def describe(self, manifest: Manifest) -> None:
        if manifest != self.saved():
            write_manifest(self._manifest, manifest)
        (self.path / "rows").mkdir(exist_ok=True)

    def append(self, table: pa.Table) -> None:
        self._number += 1
        write_batch(table, self.path / f"rows/{self._number:08d}-{uuid.uuid4().hex[:12]}.parquet")

    def batches(self, schema: pa.Schema) -> Iterator[pa.Table]:
        parts = batch_files(self.path)
        for part in parts:
            if part == parts[0]:
                manifest = self.manifest()
            table = read_batch(part, ["case", *schema.names, *OLD_COLUMNS])
            if table is None:
                raise InputError(f"{part} is damaged. Run the study again to replace its rows.")
            try:
                if "case" not in table.column_names:
                    table = upgrade_batch(table, manifest.earlier, schema.names)
                columns = [_column(table, field, manifest) for field in schema]
            except (pa.ArrowException, LookupError) as error:
                raise InputError(
                    f"{part} does not fit the run.json beside it ({error}). Move it out of the "
                    "folder."
                ) from None
            yield pa.Table.from_arrays(columns, schema=schema)


def _column(table: pa.Table, field: pa.Field, manifest: Manifest) -> Any:
    """Return a batch's column. A variable that is newer than the batch has its default."""
    if field.name in table.schema.names:
        return table[field.name].cast(field.type)
    applies = field.name in VARIABLES and manifest.settings["source"] == "channels"
    value = VARIABLES[field.name].default if applies else None
    return pa.repeat(pa.scalar(value, field.type), len(table))
