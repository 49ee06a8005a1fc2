"""Where the channels of a reproduction come from, and the sizes that they allow."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

from noma_opt.radio.channel import draw_channels
from noma_opt.support.arrays import ComplexArray
from noma_opt.support.choices import PAPER_ANTENNAS, PAPER_USERS
from noma_opt.support.limits import MAX_USERS

# With the paper's 256 antennas few users share a beam, so the load is swept on a smaller array.
DENSE_ANTENNAS = 64


@dataclass(frozen=True, eq=False)
class Deployment:
    """``matrix(antennas, users, draw)`` gives the channels of a draw. A file has one size."""

    matrix: Callable[[int, int, int], ComplexArray]
    name: str  # completes "The paper's claims under ..."
    antennas: int = PAPER_ANTENNAS  # of the paper's figures
    dense_antennas: int = DENSE_ANTENNAS  # of the sweeps over load and RF chains
    most_users: int = MAX_USERS
    notes: tuple[str, ...] = ()  # how a file was read and scaled

    @property
    def users(self) -> int:
        """The paper's 32 users, or all that there are."""
        return min(PAPER_USERS, self.most_users)

    def user_counts(self, wanted: tuple[int, ...]) -> tuple[int, ...]:
        """Return the ``wanted`` counts; or as many, spread over the users that there are."""
        scale = min(1.0, self.most_users / max(wanted))
        return tuple(sorted({max(1, round(count * scale)) for count in wanted}))


def model_deployment(model: str, seed: int, antennas: int | None = None) -> Deployment:
    """Return the deployment of one of the channel models; ``antennas`` replaces both sizes."""
    matrix, name = functools.partial(_drawn, model, seed), f"the `{model}` channel model"
    return Deployment(matrix, name, antennas or PAPER_ANTENNAS, antennas or DENSE_ANTENNAS)


def _drawn(model: str, seed: int, antennas: int, users: int, draw: int) -> ComplexArray:
    return draw_channels(antennas, users, seed=seed, draw=draw, model=model)
