"""The two origins of a radio grid's channels: a model, or the user's own file or array."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

from noma_opt.radio.channel import (
    CARRIER_GHZ,
    FREE_SPACE,
    DrawnPaths,
    check_ring,
    draw_channels,
    draw_paths,
)
from noma_opt.study.settings import Settings
from noma_opt.study.sources.channels import READER_SETTINGS, digest_of, make_pools, read_file
from noma_opt.study.sources.radio import CELL_SETTINGS, RadioGrid
from noma_opt.study.sources.source import Identity, WorkItem
from noma_opt.support.arrays import ComplexArray
from noma_opt.support.choices import PAPER_USERS
from noma_opt.support.errors import InputError

_PATH_LOSS = {"path_loss_exponent": FREE_SPACE, "carrier_ghz": CARRIER_GHZ}
_DIGESTED = [64, None]  # rays are digested for this array, whichever arrays a study sweeps


class ChannelModelGrid(RadioGrid):
    """Draws from one of our channel models, or from a user's function."""

    title = "a channel model"
    accepts = (*CELL_SETTINGS, "channel_model", "paths", "ring", *_PATH_LOSS)

    def _open(self, settings: Settings, defaults: dict[str, Any]) -> dict[str, Any]:
        own = self._own.model
        if own is None:
            self._model = _built_in_model(settings)
            return defaults | settings.swept
        ours = ["ring", *_PATH_LOSS] + ["paths"] * ("paths" not in own.given)
        settings.refuse(ours, f"is not used by the channel model {own.function.label}.")
        self._model = {"model": own.function.label}
        return defaults | ({} if self._own.needs_paths() else {"paths": None}) | settings.swept

    def identity(self) -> Identity:
        options = {name: value for name, value in self._model.items() if name != "model"}
        return super().identity() | {"channel_model": self._model["model"], **options}

    def matrix(self, setting: int, draw: int) -> ComplexArray:
        if self._own.model is not None:
            return self._own.channels(self.points[setting], draw)
        shape = self.cells[setting].channel
        return draw_channels(**shape, **self._model, seed=self._seed, draw=draw)

    @property
    def _has_paths(self) -> bool:
        """Whether a draw can stay a list of paths, from which a line lens is quicker to apply."""
        return self._own.model is None and self._grid["planar"] == [None]

    def _channels(self, cases: Sequence[WorkItem]) -> Iterator[ComplexArray | DrawnPaths]:
        if not self._has_paths:
            return super()._channels(cases)
        # Paths are small enough to make all at once, and matrices are not.
        return iter([self._paths(item) for item in cases])

    def _paths(self, item: WorkItem) -> DrawnPaths:
        shape = self.cells[item.setting].channel
        sizes = shape["antennas"], shape["users"]
        return draw_paths(*sizes, self._seed, item.draw, paths=shape["paths"], **self._model)

    def _trial_channels(self) -> ComplexArray | DrawnPaths:
        if not self._has_paths:
            return super()._trial_channels()
        return draw_paths(4, 6, 0, 0, **self._model)


class ChannelFileGrid(RadioGrid):
    """Each draw takes some of the users of a file or an array."""

    title = "--channels"
    accepts = (*CELL_SETTINGS, "channels", *READER_SETTINGS)

    def _open(self, settings: Settings, defaults: dict[str, Any]) -> dict[str, Any]:
        file = read_file(settings)
        self._digest_for = (
            None if file.rays is None else partial(digest_of, file, settings=settings)
        )
        self._identity: Identity = {"channels_sha256": digest_of(file, _DIGESTED, settings)}
        self.pools = make_pools(file, settings)
        self.held_draws = next(iter(self.pools.values())).draws
        users = min(pool.users for pool in self.pools.values())
        defaults |= {"users": users if settings.all_users else min(users, PAPER_USERS)}
        sizes = [antennas for antennas, _ in self.pools]
        return defaults | {"paths": None} | settings.swept | {"antennas": sizes}

    def identity(self) -> Identity:
        array = None if self._digest_for is None else _DIGESTED
        return super().identity() | self._identity | {"digested_array": array}

    def identity_like(self, saved: Identity) -> Identity:
        """A folder says for which array its rays were digested."""
        array = saved.get("digested_array")
        identity = self.identity() | {"digested_array": array}
        if array is not None and self._digest_for is not None:
            identity["channels_sha256"] = self._digest_for(array)
        return identity

    def matrix(self, setting: int, draw: int) -> ComplexArray:
        shape = self.cells[setting].channel
        return self.pools[shape["antennas"], shape["planar"]].matrix(shape["users"], draw)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_digest_for": None}


def _built_in_model(settings: Settings) -> dict[str, Any]:
    """Return the arguments of `draw_channels` that are not swept."""
    name = settings.channel_model or "paper"
    if settings.ring is None:
        settings.refuse(list(_PATH_LOSS), "needs --ring.")
        return {"model": name}
    if "power_dbm" not in settings.swept:
        raise InputError(
            "--ring gives path loss in physical units, so it needs a power and a noise in place "
            "of an SNR, as in --power-dbm 30 --noise-dbm -90."
        )
    ring = list(check_ring(settings.ring))
    return {"model": name, "ring": ring} | _PATH_LOSS | settings.given(*_PATH_LOSS)
