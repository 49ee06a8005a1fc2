"""What tables and plots both need to know of a study, and the words that they use for it."""

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from noma_opt.objectives import EnergyEfficiency, SumRate, make_objective
from noma_opt.study.plan.variables import VARIABLES
from noma_opt.study.results.lineup import MIXED, line_up
from noma_opt.study.results.summary import summarise_scored
from noma_opt.support.choices import PAPER_BUDGET_MW

_PHRASES = {
    "antennas": "{:g} antennas",
    "users": "{:g} users",
    "paths": "{:g} paths",
    "snr_db": "{:g} dB",
    "power_dbm": "{:g} dBm",
    "min_rate": "floor {:g} bit/s/Hz",
    "precoder": "{} precoder",
    "grouping": "{} grouping",
    "rf_chains": "{:g} RF chains",
    "sic": "{} SIC",
    "family": "{}",
    "run": "run {:.6}",
}
_ALWAYS_NAMED = ("family", "antennas", "users", "snr_db", "power_dbm", "min_rate", "precoder")


class Measure(NamedTuple):
    """What a setting maximises."""

    label: str
    unit: str


class Overview:
    """A study's scored rows, their summary, and its settings with those that vary."""

    def __init__(self, rows: pd.DataFrame) -> None:
        self.scored = line_up(rows)
        self.feasible = self.scored[self.scored["problem_feasible"]]
        self.summary = summarise_scored(self.scored)
        self.certified = "gap" in self.summary and bool(self.summary["gap"].notna().any())
        # One line a setting: that of its first allocator.
        self.points = self.summary.drop_duplicates("setting").set_index("setting")
        self.is_suite = bool(self.points["family"].notna().all())
        self.noun = "problem" if self.is_suite or self.points["precoder"].hasnans else "draw"
        self.regrouped = bool(self.points["grouping"].isin(["search", "correlation"]).any())
        self.varies_hardware = self.regrouped or bool(self.points["rf_chains"].notna().any())
        power = self.points["power_dbm"].dropna().astype(float)
        self.physical = not np.allclose(power, 10 * math.log10(PAPER_BUDGET_MW), rtol=1e-12)

    @cached_property
    def variables(self) -> list[str]:
        """The columns that describe a setting, less those that follow from the others."""
        if self.is_suite:
            return ["family", "sic", "sic_residual"]
        derived = "snr_db" if self.physical else "power_dbm"
        return [name for name in dict.fromkeys([*_ALWAYS_NAMED, *VARIABLES]) if name != derived]

    @cached_property
    def swept(self) -> list[str]:
        """The variables that differ between settings; ``run`` too, if they are not enough."""
        names = [name for name in self.variables if self.points[name].nunique(dropna=False) > 1]
        distinct = len(self.points[names].drop_duplicates()) if names else 1
        return [*names, "run"] if distinct < len(self.points) else names

    @cached_property
    def focus(self) -> int:
        """The setting to show where there is room for one: the most feasible, then the middle."""
        solvable = self.points["feasible_draws"]
        fullest = solvable.index[solvable == solvable.max()]
        return int(fullest[len(fullest) // 2])

    @cached_property
    def _weighted(self) -> bool:
        return not np.allclose(
            self.scored["objective_value"], self.scored["sum_rate"], rtol=1e-9, atol=0
        )

    def measure(self, setting: int) -> Measure:
        """Return the name and the unit of a setting's objective."""
        name = self.points.at[setting, "objective"]
        if name == MIXED:
            return Measure("value", "each problem's own unit")
        weights = [1.0] if name == SumRate.name and self._weighted else None
        objective = make_objective(name, weights, fixed_power=1.0)
        if name == EnergyEfficiency.name and self.noun == "problem" and not self.is_suite:
            return Measure(objective.label, "bit/s/Hz per unit of power")
        return Measure(objective.label, objective.unit)

    def describe(self, setting: int, names: list[str] | None = None) -> str:
        """Put these variables of a setting in words; by default, all that are worth naming."""
        point = self.points.loc[setting]
        if names is None:
            names = [name for name in self.variables if self._worth_naming(name, point[name])]
        return ", ".join(phrase(name, point[name]) for name in names)

    def _worth_naming(self, name: str, value: Any) -> bool:
        if name in self.swept:
            return True
        return pd.notna(value) and (name in _ALWAYS_NAMED or value != VARIABLES[name].default)


def marks(lines: pd.DataFrame) -> str:
    """Return what follows an allocator's name, given its lines of the summary."""
    failing, repaired = (lines["passes_audit"] < 1).any(), lines["repaired_draws"].any()
    return (" " + "*" * bool(failing) + "+" * bool(repaired)).rstrip()


def phrase(name: str, value: Any) -> str:
    """Put one value of a variable in words."""
    if pd.isna(value):
        return f"default {label_of(name)}"
    if name in _PHRASES:
        words = _PHRASES[name].format(value)
        return words.removesuffix("s") if value == 1 else words
    return f"{label_of(name)} {value:g} {VARIABLES[name].unit}".rstrip()


def label_of(name: str) -> str:
    """Return a variable's name in running text."""
    return VARIABLES[name].label if name in VARIABLES else name


def axis_label(text: str, unit: str = "") -> str:
    """Return a label with a capital, and its unit in brackets."""
    return text[0].upper() + text[1:] + (f" ({unit})" if unit else "")
