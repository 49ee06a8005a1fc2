"""Find allocators and schemes by name, among the entry points of the installed packages."""

import functools
import inspect
from importlib.metadata import EntryPoint, entry_points
from typing import Any, NamedTuple

from noma_opt.allocator import PowerAllocator
from noma_opt.objectives import Objective
from noma_opt.support.choices import ALGORITHM_1
from noma_opt.support.errors import InputError, check_choice

_LINK_BASELINES = ("wmmse", "greedy", "full-power")  # of the interference channel


class Registry(NamedTuple):
    """The methods of one entry-point group, such as ``noma_opt.allocators``."""

    noun: str

    @property
    def points(self) -> dict[str, EntryPoint]:
        """The entry point of each name."""
        return _entry_points(f"noma_opt.{self.noun}s")

    def names(self) -> list[str]:
        """Return every name, without importing any method."""
        return sorted(self.points)

    def get(self, name: str, options: dict[str, Any]) -> Any:
        """Return a new method."""
        point = self.points[check_choice(self.noun, name, self.names())]
        return construct(name, point.load(), options, self.noun.title())

    def is_built_in(self, name: str) -> bool:
        """Return whether the method of this name ships with this package."""
        return name in self.points and _ships_here(self.points[name])

    def origin_of(self, name: str) -> str:
        """Return the object and the release that a name stands for."""
        point = self.points[name]
        return f"{point.value} {point.dist.version if point.dist else ''}"

    def name_of(self, factory: Any) -> str:
        """Return the name that a class is registered under, or else its own."""
        target = f"{factory.__module__}:{factory.__qualname__}"
        names = (name for name, point in self.points.items() if point.value == target)
        return next(names, factory.__name__)


ALLOCATORS = Registry("allocator")
SCHEMES = Registry("scheme")


@functools.cache
def _entry_points(group: str) -> dict[str, EntryPoint]:
    found = sorted(entry_points(group=group), key=_ships_here)
    if not found:
        raise InputError("noma_opt is not installed. Run `pip install .` in its checkout.")
    # Ours come last, so that a plug-in cannot take over a built-in name.
    return {point.name: point for point in found}


def _ships_here(point: EntryPoint) -> bool:
    return point.module.startswith("noma_opt.")


def list_allocators() -> list[str]:
    """Return the name of every registered allocator, without importing any."""
    return ALLOCATORS.names()


def default_allocators(separate_links: bool = False) -> list[str]:
    """Return those that run when none is named: NOMA's, or the interference channel's.

    Allocators from other packages are in both lists. ``cvxpy`` is in neither, since without
    options it is ``cvxpy-clarabel``.
    """
    names = list_allocators()
    if separate_links:
        ours = ("global", "fast", *_LINK_BASELINES)
        return [name for name in names if name in ours or not ALLOCATORS.is_built_in(name)]
    return [name for name in names if name not in (*_LINK_BASELINES, "cvxpy")]


def get_allocator(name: str, **options: Any) -> PowerAllocator:
    """Return a new allocator.

    Parameters
    ----------
    name : str
        One of `list_allocators`.
    **options
        The allocator's own options, such as ``gap`` for ``global``.

    Returns
    -------
    PowerAllocator

    Examples
    --------
    >>> from noma_opt import Problem
    >>> problem = Problem([[4.0], [1.0]], beam=[0, 0], noise=1, budget=4, min_rate=1)
    >>> get_allocator("global", gap=1e-4).allocate(problem).power.round(3)
    array([1.5, 2.5])
    """
    return ALLOCATORS.get(name, options)


def construct(name: str, factory: Any, options: dict[str, Any], kind: str = "Allocator") -> Any:
    """Call a class of this kind with ``options``, naming any option that it does not take."""
    signature = inspect.signature(factory)
    try:
        signature.bind(**options)
    except TypeError as error:
        known = ", ".join(signature.parameters) or "none"
        raise InputError(f"{kind} {name}: {error}. Its options: {known}.") from None
    try:
        return factory(**options)
    except InputError as error:
        raise InputError(f"{kind} {name}: {error}") from None


def handles(allocator: Any, objective: Objective | str) -> bool:
    """Return whether an allocator, or its class, can be run under an objective or its name.

    One that optimises some objectives alone names them in ``handled_objectives``. Any other, such
    as a rule, is simply scored.
    """
    name = objective if isinstance(objective, str) else objective.name
    return name in getattr(allocator, "handled_objectives", (name,))


def require_objective(allocator: Any, objective: Objective | str) -> None:
    """Raise `InputError`, naming the allocators that optimise it, unless this one handles it."""
    if handles(allocator, objective):
        return
    name = objective if isinstance(objective, str) else objective.name
    classes = {key: point.load() for key, point in ALLOCATORS.points.items() if _ships_here(point)}
    able = (key for key, cls in classes.items() if name in getattr(cls, "handled_objectives", ()))
    raise InputError(
        f"{ALLOCATORS.name_of(type(allocator))} does not handle the objective {name}. "
        f"These do: {', '.join(sorted(able))}."
    )


def require_subproblems(allocator: Any) -> None:
    """Raise `InputError`, naming the allocators that can, unless this one solves subproblems."""
    if not callable(getattr(allocator, "solve_subproblem", None)):
        raise InputError(
            f"{ALLOCATORS.name_of(type(allocator))} does not solve Algorithm 1's "
            f"subproblem. These do: {', '.join(ALGORITHM_1)}, and any class of your own that has "
            "a method solve_subproblem."
        )
