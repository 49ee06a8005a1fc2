"""The ``wmmse`` allocator."""

from .kkt import KktNewton


class Wmmse(KktNewton):
    """WMMSE (Shi et al., 2011) as papers run it: from full power, for up to 100 iterations.

    With separate links and only caps, Algorithm 1's step is WMMSE's, so this is the same code. A
    budget that binds, minimum rates and shared beams enter each step as they do in Algorithm 1.
    The tolerance is small because a link that has faded out can take many flat steps to return.
    """

    handled_objectives = ("sum-rate",)
    starts_at_full_power = True

    def __init__(
        self, max_iterations: int = 100, tolerance: float = 1e-12, trace: bool = False
    ) -> None:
        super().__init__(max_iterations, tolerance, trace)
