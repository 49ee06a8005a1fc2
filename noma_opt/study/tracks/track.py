"""A track is a kind of race. It poses a case, calls a method, and judges the answer."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

from noma_opt.registry import Registry
from noma_opt.study.settings import Settings
from noma_opt.study.sources.source import Identity, Point, Source, WorkItem
from noma_opt.study.tracks.attempt import Attempt

if TYPE_CHECKING:  # a user's method runs in a process that needs no pandas
    import pandas as pd

    from noma_opt.study.tracks.metric import Metric

Row = dict[str, Any]  # a column that it lacks has its default


class Kind(NamedTuple):
    """What the methods of a track are, from their spec to their class."""

    noun: str
    phrase: str  # the noun in a sentence
    base: str  # the class to derive from
    verb: str  # the method that such a class must have

    @property
    def setting(self) -> str:
        """The setting that names them."""
        return f"{self.noun}s"

    @property
    def registry(self) -> Registry:
        """Those that have a name."""
        return Registry(self.noun)

    def fits(self, value: object) -> bool:
        """Return whether a class or an instance is of this kind."""
        return callable(getattr(value, self.verb, None))


class Column(NamedTuple):
    """One column of the rows."""

    name: str
    kind: type  # `list` is an array of floats
    default: Any = None  # for the rows that do not fill it


class Case(NamedTuple):
    """What a method is given, and what only the judge sees."""

    draw: int
    task: Any
    known: Row  # the columns that every method's row shares
    truth: Any = None  # the true gains or channels behind an estimate


class Judged(NamedTuple):
    """Some of the attempts, by their places, and each column's values for those."""

    places: Sequence[int]
    columns: dict[str, Any]

    @classmethod
    def of_one(cls, place: int, row: Row) -> "Judged":
        """Return the findings on a single attempt."""
        return cls([place], {name: [value] for name, value in row.items()})


class Finding(NamedTuple):
    """One check of a method's contract, and what broke it; ``fault`` is empty if it passed."""

    check: str
    fault: str
    warning: str = ""  # what the contract allows, but a study holds against the method
    term: str = ""  # of a check on something that most problems lack


class Layout(NamedTuple):
    """Which metrics a study shows, by their names, and what it says of them."""

    table: list[str]  # the columns of one setting's table
    details: list[str]  # those that the report adds
    sweep: list[str]  # each is printed against the swept variable
    plots: list[str]  # the report draws each against every swept variable
    trade_offs: Mapping[str, tuple[str, str]]  # by file name, two metrics to plot on each other
    legend: list[str]  # the few sentences under the table
    account: list[str]  # the report's further sentences
    is_pooled: bool = False  # whether the table is over all the settings


@dataclass(frozen=True)
class Track(ABC):
    """Its fields are the rules of a run. Tracks that are equal pose the same cases."""

    name: ClassVar[str]
    title: ClassVar[str]  # of the report
    noun: ClassVar[str]  # the heading over its methods
    kind: ClassVar[Kind]
    switch: ClassVar[str]  # the setting that asks for it
    accepts: ClassVar[Sequence[str]] = ()  # the settings that only it has
    refuses: ClassVar[Sequence[str]] = ()  # those that it cannot honour
    ignores: ClassVar[Sequence[str]] = ()  # those that are refused unless another track uses them
    refusal: ClassVar[str] = "does not apply to this race."  # follows a flag
    axes: ClassVar[Sequence[str]] = ()  # that `source_for` adds
    # Whether each case is one problem, whose feasibility and optimum can be proved.
    is_bounded: ClassVar[bool] = True
    most_together: ClassVar[int] = 256  # cases that are posed, attempted and judged in one stage
    # The metrics that rank its methods, in turn. With none, the methods keep their order.
    rank_by: ClassVar[Sequence[str]] = ("objective_value", "raw_sum_rate")
    columns: ClassVar[Sequence[Column]] = ()  # beside those that every row has
    faults: ClassVar[Mapping[str, str]] = {}  # the words for each name in `violations`

    @classmethod
    def of(cls, settings: Settings) -> Self:
        """Return the track under a study's rules."""
        return cls()

    def identity(self) -> Identity:
        """Return what it adds to the model of a run folder."""
        return {}

    def source_for(self, source: Source, settings: Settings) -> Source:
        """Return the source of its cases, or raise `InputError` if it cannot use this one."""
        return source

    def specs(self, settings: Settings, source: Source) -> Any:
        """Return the methods that race."""
        return getattr(settings, self.kind.setting)

    def notes(self, settings: Settings, source: Source) -> list[str]:
        """Return what a reader of the results must know."""
        return []

    def handles(self, built: Any, source: Source) -> bool:
        """Return whether a built-in method should race although nobody has named it."""
        return True

    def admit(self, built: Any, points: Sequence[Point]) -> Self:
        """Return the track as a built-in method runs it in these settings, or refuse it."""
        return self

    def rehearse(self, source: Source) -> Sequence[Any]:
        """Return tiny tasks that take built-in methods down their usual paths, likeliest first."""
        return ()

    @abstractmethod
    def pose(self, source: Source, items: Sequence[WorkItem]) -> list[Case]:
        """Return the case of each item."""

    def call(self, method: Any, task: Any) -> Any:
        """Return a method's answer. This call is what a study times."""
        return getattr(method, self.kind.verb)(task)

    @abstractmethod
    def claim(self, method: Any, task: Any, result: Any) -> Attempt:
        """Return an answer as plain data. Raise `TypeError` or `ValueError` if it is malformed."""

    @abstractmethod
    def judge(self, cases: Sequence[Case], attempts: Sequence[Attempt]) -> list[Judged]:
        """Return what the answers achieve, trusting nothing that they claim.

        Each has at least an ``objective_value``, and whether it is ``feasible``.
        """

    def check(self, solve: Callable[[Any], Attempt], asked: Mapping[str, str]) -> Iterator[Finding]:
        """Try a method on awkward cases, under the objective and other rules that are asked."""
        return iter(())

    @classmethod
    @abstractmethod
    def metrics(cls) -> Sequence["Metric"]:
        """Return what can be summarised, tabulated and plotted. One is ``objective_value``."""

    @classmethod
    @abstractmethod
    def layout(cls, scored: "pd.DataFrame") -> Layout:
        """Return what the tables and the report show of these lined-up rows."""

    @classmethod
    def remarks(cls, scored: "pd.DataFrame", names: Mapping[str, str]) -> list[str]:
        """Return notes on these rows. ``names`` has the registered name behind each label."""
        return []

    @classmethod
    def short_name(cls, label: str) -> str:
        """Return a method's name in a table."""
        return label
