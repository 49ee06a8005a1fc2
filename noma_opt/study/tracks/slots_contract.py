"""The contract of `Scheme`, as checks on awkward downlinks."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from noma_opt.allocator import Status
from noma_opt.radio.channel import draw_channels
from noma_opt.schemes import Downlink, audit_slots
from noma_opt.study.tracks.attempt import Attempt
from noma_opt.study.tracks.track import Finding

_Solve = Callable[[Downlink], Attempt]


def findings(solve: _Solve, objective: str, all_chains: bool, front_end: str) -> Iterator[Finding]:
    """Run each check in turn."""
    channels = draw_channels(16, 5, draw=2)
    asked: dict[str, Any] = {
        "noise": 0.01,
        "min_rate": 0.5,
        "objective": objective,
        "front_end": front_end,
    }
    usual = Downlink(channels, **asked)
    free = replace(usual, min_rate=np.zeros(5))
    cases = {
        "minimum rates": usual,
        "no minimum rate": free,
        "noise and minimum rates a user": replace(
            usual, noise=np.linspace(0.005, 0.02, 5), min_rate=np.linspace(1, 0, 5)
        ),
        "a SIC residual": replace(usual, sic_residual=0.01),
        "fewer RF chains than users": replace(free, rf_chains=None if all_chains else 3),
        "more users than antennas": replace(free, channels=draw_channels(4, 5)),
        "one user": Downlink(channels[:, :1], **asked),
        "a zero channel": replace(free, channels=channels * [1, 1, 0, 1, 1]),
    }
    for name, downlink in cases.items():
        yield Finding(f"answers with {name}", *_judged(downlink, solve(downlink)))

    hopeless = replace(usual, min_rate=np.full(5, 50.0))
    yield Finding("survives minimum rates out of reach", _judged(hopeless, solve(hopeless))[0])

    def rates(downlink: Downlink) -> np.ndarray:
        slots = solve(downlink).answer
        return np.full(5, np.nan) if slots is None else audit_slots(downlink, slots).rates

    def changed(before: np.ndarray, after: np.ndarray, tolerance: float) -> str:
        apart = np.abs(after - before).max()
        if np.isnan(apart):
            return "no answer."
        return f"a rate moved by {apart:.3g} bit/s/Hz." if apart > tolerance else ""

    first = rates(free)
    solve(cases["one user"])
    yield Finding("forgets earlier calls", changed(first, rates(free), 1e-9))
    # Powers of two round nothing, so even a search takes the same turns in both units.
    physical = replace(free, channels=channels * 2.0**-20, noise=free.noise * 2.0**-40)
    yield Finding("ignores the unit of gain", changed(first, rates(physical), 1e-2))


def _judged(downlink: Downlink, result: Attempt) -> tuple[str, str]:
    """Return the fault and the warning of one answer."""
    if result.answer is None:
        if result.status == Status.INFEASIBLE and downlink.min_rate.any():
            return "", "gives up on minimum rates that can be met."
        return f"no answer ({result.status}). {result.message}", ""
    sizes = audit_slots(downlink, result.answer).violation_sizes
    broken = [name for name, size in sizes.items() if size and name != "min_rate"]
    if broken:
        return f"the slots break {', '.join(broken)}.", ""
    return "", f"misses a minimum rate by {sizes['min_rate']:.2g} bit/s/Hz." * bool(
        sizes["min_rate"]
    )
