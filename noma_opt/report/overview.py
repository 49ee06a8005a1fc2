"""What tables and plots both need to know of a study, and the words that they use for it."""

import math
from collections.abc import Iterable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from noma_opt.objectives import EnergyEfficiency, SumRate, make_objective
from noma_opt.report.digits import count, percent
from noma_opt.report.solver_names import Solver
from noma_opt.study.plan.suite_families import suite_of
from noma_opt.study.plan.variables import VARIABLES
from noma_opt.study.results.axes import label_columns, setting_axes
from noma_opt.study.results.lineup import MIXED, PROBLEM, line_up
from noma_opt.study.results.summary import summarise_scored
from noma_opt.support.choices import LENS, PAPER_BUDGET_MW
from noma_opt.support.errors import InputError

_PHRASES = {
    "antennas": "{} antennas",
    "users": "{} users",
    "paths": "{} paths",
    "snr_db": "{} dB",
    "power_dbm": "{} dBm",
    "precoder": "{} precoding",
    "grouping": "{} grouping",
    "rf_chains": "{} RF chains",
    "planar": "{} array",
    "front_end": "{}",
    "phase_bits": "{}-bit phases",
    "sic": "{} SIC",
    "family": "{}",
    "run": "{}",
}
_SPELT_OUT = {"strongest": "strongest-user", "svd": "SVD", "mmse": "MMSE", "mmse-svd": "MMSE-SVD"}
_SPELT_OUT["phase-shifters"] = "phase shifters"
_ALWAYS_NAMED = ("family", "antennas", "users", "snr_db", "power_dbm", "min_rate", "precoder")


class Measure(NamedTuple):
    """What a setting maximises."""

    label: str
    unit: str


class Overview:
    """A study's scored rows, their summary, and its settings with the columns that vary."""

    def __init__(self, rows: pd.DataFrame) -> None:
        self.scored = line_up(rows)
        self.feasible = self.scored[self.scored["problem_feasible"]]
        self.summary = summarise_scored(self.scored)
        self.has_gaps = "gap" in self.summary and bool(self.summary["gap"].notna().any())
        # One line a setting: that of its first allocator.
        self.points = self.summary.drop_duplicates("setting").set_index("setting")
        self.swept = setting_axes(self.summary)
        self.is_suite = bool(self.points["family"].notna().all())
        self.suite = suite_of(self.points["family"])
        # Values of different objectives cannot share a table.
        self.is_sweep = bool(self.swept) and self.points["objective"].nunique() == 1
        self.has_schemes = bool(self.scored["is_scheme"].any())
        self.has_subproblems = bool(self.scored["is_subproblem"].any())
        if self.has_subproblems and not self.scored["is_subproblem"].all():
            raise InputError("Only some of these rows are of subproblems; plot one kind at a time.")
        self.has_errors = bool(self.points["csi_error_db"].notna().any())
        self.entrant = "scheme" if self.has_schemes else "allocator"
        linked = self.has_schemes or not self.points["precoder"].hasnans
        self.noun = "draw" if linked and not self.is_suite else "problem"
        # Only problems that were made from channels have RF chains, and a known unit of power.
        self.in_milliwatts = linked or not self.points["rf_chains_used"].hasnans
        # Those that the means are over. Nobody can say that no scheme serves a draw.
        self.counted = f"{'feasible ' * (not self.has_schemes)}{self.noun}"
        self.regrouped = bool(self.points["grouping"].isin(["search", "correlation"]).any())
        self.varies_hardware = self.regrouped or bool(self.points["rf_chains"].notna().any())
        self.varies_hardware |= self.has_schemes or "planar" in self.swept
        self.varies_hardware |= bool((self.points["front_end"].dropna() != LENS).any())
        self.marks = {name: marks_of(own) for name, own in self.summary.groupby("allocator")}
        if self.has_subproblems:  # their residuals and failures say more than a mark would
            self.marks = dict.fromkeys(self.marks, "")
        self._texts: dict[str, pd.Series] = {}

    @cached_property
    def allocators(self) -> list[str]:
        """The allocators by their mean rank over the settings, with those that fail last."""
        if self.has_subproblems:  # accuracy and time give no single ranking
            return list(self.scored["allocator"].unique())
        ranks = self.summary.groupby("setting").cumcount().where(self.summary["feasible_draws"] > 0)
        ranks = ranks.groupby(self.summary["allocator"], sort=False).mean()
        return sorted(ranks.sort_values(kind="stable").index, key=lambda x: "*" in self.marks[x])

    @property
    def draws_text(self) -> str:
        """The number of draws in a setting, in words."""
        draws = self.points["draws"]
        return f"{draws.min():,} to " * (draws.nunique() > 1) + count(draws.max(), self.noun)

    def assumes_decoding(self, setting: int | None = None) -> bool:
        """Return whether a setting, or any, has rates that take cancellation for granted."""
        points = self.points if setting is None else self.points.loc[[setting]]
        if self.is_suite:  # plain links share no beam, so they cancel nothing
            points = points[points["antennas"].notna()]
        is_paper = points["sic"].astype(object).fillna("") != "adaptive"
        return bool(is_paper.any()) and not (self.has_subproblems or self.scored["is_scheme"].all())

    def marked(self, allocator: str) -> str:
        """Return an allocator's name with its marks."""
        if self.has_subproblems:
            return str(Solver.of(allocator))
        return allocator + self.marks[allocator]

    def planned(self, label: str) -> str:
        """Return the name of a figure that is computed on the estimate, if there is an error."""
        return "planned " * self.has_errors + label

    def mark_notes(self, allocators: Iterable[str]) -> list[str]:
        """Explain the marks that these allocators have."""
        meanings = {
            "*": f"Breaks a constraint, or has no answer, in some {self.counted}s.",
            "+": "Scored after its powers were moved to the nearest feasible point.",
        }
        used = "".join(self.marks[name] for name in allocators)
        return [f"{mark} {meaning}" for mark, meaning in meanings.items() if mark in used]

    @cached_property
    def focus(self) -> int:
        """The setting to show where there is room for one: the most feasible, then the middle."""
        solvable = self.points["feasible_draws"]
        fullest = solvable.index[solvable == solvable.max()]
        return int(fullest[len(fullest) // 2])

    def uncertified(self, settings: Iterable[int] | None = None) -> int:
        """Count the feasible problems, of these settings or all, whose optimum is not proved."""
        counts = self.points["uncertified_draws"]
        return int((counts if settings is None else counts.filter(list(settings))).sum())

    def proved_share(self, setting: int | None = None) -> str:
        """Write the share of a setting's feasible problems, or of all, with a proved optimum."""
        rows = self.feasible if setting is None else self.feasible_in(setting)
        return percent(rows["certified"].mean(), rows.groupby(PROBLEM).ngroups)

    def bound_note(self, settings: Iterable[int]) -> list[str]:
        """Warn if ``global`` ran, but did not close its bound in some of these settings."""
        if "gap" not in self.scored or not (times := self.uncertified(settings)):
            return []
        return [
            f"The bound is not closed in {count(times, self.noun)}, so gaps there are to the best "
            "answer found, which may be under the optimum."
        ]

    def gap_target(self, settings: Iterable[int] | None = None) -> str:
        """Say what the gaps of these settings, or of all, are measured to."""
        points = self.points if settings is None else self.points.loc[list(settings)]
        times = self.uncertified(points.index)
        if not times:
            return "the proved upper bound"
        if times == points["feasible_draws"].sum():
            return "the best answer found"
        return "the proved upper bound or, where that is not closed, the best answer found"

    @cached_property
    def _feasible_places(self) -> dict[int, Any]:
        return self.feasible.groupby("setting").indices

    def feasible_in(self, setting: int) -> pd.DataFrame:
        """Return the rows of one setting's feasible problems."""
        return self.feasible.take(self._feasible_places.get(setting, []))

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
        if name == EnergyEfficiency.name and not (self.in_milliwatts or self.is_suite):
            return Measure(objective.label, "bit/s/Hz per unit of power")
        return Measure(objective.label, objective.unit)

    def gap_label(self, *, counts_failures: bool = True) -> str:
        """Name the distance from the bound or, where none is closed, from the best answer."""
        proved = self.feasible["certified"]
        target = " or ".join(["bound"] * bool(proved.any()) + ["best answer"] * (not proved.all()))
        failures = counts_failures and not self.feasible["feasible"].all()
        label = f"Gap to the {target} ({self.measure(self.focus).unit})"
        return label + ",\ninvalid answers valued at 0" * failures

    def slices(self, variable: str) -> dict[str, pd.Series]:
        """Return a variable's value in each setting, for each combination of the others."""
        values = self.points[variable]
        others = self.sliced_by(variable)
        places = values.index.map(lambda setting: self.describe(setting, others))
        return dict(list(values.groupby(places, sort=False)))

    def sliced_by(self, variable: str) -> list[str]:
        """Return the other variables, unless this one alone tells the settings apart."""
        if self.points[variable].is_unique:
            return []
        return [name for name in self.swept if name != variable]

    def slice_name(self, variable: str, setting: int) -> str:
        """Name a setting's slice for a legend. A word of the user's own stands alone."""
        parts = []
        for name in self.sliced_by(variable):
            value = self.points.at[setting, name]
            is_word = isinstance(value, str) and any(map(str.isalpha, value))
            is_own = name not in VARIABLES
            parts.append(value if is_word and is_own else self.describe(setting, [name]))
        return ", ".join(parts)

    def value_texts(self, name: str) -> pd.Series:
        """Write a column's value in each setting, with the digits that keep the values apart."""
        if name not in self._texts:
            values = self.points[name].astype(object)
            unset = VARIABLES[name].unset if name in VARIABLES else "default"
            texts = values.map(lambda value: _value_text(value, "g", unset))
            if texts.nunique() < values.nunique(dropna=False):
                texts = values.map(lambda value: _value_text(value, "", unset))
            self._texts[name] = texts
        return self._texts[name]

    @cached_property
    def _named(self) -> list[str]:
        """The columns that describe a setting, less the SNR or the power, of which one follows."""
        labels = label_columns(self.summary)
        if self.is_suite:
            return ["family", "sic", "sic_residual", *labels]
        power = self.points["power_dbm"].dropna().astype(float)
        physical = not np.allclose(power, 10 * math.log10(PAPER_BUDGET_MW), rtol=1e-12)
        names = dict.fromkeys([*labels, *_ALWAYS_NAMED, *VARIABLES, *self.swept])
        return [name for name in names if name != ("snr_db" if physical else "power_dbm")]

    @property
    def shared(self) -> str:
        """What all the settings have in common, in words."""
        names = self._worth_naming(self.focus)
        return self.describe(self.focus, [x for x in names if self.value_texts(x).nunique() == 1])

    def describe(self, setting: int, names: list[str] | None = None) -> str:
        """Put these columns of a setting in words; by default, all that are worth naming."""
        names = self._worth_naming(setting) if names is None else names
        return ", ".join(self._phrase(name, self.value_texts(name)[setting]) for name in names)

    def _phrase(self, name: str, text: str) -> str:
        if text == "default":
            return f"default {label_of(name)}"
        if text == "none" and name in VARIABLES:
            return f"no {label_of(name)}"
        if name in _PHRASES:
            words = _PHRASES[name].format(_SPELT_OUT.get(text, text))
            return words.removesuffix("s") if text == "1" else words
        return f"{label_of(name)} {text} {self.unit_of(name)}".rstrip()

    def unit_of(self, name: str) -> str:
        """Return a column's unit, if it is known to have one."""
        unit = VARIABLES[name].unit if name in VARIABLES else ""
        return "" if unit == "mW" and not self.in_milliwatts else unit

    def variable_label(self, name: str) -> str:
        """Return a column's name for an axis or a heading."""
        known = name in {*VARIABLES, *_PHRASES}
        return axis_label(label_of(name), self.unit_of(name)) if known else name

    def _worth_naming(self, setting: int) -> list[str]:
        def is_notable(name: str, value: Any) -> bool:
            usual = name in VARIABLES and name not in _ALWAYS_NAMED
            return pd.notna(value) and not (usual and value == VARIABLES[name].default)

        point = self.points.loc[setting]
        return [name for name in self._named if name in self.swept or is_notable(name, point[name])]


def marks_of(lines: pd.DataFrame) -> str:
    """Return what follows an allocator's name, given its lines of the summary."""
    failing = (lines["passes_audit"] < 1).any()
    repaired = lines["repaired_draws"].any()
    return (" " + "*" * bool(failing) + "+" * bool(repaired)).rstrip()


def _value_text(value: Any, form: str, unset: str) -> str:
    if pd.isna(value):
        return unset
    return format(value, form) if isinstance(value, float) else str(value)


def label_of(name: str) -> str:
    """Return a column's name in running text. A label of the user's is its own name."""
    return VARIABLES[name].label if name in VARIABLES else name


def axis_label(text: str, unit: str = "") -> str:
    """Return a label with a capital, and its unit in brackets."""
    return text[0].upper() + text[1:] + (f" ({unit})" if unit else "")
