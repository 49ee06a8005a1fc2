"""Check that an allocator keeps the contract of `PowerAllocator`, or a scheme that of `Scheme`."""

import itertools
import warnings
from collections.abc import Iterator
from contextlib import closing, suppress
from typing import Any

from noma_opt.study.methods.recipe import Recipe, WrongKindError, make_recipe
from noma_opt.study.methods.sandbox import Sandbox
from noma_opt.study.settings import checked
from noma_opt.study.tracks import TRACKS
from noma_opt.study.tracks.attempt import Attempt
from noma_opt.study.tracks.track import Finding, Track
from noma_opt.support.choices import DEFAULT_SIC, LENS
from noma_opt.support.errors import InputError, InputWarning
from noma_opt.support.paths import short_spec


def check_allocator(
    allocator: Any, *, time_limit: float = 30.0, objective: str = "sum-rate", sic: str = DEFAULT_SIC
) -> None:
    """Try an allocator or a scheme on awkward problems, and raise `AssertionError` at any fault.

    The error lists every fault. A heuristic may miss minimum rates, which gives a warning.

    Parameters
    ----------
    allocator : instance, class or str
        Text is a name, or ``FILE.py:CLASS``. It runs in a process of its own.
    time_limit : float
        The most seconds for one call.
    objective, sic : str
        The names of the problems' objective and SIC rule. A scheme's rates are decodable
        under any rule.
    """
    findings = list(run_checks(allocator, time_limit, objective, sic))
    # A warning can be an error, so the terms that most problems lack give none here.
    note = outage_note([finding for finding in findings if not finding.term])
    if note:
        warnings.warn(note, InputWarning, stacklevel=2)
    faults = [f"{check}: {fault}" for check, fault, *_ in findings if fault]
    if faults:
        raise AssertionError("\n".join(faults))


def outage_note(findings: list[Finding]) -> str:
    """Say what the warnings mean for a study; nothing if there are none."""
    warned = [finding.term for finding in findings if finding.warning]
    count = warned.count("")
    terms = list(filter(None, warned))
    missed = bool(count) * (
        f"It misses minimum rates that can be met, in {count} of the checks. A heuristic may, but "
        "a study counts every such draw as an outage."
    )
    ignored = bool(terms) * (
        f" It does not honour {' or '.join(terms)}. That matters only for problems that have "
        "them, where the audit marks its answers."
    )
    return (missed + ignored).strip()


def run_checks(
    given: Any, time_limit: float, objective: str, sic: str, front_end: str = LENS
) -> Iterator[Finding]:
    """Run each check in turn."""
    told: list[str] = []

    def solve(task: Any) -> Attempt:
        (result,) = sandbox.attempts(label, recipe, track, [(task, (0, next(calls)))])
        if not result.traceback or told:
            return result
        told.append(result.traceback)  # the first one is enough
        return result._replace(message=f"{result.message}\n{result.traceback}")

    calls = itertools.count()
    with closing(Sandbox(checked("time_limit", time_limit))) as sandbox:
        label, recipe, track = _loaded(given, sandbox)
        if recipe.built_in:
            track = track.admit(recipe.build(), [{"objective": objective}])
        yield from track.check(solve, {"objective": objective, "sic": sic, "front_end": front_end})


def _loaded(given: Any, sandbox: Sandbox) -> tuple[str, Recipe, Track]:
    """Find a method's track by trying each, since a file's class is known only once it is run."""
    for track in TRACKS.values():
        with suppress(WrongKindError):
            recipe = make_recipe(given, track.kind)
            label = short_spec(given) if isinstance(given, str) else recipe.name
            sandbox.load(label, recipe)
            return label, recipe, track()
    raise InputError(f"{given!r} belongs to no track.")
