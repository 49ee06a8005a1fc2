"""Energy efficiency (eq54), with the paper's hardware figures."""

from noma_opt.support.choices import PAPER_BUDGET_MW
from noma_opt.support.errors import check_count, check_number

_RF_CHAIN_MW = 300.0
_SWITCH_MW = 5.0
_BASEBAND_MW = 200.0
MILLIWATT = 1e-3  # in watts


def fixed_power(rf_chains: int) -> float:
    """Return the watts that the RF chains, their switches and the baseband draw."""
    chains = check_count("rf_chains", rf_chains) * (_RF_CHAIN_MW + _SWITCH_MW)
    return (chains + _BASEBAND_MW) * MILLIWATT


def energy_efficiency(sum_rate: float, rf_chains: int, budget: float = PAPER_BUDGET_MW) -> float:
    """Return bit/s/Hz per watt, for a sum rate in bit/s/Hz and a transmit power in mW."""
    drawn = check_number("budget", budget, 0.0) * MILLIWATT + fixed_power(rf_chains)
    return check_number("sum_rate", sum_rate, 0.0) / drawn
