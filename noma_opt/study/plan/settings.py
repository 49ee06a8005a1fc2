"""What a study is asked to do, as its user says it: in flags, in TOML or in a call."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

from noma_opt.study.plan.variables import VARIABLES
from noma_opt.support.errors import InputError, check_choice, check_count
from noma_opt.support.limits import MAX_DRAWS

PathLike = str | os.PathLike[str]

# These say how to run a study, whatever its problems are.
_RUNNING = {"allocators", "time_limit", "repair", "retry_failed", "out", "jobs", "scheduler"}


@dataclass(frozen=True)
class Settings:
    """The flags of ``noma-opt compare``, unchecked. Whoever uses one checks it."""

    swept: dict[str, Any] = field(default_factory=dict)  # those of `VARIABLES` that were given
    draws: int | None = None
    seed: int = 0
    objective: Any = None  # a name or an `Objective`
    weights: Any = None  # numbers or a path
    problems: Any = None  # a sequence of `Problem`s, or the path of a set
    suite: str | None = None
    channel_model: str | None = None
    ring: Sequence[float] | None = None
    path_loss_exponent: float | None = None
    carrier_ghz: float | None = None
    channels: Any = None  # a path or an array
    variable: str | None = None
    axes: str | Sequence[str] | None = None
    array_axis: str | None = None
    sent_dbm: float | None = None
    noise_dbm: float | None = None
    bandwidth_hz: float | None = None
    noise_figure_db: float | None = None
    allocators: Any = None
    time_limit: float | None = None
    repair: bool = False
    retry_failed: bool = False
    out: PathLike | None = None
    jobs: int = 1
    scheduler: str | None = None

    def given(self, *names: str) -> dict[str, Any]:
        """Return those of these settings that are set."""
        values = {**vars(self), **self.swept}
        return {name: values[name] for name in names if values.get(name) is not None}

    def refuse(self, names: Sequence[str], reason: str) -> None:
        """Raise `InputError` if any of these is set; ``reason`` follows the flag's name."""
        for name in self.given(*names):
            raise InputError(f"--{name.replace('_', '-')} {reason}")

    def allow_only(self, names: Sequence[str], reason: str) -> None:
        """Refuse every setting that shapes a problem, but for these, the seed and the draws."""
        free = {*names, *_RUNNING, "seed", "draws"}
        self.refuse([name for name in SETTING_NAMES if name not in free], reason)

    def count_draws(self, default: int, held: int | None = None) -> int:
        """Return how many draws to run, of a source that may hold only so many."""
        draws = check_count("draws", default if self.draws is None else self.draws, high=MAX_DRAWS)
        if held is not None and draws > held:
            raise InputError(f"--draws is {draws}, but the data hold {held} draws.")
        return draws


SETTING_NAMES = (*VARIABLES, *(item.name for item in fields(Settings) if item.name != "swept"))


def make_settings(values: Mapping[str, Any]) -> Settings:
    """Build settings from named values, of which None means the default."""
    given = {
        check_choice("setting", name, SETTING_NAMES): value
        for name, value in values.items()
        if value is not None
    }
    swept = {name: given.pop(name) for name in VARIABLES if name in given}
    return Settings(swept, **given)
