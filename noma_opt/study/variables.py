"""The variables that a study can sweep. Flags, settings, the grid, columns and labels follow."""

from dataclasses import dataclass
from typing import Any

from noma_opt.study.options import Option
from noma_opt.support import choices, limits

_DECIBELS = (-limits.MAX_DECIBELS, limits.MAX_DECIBELS)


@dataclass(frozen=True, kw_only=True)
class Variable(Option):
    """A setting that takes several values, and is a column of the rows."""

    label: str  # for axes and titles
    unit: str = ""
    # Who takes it as a keyword: `draw_channels` ("channel"), `make_hardware` ("hardware"),
    # `timed_link` ("link") or `Demands` ("demands"). A "power" variable sets the budget and the
    # noise, and an "error" one concerns the true channel.
    stage: str
    default: Any = None  # rows from before the variable existed get this value too
    unset: str = "default"  # what tables call the value None


# The grid runs through them in this order, the last fastest.
_DECLARED = (
    Variable(
        name="antennas",
        label="antennas",
        stage="channel",
        default=choices.PAPER_ANTENNAS,
        help="antennas of the base station (default 256, or the file's)",
        kind=int,
        limits=(1, limits.MAX_ANTENNAS),
    ),
    Variable(
        name="users",
        label="users",
        stage="channel",
        default=choices.PAPER_USERS,
        help="users served at once (default 32; for solve, a whole file)",
        kind=int,
        limits=(1, limits.MAX_USERS),
    ),
    Variable(
        name="paths",
        label="paths",
        stage="channel",
        default=choices.PAPER_PATHS,
        help="a user's paths in the model, with the line of sight (default 3)",
        kind=int,
        limits=(1, limits.MAX_PATHS),
    ),
    Variable(
        name="grouping",
        label="grouping",
        stage="link",
        default="strongest-beam",
        help="how users are put on beams (default strongest-beam)",
        choices=choices.GROUPINGS,
    ),
    Variable(
        name="rf_chains",
        label="RF chains",
        stage="link",
        help="RF chains (default: one for each beam that is a user's strongest)",
        kind=int,
        limits=(1, limits.MAX_ANTENNAS),
    ),
    Variable(
        name="precoder",
        label="precoder",
        stage="link",
        default="strongest",
        help="strongest (default) zero-forces to each beam's strongest user, and svd to its main "
        "direction; mmse and mmse-svd are their regularised forms",
        choices=choices.PRECODERS,
        takes_function=True,
    ),
    Variable(
        name="snr_db",
        label="SNR",
        unit="dB",
        stage="power",
        default=20.0,
        help="transmit power per user divided by the noise power (default 20)",
        kind=float,
        limits=_DECIBELS,
        displaces=("power_dbm", "noise_dbm", "bandwidth_hz", "noise_figure_db"),
    ),
    Variable(
        name="power_dbm",
        label="transmit power",
        unit="dBm",
        stage="power",
        help="total transmit power, in place of --snr-db",
        kind=float,
        limits=_DECIBELS,
        displaces=("snr_db",),
    ),
    Variable(
        name="min_rate",
        label="minimum rate",
        unit="bit/s/Hz",
        stage="demands",
        default=1.0,
        help="bit/s/Hz for each user (default 1; 0 for a fair objective)",
        kind=float,
        limits=(0.0, limits.MAX_RATE),
    ),
    Variable(
        name="power_cap",
        label="power cap",
        unit="mW",
        stage="demands",
        help="the most power for one user, in mW or in the unit of --gains; with --snr-db, the "
        "budget for all users is 32 mW",
        kind=float,
        limits=(1e-30, 1e30),
    ),
    Variable(
        name="sic",
        label="SIC rule",
        stage="demands",
        default=choices.DEFAULT_SIC,
        help="cancel in an order that can be decoded (default), or in the paper's",
        choices=choices.SIC_RULES,
    ),
    Variable(
        name="sic_residual",
        label="SIC residual",
        stage="demands",
        default=0.0,
        help="the share of a cancelled signal that is still heard (default 0)",
        kind=float,
        limits=(0.0, 1.0),
    ),
    Variable(
        name="csi_error_db",
        label="CSI error",
        unit="dB",
        stage="error",
        help="treat the channels as estimates, whose error has this relative power, such as -20",
        kind=float,
        limits=limits.CSI_ERROR_DB,
        unset="none",
    ),
    Variable(
        name="outage_target",
        label="outage target",
        stage="error",
        help="plan with margins, so that under that error a user misses its planned rate with at "
        "most this probability",
        kind=float,
        limits=limits.OUTAGE_TARGET,
        unset="none",
    ),
    Variable(
        name="beam_limit",
        label="beam limit",
        stage="demands",
        help="the most power for each beam, as a multiple of an equal share of the budget",
        kind=float,
        limits=(1e-6, 1e6),
        unset="none",
    ),
    Variable(
        name="antenna_limit",
        label="antenna limit",
        stage="demands",
        help="the most power for each antenna, as a multiple of an equal share of the budget",
        kind=float,
        limits=(1e-6, 1e6),
        unset="none",
    ),
    Variable(
        name="planar",
        label="array",
        stage="channel",
        help="a planar array's rows and columns, such as 8x8, or the word line (the default)",
        metavar="ROWSxCOLUMNS",
        unset="line",
    ),
    Variable(
        name="front_end",
        label="front end",
        stage="hardware",
        default=choices.LENS,
        help="what lies between the RF chains and the antennas (default lens)",
        choices=choices.FRONT_ENDS,
    ),
    Variable(
        name="phase_bits",
        label="phase bits",
        stage="hardware",
        default=choices.PHASE_BITS,
        help="the resolution of the phase shifters (default 4)",
        kind=int,
        limits=(1, limits.MAX_PHASE_BITS),
    ),
)
VARIABLES = {variable.name: variable for variable in _DECLARED}
