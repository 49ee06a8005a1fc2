"""Notes and progress bars, on standard error."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager


class Terminal:
    """Where a long computation reports to its user."""

    def __init__(self, bar: bool = True) -> None:
        self._bar = bar

    def say(self, note: str) -> None:
        """Print a note as plain text."""
        # Without a console it is None, and print would fall back on the results' stream.
        if sys.stderr is not None:
            print(note, file=sys.stderr, flush=True)

    @contextmanager
    def progress(self, label: str, total: int, done: int = 0) -> Iterator[Callable[[int], None]]:
        """Show a bar, and yield the function that advances it."""
        if not self._bar:
            yield lambda steps: None
            return
        from rich.console import Console
        from rich.progress import MofNCompleteColumn, Progress

        columns = (*Progress.get_default_columns(), MofNCompleteColumn())
        # A thread that redraws the bar would take the GIL from an allocator that is being timed.
        with Progress(*columns, console=Console(stderr=True), auto_refresh=False) as bar:
            task = bar.add_task(label, total=total, completed=done)
            yield lambda steps: bar.update(task, advance=steps, refresh=True)
