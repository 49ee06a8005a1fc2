"""Flags that more than one command takes."""

import argparse
from typing import Any

from noma_opt.study.plan.settings import SETTING_NAMES
from noma_opt.study.plan.variables import VARIABLES
from noma_opt.support.choices import ARRAY_AXES, CHANNEL_MODELS, OBJECTIVES

OWN_CHANNELS = "your own channels, in place of the model"
# Each flag's name, type (or choices), placeholder and help, by group.
_FLAGS: dict[str, list[tuple[str, Any, Any, str]]] = {
    "what to maximise": [
        (
            *("--objective", OBJECTIVES, None),
            "the sum rate (the default), the lowest rate, the geometric mean of the rates, or the "
            "sum rate per watt drawn, as in --objective max-min",
        ),
        (
            *("--weights", str, "W"),
            "one weight for each user's rate in the sum, or a file of them, as in --weights 1 1 2",
        ),
    ],
    "the channel model": [
        (
            *("--channel-model", CHANNEL_MODELS, None),
            "Gaussian path gains (paper, the default) or a line of sight of gain 1, as in "
            "--channel-model unit-los",
        ),
        ("--seed", int, "S", "fixes every random draw, as in --seed 7 (default 0)"),
        (
            *("--ring", float, ("INNER", "OUTER")),
            "spread the users between these distances in metres, with path loss, as in "
            "--ring 10 100; needs --power-dbm",
        ),
        (
            *("--path-loss-exponent", float, "A"),
            "how fast power falls with distance on the ring, as in --path-loss-exponent 3 "
            "(default 2, free space)",
        ),
        (
            *("--carrier-ghz", float, "F"),
            "the frequency, which sets the ring's loss at 1 m, as in --carrier-ghz 60 (default 28)",
        ),
    ],
    OWN_CHANNELS: [
        (
            *("--channels", str, "FILE"),
            "a channel matrix or a list of rays, from MATLAB, NumPy, HDF5, text or a ray tracer, "
            "as in --channels H.mat",
        ),
        (
            *("--variable", str, "NAME"),
            "the array to take from a file that holds several, as in --variable run.H or "
            "'sizes{2}'",
        ),
        (
            *("--axes", str, "ORDER"),
            "what the array's axes are, as in --axes draws,users,antennas; a number picks one "
            "index of an axis, and parts names real and imaginary parts (default "
            "antennas,users,draws)",
        ),
        (
            *("--array-axis", ARRAY_AXES, None),
            "for rays: the direction of the line array, as in --array-axis x (default y)",
        ),
        (
            *("--sent-dbm", float, "P"),
            "for rays with powers in dBm: the power that the ray tracer sent, as in --sent-dbm 0",
        ),
    ],
    "the noise, with --power-dbm": [
        ("--noise-dbm", float, "N", "the noise power at each user, as in --noise-dbm -90"),
        (
            *("--bandwidth-hz", float, "B"),
            "or thermal noise over this bandwidth, as in --bandwidth-hz 1e8 --noise-figure-db 7",
        ),
        (
            *("--noise-figure-db", float, "F"),
            "what the receiver adds to -174 dBm/Hz, as in --noise-figure-db 7",
        ),
    ],
}
_COUNTS: dict[str, dict[str, Any]] = {"--weights": {"nargs": "+"}, "--ring": {"nargs": 2}}


def add_system(parser: argparse.ArgumentParser, *, sweep: bool) -> None:
    """Add the flags that pose a problem. With ``sweep``, some take several values."""
    many: dict[str, Any] = {"nargs": "+", "action": "extend"} if sweep else {}
    hint = "Give several values to sweep one, as in --snr-db 0 10 20; every combination is run."
    add = parser.add_argument_group("the system", hint if sweep else None).add_argument
    for item in VARIABLES.values():
        metavar = {str: "NAME", int: "N", float: "X"}[item.kind]
        text = item.help + f"; one of {', '.join(item.choices)}" * bool(item.choices)
        kind: dict[str, Any] = {"choices": item.choices} if item.choices else {"type": item.kind}
        add(item.flag, metavar=metavar, help=text, **kind, **many)
    for title in _FLAGS:
        add_group(parser, title)


def add_group(parser: argparse.ArgumentParser, title: str) -> None:
    """Add one group of the flags that are not swept."""
    add = parser.add_argument_group(title).add_argument
    for flag, takes, metavar, text in _FLAGS[title]:
        kind: dict[str, Any] = {"type": takes} if callable(takes) else {"choices": takes}
        add(flag, metavar=metavar, help=text, **kind, **_COUNTS.get(flag, {}))


def given_settings(arguments: argparse.Namespace) -> dict[str, Any]:
    """Return the flags that are a study's settings; None for one that was not given."""
    return {name: getattr(arguments, name, None) for name in SETTING_NAMES}
