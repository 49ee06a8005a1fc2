"""How a setting is declared. Its flag, its TOML key, its keyword and its check follow from that."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from noma_opt.support.errors import InputError, check_choice, check_count, check_number


def is_function(value: Any) -> bool:
    """Return whether a setting's value is a user's function, or names one in a file."""
    return callable(value) or (isinstance(value, str) and ".py" in value.lower())


@dataclass(frozen=True, kw_only=True)
class Option:
    """One setting of a study."""

    name: str = ""
    help: str  # empty for a keyword that has no flag
    # `object` is data, such as an array, which its reader checks. On a command line it is text.
    kind: type = str
    limits: tuple[float, float] = (0, float("inf"))  # of a number
    above: bool = False  # whether the lower limit itself is refused
    choices: tuple[str, ...] = ()  # of a word
    takes_function: bool = False  # whether a user's function may stand for one of the choices
    is_path: bool = False  # whether text names a file, which a TOML file does from its own folder
    # Other ways to say the same thing. A flag or keyword takes their place in a TOML file.
    displaces: tuple[str, ...] = ()
    group: str = ""  # its heading in --help
    metavar: str | tuple[str, ...] | None = None
    count: int | str | None = None  # of values after its flag, as argparse's `nargs`

    @property
    def flag(self) -> str:
        """The name on the command line."""
        return "--" + self.name.replace("_", "-")

    @property
    def spelling(self) -> str:
        """The name in a message: the flag, or the keyword if there is no flag."""
        return self.flag if self.help else self.name

    def check(self, value: Any) -> Any:
        """Return one value in its plain type, so that 3 and 3.0 agree, or raise `InputError`."""
        low, high = self.limits
        if self.takes_function and is_function(value):
            return value
        if self.kind is int:
            return check_count(self.name, value, int(low), high)
        if self.kind is float:
            return check_number(self.name, value, low, high, above=self.above) + 0.0  # never -0.0
        if self.kind is str and self.choices:
            return str(check_choice(self.name.replace("_", " "), value, self.choices))
        taken = (str, os.PathLike) if self.kind is Path else self.kind
        if not isinstance(value, taken):
            wanted = {bool: "true or false", str: "text", Path: "a path"}[self.kind]
            raise InputError(f"{self.name} must be {wanted}, not {value!r}.")
        return value
