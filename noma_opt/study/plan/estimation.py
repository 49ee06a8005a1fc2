"""Which studies can have a channel estimation error, and what their readers must know."""

from collections.abc import Iterator

from noma_opt.pairing.demands import check_outage_target
from noma_opt.study.plan.grid import Grid
from noma_opt.study.plan.settings import Settings
from noma_opt.study.plan.source import WARNING
from noma_opt.support.errors import InputError


def check_estimation(settings: Settings, grid: Grid) -> None:
    """Refuse an outage target wherever its promise would not hold."""
    if (target := grid["outage_target"][-1]) is None:
        return
    if settings.schemes is not None:
        raise InputError(
            "--outage-target is for allocators: a scheme chooses its own precoder, and has no "
            "margins. For NOMA with margins, give --allocators fast --sic adaptive."
        )
    for sic in grid["sic"]:
        check_outage_target(target, grid["csi_error_db"][0], sic)


def estimation_notes(grid: Grid) -> Iterator[str]:
    """Warn of an error that is probably a slip of the sign."""
    if (level := grid["csi_error_db"][-1] or 0.0) > 0:
        yield (
            f"{WARNING}At --csi-error-db {level:g} the error is stronger than the estimate. "
            f"For an error {level:g} dB under it, give {-level:g}."
        )
