"""Run entrants in a child process, so that a hang or a crash costs one row.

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
from typing import IO, Any, NamedTuple

from noma_opt.allocator import Status
from noma_opt.study.plugins.attempt import Attempt, failure
from noma_opt.study.plugins.entrants import Entrant
from noma_opt.study.plugins.orphan import end_descendants
from noma_opt.study.plugins.seeding import Seed
from noma_opt.support.errors import InputError
from noma_opt.support.processes import start_python

DEFAULT_TIME_LIMIT = 60.0
PAUSE, RESUME = 1, -1  # sent by the child around each wait for a kernel or an import

_LOAD_LIMIT = 120.0
_CALL_LIMIT = 3600.0  # of a channel model or a precoder, without which a study cannot go on
_PAUSE_LIMIT = 1800.0
_GRACE = 0.5  # for the problem and the answer to cross the pipes


class Call(NamedTuple):
    """A request to call a user's function. Without arguments, it asks for its parameters."""

    label: str
    arguments: dict[str, Any] | None


class Sandbox:
    """A child process that starts when first needed, and again after it has died.

    The global random generators start from ``seed`` whenever an allocator is built.
    """

    def __init__(self, time_limit: float | None, seed: int = 0) -> None:
        self._seed = seed
        self._scratch = ""
        self._limit = time_limit or DEFAULT_TIME_LIMIT
        self._child: subprocess.Popen[bytes] | None = None
        self._replies: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._loaded: set[str] = set()
        self._warm: set[str] = set()

    def load(self, entrant: Entrant) -> None:
        """Build the allocator in the child, or raise `InputError` with the reason."""
        if entrant.label in self._loaded:
            return
        try:
            trouble = self._ask((entrant, (self._seed,)), max(_LOAD_LIMIT, self._limit))
        except (TimeoutError, ChildProcessError) as error:
            trouble = str(error)
        if trouble:
            raise InputError(f"Cannot load {entrant.label}. {trouble}")
        self._loaded.add(entrant.label)

    def modules(self, entrant: Entrant) -> dict[str, str]:
        """Return the digest of each of the user's own modules that the allocator imports."""
        self.load(entrant)
        digests: dict[str, str] = self._ask((entrant.imports, None), _LOAD_LIMIT)
        return digests

    def parameters(self, function: Entrant) -> dict[str, bool]:
        """Return the parameters of a user's function, and whether each needs a value."""
        found: dict[str, bool] = self.call(function, None, (self._seed,))
        return found

    def call(self, function: Entrant, arguments: dict[str, Any] | None, seed: Seed) -> Any:
        """Return the answer of a user's function, or raise `InputError` with what went wrong."""
        self.load(function)
        try:
            trouble, answer = self._ask((Call(function.label, arguments), seed), _CALL_LIMIT)
        except (TimeoutError, ChildProcessError) as error:
            raise InputError(str(error)) from None
        if trouble:
            raise InputError(trouble)
        return answer

    def attempt(self, entrant: Entrant, problem: Any, seed: Seed | None = None) -> Attempt:
        """Run one entrant on its problem or downlink within the time limit, as `attempt` does."""
        cold = entrant.label not in self._warm and not entrant.built_in
        try:
            self.load(entrant)
            request = ((entrant.label, problem), seed)
            result: Attempt = self._ask(request, self._limit)
            if result.answered and entrant.label not in self._warm:
                # A first call may import or compile, so its time is taken from a second one.
                self._warm.add(entrant.label)
                with contextlib.suppress(TimeoutError, ChildProcessError):
                    result = result.timed_as(self._ask(request, self._limit))
        except TimeoutError as error:
            hint = " If it was setting up, move that to its constructor." * cold
            return Attempt(Status.TIME_LIMIT.value, f"{error}{hint}", self._limit)
        except (InputError, ChildProcessError) as error:
            return failure(str(error))
        if result.runtime_s > self._limit and result.status != Status.TIME_LIMIT:
            message = f"Answered after the time limit of {self._limit:g} s."
            return Attempt(Status.TIME_LIMIT.value, message, result.runtime_s)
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

    def _ask(self, request: tuple[object, Seed | None], limit: float) -> Any:
        if self._child is None:
            self._child = self._start()
        try:
            assert self._child.stdin is not None
            pickle.dump((*request, limit), self._child.stdin)
            self._child.stdin.flush()
            reply = self._reply(limit + _GRACE)
        except queue.Empty:
            self.close()
            raise TimeoutError(f"Stopped at the time limit of {limit:g} s.") from None
        except OSError:
            reply = EOFError
        if reply is EOFError:
            raise ChildProcessError(f"Crashed its process (exit code {self.close()}).")
        return reply

    def _reply(self, seconds: float) -> Any:
        """Wait for the answer, on a clock that stops while the child waits for the compiler."""
        pauses = 0
        while True:
            start = time.monotonic()
            reply = self._replies.get(timeout=_PAUSE_LIMIT if pauses > 0 else max(seconds, 0.0))
            if not isinstance(reply, int):
                return reply
            seconds -= 0.0 if pauses > 0 else time.monotonic() - start
            pauses += reply


def _relay(stream: IO[bytes], replies: queue.SimpleQueue[Any]) -> None:
    with stream, contextlib.suppress(Exception):
        while True:
            replies.put(pickle.load(stream))
    replies.put(EOFError)
