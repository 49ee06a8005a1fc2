"""How a race on subproblems names a solver at one tolerance."""

import re
from typing import NamedTuple

from noma_opt.report.digits import residual

_TOLERANCE = re.compile(r"[:,]solver_tolerance=(\d+\.?\d*(?:e-?\d+)?)$")


class Solver(NamedTuple):
    """An allocator's label, parted into its name and any tolerance."""

    name: str
    tolerance: str  # as it is shown, or empty

    @classmethod
    def of(cls, label: str) -> "Solver":
        """Read a label such as ``cvxpy-ecos:solver_tolerance=0.001``."""
        match = _TOLERANCE.search(label)
        if match is None:
            return cls(label, "")
        short = residual(float(match[1]))
        return cls(label[: match.start()], short if float(short) == float(match[1]) else match[1])

    def __str__(self) -> str:
        return f"{self.name} at {self.tolerance}" if self.tolerance else self.name
