"""One timed call of a method, reduced to plain data whatever it did."""

import math
import traceback
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from noma_opt.allocator import Status
from noma_opt.support.compiled import seconds_waited, solver_clock
from noma_opt.support.paths import without_folders

if TYPE_CHECKING:
    from noma_opt.study.tracks.track import Track

# The statuses that promise feasible powers, where there are any.
SUCCESS = (Status.OPTIMAL, Status.CONVERGED, Status.ITERATION_LIMIT, Status.TIME_LIMIT)
_MAX_MESSAGE = 1000
_MAX_FRAMES = 20
_BRIEF_S = 0.1  # a longer call loses little of its time to cold caches


class Attempt(NamedTuple):
    """What a method claims."""

    status: str
    message: str = ""
    answer: Any = None  # well formed, as its track's judge takes it; or None
    claims: Mapping[str, Any] = {}  # columns that the method fills itself, such as `iterations`
    runtime_s: float = math.nan
    traceback: str = ""  # of an exception that it raised; for the terminal, not for the rows

    def timed_as(self, again: "Attempt") -> "Attempt":
        """Return this answer with the times of a second call."""
        claims = dict(self.claims)
        if "solver_s" in claims:
            claims["solver_s"] = again.claims.get("solver_s")
        if "history_s" in claims:
            times = again.claims.get("history_s", ())
            claims["history_s"] = times if len(times) == len(claims["history_s"]) else ()
        return self._replace(claims=claims, runtime_s=again.runtime_s)


def attempt(track: "Track", method: Any, task: Any) -> Attempt:
    """Time a method on a task. An exception or a malformed answer becomes a ``failed`` attempt."""
    start = solver_clock()
    try:
        result = track.call(method, task)
    except (Exception, SystemExit) as error:
        if isinstance(error.__cause__, KeyboardInterrupt):  # as a user's own Numba code wraps it
            raise KeyboardInterrupt from None
        failed = failure(f"Raised {type(error).__name__}: {error}", solver_clock() - start)
        return failed._replace(traceback=traceback_of(error, skipped=2))
    runtime_s = solver_clock() - start
    try:
        return track.claim(method, task, result)._replace(runtime_s=runtime_s)
    except (TypeError, ValueError, OverflowError) as error:
        return failure(f"Returned a malformed answer: {error}", runtime_s)


def warm_attempt(track: "Track", method: Any, task: Any) -> Attempt:
    """Run a built-in method; and again if it waited for a kernel, which slows what follows."""
    waited = seconds_waited()
    result = attempt(track, method, task)
    disturbed = seconds_waited() > waited and result.runtime_s < _BRIEF_S
    return attempt(track, method, task) if disturbed else result


def failure(message: str, runtime_s: float = math.nan) -> Attempt:
    """Return a ``failed`` attempt."""
    return Attempt(Status.FAILED.value, plain_message(message), runtime_s=runtime_s)


def traceback_of(error: BaseException, skipped: int = 1) -> str:
    """Return the traceback from the user's code down, without our frames that called it."""
    frames = error.__traceback__
    for _ in range(skipped):
        frames = frames and frames.tb_next
    lines = traceback.format_exception(type(error), error, frames, limit=-_MAX_FRAMES)
    return "".join(map(_storable, lines)).rstrip()


def plain_message(message: object) -> str:
    """Return a method's message as a row may hold it: short, valid, and without folders."""
    text = _storable(message or "")
    return without_folders(text) if "/" in text or "\\" in text else text


def _storable(message: object) -> str:
    return str(message)[:_MAX_MESSAGE].encode(errors="replace").decode().replace("\0", "")
