"""Named choices and defaults that the library and the command lines share."""

CHANNEL_MODELS = ("paper", "unit-los")
PRECODERS = ("strongest", "svd", "mmse", "mmse-svd")
SIC_RULES = ("assumed", "adaptive")
DEFAULT_SIC = "adaptive"
OBJECTIVES = ("sum-rate", "max-min", "proportional-fair", "energy-efficiency")
FAIR_OBJECTIVES = ("max-min", "proportional-fair")
# The allocators that run Algorithm 1, and differ only in how they solve its subproblem.
ALGORITHM_1 = ("kkt-newton", "kkt-bisection", "cvxpy-clarabel", "cvxpy-ecos", "cvxpy-scs", "cvxpy")
PAPER_ITERATIONS = 20
ALGORITHM_1_OBJECTIVES = ("sum-rate", "energy-efficiency")
GROUPINGS = ("strongest-beam", "correlation", "search")
LENS = "lens"
FRONT_ENDS = (LENS, "phase-shifters", "sub-connected")
PHASE_BITS = 4
POWER_POLICIES = ("common-scale", "equal", "water-filling")
TABLE_FORMATS = ("table", "csv", "json", "markdown", "latex")
ARRAY_AXES = ("x", "y", "z")

PAPER_ANTENNAS = 256
PAPER_USERS = 32
PAPER_PATHS = 3  # the line of sight and two scattered paths
PAPER_BUDGET_MW = 32.0

# What settles the reading of a user's file.
ANGLE_UNITS = ("degrees", "radians")
ELEVATION_ORIGINS = ("horizon", "zenith")
MILLIWATTS = {"nW": 1e-6, "uW": 1e-3, "mW": 1.0, "W": 1e3, "kW": 1e6}
POWER_UNITS = ("same", "share", "cap-share", *MILLIWATTS, "dBm", "dBW")
POWER_AXES = ("draws,users", "users,draws")
