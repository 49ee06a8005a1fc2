"""One setting of the radio grid. It gives both the problem and the downlink of any channels."""

from typing import TYPE_CHECKING, Any

from noma_opt.objectives import Objective
from noma_opt.pairing.build import link_depends_on, timed_link
from noma_opt.pairing.demands import Demands
from noma_opt.radio.energy import PowerFigures
from noma_opt.radio.estimation import EstimatedChannels
from noma_opt.radio.hardware import make_hardware
from noma_opt.radio.lens import Channels, antenna_matrix
from noma_opt.radio.link import Link, link_on
from noma_opt.study.sources.own_code import OwnCode
from noma_opt.study.sources.source import Point
from noma_opt.study.variables import VARIABLES
from noma_opt.support.arrays import ComplexArray
from noma_opt.support.compiled import solver_clock

if TYPE_CHECKING:
    from noma_opt.schemes import Downlink

# They shape the link that an allocator is given. A scheme chooses them itself.
LINK_VARIABLES = ("grouping", "precoder", "sic")


class Cell:
    """The hardware, the RF chains and the demands. Each variable goes to the stage that it names.

    Cells with the same ``channel`` and ``link_key`` have the same link in every draw.
    """

    def __init__(
        self, point: Point, objective: Objective | str, figures: PowerFigures, own: OwnCode
    ) -> None:
        self.point = point
        self.channel, parts, self._linking, asked = (
            {name: point[name] for name, variable in VARIABLES.items() if variable.stage == stage}
            for stage in ("channel", "hardware", "link", "demands")
        )
        self._parts: dict[str, Any] = parts | {"planar": point["planar"], "power_figures": figures}
        self._asked = asked | {"noise": point["noise"], "budget": point["budget"]}
        self._asked["objective"] = objective
        self._hardware = make_hardware(point["antennas"], **self._parts)
        self._demands = Demands(**self._asked)
        self._own = own
        self.error_db = point["csi_error_db"]
        self.link_key = (*parts.values(), *self._linking.values(), self._tuning())

    def _tuning(self) -> Any:
        """Return what else the link depends on."""
        point = self.point
        if point["precoder"] in self._own.precoders:
            taken = self._own.precoders[point["precoder"]].given.values()
            return [point.get(name) for name in taken]
        tuning = link_depends_on(self._demands, point["precoder"], point["grouping"])
        if point["outage_target"] and point["grouping"] == "search":  # it counts the margins
            return tuning, self.error_db, point["outage_target"]
        return tuning

    def demands(self, estimate: EstimatedChannels | None = None) -> Demands:
        """Return what is asked of a link, with any margins for the error of its estimate."""
        if estimate is None or self.error_db is None:
            return self._demands
        variance = estimate.error_variance(self.error_db)
        return self._demands.allowing_for(variance, self.point["outage_target"])

    def timed_link(self, channels: Channels, demands: Demands, draw: int) -> tuple[Link, float]:
        """Return the link on these channels, and the seconds that it took."""
        if self.point["precoder"] not in self._own.precoders:
            return timed_link(self._hardware, channels, demands, **self._linking)

        def build(weights: Any, grouping: Any) -> Link:
            chains = self.point["rf_chains"]
            return link_on(self._hardware, channels, weights, grouping=grouping, rf_chains=chains)

        start = solver_clock()
        link = self._own.link(self.point, draw, antenna_matrix(channels), build)
        return link, solver_clock() - start

    def downlink(
        self, channels: ComplexArray, estimate: EstimatedChannels | None, **rules: Any
    ) -> "Downlink":
        """Return what a scheme is given. A variable that `Downlink` does not take is an error."""
        from noma_opt.schemes import Downlink  # a study of allocators never loads them

        given = self._parts | self._linking | self._asked | rules
        if estimate is not None:
            given["error_variance"] = estimate.error_variance(self.error_db)
        used = {k: v for k, v in given.items() if v is not None and k not in LINK_VARIABLES}
        return Downlink(channels, **used)
