"""What a study races its methods over: a source of cases. A case is a setting and a draw.

Either every setting has a case for every draw, or the draws number a list of problems, each of
which belongs to one setting.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

from noma_opt.problem import Problem
from noma_opt.support.arrays import ComplexArray, FloatArray

if TYPE_CHECKING:
    from noma_opt.schemes import Downlink

Point = dict[str, Any]  # what one setting's problems share; a column that it lacks is null
Identity = dict[str, Any]  # the model and the data, in JSON's types
# These start the entries of an identity for a user's function, and for a file that it reads.
# A study that does not use the function has no such entry, and that is no conflict.
CODE_OF = "code of "
DATA_IN = "data in "


class WorkItem(NamedTuple):
    """One case, and the places of the methods that have no row for it yet."""

    setting: int
    draw: int
    methods: tuple[int, ...] = ()
    cargo: Any = None  # from `Source.fetch`


class Posed(NamedTuple):
    """A problem, and what its source knows of it."""

    problem: Problem
    known: Mapping[str, Any] = {}  # values for its rows, such as `channel_note`
    true_gains: FloatArray | None = None  # where the problem's gains come from an estimate


class Source(ABC):
    """Gives the problem of any setting and draw, whatever else has been asked of it.

    A source is pickled once for each worker process. One with much data leaves that out of its
    pickle, and hands over each problem in `fetch`. Any other makes its problems in `pose`.
    """

    title: ClassVar[str]  # what messages call it
    accepts: ClassVar[Sequence[str]]  # of the settings that shape a problem; others are refused

    points: Sequence[Point]
    axes: Sequence[str]  # the entries of a point that tell it from any other of the same identity
    draws: int
    first_draw = 0  # those before it are not asked for
    setting_of: Sequence[int] | None = None  # each draw's one setting, if it has only one
    has_channels = False  # whether it has a `downlink`
    timed = True  # whether run times matter, so that everything is compiled first
    notes: tuple[str, ...] = ()  # for the terminal and the report
    time_limit: float | None = None  # for one call, unless the study sets its own
    separate_links = False  # whether its default rivals are the interference channel's, not NOMA's

    @property
    def objectives(self) -> list[str]:
        """The names of its problems' objectives."""
        return sorted({point["objective"] for point in self.points})

    @property
    def most_users(self) -> int:
        """The size of its largest problem."""
        return max(point["users"] for point in self.points)

    @property
    def width(self) -> int:
        """How many cases a draw has."""
        return len(self.points) if self.setting_of is None else 1

    @property
    def size(self) -> int:
        """How many cases are asked for."""
        return (self.draws - self.first_draw) * self.width

    def first_setting(self, draw: int) -> int:
        """Return the first of a draw's settings, which are `width` in a row."""
        return 0 if self.setting_of is None else self.setting_of[draw]

    @abstractmethod
    def identity(self) -> Identity:
        """Return what decides the problems, beside the values on the `axes`."""

    def identity_like(self, saved: Identity) -> Identity:
        """Return the identity of just that part of the data which a saved study has seen."""
        return self.identity()

    def item(self, setting: int, draw: int, methods: tuple[int, ...] = ()) -> WorkItem:
        """Return a case, ready to be posed in any process."""
        return WorkItem(setting, draw, methods, self.fetch(setting, draw))

    def fetch(self, setting: int, draw: int) -> Any:
        """Return a `Posed` to travel with a work item. Only the study's own process calls this."""
        return None

    def warm_up(self) -> None:  # noqa: B027
        """Load whatever `pose` would otherwise load while it is timed."""

    def close(self) -> None:  # noqa: B027
        """End any processes that it has started."""

    def pose(self, items: Sequence[WorkItem]) -> Iterator[Posed]:
        """Yield the problem of each item. They come in order of draw, and then of setting."""
        return (item.cargo for item in items)

    def downlink(self, item: WorkItem, **rules: Any) -> tuple["Downlink", ComplexArray | None]:
        """Return the item's channels and demands, and any true channels behind an estimate."""
        raise NotImplementedError
