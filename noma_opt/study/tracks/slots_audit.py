"""Judge a scheme's slots. Every rate that the audit gives can be decoded, and nothing is moved."""

import hashlib

import numpy as np

from noma_opt.audit import objective_values
from noma_opt.schemes import Downlink, Slot, audit_slots, sum_capacity
from noma_opt.schemes.audit import SlotAudit, true_slot_rates
from noma_opt.schemes.scheme import mean_power
from noma_opt.study.tracks.powers_audit import delivered, shares
from noma_opt.study.tracks.track import Case, Row

_KEPT = 256  # capacities: those of a draw or more, whose rows are made together
_capacities: dict[bytes, float] = {}


def judge_slots(case: Case, slots: list[Slot]) -> Row:
    """Return what one answer achieves."""
    downlink = case.task
    audit = audit_slots(downlink, slots)
    used = [slot for slot in slots if slot.share > 0]
    row = {
        **shares(audit.rates, audit.total_power, audit.hardware_power),
        **dict.fromkeys(("sum_rate", "raw_sum_rate", "decoded_sum_rate"), audit.sum_rate),
        **dict.fromkeys(("min_user_rate", "decoded_min_rate"), audit.min_user_rate),
        "objective_value": audit.value,
        "total_power": audit.total_power,
        "feasible": not audit.violations,
        "violations": " ".join(audit.violations),
        "rates": audit.rates,
        "power": mean_power(used, downlink.users),
        "sic_valid": True,
        "decodes_floors": "min_rate" not in audit.violations,
        "rf_chains_used": audit.rf_chains,
        "hardware_power_w": audit.hardware_power,
        "slots_used": len(used),
        "sum_capacity": _capacity(downlink, audit),
    }
    if case.truth is not None:
        rates = true_slot_rates(downlink, case.truth, slots)
        objective = downlink.demands.objective_for(audit.hardware_power)
        (value,) = objective_values(objective, rates[None], np.array([[audit.total_power]]))
        row |= delivered(rates, downlink.min_rate, value)
    return row


def _capacity(downlink: Downlink, audit: SlotAudit) -> float:
    """Return the sum capacity of the analog stage, which other schemes and settings often share."""
    if not audit.rf_chains:
        return 0.0
    channels = audit.equivalent_channels(downlink.scaled_channels)
    key = hashlib.sha256(repr(channels.shape).encode() + channels.tobytes()).digest()
    if key not in _capacities:
        if len(_capacities) >= _KEPT:
            del _capacities[next(iter(_capacities))]
        _capacities[key] = sum_capacity(channels, noise=1.0, budget=1.0)
    return _capacities[key]
