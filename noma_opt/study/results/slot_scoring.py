"""Audit a scheme's attempt, and make its row."""

import hashlib

import numpy as np

from noma_opt.schemes import Downlink, audit_slots, sum_capacity
from noma_opt.schemes.audit import SlotAudit, true_slot_rates
from noma_opt.study.plugins.attempt import Attempt
from noma_opt.study.results.rows import Row
from noma_opt.study.results.scoring import NO_ANSWER, achieved, claimed, delivered
from noma_opt.support.arrays import ComplexArray

_KEPT = 256  # capacities: those of a draw or more, whose rows are made together
_capacities: dict[bytes, float] = {}


def make_slot_row(
    shared: Row,
    label: str,
    downlink: Downlink,
    attempt: Attempt,
    true_channels: ComplexArray | None,
) -> Row:
    """Audit the slots. Every rate that the audit gives can be decoded, and nothing is moved."""
    row = claimed(shared, label, attempt)
    if attempt.slots is None:
        return row | NO_ANSWER
    audit = audit_slots(downlink, attempt.slots)
    if true_channels is not None:
        row |= delivered(true_slot_rates(downlink, true_channels, attempt.slots), downlink.min_rate)
    used = [slot for slot in attempt.slots if slot.share > 0]
    powers = (slot.share * (np.abs(slot.precoder) ** 2).sum(axis=0) for slot in used)
    return {
        **row,
        **achieved(audit, audit.hardware_power),
        "power": sum(powers, np.zeros(downlink.users)),
        "sic_valid": True,
        "decoded_sum_rate": audit.sum_rate,
        "decoded_min_rate": audit.min_user_rate,
        "decodes_floors": "min_rate" not in audit.violations,
        "rf_chains_used": audit.rf_chains,
        "hardware_power_w": audit.hardware_power,
        "slots_used": len(used),
        "sum_capacity": _capacity(downlink, audit),
    }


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
