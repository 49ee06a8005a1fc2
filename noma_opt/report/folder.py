"""Write the files that are derived from a run folder's rows."""

from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.csv

from noma_opt.report.escape import spreadsheet_safe
from noma_opt.study.plan.settings import PathLike
from noma_opt.study.results.load import collect
from noma_opt.study.results.store import RunFolder
from noma_opt.support.atomic import atomic_file
from noma_opt.support.errors import InputError


def write_report(folder: PathLike, *, page: bool = True) -> Path:
    """Write a run folder's ``results.csv`` and its report again.

    Parameters
    ----------
    folder : path
    page : bool
        Whether to write ``report.html`` and its plots too.

    Returns
    -------
    Path
        The page, or without it ``results.csv``.
    """
    store = RunFolder(Path(folder))
    store.manifest()  # a folder that is not ours gets no lock file
    with store.lock():
        results = collect(store, store.manifest())
        if results.rows.empty:
            raise InputError(f"{store.path} holds no rows yet.")
        _write_csv(results.rows, store.path / "results.csv")
        if page:
            from noma_opt.report.page import write_page  # Matplotlib takes a second to import

            write_page(results, store)
    return store.path / ("report.html" if page else "results.csv")


def _write_csv(rows: pd.DataFrame, path: Path) -> None:
    # Arrow's writer is ten times quicker than pandas', and this part of a study has one core.
    flags = dict.fromkeys(rows.select_dtypes(bool), str)  # True and False, as pandas has them
    table = pa.Table.from_pandas(spreadsheet_safe(rows).astype(flags), preserve_index=False)
    with atomic_file(path) as stream:
        stream.write(",".join(rows.columns).encode() + b"\n")
        pyarrow.csv.write_csv(table, stream, pyarrow.csv.WriteOptions(include_header=False))
