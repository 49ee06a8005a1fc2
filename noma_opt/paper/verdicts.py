"""Judge the fair comparison. Each verdict follows the rule in `RULE`."""

import numpy as np
from scipy.stats import binomtest

from noma_opt.paper.deployment import Setting
from noma_opt.paper.estimates import Estimate, bootstrap, percentage
from noma_opt.paper.simulation import Simulation
from noma_opt.paper.studies import SCHEMES
from noma_opt.support.arrays import FloatArray

_TIE_PERCENT = 1.0
_LEVEL = 0.05
RULE = (
    "Rates and energy efficiencies are compared on the draws that both schemes can serve. They "
    f"*tie* if the whole interval is within {_TIE_PERCENT:g}%; otherwise the first is *higher* or "
    "*lower* if the interval leaves out 0. Outage is compared by a sign test at 5%."
)
_PAIRS = (
    ("noma", "beamspace-mimo"),
    ("noma", "beamspace-mimo-mmse"),
    ("noma", "oma"),
    ("noma", "fully-digital"),
    ("noma-search", "noma"),
    ("noma-search", "beamspace-mimo"),
    ("noma-search", "beamspace-mimo-mmse"),
    ("noma-search", "oma-search"),
)


def scheme_lines(run: Simulation, setting: Setting) -> list[tuple[str, str, str, str]]:
    """Return each scheme's sum rate where it serves everyone, its outage, and its RF chains."""
    lines = []
    for scheme in SCHEMES:
        rates = run.fair("sum_rate", setting, scheme)
        served = rates[~np.isnan(rates)]
        rate = bootstrap(float, served).show("") if len(served) else "serves no draw"
        chains = run.fair("rf_chains", setting, scheme).mean()
        lines.append((scheme, rate, percentage(np.isnan(rates)).show("%"), f"{chains:.1f}"))
    return lines


def verdicts(run: Simulation, setting: Setting) -> list[tuple[str, ...]]:
    """Return each pair of schemes, and how the first stands in sum rate, outage and efficiency."""
    return [
        (
            *pair,
            _lead(run, "sum_rate", setting, pair),
            _outage(run, setting, pair),
            _lead(run, "energy_efficiency", setting, pair),
        )
        for pair in _PAIRS
    ]


def unsettled_draws(run: Simulation) -> int:
    """Count the problems on which OMA's optimiser gave up."""
    return int(_pooled(run, "unsettled", SCHEMES).sum())


def _pooled(run: Simulation, quantity: str, schemes: tuple[str, ...]) -> FloatArray:
    cells = run.deployment.cells
    return np.concatenate([run.fair(quantity, cell, name) for cell in cells for name in schemes])


def oma_in_slots(run: Simulation) -> str:
    """Say how OMA's audited slots stand to the hopping sub-bands that the tables count."""
    hopping = _pooled(run, "sum_rate", ("oma", "oma-search"))
    audited = _pooled(run, "audited_sum_rate", ("oma", "oma-search"))
    both = ~np.isnan(hopping + audited)
    if not both.any():
        return ""
    lead = 100 * (audited[both].sum() / hopping[both].sum() - 1)
    return (
        f" As slots that pass the audit, which `--schemes oma` gives, its sum rate differs by "
        f"{lead:+z.1f}%. They exist for {both.sum():,} of the {np.isfinite(hopping).sum():,} "
        "problems that it serves."
    )


def judge_lead(lead: Estimate) -> str:
    """Judge a lead that is given in per cent."""
    if lead.low > -_TIE_PERCENT and lead.high < _TIE_PERCENT:
        return "tie"
    return "higher" if lead.low > 0 else "lower" if lead.high < 0 else "undecided"


def _lead(run: Simulation, quantity: str, setting: Setting, pair: tuple[str, str]) -> str:
    ours, theirs = (run.fair(quantity, setting, scheme) for scheme in pair)
    both = ~np.isnan(ours + theirs)
    if not both.any():
        return "no draw that both serve"
    lead = bootstrap(lambda a, b: 100 * (a / b - 1), ours[both], theirs[both])
    means = f"{ours[both].mean():.1f} against {theirs[both].mean():.1f}"
    return f"{judge_lead(lead)}: {means}, {lead.show('%')}"


def _outage(run: Simulation, setting: Setting, pair: tuple[str, str]) -> str:
    ours, theirs = (np.isnan(run.fair("sum_rate", setting, scheme)) for scheme in pair)
    only_ours = int((ours & ~theirs).sum())
    differ = int((ours != theirs).sum())
    verdict = "undecided" if differ else "same"
    if differ and binomtest(only_ours, differ).pvalue < _LEVEL:
        verdict = "higher" if 2 * only_ours > differ else "lower"
    return f"{verdict}: {100 * ours.mean():.1f}% against {100 * theirs.mean():.1f}%"
