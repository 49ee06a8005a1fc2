"""Which metrics a race for rates shows in its tables and its report, and what it says of them."""

import pandas as pd

from noma_opt.study.tracks.metric import has_gaps
from noma_opt.study.tracks.rate_metrics import ONE_MEAN, RATE, has_errors, is_valid, true_or_planned
from noma_opt.study.tracks.track import Layout
from noma_opt.support.choices import LENS


def rate_layout(scored: pd.DataFrame, further: list[str]) -> Layout:
    """Return the layout of a race for rates, with ``further`` columns before the times."""
    gap = ["gap"] * has_gaps(scored)
    decoded = ["decoded_outage"] * _assumes_decoding(scored)
    legend = [f"Means are {ONE_MEAN} Rates are in {RATE}."]
    if has_errors(scored):
        legend.append("Rates and outage are those on the true channel.")
        if true_or_planned(scored, "objective_value", "true_objective_value")[
            scored["feasible"]
        ].hasnans:
            legend.append("The objective is the planned one, since these rows lack the true one.")
        table = ["objective_value", "outage", *decoded, "user_outage"]
        details = ["served_value", *gap, "true_sum_rate"]
    else:
        table = ["objective_value", *gap, "outage", *decoded]
        details = []
    if decoded and scored["objective"].eq("max-min").all():  # no minimum rate shows what is lost
        table.append("decoded_worst_user_rate")
    if (scored["answered"] & ~is_valid(scored) & scored["problem_feasible"]).any():
        table.append("raw_sum_rate")
    if not scored["objective_value"].equals(scored["sum_rate"]):
        details.append("sum_rate")
    if _varies_hardware(scored) and scored["objective"].ne("energy-efficiency").all():
        table.append("energy_efficiency")
    details += ["worst_user_rate"] * bool(scored["objective"].ne("max-min").all())
    details += ["decoded_sum_rate", "decoded_worst_user_rate", "sic_valid"] * bool(decoded)
    return Layout(
        # The time in the solver is the first to go where a table would pass 80 characters.
        table=[*table, *further, "runtime_s", *["solver_s"] * (len(table + further) <= 4)],
        details=[*details, "solver_s", "iterations", "rf_chains_used", "grouping_s"],
        sweep=["objective_value", "outage", *decoded, "runtime_s"],
        plots=["objective_value", "outage", "gap", "runtime_s"],
        trade_offs={"gap_vs_runtime": ("runtime_s", "gap")},
        legend=legend,
        account=list(_account(scored)),
    )


def _assumes_decoding(scored: pd.DataFrame) -> bool:
    """Return whether any of these rates take a cancellation for granted."""
    takes = scored["sic"].ne("adaptive").fillna(True) & ~scored["is_scheme"]
    has_links = scored["family"].notna() & scored["antennas"].isna()  # which cancel nothing
    return bool((takes & ~has_links).any())


def _varies_hardware(scored: pd.DataFrame) -> bool:
    """Return whether the RF chains, the grouping or the hardware are not the paper's."""
    return bool(
        scored["grouping"].isin(["search", "correlation"]).any()
        or scored["rf_chains"].notna().any()
        or scored["planar"].nunique(dropna=False) > 1
        or scored["front_end"].dropna().ne(LENS).any()
        or scored["is_scheme"].any()
    )


def _account(scored: pd.DataFrame) -> list[str]:
    sentences = []
    if has_errors(scored):
        sentences.append(
            "True rates are those that can be decoded on the true channel, with the planned beams, "
            "powers and SIC order. Gaps are those of the plans, on the estimate."
        )
    if scored["outage_target"].notna().any():
        sentences.append(
            "With an outage target, planned rates and bounds are those of gains with margins. Each "
            "user misses its planned rate with at most that probability."
        )
    return sentences
