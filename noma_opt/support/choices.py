"""Named choices and defaults that the library and the command lines share."""

CHANNEL_MODELS = ("paper", "unit-los")
PRECODERS = ("strongest", "svd", "mmse", "mmse-svd")
SIC_RULES = ("assumed", "adaptive")
OBJECTIVES = ("sum-rate", "max-min", "proportional-fair", "energy-efficiency")
GROUPINGS = ("strongest-beam", "correlation", "search")
POWER_POLICIES = ("common-scale", "equal", "water-filling")
TABLE_FORMATS = ("table", "csv", "json", "markdown", "latex")
ARRAY_AXES = ("x", "y", "z")

PAPER_ANTENNAS = 256
PAPER_USERS = 32
PAPER_PATHS = 3  # the line of sight and two scattered paths
PAPER_BUDGET_MW = 32.0
