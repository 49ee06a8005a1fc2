"""One batch of rows as a Parquet file with checksums."""

import base64
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from noma_opt.study.store.columns import NEEDED_COLUMNS, SCHEMA, SETTING_COLUMNS
from noma_opt.support.atomic import atomic_file
from noma_opt.support.errors import InputError

# Only these repeat; a dictionary of measured floats would be built and thrown away.
_REPEATING = [f.name for f in SCHEMA if f.type == pa.string() or f.name in SETTING_COLUMNS]


def batch_files(folder: Path) -> list[Path]:
    """Return the files of a run folder's rows, the oldest first."""
    return sorted(folder.glob("rows/[0-9]*.parquet"))


def write_batch(table: pa.Table, path: Path) -> None:
    """Write the file whole, or not at all."""
    # Measured floats do not compress, and nothing here reads statistics.
    options = {"use_dictionary": _REPEATING, "compression": None, "write_statistics": False}
    with atomic_file(path) as stream:
        pq.write_table(table, stream, write_page_checksum=True, **options)


def read_batch(path: Path, columns: list[str] | None = None) -> pa.Table | None:
    """Return the file's columns, or those of these that it has; None if it is damaged."""
    # PyArrow never gets the path: it leaves a bad file open, and Windows cannot then rename it.
    content = pa.BufferReader(path.read_bytes())
    try:
        file = pq.ParquetFile(content, page_checksum_verification=True)
        if not _footer_holds(file):
            return None
        names = file.schema_arrow.names
        present = columns and [name for name in dict.fromkeys(columns) if name in names]
        table = file.read(present, use_threads=False)
        table.validate(full=True)
    except (pa.ArrowException, OSError, ValueError):
        return None
    if not len(table) == file.metadata.num_rows > 0:
        return None
    lacking = [name for name in NEEDED_COLUMNS if name not in names]
    if lacking:
        raise InputError(
            f"{path} is sound, but it has no column {', '.join(lacking)}, so it is not a batch of "
            "a study's rows. Move it out of the folder."
        )
    return table


def _footer_holds(file: pq.ParquetFile) -> bool:
    """Compare the footer's two copies of the columns' names and types, as it has no checksum."""
    copy = (file.metadata.metadata or {}).get(b"ARROW:schema")
    if copy is None:
        return True
    written = pa.ipc.read_schema(pa.py_buffer(base64.b64decode(copy)))
    return bool(
        written.names == file.schema_arrow.names and written.types == file.schema_arrow.types
    )
