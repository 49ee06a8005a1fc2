"""The sentences that stand under a table. Each is said once, however many settings it covers."""

import re
from collections import Counter
from collections.abc import Iterator

import pandas as pd

from noma_opt.report.digits import count, two_digits
from noma_opt.report.overview import Overview
from noma_opt.report.subproblem_table import SOLVER_LEGEND, solver_notes
from noma_opt.study.results.load import Results
from noma_opt.support.choices import ALGORITHM_1

CURE = '--sic adaptive (in Python, sic="adaptive") gives rates that can all be decoded.'
DECODED_OUTAGE = (
    "Under assumed SIC, the decoded outage also counts the answers in which a user misses its "
    "minimum rate because a cancellation fails."
)
_VISIBLE = 5e-4  # bit/s/Hz: a smaller loss would not show in a table
_TRUE_RATES = (
    "True rates are those that can be decoded on the true channel, with the planned beams, powers "
    "and SIC order. User outage is the share of the users whose true rate is under their minimum, "
    "in the draws with an answer. Every other figure, and the ranking, is planned on the estimate."
)
_MARGINS = (
    "With an outage target, planned rates and bounds are those of gains with margins. Each user "
    "misses its planned rate with at most that probability."
)


def setting_notes(
    results: Results, study: Overview, groups: dict[int, list[int]]
) -> dict[int, list[str]]:
    """Return, for each group of settings, what its numbers alone would hide."""
    rows = results.rows
    noun = study.noun
    noted = rows.loc[rows["channel_note"].fillna("") != "", ["setting", "draw", "channel_note"]]
    noted = noted.drop_duplicates()
    saved = rows.groupby("setting")["draw"].nunique()
    reasons = rows[rows["status"] == "infeasible"].groupby("setting")["message"].first()

    def notes(settings: list[int]) -> Iterator[str]:
        points = study.points.loc[settings]
        hopeless = list(points.index[points["feasible_draws"] == 0])
        if hopeless:
            first = hopeless[0]
            some = len(hopeless) < len(settings)
            where = f" at {study.describe(first, study.swept)}" * some
            where += f" or in {count(len(hopeless) - 1, 'other setting')}" * (
                some and bool(hopeless[1:])
            )
            reason = f" The first: {reasons[first]}" if first in reasons else ""
            yield f"No {noun} is feasible{where}, so the outage is 100%.{reason}"
            if not some:
                return
        if study.has_subproblems:
            yield from solver_notes(study.feasible[study.feasible["setting"].isin(settings)])
        else:
            yield from _faults(study.summary[study.summary["setting"].isin(settings)], noun)
        own = noted.loc[noted["setting"].isin(settings), "channel_note"]
        yield from (f"In {count(n, noun)}: {note}" for note, n in own.value_counts().items())
        yield from study.bound_note(settings)
        extra = (saved.filter(settings) - points["draws"]).sum()
        if extra:
            yield f"Left out, since some allocators lack them: {count(int(extra), noun)}."
        if points[["rf_chains_used", "grouping_s"]].notna().all(axis=None):
            ends = dict.fromkeys(f"{x:.3g}" for x in points["rf_chains_used"].agg(["min", "max"]))
            yield (
                f"Mean RF chains: {' to '.join(ends)}. Grouping and precoding are not included in "
                f"the times. They took {two_digits(1e3 * points['grouping_s'].median())} ms a draw."
            )

    return {key: list(notes(settings)) for key, settings in groups.items()}


def _faults(lines: pd.DataFrame, noun: str) -> Iterator[str]:
    """Add up the counts in each allocator's ``note``."""
    for name, notes in lines.groupby("allocator", sort=False)["note"]:
        totals: Counter[str] = Counter()
        for fault, times in re.findall(r"(\w[^;]*) in (\d+) draw", ";".join(notes)):
            totals[fault] += int(times)
        if totals:
            yield f"{name}: {'; '.join(f'{x} in {count(n, noun)}' for x, n in totals.items())}."


def times_note(study: Overview) -> list[str]:
    """Give each allocator's median time over all settings, if any was timed."""
    times = study.feasible.groupby("allocator")["runtime_s"].median().dropna().sort_values()
    listed = ", ".join(f"{name} {two_digits(1e3 * time)}" for name, time in times.items())
    return [f"Median time (ms): {listed}."] * bool(listed)


def algorithm_1_note(results: Results, study: Overview) -> list[str]:
    """Name the allocators that run Algorithm 1, whatever their labels."""
    fingerprints = results.manifest.allocators
    labels = [name for name in study.allocators if fingerprints[name].split()[0] in ALGORITHM_1]
    if not labels:
        return []
    note = f"The paper's Algorithm 1: {', '.join(labels)}."
    return [note + " They differ only in how they solve its subproblem." * (len(labels) > 1)]


def undecoded(lines: pd.DataFrame) -> pd.Series:
    """Count each line's answers that pass the audit but miss a minimum rate once decoded."""
    return ((lines["decoded_outage"] - lines["outage"]) * lines["draws"]).round()


def hides_a_loss(lines: pd.DataFrame) -> bool:
    """Return whether decoding lowers a valid line's worst user, though no minimum rate shows it."""
    return bool((_worst_user_loss(lines[lines["passes_audit"] == 1]) >= _VISIBLE).any())


def _worst_user_loss(lines: pd.DataFrame) -> pd.Series:
    return lines["worst_user_rate"] - lines["decoded_worst_user_rate"]


def decoding_warning(study: Overview, lines: pd.DataFrame) -> list[str]:
    """Say what the best allocator that loses anything to decoding loses, in these lines."""
    if study.has_subproblems:  # no rates are reported
        return []
    lines = lines[lines["sic"].astype(object).fillna("") != "adaptive"]
    ranked = [(name, lines[lines["allocator"] == name]) for name in study.allocators]
    for name, own in ranked:
        missed = undecoded(own).sum()
        if missed:
            feasible = count(own["feasible_draws"].sum(), study.counted)
            return [
                f"Once decoding is counted, the powers of {name} miss a minimum rate in "
                f"{missed:,.0f} of the {feasible}: the assumed SIC order asks some users to cancel "
                f"signals that they cannot decode. {CURE}"
            ]
    for name, own in ranked:
        own = own[(own["passes_audit"] == 1) & (own["sic_valid"] < 1)]
        if own["decoded_sum_rate"].hasnans:
            return [
                f"Some rates of {name} need a cancellation that cannot be decoded, so minimum "
                f"rates may be missed. These rows were saved without decoded rates. {CURE}"
            ]
        loss = (own["sum_rate"] - own["decoded_sum_rate"]).max()
        lowest = _worst_user_loss(own).max()
        what, loss = ("lowest rate", lowest) if lowest >= _VISIBLE else ("sum rate", loss)
        if loss >= _VISIBLE:
            return [
                f"Once decoding is counted, the mean {what} of {name} falls by "
                f"{'up to ' * bool(study.swept)}{two_digits(loss)} bit/s/Hz. {CURE}"
            ]
    return []


def legend(study: Overview, *, sweep: bool = False) -> list[str]:
    """Explain the numbers and the marks of a sweep's tables, or of one setting's."""
    if study.feasible.empty:
        return []
    if study.has_subproblems:
        return SOLVER_LEGEND
    noun = study.noun
    (label, unit) = study.measure(study.focus)
    units = "Rates and gaps are in bit/s/Hz"
    if unit != "bit/s/Hz":
        units = f"Rates are in bit/s/Hz, and {label} and its gap in {unit}"
    outage = f"Outage is the share of all {noun}s without an answer that meets every constraint."
    if sweep:
        parts = [f"Means are ± a 95% interval; gaps are over the {study.counted}s. {outage}"]
    else:
        gap = f" The gap is to {study.gap_target()}." * study.has_gaps
        parts = [
            f"{units}: means over the {study.counted}s, ± a 95% interval. An answer that breaks a "
            "constraint counts with its own rate. A missing answer counts as 0."
            f"{gap} {outage} Iterations and times are medians."
        ]
    parts += [DECODED_OUTAGE] * study.assumes_decoding()
    parts += [_TRUE_RATES] * study.has_errors
    if study.points["outage_target"].notna().any():
        parts.append(_MARGINS)
    if study.has_schemes:
        parts.append(
            "Every draw counts, even one that no scheme serves. No method carries more than the "
            "sum capacity of the analog stage that a scheme used. That, and the RF chains, are "
            "means over the draws that the scheme answered."
        )
        return [*parts, *study.mark_notes(study.allocators)]
    certificate = "A certificate covers the powers for the chosen grouping, not the grouping."
    return [*parts, *study.mark_notes(study.allocators), *[certificate] * study.regrouped]


def paper_notes(study: Overview) -> list[str]:
    """Say what a reader of the paper needs for its table, and nothing about this program."""
    noun = study.noun
    draws = study.points["draws"]
    if study.is_sweep:
        over = f"{study.draws_text}; one in outage counts as 0"
    else:
        feasible = study.points.at[study.focus, "feasible_draws"]
        over = f"the {count(feasible, study.counted)} of {draws[study.focus]:,}"
        over = study.draws_text if study.has_schemes else over
        if "*" in "".join(study.marks.values()):
            over += ". An answer that breaks a constraint counts with its own rate"
            over += ". A missing answer counts as 0"
    interval = " ± 95% interval" * bool(draws.max() > 1)
    notes = [f"Mean{interval} over {over}."]
    if study.feasible.empty:
        return [f"No {noun} is feasible."]
    if study.has_gaps and not study.is_sweep:
        notes.append(f"The gap is to {study.gap_target([study.focus])}.")
        notes += study.bound_note([study.focus])
    if study.has_errors:
        notes.append("Planned rates are on the estimated channel, and true rates on the true one.")
    if study.assumes_decoding():
        notes.append(DECODED_OUTAGE)
    return notes + study.mark_notes(study.allocators)
