"""The variables that a study can sweep. Flags, settings, the grid, columns and labels follow."""

from typing import Any, NamedTuple

from noma_opt.support import choices, limits
from noma_opt.support.errors import check_choice, check_count, check_number


class Variable(NamedTuple):
    """One swept variable: a flag of ``compare``, a keyword of `run_study` and a column of rows."""

    name: str
    label: str  # for axes and titles
    unit: str
    # Who takes it as a keyword: `draw_channels` ("channel"), `timed_link` ("link") or `Demands`
    # ("demands"). A "power" variable sets the budget and the noise.
    stage: str
    default: Any
    help: str
    kind: type = str
    limits: tuple[float, float] = (0, 0)  # of a number
    choices: tuple[str, ...] = ()  # of a word

    @property
    def flag(self) -> str:
        """The name on the command line."""
        return "--" + self.name.replace("_", "-")

    def check(self, value: Any) -> Any:
        """Return one value in its plain type, or raise `InputError`."""
        low, high = self.limits
        if self.kind is int:
            return check_count(self.name, value, int(low), high)
        if self.kind is float:
            return check_number(self.name, value, low, high)
        return check_choice(self.name, value, self.choices)


_DECIBELS = (-limits.MAX_DECIBELS, limits.MAX_DECIBELS)

# The grid runs through them in this order, the last fastest. Saved rows name a setting by its place
# in the grid, so the order of those that are here must stay.
_DECLARED = (
    Variable(
        *("antennas", "antennas", "", "channel", choices.PAPER_ANTENNAS),
        "antennas of the base station's array, as in --antennas 64 (default 256, or the file's)",
        int,
        (1, limits.MAX_ANTENNAS),
    ),
    Variable(
        *("users", "users", "", "channel", choices.PAPER_USERS),
        "users served at once, as in --users 16 (default 32; with a file, compare takes at most 32 "
        "of its users and solve takes all)",
        int,
        (1, limits.MAX_USERS),
    ),
    Variable(
        *("paths", "paths", "", "channel", choices.PAPER_PATHS),
        "propagation paths of each user in the channel model, the line of sight included, as in "
        "--paths 1 (default 3)",
        int,
        (1, limits.MAX_PATHS),
    ),
    Variable(
        *("grouping", "grouping", "", "link", "strongest-beam"),
        "how users are put on beams: by strongest lens beam (the paper's, and the default), by "
        "channel correlation, or by a search, as in --grouping search",
        choices=choices.GROUPINGS,
    ),
    Variable(
        *("rf_chains", "RF chains", "", "link", None),
        "RF chains to use, as in --rf-chains 16 (default: one for each lens beam that is some "
        "user's strongest)",
        int,
        (1, limits.MAX_ANTENNAS),
    ),
    Variable(
        *("precoder", "precoder", "", "link", "strongest"),
        "zero-force each beam's strongest user (the default) or its principal direction (svd); "
        "mmse and mmse-svd regularise those two, as in --precoder svd",
        choices=choices.PRECODERS,
    ),
    Variable(
        *("snr_db", "SNR", "dB", "power", 20.0),
        "transmit power per user divided by the noise power, in dB, as in --snr-db 10 (default 20)",
        float,
        _DECIBELS,
    ),
    Variable(
        *("power_dbm", "transmit power", "dBm", "power", None),
        "total transmit power in dBm, in place of --snr-db, as in --power-dbm 30 --noise-dbm -90",
        float,
        _DECIBELS,
    ),
    Variable(
        *("min_rate", "minimum rate", "bit/s/Hz", "demands", 1.0),
        "the rate that every user must get, in bit/s/Hz, as in --min-rate 0.5 (default 1)",
        float,
        (0.0, limits.MAX_RATE),
    ),
    Variable(
        *("power_cap", "power cap", "mW", "demands", None),
        "the most power that one user may get, in mW, as in --power-cap 1.5 (default: no cap; "
        "under --snr-db all users share 32 mW)",
        float,
        (1e-30, 1e30),
    ),
    Variable(
        *("sic", "SIC rule", "", "demands", "assumed"),
        "the order of interference cancellation: by gain, with decoding taken for granted (the "
        "paper's, and the default), or the order that receivers can decode, as in --sic adaptive",
        choices=choices.SIC_RULES,
    ),
    Variable(
        *("sic_residual", "SIC residual", "", "demands", 0.0),
        "the share of each cancelled signal that is still heard, from 0 to 1, as in "
        "--sic-residual 0.01 (default 0)",
        float,
        (0.0, 1.0),
    ),
)
VARIABLES = {variable.name: variable for variable in _DECLARED}
