"""One solved problem as text."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from noma_opt.allocator import Status
from noma_opt.report.digits import count, number
from noma_opt.report.formats import Block, plain
from noma_opt.support.choices import ALGORITHM_1, PAPER_ITERATIONS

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
_NEGLIGIBLE = 1e-4  # for a multiplier times its constraint's size, in nats
_SLACK = 1e-3  # past which a constraint clearly does not bind
_SIC_LEGEND = (
    "A user cancels the signals of those behind it in its beam, so SIC position 0 cancels all the "
    "others. The {} rate is the rate at which every user that must cancel a signal can also "
    "decode it."
)
_MULTIPLIER_LEGEND = (
    "The multiplier is the Lagrange multiplier of the user's minimum rate: the larger it is, the "
    "more that minimum rate costs. It is 0 for a user who is above its minimum rate."
)


def render_solution(fields: Mapping[str, Any]) -> str:
    """Return the users' lines, beam by beam in SIC order, then the totals and the audit."""
    if "power" not in fields:
        return _outcome(fields) + "\n"
    shown = {**fields, **_without_round_off(fields)}
    columns = _columns(shown)
    header = [heading for heading, _ in columns.values()]
    lines = [
        [number(shown[name][user], form) for name, (_, form) in columns.items()]
        for user in np.lexsort((fields["sic_position"], fields["beam"]))
    ]
    legend = ["Indices count from 0, and rates are in bit/s/Hz."]
    if "gains" in fields:
        legend.append("Powers are in the unit of the noise.")
    if "sic_position" in columns:
        legend.append(_SIC_LEGEND.format("true" if "true_rate" in fields else "decoded"))
    if "multiplier" in columns:
        legend.append(_MULTIPLIER_LEGEND)
    notes = [*([] if "gains" in fields else _caveats(fields)), " ".join(legend)]
    table = Block(_outcome(fields), header, lines, list(_totals(shown)))
    return plain([table, Block("", [], [], notes)])


def _outcome(fields: Mapping[str, Any]) -> str:
    status = f"{fields['status']}."
    is_algorithm_1 = fields["allocator"].partition(":")[0] in ALGORITHM_1
    if is_algorithm_1 and fields["status"] == Status.ITERATION_LIMIT:  # its normal end
        whose = "the paper's " * (fields["iterations"] == PAPER_ITERATIONS)
        status = f"Stopped after {whose}{count(fields['iterations'], 'iteration')}."
    return f"{fields['allocator']}: {status} {fields['message']}".strip()


def _columns(fields: Mapping[str, Any]) -> dict[str, tuple[str, str]]:
    columns = dict(_COLUMNS)
    unwanted = ["multiplier"] if np.isnan(fields["multiplier"]).all() else []
    if "lens_beam" not in fields:
        unwanted.append("lens_beam")
    if "gains" in fields:
        columns["power"] = ("power", ".6g")  # its unit is the user's
        unwanted += ["beam"]
        if not fields["sic_position"].any():
            unwanted += ["sic_position", "decoded_rate"]
    if "true_rate" in fields:  # which is the decoded rate that matters
        columns["rate"] = ("planned rate", ".4f")
        columns["true_rate"] = ("true rate", ".4f")
        unwanted.append("decoded_rate")
    return {name: column for name, column in columns.items() if name not in unwanted}


def _without_round_off(fields: Mapping[str, Any]) -> dict[str, Any]:
    """Return the multipliers, with 0 for the round-off that is left on a slack constraint."""
    mu = fields["multiplier"]
    is_slack = fields["rate"] > fields["min_rate"] + _SLACK
    is_tiny = abs(mu) * fields["noise"] * 2 ** fields["rate"] < _NEGLIGIBLE
    lam = fields["budget_multiplier"]
    has_spare = fields["power"].sum() < (1 - _SLACK) * fields["budget"]
    return {
        "multiplier": np.where(is_slack & is_tiny, 0.0, mu),
        "budget_multiplier": 0.0 if has_spare and lam * fields["budget"] < _NEGLIGIBLE else lam,
    }


def _totals(fields: Mapping[str, Any]) -> Iterator[str]:
    label = fields["objective_label"]
    bound = fields["upper_bound"]
    broken = fields["violations"]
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
    lam = fields["budget_multiplier"]
    yield (
        f"Power {fields['power'].sum():.6g} of {fields['budget']:.6g}{unit}, "
        f"noise {fields['noise']:.4g}{unit}"
        + (f", budget multiplier {lam:.4g}." if math.isfinite(lam) else ".")
    )
    if "limit_load" in fields:
        load = fields["limit_load"]
        yield (
            f"Power limits: {np.count_nonzero(load > 1 - _SLACK)} of {len(load)} are reached, and "
            f"the fullest is at {load.max():.1%}."
        )
    if "gains" in fields:
        yield f"Audit: {'breaks ' + broken if broken else 'every constraint holds'}."
        return
    efficiency = fields["energy_efficiency"]
    yield f"Grouping {fields['grouping']}, {fields['rf_chains']} RF chains" + (
        f", {efficiency:.4g} bit/s/Hz/W." if math.isfinite(efficiency) else "."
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
