"""What a study is asked to do, as its user says it: in flags, in TOML or in a call."""

# ruff: noqa: RUF009 (`_setting` returns a dataclass field)

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any

from noma_opt.study.options import Option
from noma_opt.study.variables import VARIABLES
from noma_opt.support import choices
from noma_opt.support.errors import InputError, check_choice
from noma_opt.support.limits import MAX_DECIBELS, MAX_DRAWS, MAX_JOBS, MAX_MILLIWATTS

PathLike = str | os.PathLike[str]

RACE = "the race"
READY_MADE = "ready-made problems, in place of the system"
SUBPROBLEMS = "a race of solvers on single steps of Algorithm 1"
RUNNING = "saving and running"
OBJECTIVE = "what to maximise"
MODEL = "the channel model"
OWN_CHANNELS = "your own channels, in place of the model"
GAINS = "your own gain matrices, in place of channels"
POWERS = "how to read the powers"
NOISE = "the noise, with --power-dbm"
SLOTS = "the slots of a scheme"
ENERGY = "what the hardware draws, for the energy efficiency"

_OF_TRACKS = (SUBPROBLEMS, SLOTS)
_DECIBELS = (-MAX_DECIBELS, MAX_DECIBELS)


def _setting(group: str, help: str, default: Any = None, **details: Any) -> Any:
    return field(default=default, metadata={"option": Option(group=group, help=help, **details)})


def _milliwatts(part: str) -> Any:
    return _setting(ENERGY, part, kind=float, limits=(0.0, MAX_MILLIWATTS), metavar="MW")


@dataclass(frozen=True)
class Settings:
    """The flags of ``noma-opt compare``. `make_settings` checks each, and a source how they mix."""

    swept: dict[str, Any] = field(default_factory=dict)  # those of `VARIABLES` that were given
    usual_sic: str = choices.DEFAULT_SIC  # if none is given; a run folder keeps its own
    all_users: bool = False  # whether a draw takes all of a file's users, if no number is given

    allocators: Any = _setting(
        RACE,
        "NAME or FILE.py:CLASS, with optional :key=value (default: all that handle the objective)",
        kind=object,
        metavar="SPEC",
        count="+",
    )
    schemes: Any = _setting(
        RACE,
        "whole schemes, which choose precoders too: names or FILE.py:CLASS",
        kind=object,
        metavar="SPEC",
        count="+",
    )
    draws: int | None = _setting(
        RACE,
        "random channels for each setting (default 50, or all the problems of a set)",
        kind=int,
        limits=(1, MAX_DRAWS),
    )
    time_limit: float | None = _setting(
        RACE,
        "the most time for one call (default 60 for your own code, and no limit for ours)",
        kind=float,
        limits=(0.0, 1e6),
        above=True,
        metavar="SECONDS",
    )
    repair: bool = _setting(
        RACE,
        "move powers that break a constraint to the nearest feasible point, and score that",
        False,
        kind=bool,
    )

    # A sequence of `Problem`s, or the path of a set.
    problems: Any = _setting(
        READY_MADE, "a file that noma-opt export wrote", kind=object, is_path=True, metavar="SET"
    )
    labels: Any = _setting(READY_MADE, "", kind=object)  # by name, one value for each problem
    suite: str | None = _setting(
        READY_MADE,
        "families of hard problems, or the benchmarks of learned power control",
        choices=("standard", "learning", "limits"),
    )
    family: Any = _setting(
        READY_MADE, "only these of the suite's families", kind=object, metavar="NAME", count="+"
    )

    subproblems: bool | None = _setting(
        SUBPROBLEMS,
        "give every solver the same convex subproblems, and recheck each answer's residuals",
        kind=bool,
    )
    iteration: Any = _setting(
        SUBPROBLEMS,
        "the iterations whose subproblems are taken (default 1 5 20)",
        kind=int,
        limits=(1, 1000),
        count="+",
    )
    solver_tolerances: Any = _setting(
        SUBPROBLEMS,
        "run each solver at each of these (default 1e-3 1e-6 1e-9, if no allocator is named)",
        kind=float,
        limits=(0.0, 1.0),
        above=True,
        count="+",
    )

    out: PathLike | None = _setting(
        RUNNING,
        "save rows and a report here; a later command reuses the rows that it needs",
        kind=Path,
        is_path=True,
        metavar="DIR",
    )
    retry_failed: bool = _setting(
        RUNNING, "redo saved rows that failed or ran out of time", False, kind=bool
    )
    jobs: int = _setting(
        RUNNING,
        "processes to run in (default 1)",
        1,
        kind=int,
        limits=(1, MAX_JOBS),
        displaces=("scheduler",),
    )
    scheduler: str | None = _setting(
        RUNNING, "run on the Dask cluster at this address", metavar="ADDRESS", displaces=("jobs",)
    )

    # A name or an `Objective`.
    objective: Any = _setting(
        OBJECTIVE, "the objective (default sum-rate)", kind=object, choices=choices.OBJECTIVES
    )
    weights: Any = _setting(
        OBJECTIVE,
        "a weight for each user's rate in the sum, or a file that holds them",
        kind=object,
        metavar="W",
        count="+",
    )

    # A name, a spec or a function.
    channel_model: Any = _setting(
        MODEL,
        "paper (default) has Gaussian path gains, and unit-los a line of sight of gain 1",
        choices=choices.CHANNEL_MODELS,
        takes_function=True,
    )
    seed: int = _setting(MODEL, "fixes every random draw (default 0)", 0, kind=int)
    ring: Sequence[float] | None = _setting(
        MODEL,
        "users' distances in metres, with path loss; needs --power-dbm",
        kind=float,
        limits=(1.0, 1e6),
        metavar=("INNER", "OUTER"),
        count=2,
    )
    path_loss_exponent: float | None = _setting(
        MODEL,
        "how fast the loss grows with distance (default 2, as in free space)",
        kind=float,
        limits=(0.0, 10.0),
    )
    carrier_ghz: float | None = _setting(
        MODEL, "sets the ring's loss at 1 m (default 28)", kind=float, limits=(0.1, 1e4)
    )

    # A path or an array.
    channels: Any = _setting(
        OWN_CHANNELS,
        "a matrix or rays, from MATLAB, NumPy, HDF5 or a text file",
        kind=object,
        is_path=True,
        displaces=("channel_model",),
        metavar="FILE",
    )
    variable: str | None = _setting(OWN_CHANNELS, "which of a file's arrays: H, run.H, 'sizes{2}'")
    axes: str | Sequence[str] | None = _setting(
        OWN_CHANNELS,
        "the array's axes (default antennas,users,draws); a number picks one index, and the "
        "word parts marks an axis of real and imaginary parts",
        kind=object,
        metavar="ORDER",
    )
    array_axis: str | None = _setting(
        OWN_CHANNELS,
        "for rays: the direction of the line array, or of a planar array's rows (default y)",
        choices=choices.ARRAY_AXES,
    )
    sent_dbm: float | None = _setting(
        OWN_CHANNELS,
        "for rays in dBm: the power that the ray tracer sent",
        kind=float,
        limits=_DECIBELS,
    )
    angles: str | None = _setting(
        OWN_CHANNELS,
        "for rays: the unit of the angles, where the file does not show it",
        choices=choices.ANGLE_UNITS,
    )
    elevation_from: str | None = _setting(
        OWN_CHANNELS,
        "for rays: where the vertical angles are measured from",
        choices=choices.ELEVATION_ORIGINS,
    )
    real_valued: bool | None = _setting(
        OWN_CHANNELS, "confirm that the channels have no imaginary parts", kind=bool
    )

    # A path or an array.
    gains: Any = _setting(
        GAINS,
        "K by K power gains, a row for each receiver, or a stack of them. Other tables need --axes "
        "draws,users (one beam), draws,channels or draws,users,channels",
        kind=object,
        is_path=True,
        metavar="FILE",
    )
    amplitudes: bool | None = _setting(GAINS, "real entries are magnitudes: square them", kind=bool)
    decibels: str | None = _setting(
        GAINS, "the entries are gains in dB, or losses in dB", choices=("gain", "loss")
    )
    linear: str | None = _setting(
        GAINS, "the entries are linear power gains, or linear losses", choices=("gain", "loss")
    )
    noise: float | None = _setting(
        GAINS, "the noise power: linear, in the unit of the powers", kind=float, above=True
    )
    budget: float | None = _setting(
        GAINS,
        "the most power for all links; give this, --power-cap or both",
        kind=float,
        above=True,
    )

    power_unit: Any = _setting(
        POWERS,
        "the unit of all the tables, or of each. With same, it is that of the budget. A share is "
        "of the budget, and a cap-share of the user's cap",
        choices=choices.POWER_UNITS,
        metavar="UNIT",
        count="+",
    )
    power_axes: str | None = _setting(
        POWERS, "what the rows and the columns are", choices=choices.POWER_AXES, metavar="ORDER"
    )

    noise_dbm: float | None = _setting(
        NOISE,
        "the noise power at each user",
        kind=float,
        limits=_DECIBELS,
        displaces=("bandwidth_hz", "noise_figure_db"),
    )
    bandwidth_hz: float | None = _setting(
        NOISE,
        "the bandwidth of thermal noise, in place of --noise-dbm",
        kind=float,
        limits=(1e-3, 1e15),
        displaces=("noise_dbm",),
    )
    noise_figure_db: float | None = _setting(
        NOISE, "what the receiver adds to -174 dBm/Hz", kind=float, limits=(0.0, MAX_DECIBELS)
    )

    beams_per_slot: bool | None = _setting(
        SLOTS, "the analog stage may change from slot to slot, as in time sharing", kind=bool
    )

    rf_chain_mw: float | None = _milliwatts("each RF chain (default 300)")
    switch_mw: float | None = _milliwatts(
        "a lens's switch, of which each chain has one (default 5)"
    )
    phase_shifter_mw: float | None = _milliwatts("each phase shifter (default 40)")
    baseband_mw: float | None = _milliwatts("the baseband (default 200)")

    def given(self, *names: str) -> dict[str, Any]:
        """Return those of these settings that are set."""
        values = {**vars(self), **self.swept}
        return {name: values[name] for name in names if _is_set(values.get(name))}

    def refuse(self, names: Sequence[str], reason: str) -> None:
        """Raise `InputError` if any of these is set; ``reason`` follows the flag's name."""
        given = self.given(*names)
        if given:
            raise InputError(f"{OPTIONS[next(iter(given))].spelling} {reason}")

    def count_draws(self, default: int, held: int | None = None, reading: str = "") -> int:
        """Return how many draws to run, of a source that may hold only so many."""
        draws: int = OPTIONS["draws"].check(self.draws or default)
        if held is not None and draws > held:
            hint = f" {reading} If the axes are in another order, give --axes." * bool(reading)
            raise InputError(f"--draws is {draws}, but the data hold {held} draws.{hint}")
        return draws


OPTIONS: dict[str, Option] = {**VARIABLES}
OPTIONS |= {
    item.name: replace(item.metadata["option"], name=item.name)
    for item in fields(Settings)
    if item.metadata
}
# The settings that shape a problem. Each source says which of them it accepts.
SHAPING = [name for name, it in OPTIONS.items() if it.group not in (RACE, RUNNING, *_OF_TRACKS)]


def _is_set(value: Any) -> bool:
    return value is not None and value is not False


def make_settings(values: Mapping[str, Any]) -> Settings:
    """Check named values, of which None means the default."""
    given = {
        check_choice("setting", name, OPTIONS): value
        for name, value in values.items()
        if value is not None
    }
    swept = {name: given.pop(name) for name in VARIABLES if name in given}
    return Settings(swept, **{name: checked(name, value) for name, value in given.items()})


def checked(name: str, value: Any) -> Any:
    """Return the value of a setting that is not swept, in its plain type."""
    option = OPTIONS[name]
    if option.count is None or option.kind is object:
        return option.check(value)
    values = list(value) if hasattr(value, "__len__") and not isinstance(value, str) else [value]
    if not values and option.count == "+":
        raise InputError(f"{name} needs at least one value.")
    if isinstance(option.count, int) and len(values) != option.count:
        words = " and ".join(option.metavar or ()).lower()
        raise InputError(f"{name} takes {option.count} numbers, {words}, not {value!r}.")
    return [option.check(each) for each in values]
