"""The radio grid as a source: channels, then a link, then a problem, for every setting."""

import itertools
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from noma_opt.pairing.build import link_depends_on, timed_link
from noma_opt.pairing.demands import Demands, check_outage_target
from noma_opt.radio.channel import CARRIER_GHZ, FREE_SPACE, check_ring, draw_channels, draw_paths
from noma_opt.radio.estimation import EstimatedChannels
from noma_opt.radio.lens import Channels
from noma_opt.radio.link import Link
from noma_opt.study.plan.channels import READER_SETTINGS, read_pools
from noma_opt.study.plan.grid import (
    budget_and_noise,
    grid_identity,
    make_grid,
    noise_dbm_of,
    points_of,
    wider_sweeps,
)
from noma_opt.study.plan.identity import Identity
from noma_opt.study.plan.objective import objective_identity, objective_of
from noma_opt.study.plan.settings import Settings
from noma_opt.study.plan.source import WARNING, Point, Posed, Source, WorkItem
from noma_opt.study.plan.variables import VARIABLES
from noma_opt.support.arrays import ComplexArray, FloatArray
from noma_opt.support.choices import PAPER_USERS
from noma_opt.support.errors import InputError, check_count
from noma_opt.support.limits import MAX_SEARCH_USERS

if TYPE_CHECKING:
    from noma_opt.schemes import Downlink

_DEFAULT_DRAWS = 50
_PATH_LOSS = {"path_loss_exponent": FREE_SPACE, "carrier_ghz": CARRIER_GHZ}


class Recipe(NamedTuple):
    """The arguments that one setting gives to each stage."""

    channel: dict[str, Any]
    link: dict[str, Any]
    demands: Demands
    link_key: Any  # settings of the same channel and key share a link
    csi_error_db: float | None
    outage_target: float | None


class Linked(NamedTuple):
    """One item's link, the seconds that it took, what is asked of it, and any true gains."""

    link: Link
    seconds: float
    demands: Demands
    true_gains: FloatArray | None


class RadioGrid(Source):
    """Draws from a channel model or from the user's channels, under every swept setting.

    ``saved`` is the identity of the run that this one continues, if any.
    """

    has_channels = True

    def __init__(
        self,
        settings: Settings,
        saved: Identity | None = None,
        default_users: int | None = PAPER_USERS,
    ) -> None:
        settings.refuse(["labels"], "needs problems of your own, or a set.")
        self._seed = settings.seed
        self._noise_dbm, self._objective = noise_dbm_of(settings), objective_of(settings)
        defaults = {name: variable.default for name, variable in VARIABLES.items()}
        if self._noise_dbm is not None:
            defaults["snr_db"] = None
        self._model = _model(settings)
        digests = str((saved or {}).get("channels_sha256"))
        self.pools = {} if settings.channels is None else read_pools(settings, digests)
        if self.pools:
            users = min(pool.users for pool in self.pools.values())
            defaults |= {"users": min(users, default_users or users), "paths": None}
        sizes = {"antennas": list(self.pools)} if self.pools else {}
        self._grid = make_grid(defaults | settings.swept | sizes)
        self.held_draws = next((pool.draws for pool in self.pools.values()), None)
        default_draws = min(_DEFAULT_DRAWS, self.held_draws or _DEFAULT_DRAWS)
        self.draws = settings.count_draws(default_draws, self.held_draws)
        name = objective_identity(self._objective)["objective"]
        self.points = [
            point | budget_and_noise(point, self._noise_dbm) | {"objective": name}
            for point in points_of(self._grid)
        ]
        self.recipes = [self._recipe(point) for point in self.points]
        self._check(settings)
        self.notes = tuple(dict.fromkeys(self._notes()))

    def identity(self) -> Identity:
        return {
            **grid_identity(self._grid),
            **objective_identity(self._objective),
            "seed": self._seed,
            "channel_model": self._model.get("model"),
            **{name: value for name, value in self._model.items() if name != "model"},
            "channels_sha256": " ".join(pool.digest for pool in self.pools.values()) or None,
            "noise_dbm": self._noise_dbm,
        }

    def widen(self, saved: Identity) -> Identity:
        wider = wider_sweeps(self._grid, saved)
        # Rays have a digest for each number of antennas.
        old = str(saved.get("channels_sha256")).split()
        digests = dict(zip(saved.get("antennas", ()), old, strict=False))
        both = [(digests[size], pool) for size, pool in self.pools.items() if size in digests]
        if both and all(digest in (pool.digest, pool.exact_digest) for digest, pool in both):
            digests |= {size: pool.digest for size, pool in self.pools.items()}
            wider["channels_sha256"] = " ".join(digests[size] for size in sorted(digests))
        return wider

    def matrix(self, setting: int, draw: int) -> ComplexArray:
        """Return the antennas-by-users channels of one draw."""
        shape = self.recipes[setting].channel
        if self.pools:
            return self.pools[shape["antennas"]].matrix(shape["users"], draw)
        return draw_channels(**shape, **self._model, seed=self._seed, draw=draw)

    def estimate(self, channels: Channels, draw: int) -> EstimatedChannels:
        """Return a draw's channels with the error that this study gives them."""
        return EstimatedChannels(channels, self._seed, draw)

    def warm_up(self) -> None:
        channels = draw_channels(4, 6) if self.pools else draw_paths(4, 6, 0, 0, **self._model)
        for grouping in self._grid["grouping"]:
            for precoder in self._grid["precoder"]:
                timed_link(channels, Demands(1.0, 1.0), precoder, grouping)

    def pose(self, items: Sequence[WorkItem]) -> Iterator[Posed]:
        # Stage by stage, since each one's code then stays in the processor's cache.
        for link, seconds, demands, true_gains in list(self._links(items)):
            known = {
                "channel_note": link.note,
                "rf_chains_used": len(link.lens_beams),
                "grouping_s": seconds,
            }
            yield Posed(demands.problem(link), known, true_gains=true_gains)

    def downlink(self, item: WorkItem) -> tuple["Downlink", ComplexArray | None]:
        from noma_opt.schemes import Downlink  # a study of allocators never loads them

        asked = ("noise", "budget", "min_rate", "rf_chains", "sic_residual")
        point, channels = self.points[item.setting], self.matrix(item.setting, item.draw)
        given, true_channels = {name: point[name] for name in asked}, None
        if (error_db := point["csi_error_db"]) is not None:
            estimate = self.estimate(channels, item.draw)
            given["error_variance"] = estimate.error_variance(error_db)
            true_channels = estimate.true_channels(error_db)
        return Downlink(channels, **given, objective=self._objective), true_channels

    def _links(self, items: Sequence[WorkItem]) -> Iterator[Linked]:
        """Yield each item's link. Neighbours share their channels, and their link, if they can."""
        runs = itertools.groupby(
            items, lambda item: (item.draw, self.recipes[item.setting].channel)
        )
        alike = [list(run) for _, run in runs]
        drawn = (self._channels(run[0].setting, run[0].draw) for run in alike)
        # A model's paths are small enough to make all at once, and a file's matrices are not.
        for run, channels in zip(alike, drawn if self.pools else list(drawn), strict=True):
            last_key = estimate = None
            for item in run:
                _, options, demands, key, error_db, target = self.recipes[item.setting]
                if error_db is not None:
                    estimate = estimate or self.estimate(channels, item.draw)
                    demands = demands.allowing_for(estimate.error_variance(error_db), target)
                if key != last_key:
                    given = estimate.lens_rows if estimate else channels
                    last_key, (link, seconds) = key, timed_link(given, demands, **options)
                true_gains = None
                if estimate and error_db is not None:
                    true_gains = estimate.true_gains(link, error_db)
                yield Linked(link, seconds, demands, true_gains)

    def _channels(self, setting: int, draw: int) -> Channels:
        if self.pools:
            return self.matrix(setting, draw)
        return draw_paths(
            **self.recipes[setting].channel, **self._model, seed=self._seed, draw=draw
        )

    def _recipe(self, point: Point) -> Recipe:
        channel, link, asked = (
            {name: point[name] for name, item in VARIABLES.items() if item.stage == stage}
            for stage in ("channel", "link", "demands")
        )
        demands = Demands(point["noise"], point["budget"], **asked, objective=self._objective)
        tuning = link_depends_on(demands, point["precoder"], point["grouping"])
        error = point["csi_error_db"], point["outage_target"]
        # The search judges each link with its margins.
        margins = error if point["outage_target"] and point["grouping"] == "search" else None
        return Recipe(channel, link, demands, (*link.values(), tuning, margins), *error)

    def _check(self, settings: Settings) -> None:
        """Refuse now what would otherwise stop the study at some later setting."""
        most, antennas = max(self._grid["users"]), min(self._grid["antennas"])
        for pool in self.pools.values():
            if most > pool.users:
                raise InputError(
                    f"--users is {most}, but the channels have only {pool.users} users. "
                    f"{' '.join(pool.notes[:-1])} If the axes are in another order, give --axes."
                )
        if "search" in self._grid["grouping"]:
            check_count("The number of users for --grouping search", most, high=MAX_SEARCH_USERS)
        if (chains := self._grid["rf_chains"][-1] or 0) > antennas:
            raise InputError(f"--rf-chains is {chains}, but there are only {antennas} antennas.")
        if not isinstance(self._objective, str):
            try:
                for users in self._grid["users"]:
                    self._objective.goal(users)
            except InputError as error:
                if not self.pools:
                    raise
                raise InputError(
                    f"{error} Give one for each user of a draw: those are --users of the file's "
                    "users, in its order, and never one whose channel is always zero."
                ) from None
        if (target := self._grid["outage_target"][-1]) is not None:
            if settings.schemes is not None:
                raise InputError(
                    "--outage-target is for allocators: a scheme chooses its own precoder, and has "
                    "no margins. For NOMA with margins, give --allocators fast --sic adaptive."
                )
            for sic in self._grid["sic"]:
                check_outage_target(target, self._grid["csi_error_db"][0], sic)

    def _notes(self) -> Iterator[str]:
        if (level := self._grid["csi_error_db"][-1] or 0.0) > 0:  # probably a slip of the sign
            yield (
                f"{WARNING}At --csi-error-db {level:g} the error is stronger than the estimate. "
                f"For an error {level:g} dB under it, give {-level:g}."
            )
        for index, pool in enumerate(self.pools.values()):
            yield from pool.notes[bool(index) :]  # the file was read once
            if pool.users in self._grid["users"] and not pool.draws and self.draws > 1:
                yield f"With all {pool.users} users, every draw is the same matrix."
        if len(self._grid["users"]) > 1 and self._noise_dbm is None:
            yield "The SNR is per user and the budget fixed, so the noise falls as --users rises."
        if len(self._grid["antennas"]) > 1 and "ring" not in self._model:
            yield (
                "Steering vectors have unit norm, so more antennas separate the users better but "
                "add no array gain."
            )
        if "ring" in self._model:
            yield (
                "With --ring, the path loss is that at each antenna, so N antennas add an array "
                "gain of N. Rays from a file get none."
            )
        if self._noise_dbm is not None and not self.pools and "ring" not in self._model:
            snr_db = max(point["snr_db"] for point in self.points)
            yield (
                f"{WARNING}The channel model has no path loss, so --power-dbm reaches the users "
                f"undiminished, at an SNR of {snr_db:.0f} dB. Give their distances in metres, as "
                "in --ring 10 100, or use --snr-db."
            )


def _model(settings: Settings) -> dict[str, Any]:
    """Return the arguments of `draw_channels` that are not swept; none for the user's channels."""
    if settings.channels is not None:
        if settings.channel_model is not None:
            raise InputError("Give --channels or --channel-model, not both.")
        settings.refuse(("paths", "ring", *_PATH_LOSS), "is for a channel model, not --channels.")
        return {}
    settings.refuse(READER_SETTINGS, "needs --channels.")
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
