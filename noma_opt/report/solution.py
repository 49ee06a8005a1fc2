"""One solved problem as text."""

import math
from collections.abc import Mapping
from typing import Any

from noma_opt.files.solution import USER_FIELDS
from noma_opt.report.tables import Block, number, plain

_HEADER = ["user", "beam", "lens beam", "SIC position", "power (mW)", "rate", "multiplier"]
_FORMS = ("d", "d", "d", "d", ".6g", ".4f", ".4g")


def render_solution(fields: Mapping[str, Any]) -> str:
    """Return each user's line, then the totals and the audit."""
    outcome = f"{fields['allocator']}: {fields['status']}. {fields['message']}".strip()
    if "power" not in fields:
        return outcome + "\n"
    users = zip(*(fields[name] for name in USER_FIELDS), strict=True)
    lines = [
        [number(value, form) for value, form in zip(user, _FORMS, strict=True)] for user in users
    ]
    bound, broken = fields["upper_bound"], fields["violations"]
    notes = [
        f"Sum rate {fields['sum_rate']:.4f} bit/s/Hz"
        + (f", upper bound {bound:.4f}." if math.isfinite(bound) else "."),
        f"Power {fields['power'].sum():.6g} of {fields['budget']:.6g} mW, "
        f"noise {fields['noise']:.4g} mW, "
        f"budget multiplier {number(fields['budget_multiplier'], '.4g')}.",
        f"Audit: {'breaks ' + broken if broken else 'C1 to C3 hold'}; SIC is "
        f"{'' if fields['sic_valid'] else 'not '}decodable in every beam.",
    ]
    legend = "Indices count from 0. SIC position 0 is a beam's strongest user. Rates: bit/s/Hz."
    return plain([Block(outcome, _HEADER, lines, notes)], [legend])
