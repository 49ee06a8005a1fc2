"""Sizes past which input is refused before anything is allocated, and the model's thresholds."""

MAX_ANTENNAS = 16_384
MAX_USERS = 2_048  # in one draw
MAX_SEARCH_USERS = 512  # the search over groupings grows with their cube
MAX_POWER_LIMITS = 2 * MAX_ANTENNAS
MAX_PHASE_BITS = 32
MAX_PATHS = 100  # of one user in a channel model
MAX_SETTINGS = 10_000  # points of a study's grid
MAX_DRAWS = 10_000_000
MAX_ROWS = 50_000_000  # draws x settings x allocators
MAX_JOBS = 512
MAX_DECODED_BYTES = 2**31  # of a channel file, at 16 bytes an entry
MAX_NESTED_ARRAYS = 2**20  # members of all the structs and cell arrays of a file
MAX_NESTING = 100  # levels
MAX_TEXT_BYTES = 2**29
MAX_TEXT_LINES = 2**20
MAX_TEXT_CELLS = 2**24
MAX_DECIBELS = 300.0
MAX_MILLIWATTS = 1e9  # of one part of the hardware
MAX_RATE = 1000.0  # bit/s/Hz; 2**rate overflows soon after
CSI_ERROR_DB = (-MAX_DECIBELS, 30.0)
OUTAGE_TARGET = (1e-12, 0.2)  # a larger one would hardly shrink the margins

RATE_TOLERANCE = 1e-6  # bit/s/Hz, by which a minimum rate may be missed
# Noise-to-gain ratios this close are a tie, so that a change of unit cannot reorder equal users.
TIE = 1e-12
# Of two users whose strengths are this close, the first counts as the stronger, in any unit.
SAME_STRENGTH = 1 + 1e-13
# Interference under this share of the noise, at full power, is round-off left by zero-forcing.
# Dropping it can only raise rates (by under 2e-12 bit/s/Hz), so upper bounds stay valid.
NEGLIGIBLE = 1e-12
# Of the budget. A larger miss is no solver's round-off, and moving it would hide a wrong answer.
LARGEST_REPAIR = 1e-3
# The literal objective of eq46 is about as large as the sum of the SINRs. Past this size, a
# solver's relative tolerance leaves the sum rate wrong by over 1e-3 bit/s/Hz.
LARGEST_LITERAL = 1e4
# In Algorithm 1, a user of less weight than this share of the mean is held near its last power.
LEAST_WEIGHT = 0.01
