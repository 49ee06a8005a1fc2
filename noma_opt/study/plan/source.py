"""Where a study's channels come from: a model, or the user's own array."""

import hashlib
import math
import os
from dataclasses import dataclass
from typing import Any

import numpy as np

from noma_opt.files.channels import adopt_channels, read_channels
from noma_opt.radio.channel import draw_channels, draw_generator
from noma_opt.study.plan.settings import Settings
from noma_opt.support.arrays import ComplexArray
from noma_opt.support.choices import CHANNEL_MODELS, PAPER_ANTENNAS
from noma_opt.support.errors import InputError, check_choice, check_count
from noma_opt.support.limits import MAX_ANTENNAS


@dataclass(frozen=True, eq=False)
class Source:
    """Gives the channel matrix of any draw, from the seed and the draw's number alone."""

    antennas: int
    seed: int
    model: str | None = None
    pool: ComplexArray | None = None  # antennas by users, perhaps by draws
    digest: str | None = None  # of the pool, before scaling
    notes: tuple[str, ...] = ()

    @property
    def user_limit(self) -> int | None:
        """How many users there are to sample from."""
        return None if self.pool is None else self.pool.shape[1]

    @property
    def draw_limit(self) -> int | None:
        """How many draws the user's array holds, if it has that axis."""
        return None if self.pool is None or self.pool.ndim == 2 else self.pool.shape[2]

    def identity(self) -> dict[str, Any]:
        """Return what decides the channels, for a run folder to compare."""
        return {
            "antennas": self.antennas,
            "seed": self.seed,
            "channel_model": self.model,
            "channels_sha256": self.digest,
        }

    def columns(self, users: int, draw: int) -> Any:
        """Return which of the pool's users this draw takes, in their stored order."""
        total = self.user_limit or users
        if users == total:
            return np.arange(users)
        return np.sort(draw_generator(self.seed, draw).choice(total, users, replace=False))

    def matrix(self, users: int, draw: int) -> ComplexArray:
        """Return the antennas-by-users matrix of one draw."""
        if self.pool is None:
            model = str(self.model)
            return draw_channels(self.antennas, users, seed=self.seed, draw=draw, model=model)
        pool = self.pool if self.pool.ndim == 2 else self.pool[:, :, draw]
        return pool.T[self.columns(users, draw)].T


def make_source(settings: Settings) -> Source:
    """Read the channel file, if there is one, and scale it unless the units are physical."""
    seed = check_count("seed", settings.seed, low=0)
    antennas = settings.antennas
    if antennas is not None:
        antennas = check_count("antennas", antennas, high=MAX_ANTENNAS)
    if settings.channels is None:
        for name in ("variable", "axes", "array_axis"):
            if getattr(settings, name) is not None:
                raise InputError(f"--{name.replace('_', '-')} needs --channels.")
        model = check_choice("channel model", settings.channel_model or "paper", CHANNEL_MODELS)
        return Source(antennas or PAPER_ANTENNAS, seed, model)
    if settings.channel_model is not None:
        raise InputError("Give --channels or --channel-model, not both.")
    if isinstance(settings.channels, str | os.PathLike):
        file = read_channels(
            settings.channels,
            variable=settings.variable,
            axes=settings.axes,
            antennas=antennas,
            array_axis=settings.array_axis,
            seed=seed,
        )
    else:
        file = adopt_channels(settings.channels, settings.axes, antennas)
    pool = file.channels
    flat = pool.ravel(order="F")
    digest = hashlib.sha256(repr(pool.shape).encode())
    digest.update(flat.data)
    # einsum, unlike BLAS, sums in one order whatever the number of threads.
    parts = flat.view(np.float64)
    mean = float(np.einsum("i,i", parts, parts)) * len(pool) / pool.size
    if mean < 1e-200:
        raise InputError("The channels are too weak to work with: the mean |h|^2 is under 1e-200.")
    if settings.power_dbm is None:
        pool /= math.sqrt(mean)
        scaling = f"Scaled the whole file once to a mean |h|^2 of 1 a user (it was {mean:.3g})."
    elif not file.absolute:
        raise InputError(
            "Physical units need the unit of the rays' power: call it power_db or power_dbm."
        )
    else:
        scaling = f"Physical units: the file is used as it is (mean |h|^2 {mean:.3g} a user)."
    return Source(len(pool), seed, None, pool, digest.hexdigest(), (file.reading, scaling))
