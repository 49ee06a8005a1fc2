"""Find the cases that have no row yet, and feed them to a back end in batches."""

import itertools
import time
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait

import numpy as np

from noma_opt.allocator import Status
from noma_opt.study.run.backends import Backend
from noma_opt.study.run.row_maker import Batch
from noma_opt.study.sources.source import Source, WorkItem
from noma_opt.study.store.folder import Say, Store
from noma_opt.study.store.load import Selection, latest
from noma_opt.support.arrays import BoolArray

_MAX_BATCH_ROWS = 4096


def missing_rows(
    store: Store, asked: Selection, source: Source, retry: bool, say: Say
) -> BoolArray:
    """Return which rows are still to do: by draw from the first, by its case, and by method.

    With ``retry``, those that failed or ran out of time with no answer are to do again.
    """
    rows = latest(store, asked, ["status", "objective_value"]).to_pandas()
    faults = {
        "are failures": rows["status"] == Status.FAILED,
        # One that holds powers, as `global`'s do, is that method's answer within the limit.
        "ran out of time with no answer": (rows["status"] == Status.TIME_LIMIT)
        & rows["objective_value"].isna(),
    }
    for words, is_fault in faults.items():
        if retry:
            rows = rows[~is_fault[rows.index]]
        elif is_fault.any():
            say(f"{is_fault.sum():,} saved rows {words}; --retry-failed runs them again.")
    missing = np.ones((source.draws - source.first_draw, source.width, len(asked.methods)), bool)
    missing[rows["draw"] - source.first_draw, rows["setting"] % source.width, rows["place"]] = False
    return missing


def _work_items(source: Source, missing: BoolArray) -> Iterator[WorkItem]:
    # Draw by draw, so that a run cut short has some draws of every setting.
    for draw, problems in enumerate(missing, source.first_draw):
        for place, flags in enumerate(problems.tolist()):
            if any(flags):
                setting = source.first_setting(draw) + place
                yield source.item(
                    setting, draw, tuple(itertools.compress(itertools.count(), flags))
                )


def run_batches(source: Source, missing: BoolArray, backend: Backend) -> Iterator[Batch]:
    """Yield batches of rows as they arrive.

    A batch is what an interruption loses and a file holds. It takes about half a second, and up
    to 20 s in a long run, which would otherwise leave tens of thousands of files.
    """
    items = _work_items(source, missing)
    left = int(missing.any(axis=2).sum())
    size = 1
    largest = max(1, _MAX_BATCH_ROWS // missing.shape[2])
    start = time.monotonic()
    running: dict[Future[Batch], int] = {}
    while left or running:
        capacity = backend.capacity()
        while left and len(running) < capacity:
            batch = list(itertools.islice(items, min(size, -(-left // capacity))))
            left -= len(batch)
            running[backend.submit(batch)] = len(batch)
        for future in wait(running, timeout=1.0, return_when=FIRST_COMPLETED).done:
            done = future.result()
            count = running.pop(future)
            target = min(20.0, max(0.5, (time.monotonic() - start) / 100))
            size = max(1, min(largest, 4 * size, int(count * target / max(done.seconds, 1e-6))))
            yield done
