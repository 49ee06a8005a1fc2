"""Write the files that are derived from a run folder's rows."""

from pathlib import Path
from typing import IO

import pandas as pd
import pyarrow as pa
import pyarrow.csv

from noma_opt.report.escape import spreadsheet_safe
from noma_opt.report.written import ReportFiles
from noma_opt.study.settings import PathLike
from noma_opt.study.store.folder import RunFolder
from noma_opt.study.store.load import shared_results
from noma_opt.support.errors import InputError


def write_report(folder: PathLike, *, page: bool = True) -> Path:
    """Write a run folder's ``results.csv`` and its report again.

    A file that you have changed is kept, and its new version is written beside it.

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
        results = shared_results(store)
        if results.rows.empty:
            raise InputError(f"{store.path} holds no rows yet.")
        files = ReportFiles(store.path)
        with files.open("results.csv", replace_unlisted=True) as stream:
            _write_csv(results.rows, stream)
        if page:
            from noma_opt.report.page import write_page  # Matplotlib takes a second to import

            write_page(results, store, files)
        files.finish(remove_stale=page)
    return files.last


def _write_csv(rows: pd.DataFrame, stream: IO[bytes]) -> None:
    # Arrow's writer is ten times quicker than pandas', and this part of a study has one core.
    flags = dict.fromkeys(rows.select_dtypes(bool), str)  # True and False, as pandas has them
    table = pa.Table.from_pandas(spreadsheet_safe(rows).astype(flags), preserve_index=False)
    stream.write(",".join(rows.columns).encode() + b"\n")
    pyarrow.csv.write_csv(table, stream, pyarrow.csv.WriteOptions(include_header=False))
