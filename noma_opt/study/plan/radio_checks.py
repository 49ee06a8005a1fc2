"""What a study on channels refuses before it starts, and what it tells its reader."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from noma_opt.objectives import Objective
from noma_opt.pairing.demands import check_outage_target
from noma_opt.radio.link import require_unit_level
from noma_opt.study.plan.channels import Array, Pool
from noma_opt.study.plan.grid import Grid
from noma_opt.study.plan.own_code import OwnCode
from noma_opt.study.plan.settings import Settings
from noma_opt.study.plan.source import WARNING, Point
from noma_opt.support.choices import LENS
from noma_opt.support.errors import InputError, check_count
from noma_opt.support.limits import MAX_SEARCH_USERS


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
    if own.model is not None and "power_dbm" not in settings.swept:
        # One weak user may be a deep fade, so several draws are judged together.
        sample = np.hstack([own.channels(points[0], draw) for draw in range(1 + 3 // most)])
        require_unit_level(sample, "--power-dbm and --noise-dbm in place of an SNR")
    target = grid["outage_target"][-1]
    if target is not None:
        if settings.schemes is not None:
            raise InputError(
                "--outage-target is for allocators: a scheme chooses its own precoder, and has "
                "no margins. For NOMA with margins, give --allocators fast."
            )
        for sic in grid["sic"]:
            check_outage_target(target, grid["csi_error_db"][0], sic)


def grid_notes(
    grid: Grid,
    settings: Settings,
    pools: Mapping[Array, Pool],
    points: Sequence[Point],
    draws: int,
    own: OwnCode,
) -> Iterator[str]:
    """Yield what a reader of the results must know."""
    is_physical = "power_dbm" in settings.swept
    if grid["front_end"] == [LENS] and settings.given("phase_bits", "phase_shifter_mw"):
        yield (
            f"{WARNING}A lens has no phase shifters, so their bits and their power change nothing. "
            "Give --front-end phase-shifters or sub-connected."
        )
    if own.model is not None:
        yield (
            f"{own.model.title} gives the channels as they are used: nothing scales them. In the "
            "paper's model, a user's mean |h|^2 is 1.2."
        )
        if not own.repeats(points[0]):
            yield (
                f"{WARNING}{own.model.title} gives other channels when it is asked for the same "
                "draw again, so the methods are not compared on the same channels. Take its "
                "random numbers from a parameter called rng."
            )
        if grid["planar"] != [None] and "planar" not in own.model.given:
            yield (
                f"{WARNING}{own.model.title} has no parameter called planar, so it is not told the "
                "array's shape. Check that its channels are those of that array."
            )
    level = grid["csi_error_db"][-1] or 0.0
    if level > 0:  # probably a slip of the sign
        yield (
            f"{WARNING}At --csi-error-db {level:g} the error is stronger than the estimate. "
            f"For an error {level:g} dB under it, give {-level:g}."
        )
    for index, pool in enumerate(pools.values()):
        # The file was read once, but its account names the planar array.
        yield from pool.notes[bool(index) and len(grid["planar"]) == 1 :]
        if pool.users in grid["users"] and not pool.draws and draws > 1:
            yield f"With all {pool.users} users, every draw is the same matrix."
    if len(grid["users"]) > 1 and not is_physical:
        yield "The SNR is per user and the budget fixed, so the noise falls as --users rises."
    if len(grid["antennas"]) > 1 and settings.ring is None and own.model is None:
        yield (
            "Steering vectors have unit norm, so more antennas separate the users better but "
            "add no array gain."
        )
    if settings.ring is not None:
        yield (
            "With --ring, the path loss is that at each antenna, so N antennas add an array "
            "gain of N. Rays from a file get none."
        )
    if is_physical and not pools and settings.ring is None and own.model is None:
        snr_db = max(point["snr_db"] for point in points)
        yield (
            f"{WARNING}The channel model has no path loss, so --power-dbm reaches the users "
            f"undiminished, at an SNR of {snr_db:.0f} dB. Give their distances in metres, as "
            "in --ring 10 100, or use --snr-db."
        )
