"""What a study on channels refuses before it starts, and what it tells its reader."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from noma_opt.objectives import Objective
from noma_opt.pairing.demands import check_outage_target
from noma_opt.radio.link import require_unit_level
from noma_opt.radio.planar_fit import require_planar_fit
from noma_opt.study.settings import Settings
from noma_opt.study.sources.channels import Array, Pool, stated_shape
from noma_opt.study.sources.grid import Grid
from noma_opt.study.sources.own_code import OwnCode
from noma_opt.study.sources.source import Point
from noma_opt.support.errors import InputError, check_count
from noma_opt.support.limits import MAX_SEARCH_USERS

_NO_PATH_LOSS = 0.1  # a user's mean |h|^2; a metre of free space leaves far less
_THERMAL_MW = 1e-4  # a noise under this is a receiver's, and not a normalised one
_HIGHEST_SNR_DB = 60.0
_USELESS_ESTIMATE_DB = 10.0
_SAMPLED_USERS = 16
_SAMPLED_DRAWS = 4


def check_grid(
    grid: Grid,
    settings: Settings,
    pools: Mapping[Array, Pool],
    points: Sequence[Point],
    objective: Objective | str,
    own: OwnCode,
) -> None:
    """Refuse now what would otherwise stop the study at some later setting."""
    most = max(grid["users"])
    antennas = min(grid["antennas"])
    for pool in pools.values():
        if most > pool.users:
            raise InputError(
                f"--users is {most}, but the channels have only {pool.users} users. "
                f"{' '.join(pool.notes[:-1])} If the axes are in another order, give --axes."
            )
    if own.precoders and grid["grouping"] != ["strongest-beam"]:
        raise InputError(
            "Your own precoder fixes the beams, so --grouping does not apply. To choose the groups "
            "too, return the weights and each user's column."
        )
    if "search" in grid["grouping"]:
        check_count("The number of users for --grouping search", most, high=MAX_SEARCH_USERS)
    chains = grid["rf_chains"][-1] or 0
    if chains > antennas:
        raise InputError(f"--rf-chains is {chains}, but there are only {antennas} antennas.")
    if not isinstance(objective, str):
        try:
            for users in grid["users"]:
                objective.goal(users)
        except InputError as error:
            if not pools:
                raise
            raise InputError(
                f"{error} Give one for each user of a draw: those are --users of the file's "
                "users, in its order, and never one whose channel is always zero."
            ) from None
    _check_channels(grid, settings, pools, points, own)
    if not settings.given("front_end"):
        settings.refuse(
            ["phase_bits", "phase_shifter_mw"],
            "changes nothing behind a lens. Give --front-end phase-shifters or sub-connected, or "
            "--front-end lens to keep the lens.",
        )
    level = grid["csi_error_db"][0] or 0.0
    if level >= _USELESS_ESTIMATE_DB:  # probably a slip of the sign
        raise InputError(
            f"At --csi-error-db {level:g} the error is far stronger than the estimate. For an "
            f"error {level:g} dB under it, give --csi-error-db {-level:g}. To study so large "
            f"an error, sweep it with a smaller one, as in --csi-error-db 0 {level:g}."
        )
    target = grid["outage_target"][-1]
    if target is not None:
        for sic in grid["sic"]:
            check_outage_target(target, grid["csi_error_db"][0], sic)


def _check_channels(
    grid: Grid,
    settings: Settings,
    pools: Mapping[Array, Pool],
    points: Sequence[Point],
    own: OwnCode,
) -> None:
    """Refuse channels that do not repeat, or do not fit the array or the units."""
    level = max((pool.level for pool in pools.values()), default=float(settings.ring is None))
    if own.model is not None:
        own.model.require_repeating(lambda: own.channels(points[0], 0), settings)
        for shape in grid["planar"]:
            point = next(point for point in points if point["planar"] == shape)
            # One weak user may be a deep fade, so several draws are judged together.
            draws = range(min(_SAMPLED_DRAWS, -(-_SAMPLED_USERS // point["users"])))
            sample = np.hstack([own.channels(point, draw) for draw in draws])
            require_planar_fit(sample, stated_shape(settings, shape))
        level = float(np.mean(np.abs(sample) ** 2)) * len(sample)
        if "power_dbm" not in settings.swept:
            require_unit_level(sample, "--power-dbm and --noise-dbm in place of an SNR")
    snr_db = min(point["snr_db"] for point in points)
    is_physical = points[0]["noise"] < _THERMAL_MW or snr_db > _HIGHEST_SNR_DB
    if "power_dbm" in settings.swept and is_physical and level > _NO_PATH_LOSS:
        ring = (
            "" if pools or own.model else ", or the users' distances in metres, as in --ring 10 100"
        )
        raise InputError(
            "The channels have no path loss, so --power-dbm would reach the users undiminished, "
            f"at an SNR of {snr_db:.0f} dB. Give --snr-db in place of the power and the "
            f"noise{ring}."
        )


def grid_notes(
    grid: Grid,
    settings: Settings,
    pools: Mapping[Array, Pool],
    draws: int,
    own: OwnCode,
) -> Iterator[str]:
    """Yield what a reader of the results must know."""
    is_physical = "power_dbm" in settings.swept
    if own.model is not None:
        yield (
            f"{own.model.title} gives the channels as they are used: nothing scales them. In the "
            "paper's model, a user's mean |h|^2 is 1.2."
        )
    for index, pool in enumerate(pools.values()):
        # The file was read once, but its account names the planar array.
        yield from pool.notes[bool(index) and len(grid["planar"]) == 1 :]
        if pool.users in grid["users"] and not pool.draws and draws > 1:
            yield f"With all {pool.users} users, every draw is the same matrix."
    if len(grid["users"]) > 1 and not is_physical:
        yield "The SNR is per user and the budget fixed, so the noise falls as --users rises."
    has_array_gain = settings.ring is not None or (is_physical and bool(pools))
    if len(grid["antennas"]) > 1 and not has_array_gain and own.model is None:
        yield (
            "Steering vectors have unit norm, so more antennas separate the users better but "
            "add no array gain."
        )
    if settings.ring is not None:
        yield "The path loss is that at each antenna, so N antennas add an array gain of N."
