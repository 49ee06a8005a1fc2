"""Where the channels of a reproduction come from, and the sizes that they allow."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

from noma_opt.study.settings import make_settings
from noma_opt.study.sources.choice import make_source
from noma_opt.study.sources.radio import RadioGrid
from noma_opt.support.choices import PAPER_USERS
from noma_opt.support.errors import InputError, check_count
from noma_opt.support.limits import MAX_USERS

DRAWS = 100
# With the paper's 256 antennas few users share a beam, so the load is swept on a smaller array.
DENSE_ANTENNAS = 64
_LOADS = (8, 16, 24, 32, 40, 48)  # users
_CHAINS_A_USER = (0.5, 0.625, 0.75, 0.875, 1.0, 1.25)


class Setting(NamedTuple):
    """One cell. Without ``rf_chains``, each scheme takes as many as it does in the paper."""

    antennas: int
    users: int
    rf_chains: int | None = None


@dataclass(frozen=True, eq=False)
class Deployment:
    """``settings`` are those that all its studies share. A file has one size."""

    settings: Mapping[str, Any]
    name: str  # completes "The paper's claims under ..."
    antennas: int  # of the paper's figures
    dense_antennas: int  # of the sweeps over load and RF chains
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

    @property
    def sweeps(self) -> dict[str, list[Setting]]:
        """The settings of the fair comparison's plots, by the variable that is swept."""
        dense = self.dense_antennas
        users = self.users
        chains = sorted({min(max(round(share * users), 1), dense) for share in _CHAINS_A_USER})
        return {
            "users": [Setting(dense, count) for count in self.user_counts(_LOADS)],
            "rf_chains": [Setting(dense, users, count) for count in chains],
        }

    @property
    def judged(self) -> list[Setting]:
        """The settings that get verdicts: the paper's, a dense one, and one short of RF chains."""
        free = [Setting(antennas, self.users) for antennas in (self.antennas, self.dense_antennas)]
        limited = self.sweeps["rf_chains"]
        return list(dict.fromkeys([*free, limited[len(limited) // 3]]))

    @property
    def cells(self) -> list[Setting]:
        """Each setting of the fair comparison, once."""
        return list(dict.fromkeys(chain(*self.sweeps.values(), self.judged)))


def make_deployment(given: Mapping[str, Any]) -> Deployment:
    """Read a study's settings, of which None means the default. ``antennas`` sets both sizes."""
    asked = make_settings({**given, "draws": 1})
    source = make_source(asked)
    assert isinstance(source, RadioGrid)
    antennas = source.points[0]["antennas"]
    limit = source.held_draws
    reason = f"the channels hold {limit} draws"
    pool = source.pools.get((antennas, None))
    if pool is not None and limit is None and pool.users <= PAPER_USERS:
        limit = 1
        reason = f"every draw of all {pool.users} users is the same matrix"
    draws = min(DRAWS, limit or DRAWS) if given.get("draws") is None else given["draws"]
    if check_count("draws", draws, high=100_000) > (limit or draws):
        raise InputError(f"--draws is {draws}, but {reason}.")
    settings = {**given, "draws": draws, "seed": asked.seed}
    if pool is None:
        name = f"the `{asked.channel_model or 'paper'}` channel model"
        return Deployment(settings, name, antennas, given.get("antennas") or DENSE_ANTENNAS)
    name = f"the channels of `{Path(asked.channels).name}`"
    return Deployment(settings, name, antennas, antennas, pool.users, source.notes)
