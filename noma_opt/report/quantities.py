"""What is plotted and tabulated against a swept variable."""

import math
from typing import NamedTuple

import pandas as pd

from noma_opt.report.overview import Overview, axis_label
from noma_opt.study.results.analysis import means_by_setting


class Quantity(NamedTuple):
    """Means and intervals by setting and allocator, and how to show them."""

    label: str
    caption: str
    means: pd.DataFrame
    scale: str = "linear"  # or "gap", "outage", "share", "count", "residual" or "time"
    reference: tuple[str, pd.Series] | None = None  # a curve's name, and its value by setting
    on_page: bool = True  # not if it only mirrors another
    planned: pd.DataFrame | None = None  # the means on the estimate, where these are true ones


def sweep_quantities(study: Overview) -> dict[str, Quantity]:
    """Return the quantities by the start of their file names, with the objective first."""
    if study.has_subproblems:
        return _of_subproblems(study)
    scored = study.scored
    noun = study.noun
    passes = study.scored["feasible"]
    infeasible = study.points["infeasible_draws"] / study.points["draws"]

    def mean(label: str, unit: str, column: str) -> Quantity:
        label = study.planned(label) if not column.startswith("true") else label
        # Over the feasible draws alone, each point would average other channels than the next.
        return Quantity(
            f"{axis_label(label, unit)},\noutage counted as 0",
            f"Mean {label} over all {noun}s; an outage counts as 0.",
            means_by_setting(scored, scored[column].where(passes, 0.0)),
        )

    def reference(name: str, level: pd.Series) -> tuple[str, pd.Series] | None:
        return None if study.has_schemes else (name, level)

    def outage(label: str, caption: str, missed: pd.Series) -> Quantity:
        means = means_by_setting(scored, missed)
        return Quantity(label, caption, means, "outage", reference("infeasible", infeasible))

    measure = study.measure(study.focus)
    found = {measure.label.replace(" ", "_"): mean(*measure, "objective_value")}
    if study.has_errors:
        planned = mean("sum rate", "bit/s/Hz", "sum_rate").means
        true = mean("true sum rate", "bit/s/Hz", "true_sum_rate")
        found["true_sum_rate"] = true._replace(planned=planned)
        shares = study.feasible["user_outage"]
        if shares.notna().any():
            found["user_outage"] = Quantity(
                "Users under their minimum\nrate on the true channel",
                f"Mean share of the users, over the {study.counted}s with an answer.",
                means_by_setting(study.feasible, shares).clip(0.0, 1.0),
                "outage",
            )
    caption = f"Share of all {noun}s without powers that meet every constraint."
    found["outage"] = outage("Outage probability", caption, ~passes)
    if study.assumes_decoding() and study.summary["decoded_outage"].notna().all():
        missed = ~(passes & scored["decodes_floors"].eq(True))
        caption = "Outage, with the minimum rates that are missed once decoding is counted."
        found["decoded_outage"] = outage("Decoded outage", caption, missed)
    if not study.feasible.empty:
        losses = means_by_setting(study.feasible, study.feasible["loss"])
        caption = f"Mean gap over the {study.counted}s"
        caption += ", which can differ from point to point" * (not study.has_schemes) + "."
        found["gap"] = Quantity(study.gap_label(), caption, losses, "gap")
    if "sum_rate" not in found:
        found["sum_rate"] = mean("sum rate", "bit/s/Hz", "sum_rate")
    capacity = scored["sum_capacity"]
    if capacity.notna().any():
        found["sum_capacity"] = Quantity(
            "Sum capacity of the\nbeams used (bit/s/Hz)",
            f"Mean sum capacity of each scheme's analog stage, over the {noun}s that it answered.",
            means_by_setting(scored, capacity),
        )
        found["rf_chains_used"] = Quantity(
            "RF chains used",
            f"Mean number of RF chains, over the {noun}s that each scheme answered.",
            means_by_setting(scored, scored["rf_chains_used"]),
            "count",
        )
    if study.varies_hardware and scored["energy_efficiency"].notna().all():
        efficiency = mean("energy efficiency", "bit/s/Hz/W", "energy_efficiency")
        found.setdefault("energy_efficiency", efficiency)
    caption = f"Share of all {noun}s with powers that meet every constraint."
    served = means_by_setting(scored, passes)
    level = reference("feasible", 1 - infeasible)
    found["feasible"] = Quantity(
        f"{noun.title()}s served", caption, served, "share", level, on_page=False
    )
    return found


def _of_subproblems(study: Overview) -> dict[str, Quantity]:
    """Return the summary's medians, which have no intervals."""
    summary = study.summary.set_index(["setting", "allocator"])

    def medians(values: pd.Series) -> pd.DataFrame:
        return pd.DataFrame({"mean": values, "ci_low": math.nan, "ci_high": math.nan})

    return {
        "duality_gap": Quantity(
            "Median duality gap (nats)",
            "Median size of the duality gap; a failure counts as infinite.",
            medians(summary["duality_gap"]),
            "residual",
        ),
        "solver_time": Quantity(
            "Median time in the solver (ms)",
            "Median time inside the solver, without the time to build its model.",
            medians(1e3 * summary["solver_s"]),
            "time",
        ),
    }
