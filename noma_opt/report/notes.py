"""The sentences that stand under a table."""

from collections import defaultdict
from typing import Any

import pandas as pd

from noma_opt.report.formats import count, number
from noma_opt.report.overview import Overview
from noma_opt.study.results.load import Results

CURE = '--sic adaptive (in Python, sic="adaptive") gives rates that can all be decoded.'


def setting_notes(results: Results, study: Overview) -> dict[int, list[str]]:
    """Return, for each setting, what its numbers alone would hide."""
    rows, noun = results.rows, study.noun
    notes: dict[int, list[str]] = defaultdict(list)
    for line in study.summary.itertuples():
        if line.note:
            notes[line.setting].append(f"{line.allocator}: {line.note.replace('draw', noun)}.")
    noted = rows.loc[rows["channel_note"].fillna("") != "", ["setting", "draw", "channel_note"]]
    for (setting, note), times in (
        noted.drop_duplicates().value_counts(["setting", "channel_note"]).items()
    ):
        notes[setting].append(f"In {count(times, noun)}: {note}")
    for setting, times in unproven(results).items():
        notes[setting].append(
            f"The bound is not closed in {count(times, noun)}, so every gap may be overstated."
        )
    saved = rows.groupby("setting")["draw"].nunique()
    reasons = rows[rows["status"] == "infeasible"].groupby("setting")["message"].first()
    for point in study.points.itertuples():
        said = notes[point.Index]
        if extra := saved.get(point.Index, point.draws) - point.draws:
            said.append(f"Left out, since some allocators lack them: {count(extra, noun)}.")
        if point.feasible_draws:
            said += _link_notes(point)
        else:
            reason = f" The first: {reasons[point.Index]}" if point.Index in reasons else ""
            said[:] = [f"No {noun} is feasible, so the outage is 100%.{reason}"]
    return notes


def unproven(results: Results) -> pd.Series:
    """Count, for each setting that has any, the problems whose bound was not closed."""
    rows = results.rows
    bounds = rows[rows["allocator"].isin(results.manifest.certifiers) & rows["problem_feasible"]]
    proven = (bounds["status"] == "optimal").groupby([bounds["setting"], bounds["draw"]]).any()
    counts = (~proven).groupby("setting").sum()
    return counts[counts > 0]


def _link_notes(point: Any) -> list[str]:
    if pd.isna(point.rf_chains_used) or pd.isna(point.grouping_s):
        return []
    return [
        f"Mean RF chains: {point.rf_chains_used:.4g}. Grouping and precoding, timed apart: "
        f"{milliseconds(point.grouping_s)} ms a draw."
    ]


def milliseconds(seconds: float) -> str:
    """Format a time in ms."""
    return number(seconds * 1e3, ".3f" if seconds < 0.01 else ".1f")


def undecoded(lines: pd.DataFrame) -> pd.Series:
    """Count each line's answers that pass the audit but miss a floor once decoding is counted."""
    return ((lines["decoded_outage"] - lines["outage"]) * lines["draws"]).round()


def decoding_warning(study: Overview, lines: pd.DataFrame) -> str:
    """Say what is lost to decoding, if anything is, by the first of these lines that loses it."""
    lines = lines[lines["sic"].astype(object).fillna("") != "adaptive"]
    for line in lines[undecoded(lines) > 0].assign(missed=undecoded).itertuples():
        return (
            f"Once decoding is counted, the powers of {line.allocator} miss a floor in "
            f"{line.missed:.0f} of the {count(line.feasible_draws, 'feasible ' + study.noun)}: the "
            f"assumed SIC order asks some users to cancel signals that they cannot decode. {CURE}"
        )
    passing = lines[(lines["passes_audit"] == 1) & (lines["sic_valid"] < 1)]
    for line in passing.itertuples():
        if pd.isna(line.decoded_sum_rate):
            return (
                f"In {1 - line.sic_valid:.0%} of the feasible draws, the rates of {line.allocator} "
                "need a cancellation that cannot be decoded, so floors may be missed. These rows "
                f"were saved without decoded rates. {CURE}"
            )
        if line.sum_rate - line.decoded_sum_rate >= 5e-4:
            return (
                f"Once decoding is counted, the sum rate of {line.allocator} is "
                f"{line.decoded_sum_rate:.3f}, not {line.sum_rate:.3f}. {CURE}"
            )
    return ""


def legend(study: Overview) -> list[str]:
    """Explain the columns and the marks that this study's tables have."""
    noun, summary = study.noun, study.summary
    label, unit = study.measure(study.focus)
    units = "Rates and gaps are in bit/s/Hz"
    if unit != "bit/s/Hz":
        units = f"Rates are in bit/s/Hz, and {label} and its gap in {unit}"
    gap = f" The gap is the certified upper bound less the {label}." * study.certified
    parts = [
        f"{units}: means over the feasible {noun}s, ± a 95% interval. A missing answer scores 0."
        f"{gap} Outage is the share of all {noun}s, feasible or not, without powers that meet "
        "every constraint. Iterations and time are medians.",
        f"* Fails on some feasible {noun}s, so it ranks last. Its means include the answers "
        "that fail." * bool((summary["passes_audit"] < 1).any()),
        "+ Scored after --repair moved its powers to the nearest feasible point."
        * bool(summary["repaired_draws"].any()),
        "A certificate covers the powers for the chosen grouping, not the grouping."
        * study.regrouped,
    ]
    return list(filter(None, parts))
