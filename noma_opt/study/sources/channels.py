"""A study's own channels: a pool of users from a file or an array, to sample each draw from."""

import hashlib
import itertools
import math
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from noma_opt.files.channels import UNKNOWN_LEVEL, ChannelFile, adopt_channels, load_channels
from noma_opt.files.request import RAY_OPTIONS, Request
from noma_opt.radio.channel import draw_generator
from noma_opt.radio.planar import LINE, check_planar
from noma_opt.radio.planar_fit import require_planar_fit
from noma_opt.study.settings import Settings
from noma_opt.study.sources.grid import sweep
from noma_opt.support.arrays import BoolArray, ComplexArray, IntArray
from noma_opt.support.errors import InputError

READER_SETTINGS = ("variable", "axes", "real_valued", *RAY_OPTIONS)
Array = tuple[int, str | None]  # the number of antennas, and any planar shape


@dataclass(frozen=True, eq=False)
class Pool:
    """Gives the channel matrix of any draw, from the seed and the draw's number alone."""

    channels: ComplexArray  # antennas by users, perhaps by draws
    live: BoolArray  # users, perhaps by draws: whose channel is not zero
    seed: int
    notes: tuple[str, ...]
    level: float  # a user's mean |h|^2, as it is used

    @property
    def users(self) -> int:
        """How many users have a channel in some draw."""
        return int(self.live.reshape(len(self.live), -1).any(axis=1).sum())

    @property
    def draws(self) -> int | None:
        """How many draws the array holds, if it has that axis."""
        return self.live.shape[1] if self.live.ndim == 2 else None

    def columns(self, users: int, draw: int) -> IntArray:
        """Return which users this draw takes, in their stored order."""
        live = self.live[:, draw] if self.draws else self.live
        found = np.flatnonzero(live)
        if users < len(found):
            return found[np.sort(draw_generator(self.seed, draw).choice(len(found), users, False))]
        if users > len(found):  # too many are blocked in this draw; the link's note says so
            blocked = np.flatnonzero(self.live.any(axis=1) & ~live)
            return np.sort(np.append(found, blocked[: users - len(found)]))
        return found

    def matrix(self, users: int, draw: int) -> ComplexArray:
        """Return the antennas-by-users matrix of one draw."""
        channels = self.channels[:, :, draw] if self.draws else self.channels
        return channels.T[self.columns(users, draw)].T


def read_file(settings: Settings) -> ChannelFile:
    """Return the user's channels. Rays are evaluated for a line of the fewest antennas."""
    first, *_ = sweep("antennas", settings.swept.get("antennas"))
    request = Request(antennas=first, seed=settings.seed, **settings.given(*READER_SETTINGS))
    if isinstance(settings.channels, str | os.PathLike):
        return load_channels(settings.channels, request, needs_level=False)
    settings.refuse(["variable"], "is for a file, not an array.")
    return adopt_channels(settings.channels, request)


def make_pools(file: ChannelFile, settings: Settings) -> dict[Array, Pool]:
    """Return a pool for each array. This may scale the file's own channels."""
    _, *others = sweep("antennas", settings.swept.get("antennas"))
    shapes = sweep("planar", settings.swept.get("planar"))
    if file.rays is None and len(shapes) > 1:
        raise InputError(
            "A matrix of channels belongs to one array, so --planar takes one value. Only rays "
            "can be evaluated for several."
        )
    if file.rays is None:
        require_planar_fit(file.channels, stated_shape(settings, shapes[0]))
    physical = "power_dbm" in settings.swept
    if physical and not file.absolute:
        raise InputError(UNKNOWN_LEVEL)
    pools = {}
    for antennas, shape in itertools.product([len(file.channels), *others], shapes):
        is_read = (antennas, shape) == (len(file.channels), None)
        own = file if is_read else file.with_antennas(antennas, check_planar(shape))
        pools[antennas, shape] = _pool(own, settings)
    return pools


def stated_shape(settings: Settings, shape: str | None) -> str | None:
    """Return a value of the variable ``planar``, with ``line`` for None if the user has said so."""
    return shape or (LINE if settings.given("planar") else None)


def digest_of(file: ChannelFile, array: Sequence[Any], settings: Settings) -> str:
    """Return a digest that changes whenever any draw would. Rays are evaluated for this array."""
    if file.rays is None:
        shape = repr(file.channels.shape).encode()
        live = b"live" if file.blocked.any() else b""
        return _sha256(shape, file.channels.ravel(order="F").data, live)
    antennas, planar = array
    channels = file.with_antennas(antennas, check_planar(planar)).channels
    array_gain = 1 if "power_dbm" in settings.swept else antennas  # an SNR takes that out
    return _sha256(*_rounded(channels / math.sqrt(array_gain)))


def _pool(file: ChannelFile, settings: Settings) -> Pool:
    """Scale the channels, unless the units are physical."""
    channels = file.channels
    live = ~file.blocked
    physical = "power_dbm" in settings.swept
    notes = [file.reading]
    flat = channels.ravel(order="F")
    if not live.all():
        what = "users" if live.ndim == 1 else "channels (users x draws)"
        notes.append(
            f"{live.size - live.sum():,} of the {live.size:,} {what} are blocked, so sampling and "
            f"scaling use the other {live.sum():,}."
        )
    # einsum, unlike BLAS, sums in one order whatever the number of threads.
    parts = flat.view(np.float64)
    mean = float(np.einsum("i,i", parts, parts)) * len(channels) / (len(channels) * live.sum())
    if mean < 1e-200:
        raise InputError("The channels are too weak to work with: the mean |h|^2 is under 1e-200.")
    if not physical:
        channels /= math.sqrt(mean)
        scaling = "Scaled the whole file once to a mean |h|^2 of 1 per user."
        scaling += f" It was {mean:.3g}." * (file.rays is None)
    else:
        scaling = f"Physical units: the file is used as it is (mean |h|^2 {mean:.3g} per user)."
    return Pool(channels, live, settings.seed, (*notes, scaling), mean if physical else 1.0)


def _rounded(channels: ComplexArray) -> Iterator[bytes]:
    """Yield each user's channel to six digits: processors differ in the last bits of a ray sum."""
    for channel in channels.T:
        peak = float(np.abs(channel).max()) or 1.0
        parts = np.ascontiguousarray(channel).view(np.float64)
        yield f"{peak:.5e}".encode() + np.rint(parts / peak * 999_983).astype("<i4").tobytes()


def _sha256(*parts: bytes | memoryview) -> str:
    digest = hashlib.sha256()
    for part in parts:
        digest.update(part)
    return digest.hexdigest()
