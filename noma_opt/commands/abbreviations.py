"""Keep the meaning of a shortened flag, such as ``--power``, when a newer flag starts alike."""

from collections.abc import Sequence

_SYSTEM = (
    "antennas array-axis axes bandwidth-hz channel-model channels grouping min-rate noise-dbm "
    "noise-figure-db out power-dbm precoder rf-chains seed snr-db users variable"
)
_COMPARE = (
    f"{_SYSTEM} allocators config draws format help jobs no-report scheduler suite time-limit"
)
# Released flags that a newer one starts like. No newer flag may be the start of one of them.
_RELEASED = {
    "compare": _COMPARE,
    "export": _COMPARE,
    "score": "allocators no-report",
    "solve": f"{_SYSTEM} allocator draw",
    "reproduce": "channel-model draws jobs out power-policy seed",
    "check": "time-limit",
}


def spelt_out(argv: Sequence[str]) -> list[str]:
    """Write in full each flag that is the start of just one of its command's oldest flags."""
    flags = [f"--{name}" for name in _RELEASED.get(argv[0] if argv else "", "").split()]
    words = list(argv)
    for place, word in enumerate(words):
        if word == "--":
            break
        start, equals, value = word.partition("=")
        matches = [flag for flag in flags if flag.startswith(start)]
        if start.startswith("--") and len(matches) == 1:
            words[place] = matches[0] + equals + value
    return words
