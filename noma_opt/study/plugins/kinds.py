"""The kinds of entrant. An allocator chooses powers, and a scheme chooses everything.

A user's channel model or precoder does not race, but is loaded and digested in the same way.
"""

from importlib import import_module
from typing import Any, NamedTuple


class Kind(NamedTuple):
    """What tells the kinds apart, from their spec to their call."""

    noun: str
    phrase: str  # the noun in a sentence
    base: str  # the class to derive from
    method: str  # the one that is called, and timed
    registry: str  # a module, which a study of the other kind never imports

    @property
    def other(self) -> "Kind":
        """The kind that this is not."""
        return SCHEME if self == ALLOCATOR else ALLOCATOR

    @property
    def misplaced(self) -> str:
        """What to say of one that was given as the other kind."""
        return f"is {self.phrase}, so it goes with --{self.noun}s."

    def names(self) -> list[str]:
        """Return the registered names."""
        return list(getattr(import_module(self.registry), f"list_{self.noun}s")())

    def get(self, name: str, options: dict[str, Any]) -> Any:
        """Return a new one of this name."""
        return getattr(import_module(self.registry), f"get_{self.noun}")(name, **options)

    def fits(self, value: object) -> bool:
        """Return whether a class or an instance is of this kind."""
        return callable(getattr(value, self.method, None))


ALLOCATOR = Kind("allocator", "an allocator", "PowerAllocator", "allocate", "noma_opt.registry")
SCHEME = Kind("scheme", "a scheme", "Scheme", "transmit", "noma_opt.schemes.registry")
FUNCTION = Kind("function", "a function", "function", "__call__", "")
