"""What the parts of a base station draw, and the paper's energy efficiency (eq54)."""

from dataclasses import dataclass, fields

from noma_opt.support.choices import PAPER_BUDGET_MW
from noma_opt.support.errors import check_count, check_number
from noma_opt.support.limits import MAX_MILLIWATTS

MILLIWATT = 1e-3  # in watts


@dataclass(frozen=True, kw_only=True)
class PowerFigures:
    """The milliwatts that each part of the hardware draws.

    A lens has one switch for each RF chain, and no phase shifter. The figure for a phase shifter
    is that of Dai, Wang, Peng and Chen (2019) for 4 bits, and the others are the paper's.
    """

    rf_chain_mw: float = 300.0
    switch_mw: float = 5.0
    phase_shifter_mw: float = 40.0
    baseband_mw: float = 200.0

    def __post_init__(self) -> None:
        for field in fields(self):
            checked = check_number(field.name, getattr(self, field.name), 0.0, MAX_MILLIWATTS)
            object.__setattr__(self, field.name, checked)
        check_number("rf_chain_mw plus baseband_mw", self.rf_chain_mw + self.baseband_mw, 1e-9)

    def watts(self, rf_chains: int, switches: int = 0, phase_shifters: int = 0) -> float:
        """Return what these parts and the baseband draw together."""
        milliwatts = rf_chains * self.rf_chain_mw + switches * self.switch_mw
        milliwatts += phase_shifters * self.phase_shifter_mw + self.baseband_mw
        return milliwatts * MILLIWATT


USUAL_FIGURES = PowerFigures()


def fixed_power(rf_chains: int) -> float:
    """Return the watts that the paper's hardware draws with this many RF chains."""
    chains = check_count("rf_chains", rf_chains)
    return USUAL_FIGURES.watts(chains, switches=chains)


def energy_efficiency(sum_rate: float, rf_chains: int, budget: float = PAPER_BUDGET_MW) -> float:
    """Return the energy efficiency of the paper's hardware (eq54).

    For any other hardware, use `Link.hardware_power`.

    Parameters
    ----------
    sum_rate : float
        In bit/s/Hz.
    rf_chains : int
    budget : float
        The transmit power in mW.

    Returns
    -------
    float
        In bit/s/Hz/W.
    """
    drawn = check_number("budget", budget, 0.0) * MILLIWATT + fixed_power(rf_chains)
    return check_number("sum_rate", sum_rate, 0.0) / drawn
