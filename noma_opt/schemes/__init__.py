"""Whole schemes, which choose analog beams, precoders, groups, powers and slots."""

from noma_opt.schemes.audit import audit_slots
from noma_opt.schemes.capacity import sum_capacity
from noma_opt.schemes.downlink import Downlink
from noma_opt.schemes.noma import link_slot
from noma_opt.schemes.registry import get_scheme, list_schemes
from noma_opt.schemes.scheme import Scheme, Slot, Slots

__all__ = [
    "Downlink",
    "Scheme",
    "Slot",
    "Slots",
    "audit_slots",
    "get_scheme",
    "link_slot",
    "list_schemes",
    "sum_capacity",
]
