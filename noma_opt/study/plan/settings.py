"""What a study is asked to do, as its user says it: in flags, in TOML or in a call."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

from noma_opt.support.errors import check_choice

Numbers = float | Sequence[float]
PathLike = str | os.PathLike[str]


@dataclass(frozen=True)
class Settings:
    """One field for each flag of ``noma-opt compare``. `make_plan` checks them and fills gaps."""

    users: int | Sequence[int] | None = None
    snr_db: Numbers | None = None
    min_rate: Numbers = 1.0
    precoder: str | Sequence[str] = "strongest"
    draws: int | None = None
    seed: int = 0
    allocators: Any = None
    time_limit: float | None = None
    antennas: int | None = None
    channel_model: str | None = None
    channels: Any = None  # a path or an array
    variable: str | None = None
    axes: str | Sequence[str] | None = None
    array_axis: str | None = None
    power_dbm: Numbers | None = None
    noise_dbm: float | None = None
    bandwidth_hz: float | None = None
    noise_figure_db: float | None = None
    out: PathLike | None = None
    jobs: int = 1
    scheduler: str | None = None


SETTING_NAMES = tuple(field.name for field in fields(Settings))


def make_settings(values: Mapping[str, Any]) -> Settings:
    """Build settings from named values, of which None means the default."""
    return Settings(
        **{
            check_choice("setting", name, SETTING_NAMES): value
            for name, value in values.items()
            if value is not None
        }
    )
