"""One solved problem as text."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from noma_opt.report.digits import number
from noma_opt.report.formats import Block, plain

# Each field of a user, its heading and its format.
_COLUMNS = {
    "user": ("user", "d"),
    "beam": ("beam", "d"),
    "lens_beam": ("lens beam", "d"),
    "sic_position": ("SIC position", "d"),
    "power": ("power (mW)", ".6g"),
    "rate": ("rate", ".4f"),
    "decoded_rate": ("decoded rate", ".4f"),
    "multiplier": ("multiplier", ".4g"),
}
# Gain matrices have no beams to share, and their unit of power is the user's.
_LINK_COLUMNS = {name: _COLUMNS[name] for name in ("user", "power", "rate", "multiplier")}
_LINK_COLUMNS["power"] = ("power", ".6g")
# With an estimation error, the true rate is the decoded one that matters.
_TRUE_COLUMNS = {
    **{name: column for name, column in _COLUMNS.items() if name != "decoded_rate"},
    "rate": ("planned rate", ".4f"),
    "true_rate": ("true rate", ".4f"),
}
_LINK_LEGEND = "Users count from 0, rates are in bit/s/Hz, and powers are in the unit of the noise."
_LEGEND = (
    "Indices count from 0, and rates are in bit/s/Hz. A user cancels the signals of those behind "
    "it in its beam, so SIC position 0 cancels all the others. The {} rate is the rate at "
    "which every user that must cancel a signal can also decode it."
)


def render_solution(fields: Mapping[str, Any]) -> str:
    """Return the users' lines, beam by beam in SIC order, then the totals and the audit."""
    outcome = f"{fields['allocator']}: {fields['status']}. {fields['message']}".strip()
    if "power" not in fields:
        return outcome + "\n"
    columns = _LINK_COLUMNS if "gains" in fields else _COLUMNS
    if "true_rate" in fields:
        columns = _TRUE_COLUMNS
    header = [heading for heading, _ in columns.values()]
    lines = [
        [number(fields[name][user], form) for name, (_, form) in columns.items()]
        for user in np.lexsort((fields["sic_position"], fields["beam"]))
    ]
    legend = _LEGEND.format("true" if "true_rate" in fields else "decoded")
    notes = [_LINK_LEGEND] if "gains" in fields else [*_caveats(fields), legend]
    return plain([Block(outcome, header, lines, list(_totals(fields)))], notes)


def _totals(fields: Mapping[str, Any]) -> Iterator[str]:
    label, bound, broken = fields["objective_label"], fields["upper_bound"], fields["violations"]
    yield f"{label.capitalize()} {fields['value']:.4f} {fields['objective_unit']}" + (
        f", upper bound {bound:.4f}." if math.isfinite(bound) else "."
    )
    if label != "sum rate":
        yield f"Sum rate {fields['sum_rate']:.4f} bit/s/Hz."
    if "true_rate" in fields:
        target = fields.get("outage_target")
        margins = f", with margins for an outage target of {target:g}" if target else ""
        yield (
            f"That is planned on the estimate{margins}. With an error of "
            f"{fields['csi_error_db']:g} dB, the true sum rate is {fields['true_sum_rate']:.4f}, "
            f"and {fields['user_outage']:.1%} of the users are under their minimum rate."
        )
    unit = "" if "gains" in fields else " mW"
    yield (
        f"Power {fields['power'].sum():.6g} of {fields['budget']:.6g}{unit}, "
        f"noise {fields['noise']:.4g}{unit}, "
        f"budget multiplier {number(fields['budget_multiplier'], '.4g')}."
    )
    if "gains" in fields:
        yield f"Audit: {'breaks ' + broken if broken else 'every constraint holds'}."
        return
    yield (
        f"Grouping {fields['grouping']}, {fields['rf_chains']} RF chains, "
        f"{fields['energy_efficiency']:.4g} bit/s/Hz/W."
    )
    residual = f", with a residual of {fields['sic_residual']:g}" if fields["sic_residual"] else ""
    yield (
        f"Audit: {'breaks ' + broken if broken else 'C1 to C3 hold'}; SIC is "
        f"{'' if fields['sic_valid'] else 'not '}decodable in every beam "
        f"({fields['sic']} order{residual})."
    )


def _caveats(fields: Mapping[str, Any]) -> Iterator[str]:
    decoded = fields["decoded_rate"]
    if fields["sic"] == "assumed" and not fields["sic_valid"]:
        missed = not fields["decodes_floors"] and "C3" not in fields["violations"]
        yield (
            f"Warning: once decoding is counted, these powers miss the minimum rate of "
            f"{fields['min_rate']:g}: user {fields['user'][decoded.argmin()]} gets "
            f"{decoded.min():.4f}, and the sum rate is {decoded.sum():.4f}."
            if missed
            else f"Once decoding is counted, the sum rate is {decoded.sum():.4f}."
        ) + " Use --sic adaptive for powers that receivers can decode."
    if fields["grouping"] == "search" and math.isfinite(fields["upper_bound"]):
        yield (
            "The upper bound covers the powers for the grouping that the search chose, not the "
            "grouping: another one may do better."
        )
