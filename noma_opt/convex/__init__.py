"""The paper's problem in CVXPY, in the paper's symbols.

`PowerModel` has the powers and their constraints, and is the start of any convex method.
`Subproblem` is eq46, printed as (43), which each iteration of Algorithm 1 solves.
"""

from noma_opt.convex.power_model import PowerModel
from noma_opt.convex.subproblem import Subproblem

__all__ = ["PowerModel", "Subproblem"]
