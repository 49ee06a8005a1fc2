"""The radio grid as a source: channels, then a link, then a problem, for every setting."""

import dataclasses
import itertools
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from noma_opt.pairing.build import link_depends_on, timed_link
from noma_opt.pairing.demands import Demands
from noma_opt.radio.channel import (
    CARRIER_GHZ,
    FREE_SPACE,
    DrawnPaths,
    check_ring,
    draw_channels,
    draw_paths,
)
from noma_opt.radio.energy import USUAL_FIGURES, PowerFigures
from noma_opt.radio.estimation import EstimatedChannels
from noma_opt.radio.hardware import make_hardware
from noma_opt.radio.hardware.base import Hardware
from noma_opt.radio.lens import Channels, antenna_matrix
from noma_opt.radio.link import Link, link_on
from noma_opt.study.plan.channels import READER_SETTINGS, read_pools
from noma_opt.study.plan.grid import (
    budget_and_noise,
    default_sic,
    grid_identity,
    make_grid,
    noise_dbm_of,
    planar_antennas,
    points_of,
    wider_sweeps,
)
from noma_opt.study.plan.identity import CODE_OF, Identity
from noma_opt.study.plan.objective import objective_identity, objective_of
from noma_opt.study.plan.own_code import Loader, OwnCode
from noma_opt.study.plan.radio_checks import check_grid, grid_notes
from noma_opt.study.plan.settings import Settings
from noma_opt.study.plan.source import Point, Posed, Source, WorkItem
from noma_opt.study.plan.variables import VARIABLES
from noma_opt.support.arrays import ComplexArray, FloatArray
from noma_opt.support.choices import FAIR_OBJECTIVES, PAPER_USERS
from noma_opt.support.compiled import solver_clock
from noma_opt.support.errors import InputError

if TYPE_CHECKING:
    from noma_opt.schemes import Downlink

_DEFAULT_DRAWS = 50
_PATH_LOSS = {"path_loss_exponent": FREE_SPACE, "carrier_ghz": CARRIER_GHZ}


class Recipe(NamedTuple):
    """The arguments that one setting gives to each stage."""

    channel: dict[str, Any]
    hardware: Hardware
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

    ``saved`` is the identity of the run that this one continues, if any. ``load`` runs the user's
    own functions, if the settings have any.
    """

    has_channels = True

    def __init__(
        self,
        settings: Settings,
        saved: Identity | None = None,
        default_users: int | None = PAPER_USERS,
        load: Loader | None = None,
    ) -> None:
        settings.refuse(["labels"], "needs problems of your own, or a set.")
        settings = dataclasses.replace(settings, swept=settings.swept | planar_antennas(settings))
        self._beams_per_slot = bool(settings.beams_per_slot)
        self._own = OwnCode(settings, load)
        self._figures = PowerFigures(**settings.given(*vars(USUAL_FIGURES)))
        self._seed = settings.seed
        self._noise_dbm = noise_dbm_of(settings)
        self._objective = objective_of(settings)
        defaults = {name: variable.default for name, variable in VARIABLES.items()}
        defaults["sic"] = default_sic(saved)
        name = objective_identity(self._objective)["objective"]
        if name in FAIR_OBJECTIVES:  # a minimum rate would hide every value under it
            defaults["min_rate"] = 0.0
        if self._noise_dbm is not None:
            defaults["snr_db"] = None
        self._model = _model(settings, self._own)
        digests = str((saved or {}).get("channels_sha256"))
        self.pools = {} if settings.channels is None else read_pools(settings, digests)
        if self.pools:
            users = min(pool.users for pool in self.pools.values())
            defaults |= {"users": min(users, default_users or users), "paths": None}
        if self._own.model is not None and not self._own.needs_paths():
            defaults["paths"] = None
        values = defaults | settings.swept
        if self.pools:
            values["antennas"] = [antennas for antennas, _ in self.pools]
        if self._own.precoders:
            values["precoder"] = None
        self._grid = make_grid(values)
        if self._own.precoders:
            self._grid["precoder"] = self._own.precoder_values()
        self.held_draws = next((pool.draws for pool in self.pools.values()), None)
        reading = next((pool.notes[0] for pool in self.pools.values()), "")
        default_draws = min(_DEFAULT_DRAWS, self.held_draws or _DEFAULT_DRAWS)
        self.draws = settings.count_draws(default_draws, self.held_draws, reading)
        self.points = [
            point | budget_and_noise(point, self._noise_dbm) | {"objective": name}
            for point in points_of(self._grid)
        ]
        self.recipes = [self._recipe(point) for point in self.points]
        check_grid(self._grid, settings, self.pools, self.points, self._objective, self._own)
        for label in self._own.precoders:
            self._check_precoder(label, settings)
        notes = grid_notes(self._grid, settings, self.pools, self.draws, self._own)
        self.notes = tuple(dict.fromkeys(notes))

    def _check_precoder(self, label: str, settings: Settings) -> None:
        """Refuse a precoder that would give two methods different links."""
        item = WorkItem([point["precoder"] for point in self.points].index(label), 0)
        channels = self.matrix(item.setting, 0)
        demands = self.recipes[item.setting].demands
        self._own.precoders[label].require_repeating(
            lambda: self._timed_link(item, channels, demands)[0].gains, settings
        )

    def identity(self) -> Identity:
        return {
            **grid_identity(self._grid),
            **objective_identity(self._objective),
            "seed": self._seed,
            "channel_model": self._model.get("model"),
            **{name: value for name, value in self._model.items() if name != "model"},
            "channels_sha256": " ".join(pool.digest for pool in self.pools.values()) or None,
            "noise_dbm": self._noise_dbm,
            **{
                name: mw
                for name, mw in vars(self._figures).items()
                if mw != vars(USUAL_FIGURES)[name]
            },
            **self._own.identity(),
            **({"beams_per_slot": True} if self._beams_per_slot else {}),
        }

    def widen(self, saved: Identity) -> Identity:
        wider = wider_sweeps(self._grid, saved)
        if "precoder" in wider:  # a function that only one of the studies has is no conflict
            code = self._own.identity()
            saved_code = {name: saved[name] for name in saved if name.startswith(CODE_OF)}
            wider |= {name: (code | saved_code)[name] for name in code.keys() ^ saved_code.keys()}
        # Rays have a digest for each array.
        old = str(saved.get("channels_sha256")).split()
        arrays = itertools.product(saved.get("antennas", ()), saved.get("planar", [None]))
        digests = dict(zip(arrays, old, strict=False))
        both = [(digests[size], pool) for size, pool in self.pools.items() if size in digests]
        if both and all(digest in (pool.digest, pool.exact_digest) for digest, pool in both):
            digests |= {size: pool.digest for size, pool in self.pools.items()}
            in_order = sorted(digests, key=lambda array: (array[0], array[1] or ""))
            wider["channels_sha256"] = " ".join(digests[size] for size in in_order)
        return wider

    def matrix(self, setting: int, draw: int) -> ComplexArray:
        """Return the antennas-by-users channels of one draw."""
        shape = self.recipes[setting].channel
        if self.pools:
            return self.pools[shape["antennas"], shape["planar"]].matrix(shape["users"], draw)
        if self._own.model is not None:
            return self._own.channels(self.points[setting], draw)
        return draw_channels(**shape, **self._model, seed=self._seed, draw=draw)

    def estimate(self, channels: ComplexArray | DrawnPaths, draw: int) -> EstimatedChannels:
        """Return a draw's channels with the error that this study gives them."""
        return EstimatedChannels(channels, self._seed, draw)

    @property
    def _has_paths(self) -> bool:
        """Whether a draw can stay a list of paths, from which a line lens is quicker to apply."""
        return not self.pools and self._own.model is None and self._grid["planar"] == [None]

    def warm_up(self) -> None:
        for function in self._own.functions:
            function.load()
        channels = draw_paths(4, 6, 0, 0, **self._model) if self._has_paths else draw_channels(4, 6)
        names = (self._grid[name] for name in ("front_end", "precoder", "grouping"))
        for front_end, precoder, grouping in itertools.product(*names):
            given = np.eye(4) if precoder in self._own.precoders else precoder
            timed_link(
                make_hardware(4, None, front_end), channels, Demands(1.0, 1.0), given, grouping
            )

    def close(self) -> None:
        for function in self._own.functions:
            function.close()

    def pose(self, items: Sequence[WorkItem]) -> Iterator[Posed]:
        # Stage by stage, since each one's code then stays in the processor's cache.
        for link, seconds, demands, true_gains in list(self._links(items)):
            known = {
                "channel_note": link.note,
                "rf_chains_used": link.rf_chains,
                "hardware_power_w": None if link._doubt else link.hardware_power,
                "grouping_s": seconds,
            }
            yield Posed(demands.problem(link), known, true_gains=true_gains)

    def downlink(self, item: WorkItem) -> tuple["Downlink", ComplexArray | None]:
        from noma_opt.schemes import Downlink  # a study of allocators never loads them

        asked: tuple[str, ...] = ("noise", "budget", "min_rate", "rf_chains", "sic_residual")
        asked += ("planar", "front_end", "phase_bits")
        point = self.points[item.setting]
        channels = self.matrix(item.setting, item.draw)
        given = {name: point[name] for name in asked}
        true_channels = None
        error_db = point["csi_error_db"]
        if error_db is not None:
            estimate = self.estimate(channels, item.draw)
            given["error_variance"] = estimate.error_variance(error_db)
            true_channels = estimate.true_channels(error_db)
        given["beams_per_slot"] = self._beams_per_slot
        if self._figures != USUAL_FIGURES:
            given["power_figures"] = self._figures
        return Downlink(channels, **given, objective=self._objective), true_channels

    def _links(self, items: Sequence[WorkItem]) -> Iterator[Linked]:
        """Yield each item's link. Neighbours share their channels, and their link, if they can."""
        runs = itertools.groupby(
            items, lambda item: (item.draw, self.recipes[item.setting].channel)
        )
        alike = [list(run) for _, run in runs]
        drawn = (self._channels(run[0].setting, run[0].draw) for run in alike)
        # Paths are small enough to make all at once, and matrices are not.
        for run, channels in zip(alike, list(drawn) if self._has_paths else drawn, strict=True):
            last_key = estimate = None
            for item in run:
                _, _, _, demands, key, error_db, target = self.recipes[item.setting]
                if error_db is not None:
                    estimate = estimate or self.estimate(channels, item.draw)
                    demands = demands.allowing_for(estimate.error_variance(error_db), target)
                if key != last_key:
                    given = estimate.channels if estimate else channels
                    link, seconds = self._timed_link(item, given, demands)
                    last_key = key
                true_gains = None
                if estimate and error_db is not None:
                    true_gains = estimate.true_gains(link, error_db)
                yield Linked(link, seconds, demands, true_gains)

    def _timed_link(
        self, item: WorkItem, channels: Channels, demands: Demands
    ) -> tuple[Link, float]:
        _, hardware, options, *_ = self.recipes[item.setting]
        if options["precoder"] not in self._own.precoders:
            return timed_link(hardware, channels, demands, **options)

        def build(weights: Any, grouping: Any) -> Link:
            return link_on(
                hardware, channels, weights, grouping=grouping, rf_chains=options["rf_chains"]
            )

        start = solver_clock()
        link = self._own.link(self.points[item.setting], item.draw, antenna_matrix(channels), build)
        return link, solver_clock() - start

    def _channels(self, setting: int, draw: int) -> ComplexArray | DrawnPaths:
        if not self._has_paths:
            return self.matrix(setting, draw)
        shape = self.recipes[setting].channel
        sizes = shape["antennas"], shape["users"]
        return draw_paths(*sizes, self._seed, draw, paths=shape["paths"], **self._model)

    def _recipe(self, point: Point) -> Recipe:
        channel, parts, link, asked = (
            {name: point[name] for name, item in VARIABLES.items() if item.stage == stage}
            for stage in ("channel", "hardware", "link", "demands")
        )
        hardware = make_hardware(
            point["antennas"], point["planar"], **parts, power_figures=self._figures
        )
        demands = Demands(point["noise"], point["budget"], **asked, objective=self._objective)
        tuning = link_depends_on(demands, point["precoder"], point["grouping"])
        if point["precoder"] in self._own.precoders:
            taken = self._own.precoders[point["precoder"]].given.values()
            tuning = [point.get(name) for name in taken]
        error = point["csi_error_db"], point["outage_target"]
        # The search judges each link with its margins.
        margins = error if point["outage_target"] and point["grouping"] == "search" else None
        key = (*parts.values(), *link.values(), tuning, margins)
        return Recipe(channel, hardware, link, demands, key, *error)


def _model(settings: Settings, own: OwnCode) -> dict[str, Any]:
    """Return the arguments of `draw_channels` that are not swept; none for the user's channels."""
    if settings.channels is not None:
        if settings.channel_model is not None:
            raise InputError("Give --channels or --channel-model, not both.")
        settings.refuse(("paths", "ring", *_PATH_LOSS), "is for a channel model, not --channels.")
        return {}
    settings.refuse(READER_SETTINGS, "needs --channels.")
    if own.model is not None:
        ours = ["ring", *_PATH_LOSS] + ["paths"] * ("paths" not in own.model.given)
        settings.refuse(ours, f"is not used by the channel model {own.model.function.label}.")
        return {"model": own.model.function.label}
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
