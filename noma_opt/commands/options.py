"""Make flags of a study's settings, as `noma_opt.study.settings` declares them."""

import argparse
from collections.abc import Callable
from typing import Any

from noma_opt.study.options import is_function
from noma_opt.study.settings import ENERGY, GAINS, MODEL, NOISE, OBJECTIVE, OPTIONS, OWN_CHANNELS
from noma_opt.study.variables import VARIABLES

_METAVARS = {int: "N", float: "X"}


class _OrFunction(tuple[str, ...]):
    """Choices, beside which argparse also accepts a user's function."""

    def __contains__(self, value: object) -> bool:
        return is_function(value) or super().__contains__(value)


def add_overwrite(add: Callable[..., argparse.Action]) -> None:
    """Add the flag of a command whose ``--out`` is one file."""
    add(
        "--overwrite",
        action="store_true",
        help="let --out replace a file that holds something else",
    )


def add_settings(parser: argparse._ActionsContainer, *names: str, sweep: bool = False) -> None:
    """Add the flags of these settings. With ``sweep``, each takes several values."""
    for option in (OPTIONS[name] for name in names):
        if option.kind is bool:
            parser.add_argument(option.flag, action="store_true", default=None, help=option.help)
            continue
        separator = " and " if len(option.choices) == 2 else ", "
        listed = f"; one of {separator.join(option.choices)}"
        listed += ", or your own FILE.py:FUNCTION" * option.takes_function
        parser.add_argument(
            option.flag,
            action="extend" if sweep or option.metavar == "SPEC" else "store",
            nargs="+" if sweep else option.count,
            type=option.kind if option.kind in _METAVARS else str,
            choices=_OrFunction(option.choices)
            if option.takes_function
            else option.choices or None,
            metavar=option.metavar or _METAVARS.get(option.kind, "NAME"),
            help=option.help + listed * bool(option.choices),
        )


def add_group(parser: argparse.ArgumentParser, title: str) -> argparse._ArgumentGroup:
    """Add the flags under one heading, and return it."""
    group = parser.add_argument_group(title)
    add_settings(group, *(name for name, it in OPTIONS.items() if it.group == title and it.help))
    return group


def add_system(parser: argparse.ArgumentParser, *, sweep: bool) -> None:
    """Add the flags that pose a problem. With ``sweep``, some take several values."""
    hint = "Give several values to sweep a flag. Every combination is run."
    group = parser.add_argument_group("the system", hint if sweep else None)
    add_settings(group, *VARIABLES, sweep=sweep)
    for title in (OBJECTIVE, MODEL, OWN_CHANNELS, NOISE, ENERGY, GAINS):
        add_group(parser, title)


def given_settings(arguments: argparse.Namespace) -> dict[str, Any]:
    """Return the flags that are a study's settings; None for one that was not given."""
    return {name: getattr(arguments, name, None) for name in OPTIONS}
