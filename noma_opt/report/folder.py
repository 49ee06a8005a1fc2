"""Write the files that are derived from a run folder's rows."""

from pathlib import Path

from noma_opt.errors import InputError
from noma_opt.files.atomic import atomic_file
from noma_opt.report.escape import spreadsheet_safe
from noma_opt.study.results import collect
from noma_opt.study.settings import PathLike
from noma_opt.study.store import RunFolder


def write_report(folder: PathLike, *, page: bool = True) -> Path:
    """Rebuild ``results.csv`` and, with ``page``, the report. Return the main file written."""
    store = RunFolder(Path(folder))
    store.manifest()  # a folder that is not ours gets no lock file
    with store.lock():
        results = collect(store, store.manifest())
        if results.rows.empty:
            raise InputError(f"{store.path} holds no rows yet.")
        with atomic_file(store.path / "results.csv") as stream:
            spreadsheet_safe(results.rows).to_csv(stream, index=False, lineterminator="\n")
        if page:
            from noma_opt.report.page import write_page  # Matplotlib takes a second to import

            write_page(results, store)
    return store.path / ("report.html" if page else "results.csv")
