"""Where NOMA meets its rivals on equal terms: the same floors, and optimised powers."""

from typing import NamedTuple

from noma_opt.paper.deployment import Deployment

FLOOR = 1.0  # bit/s/Hz, as in the paper's figure 8
FLOOR_SNR_DB = 20
SCHEMES = (
    "noma-search",
    "noma",
    "beamspace-mimo",
    "beamspace-mimo-mmse",
    "oma-search",
    "oma",
    "fully-digital",
)
_LOADS = (8, 16, 24, 32, 40, 48)  # users
_CHAINS_A_USER = (0.5, 0.625, 0.75, 0.875, 1.0, 1.25)


class Setting(NamedTuple):
    """One cell. Without ``rf_chains``, each scheme takes as many as it does in the paper."""

    antennas: int
    users: int
    rf_chains: int | None = None


class Sweeps(NamedTuple):
    """The settings of the two plots, and those that get verdicts."""

    users: tuple[Setting, ...]
    rf_chains: tuple[Setting, ...]
    judged: tuple[Setting, ...]

    @property
    def settings(self) -> list[Setting]:
        """Each setting once."""
        return list(dict.fromkeys(self.users + self.rf_chains + self.judged))


def plan_sweeps(deployment: Deployment) -> Sweeps:
    """Return the settings that a deployment's channels allow."""
    dense, users = deployment.dense_antennas, deployment.users
    chains = sorted({min(max(round(share * users), 1), dense) for share in _CHAINS_A_USER})
    scarce = Setting(dense, users, chains[len(chains) // 3])
    return Sweeps(
        tuple(Setting(dense, count) for count in deployment.user_counts(_LOADS)),
        tuple(Setting(dense, users, count) for count in chains),
        tuple(dict.fromkeys([Setting(deployment.antennas, users), Setting(dense, users), scarce])),
    )
