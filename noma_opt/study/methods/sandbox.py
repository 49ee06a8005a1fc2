"""Run a user's code in a child process, so that a hang or a crash costs one row.

This guards against accidents. It is no defence against hostile code.
"""

import contextlib
import os
import pickle
import queue
import shutil
import signal
import subprocess
import tempfile
import threading
import time
from collections.abc import Iterator, Sequence
from typing import IO, Any, NamedTuple

from noma_opt.allocator import Status
from noma_opt.study.methods.orphan import end_descendants
from noma_opt.study.methods.recipe import Recipe
from noma_opt.study.methods.seeding import Seed
from noma_opt.study.tracks.attempt import Attempt, failure
from noma_opt.study.tracks.track import Track
from noma_opt.support.errors import InputError
from noma_opt.support.processes import start_python

DEFAULT_TIME_LIMIT = 60.0
PAUSE, RESUME = 1, -1  # sent by the child around each wait for a kernel or an import

_LOAD_LIMIT = 120.0
_PAUSE_LIMIT = 1800.0
_GRACE = 0.5  # for the answer to cross the pipe


class Traits(NamedTuple):
    """What a user's method depends on beside its own code, as found once it is built."""

    modules: dict[str, str]  # the digest of each module of the user's that it imports
    held: str  # the digest of the numbers that it holds


class Sandbox:
    """A child process that starts when first needed, and again after it has died.

    The global random generators start from ``seed`` whenever something is built. ``reads`` gathers
    the digest of each data file that the user's code has read.
    """

    def __init__(self, time_limit: float | None, seed: int = 0) -> None:
        self.reads: dict[str, str] = {}
        self._seed = seed
        self._scratch = ""
        self._limit = time_limit or DEFAULT_TIME_LIMIT
        self._child: subprocess.Popen[bytes] | None = None
        self._replies: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._loaded: set[str] = set()
        self._warm: set[str] = set()

    def load(
        self, label: str, recipe: Recipe, track: Track | None = None, trials: Sequence[Any] = ()
    ) -> None:
        """Build a recipe in the child, and run it on any trials. Or else raise `InputError`."""
        if label in self._loaded:
            return
        limit = max(_LOAD_LIMIT, self._limit)
        try:
            self._ask("load", (label, recipe, track, trials, (self._seed,)), limit)
        except InputError as error:
            raise type(error)(f"Cannot load {label}. {error}") from None
        self._loaded.add(label)

    def traits(self, label: str, recipe: Recipe) -> Traits:
        """Return the traits of what has been loaded, before it has been called."""
        return Traits(*self._ask("traits", (label, recipe.imports), _LOAD_LIMIT))

    def call(self, label: str, arguments: dict[str, Any] | None, seed: Seed) -> Any:
        """Return the answer of a loaded function, or raise `InputError` with what went wrong.

        Without arguments, return its parameters and whether each needs a value.
        """
        return self._ask("call", (label, arguments, seed), self._limit)

    def attempts(
        self,
        label: str,
        recipe: Recipe,
        track: Track,
        tasks: Sequence[tuple[Any, Seed]],
        trials: Sequence[Any] = (),
    ) -> list[Attempt]:
        """Return a method's attempt at each task, under its seed and within the time limit."""
        found: list[Attempt] = []
        while len(found) < len(tasks):
            is_cold = label not in self._warm
            batch = tasks[len(found) :][: 1 if is_cold else None]
            try:
                self.load(label, recipe, track, trials)
                found.extend(self._stream(label, track, batch))
            except TimeoutError as error:
                hint = " If it was setting up, move that to its constructor."
                message = f"{error}{hint * (is_cold and not recipe.built_in)}"
                found.append(Attempt(Status.TIME_LIMIT.value, message, runtime_s=self._limit))
            except (InputError, ChildProcessError) as error:
                found.append(failure(str(error)))
            if is_cold and found[-1].answer is not None:
                # A first call may import or compile, so its time is taken from a second one.
                self._warm.add(label)
                with contextlib.suppress(TimeoutError, ChildProcessError):
                    found[-1] = found[-1].timed_as(*self._stream(label, track, batch))
        return list(map(self._in_time, found))

    def _stream(self, label: str, track: Track, batch: Sequence[Any]) -> Iterator[Attempt]:
        """The tasks cross together. Each answer returns alone, so a crash loses no other."""
        self._send("attempts", (label, track, batch))
        for _ in batch:
            yield self._receive(self._limit)

    def _in_time(self, result: Attempt) -> Attempt:
        if result.runtime_s > self._limit and result.status != Status.TIME_LIMIT:
            message = f"Answered after the time limit of {self._limit:g} s."
            return Attempt(Status.TIME_LIMIT.value, message, runtime_s=result.runtime_s)
        return result

    def close(self) -> int | None:
        """End the child and whatever it started; return its exit code."""
        child = self._child
        self._child = None
        self._loaded.clear()
        self._warm.clear()
        if child is None:
            return None
        if child.poll() is None:  # else its id may be another's by now
            end_descendants(child.pid)
        with contextlib.suppress(OSError):
            os.killpg(child.pid, signal.SIGKILL) if os.name == "posix" else child.kill()
        with contextlib.suppress(OSError):
            assert child.stdin is not None
            child.stdin.close()
        code = child.wait()
        shutil.rmtree(self._scratch, ignore_errors=True)
        return code

    def _start(self) -> subprocess.Popen[bytes]:
        self._scratch = tempfile.mkdtemp(prefix="noma_opt-")
        child = start_python(f"{__package__}.sandbox_child", str(os.getpid()), self._scratch)
        self._replies = queue.SimpleQueue()
        threading.Thread(target=_relay, args=(child.stdout, self._replies), daemon=True).start()
        return child

    def _ask(self, request: str, arguments: tuple[Any, ...], limit: float) -> Any:
        try:
            self._send(request, arguments)
            answer = self._receive(limit)
        except (TimeoutError, ChildProcessError) as error:
            raise InputError(str(error)) from None
        if isinstance(answer, InputError):
            raise answer
        return answer

    def _send(self, request: str, arguments: tuple[Any, ...]) -> None:
        """Have the child run one of the methods of its `Host`."""
        if self._child is None:
            self._child = self._start()
        assert self._child.stdin is not None
        with contextlib.suppress(OSError):  # it has died, as the reply will show
            self._child.stdin.write(pickle.dumps((request, arguments), pickle.HIGHEST_PROTOCOL))
            self._child.stdin.flush()

    def _receive(self, limit: float) -> Any:
        """Wait for a reply, on a clock that stops while the child waits for the compiler."""
        seconds = limit + _GRACE
        pauses = 0
        while True:
            start = time.monotonic()
            try:
                reply = self._replies.get(timeout=_PAUSE_LIMIT if pauses else max(seconds, 0.0))
            except queue.Empty:
                self.close()
                raise TimeoutError(f"Stopped at the time limit of {limit:g} s.") from None
            if reply is EOFError:
                raise ChildProcessError(f"Crashed its process (exit code {self.close()}).")
            if not isinstance(reply, int):
                answer, reads = reply
                self.reads |= reads
                return answer
            seconds -= 0.0 if pauses else time.monotonic() - start
            pauses += reply


def _relay(stream: IO[bytes], replies: queue.SimpleQueue[Any]) -> None:
    with stream, contextlib.suppress(Exception):
        while True:
            replies.put(pickle.load(stream))
    replies.put(EOFError)
