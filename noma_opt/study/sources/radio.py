"""The radio grid as a source: channels, then a link, then a problem, for every setting."""

import dataclasses
import itertools
from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from noma_opt.pairing.build import timed_link
from noma_opt.pairing.demands import Demands
from noma_opt.radio.channel import DrawnPaths, draw_channels
from noma_opt.radio.energy import USUAL_FIGURES, PowerFigures
from noma_opt.radio.estimation import EstimatedChannels
from noma_opt.radio.hardware import make_hardware
from noma_opt.radio.link import Link
from noma_opt.study.settings import Settings
from noma_opt.study.sources.cell import Cell
from noma_opt.study.sources.channels import Array, Pool
from noma_opt.study.sources.grid import (
    budget_and_noise,
    make_grid,
    noise_dbm_of,
    planar_antennas,
    points_of,
)
from noma_opt.study.sources.objective import described, objective_identity, objective_of
from noma_opt.study.sources.own_code import Loader, OwnCode
from noma_opt.study.sources.radio_checks import check_grid, grid_notes
from noma_opt.study.sources.source import Identity, Posed, Source, WorkItem
from noma_opt.study.variables import VARIABLES
from noma_opt.support.arrays import ComplexArray, FloatArray
from noma_opt.support.choices import FAIR_OBJECTIVES

if TYPE_CHECKING:
    from noma_opt.schemes import Downlink

_DEFAULT_DRAWS = 50
CELL_SETTINGS = (
    *(name for name in VARIABLES if name != "paths"),
    *("objective", "weights", "noise_dbm", "bandwidth_hz", "noise_figure_db"),
    *vars(USUAL_FIGURES),
)


class Linked(NamedTuple):
    """One item's link, the seconds that it took, what is asked of it, and any true gains."""

    link: Link
    seconds: float
    demands: Demands
    true_gains: FloatArray | None


class RadioGrid(Source):
    """A `Cell` for every swept setting, on channels that a subclass gives."""

    has_channels = True
    pools: Mapping[Array, Pool] = {}  # of a user's channels
    held_draws: int | None = None  # where the channels have only so many
    last_linked: Linked  # of the last item that was posed

    def __init__(self, settings: Settings, load: Loader | None = None) -> None:
        settings = dataclasses.replace(settings, swept=settings.swept | planar_antennas(settings))
        self._own = OwnCode(settings, load)
        self._figures = PowerFigures(**settings.given(*vars(USUAL_FIGURES)))
        self._seed = settings.seed
        self._noise_dbm = noise_dbm_of(settings)
        self._objective = objective_of(settings)
        shared = described(self._objective, "channels", in_milliwatts=True)
        shared["physical_units"] = is_physical = self._noise_dbm is not None
        shared["weights"] = objective_identity(self._objective)["weights"]
        follows = "snr_db" if is_physical else "power_dbm"
        self.axes = [name for name in VARIABLES if name != follows]
        defaults = {name: variable.default for name, variable in VARIABLES.items()}
        defaults |= {"sic": settings.usual_sic, follows: None}
        if shared["objective"] in FAIR_OBJECTIVES:  # a minimum rate would hide every value under it
            defaults["min_rate"] = 0.0
        values = self._open(settings, defaults)
        if self._own.precoders:
            values["precoder"] = None
        self._grid = make_grid(values)
        if self._own.precoders:
            self._grid["precoder"] = self._own.precoder_values()
        reading = next((pool.notes[0] for pool in self.pools.values()), "")
        default_draws = min(_DEFAULT_DRAWS, self.held_draws or _DEFAULT_DRAWS)
        self.draws = settings.count_draws(default_draws, self.held_draws, reading)
        self.points = [
            point | budget_and_noise(point, self._noise_dbm) | shared
            for point in points_of(self._grid)
        ]
        self.cells = [Cell(x, self._objective, self._figures, self._own) for x in self.points]
        check_grid(self._grid, settings, self.pools, self.points, self._objective, self._own)
        for label in self._own.precoders:
            self._check_precoder(label, settings)
        notes = grid_notes(self._grid, settings, self.pools, self.draws, self._own)
        self.notes = tuple(dict.fromkeys(notes))
        self._functions = self._own.identity()

    @abstractmethod
    def _open(self, settings: Settings, defaults: dict[str, Any]) -> dict[str, Any]:
        """Get the channels ready, and return the values of each variable."""

    @abstractmethod
    def matrix(self, setting: int, draw: int) -> ComplexArray:
        """Return the antennas-by-users channels of one draw."""

    def _channels(self, cases: Sequence[WorkItem]) -> Iterator[ComplexArray | DrawnPaths]:
        return (self.matrix(item.setting, item.draw) for item in cases)

    def _trial_channels(self) -> ComplexArray | DrawnPaths:
        return draw_channels(4, 6)

    def _check_precoder(self, label: str, settings: Settings) -> None:
        """Refuse a precoder that would give two methods different links."""
        setting = [point["precoder"] for point in self.points].index(label)
        channels = self.matrix(setting, 0)
        cell = self.cells[setting]
        self._own.precoders[label].require_repeating(
            lambda: cell.timed_link(channels, cell.demands(), 0)[0].gains, settings
        )

    def identity(self) -> Identity:
        usual = vars(USUAL_FIGURES)
        return {
            "source": "channels",
            **objective_identity(self._objective),
            "noise_dbm": self._noise_dbm,
            **{name: mw for name, mw in vars(self._figures).items() if mw != usual[name]},
            **self._functions,
        }

    def estimate(self, channels: ComplexArray | DrawnPaths, draw: int) -> EstimatedChannels:
        """Return a draw's channels with the error that this study gives them."""
        return EstimatedChannels(channels, self._seed, draw)

    def warm_up(self) -> None:
        for function in self._own.functions:
            function.load()
        channels = self._trial_channels()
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
        links = list(self._links(items))
        self.last_linked = links[-1]
        for link, seconds, demands, true_gains in links:
            known = {
                "channel_note": link.note,
                "rf_chains_used": link.rf_chains,
                "hardware_power_w": None if link._doubt else link.hardware_power,
                "grouping_s": seconds,
            }
            yield Posed(demands.problem(link), known, true_gains)

    def downlink(self, item: WorkItem, **rules: Any) -> tuple["Downlink", ComplexArray | None]:
        cell = self.cells[item.setting]
        channels = self.matrix(item.setting, item.draw)
        if cell.error_db is None:
            return cell.downlink(channels, None, **rules), None
        estimate = self.estimate(channels, item.draw)
        return cell.downlink(channels, estimate, **rules), estimate.true_channels(cell.error_db)

    def _links(self, items: Sequence[WorkItem]) -> Iterator[Linked]:
        """Yield each item's link. Neighbours share their channels, and their link, if they can."""
        runs = itertools.groupby(items, lambda item: (item.draw, self.cells[item.setting].channel))
        alike = [list(run) for _, run in runs]
        for run, channels in zip(alike, self._channels([run[0] for run in alike]), strict=True):
            last_key = estimate = None
            for item in run:
                cell = self.cells[item.setting]
                if cell.error_db is not None:
                    estimate = estimate or self.estimate(channels, item.draw)
                demands = cell.demands(estimate)
                if cell.link_key != last_key:
                    given = estimate.channels if estimate else channels
                    link, seconds = cell.timed_link(given, demands, item.draw)
                    last_key = cell.link_key
                true_gains = None
                if estimate and cell.error_db is not None:
                    true_gains = estimate.true_gains(link, cell.error_db)
                yield Linked(link, seconds, demands, true_gains)
