"""The sentences that stand under a table. Each is said once, however many settings it covers."""

from collections.abc import Iterator

import pandas as pd

from noma_opt.report.digits import count, two_digits
from noma_opt.report.overview import Overview
from noma_opt.study.store.manifest import Manifest
from noma_opt.study.summary.summary import MISSES_MIN_RATE, describe_faults

_CURE = '--sic adaptive (in Python, sic="adaptive") gives rates that can all be decoded.'
_VISIBLE = 5e-4  # bit/s/Hz: a smaller loss would not show in a table


def findings(study: Overview, settings: list[int], *, in_full: bool) -> list[str]:
    """Return what the numbers of these settings would hide.

    Unless ``in_full``, a method that only misses minimum rates is left to its mark and its outage.
    """
    rows = study.scored[study.scored["setting"].isin(settings)]
    notes = list(_hopeless(study, rows, settings))
    if study.track.rank_by:
        faults = study.faults.loc[settings].groupby("allocator", sort=False).sum()
        is_noted = faults.drop(columns=[] if in_full else [MISSES_MIN_RATE]).any(axis=1)
        for label, counts in faults[is_noted].iterrows():
            notes.append(f"{label}: {describe_faults(counts, study.noun)}.")
    noted = rows.loc[rows["channel_note"] != "", ["setting", "draw", "channel_note"]]
    remarks = noted.drop_duplicates()["channel_note"].value_counts()
    notes += [f"In {count(times, study.noun)}: {note}" for note, times in remarks.items()]
    return notes + unproved_note(study, settings)


def _hopeless(study: Overview, rows: pd.DataFrame, settings: list[int]) -> Iterator[str]:
    solvable = study.counts.loc[settings, "feasible_draws"]
    hopeless = list(solvable.index[solvable == 0])
    if not hopeless:
        return
    first, *others = hopeless
    where = ""
    if len(hopeless) < len(settings):
        where = f" at {study.words.describe(first, study.swept)}"
        where += f" or in {count(len(others), 'other setting')}" * bool(others)
    reasons = rows.loc[(rows["setting"] == first) & (rows["status"] == "infeasible"), "message"]
    reason = "".join(f" The first: {text}" for text in reasons.dropna()[:1])
    yield f"No {study.noun} is feasible{where}, so the outage is 100%.{reason}"


def unproved_note(study: Overview, settings: list[int]) -> list[str]:
    """Warn if ``global`` ran, but did not close its bound in some of these settings."""
    unproved = study.unproved[settings]
    unproved = unproved[unproved > 0]
    if unproved.empty:
        return []
    places = [study.words.describe(setting, study.swept) for setting in unproved.index]
    where = "; ".join(f"{n:,} at {place}" for place, n in zip(places, unproved, strict=True))
    where = f" ({where})" * (len(settings) > 1 and len(places) <= 8)
    gaps = ", and gaps are to the best answer found" * study.has_gaps
    return [
        f"The bound is not closed in {count(unproved.sum(), study.noun)}{where}. There global may "
        f"be under the optimum{gaps}."
    ]


def remarks(study: Overview, manifest: Manifest) -> list[str]:
    """Return what the track has to say of its methods."""
    labels = [label for label in study.allocators if label in manifest.newest]
    return study.track.remarks(study.scored, {x: manifest.version(x).name for x in labels})


def decoding_warning(study: Overview) -> list[str]:
    """Say what the best method that loses anything to decoding loses."""
    if "decoded_outage" not in study.layout.table:
        return []
    scored = study.scored
    valid = scored[scored["feasible"] & scored["sic"].ne("adaptive").fillna(True)]
    ranked = [(label, valid[valid["allocator"] == label]) for label in study.allocators]
    for label, own in ranked:
        if own.loc[own["sic_valid"].eq(False), "decoded_sum_rate"].hasnans:
            return [
                f"Some rates of {label} need a cancellation that cannot be decoded, so minimum "
                f"rates may be missed. These rows were saved without decoded rates. {_CURE}"
            ]
        if missed := own["decodes_floors"].eq(False).sum():
            feasible = count(study.counts["feasible_draws"].sum(), f"feasible {study.noun}")
            return [
                f"Once decoding is counted, the powers of {label} miss a minimum rate in "
                f"{missed:,} of the {feasible}. {_CURE}"
            ]
    for label, own in ranked:
        losses = {
            "lowest rate": own["min_user_rate"] - own["decoded_min_rate"],
            "sum rate": own["sum_rate"] - own["decoded_sum_rate"],
        }
        for what, lost in losses.items():
            if (loss := lost.astype(float).groupby(own["setting"]).mean().max()) >= _VISIBLE:
                return [
                    f"Once decoding is counted, the mean {what} of {label} falls by "
                    f"{'up to ' * bool(study.swept)}{two_digits(loss)} bit/s/Hz. {_CURE}"
                ]
    return []


def legend(study: Overview, shown: list[str]) -> list[str]:
    """Explain a table of these metrics, and its marks, in as few words as will do."""
    if not study.counts["feasible_draws"].any():
        return []
    metrics = [study.metrics[name] for name in shown]
    notes = [text.format(case=study.noun) for text in study.layout.legend]
    notes = notes or [" ".join(metric.meaning for metric in metrics)]
    units = {metric.unit: metric for metric in reversed(metrics) if metric.scale == "linear"}
    brief = [f"The {it.label} is in {unit}." for unit, it in units.items() if unit != "bit/s/Hz"]
    if any(metric.has_interval for metric in metrics) and study.counts["draws"].max() > 1:
        brief.append("± is a 95% interval.")
    if {"gap", "relative_gap"} & {*shown}:
        brief.append(f"The gap is to {study.gap_target}.")
    if "runtime_s" in shown and study.scored["runtime_s"].notna().any():
        brief.append("Times are medians.")
    if study.is_suite and not study.has_gaps:
        brief.append("Nothing here is proved: add global before you quote these figures.")
    notes.append(" ".join(brief))
    if study.flagged("invalid"):
        raw = " Raw: the mean of all its answers." * ("raw_sum_rate" in shown)
        notes.append(f"* Has no valid answer in some feasible {study.noun}s.{raw}")
    if study.flagged("repaired"):
        notes.append("+ Scored after its powers were moved to the nearest feasible point.")
    return list(filter(None, notes))
