"""What a study races its allocators over: a source of problems.

A source has settings, which are summarised apart. Either every setting has a problem for every
draw, or the draws number a list of problems, each of which belongs to one setting.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from noma_opt.problem import Problem
from noma_opt.study.plan.identity import Identity, Key, grid_keys
from noma_opt.support.arrays import ComplexArray, FloatArray

if TYPE_CHECKING:
    from noma_opt.convex import Subproblem
    from noma_opt.schemes import Downlink

Point = dict[str, Any]  # one setting's values in the rows; a column that it lacks is null


class WorkItem(NamedTuple):
    """One problem, and the entrants that have no row for it yet."""

    setting: int
    draw: int
    entrants: tuple[int, ...] = ()
    cargo: Any = None  # from `Source.fetch`


class Posed(NamedTuple):
    """A problem, and what its source knows of it."""

    problem: Problem
    known: Mapping[str, Any] = {}  # values for its rows, such as `channel_note`
    answers: Mapping[str, Any] = {}  # an `Attempt` for each label in `Source.answered`
    true_gains: FloatArray | None = None  # where the problem's gains come from an estimate
    subproblem: "Subproblem | None" = None  # what the entrants solve, in place of the problem


class Source(ABC):
    """Gives the problem of any setting and draw, whatever else has been asked of it.

    A source is pickled once for each worker process. One with much data leaves that out of its
    pickle, and hands over each problem in `fetch`. Any other makes its problems in `pose`.
    """

    points: Sequence[Point]
    draws: int
    first_draw = 0  # those before it are not asked for
    setting_of: Sequence[int] | None = None  # each draw's one setting, if it has only one
    has_channels = False  # whether it has a `downlink`, for schemes
    timed = True  # whether run times matter, so that everything is compiled first
    notes: tuple[str, ...] = ()  # for the terminal and the report
    time_limit: float | None = None  # for one call, unless the study sets its own
    separate_links = False  # whether its default rivals are the interference channel's, not NOMA's
    answered: tuple[str, ...] = ()  # the labels of entrants whose answers it holds itself
    extra_columns: Mapping[str, Any] = {}  # the Arrow types of columns that rows do not have
    columns_of: Callable[[Problem], Mapping[str, Any]] | None = None  # fills those from a problem

    @property
    def objectives(self) -> set[str]:
        """The names of its problems' objectives."""
        return {point["objective"] for point in self.points}

    @property
    def width(self) -> int:
        """How many problems a draw has."""
        return len(self.points) if self.setting_of is None else 1

    @property
    def size(self) -> int:
        """How many problems are asked for."""
        return (self.draws - self.first_draw) * self.width

    def first_setting(self, draw: int) -> int:
        """Return the first of a draw's settings, which are `width` in a row."""
        return 0 if self.setting_of is None else self.setting_of[draw]

    @abstractmethod
    def identity(self) -> Identity:
        """Return what decides the problems."""

    def keys(self) -> list[Key]:
        """Return the key of each of `points`."""
        return grid_keys(self.identity())

    def widen(self, saved: Identity) -> Identity:
        """Return entries that cover a saved study and this one, where the two may share rows.

        Any other entry must be the same in both.
        """
        return {}

    def fetch(self, setting: int, draw: int) -> Any:
        """Return a `Posed` to travel with a work item. The study's process calls this, in order."""
        return None

    def warm_up(self) -> None:  # noqa: B027
        """Load whatever `pose` would otherwise load while it is timed."""

    def close(self) -> None:  # noqa: B027
        """End any processes that it has started."""

    def pose(self, items: Sequence[WorkItem]) -> Iterator[Posed]:
        """Yield the problem of each item. They come in order of draw, and then of setting."""
        return (item.cargo for item in items)

    def downlink(self, item: WorkItem) -> tuple["Downlink", ComplexArray | None]:
        """Return what a scheme is given in place of the item's problem, and any true channel."""
        raise NotImplementedError
