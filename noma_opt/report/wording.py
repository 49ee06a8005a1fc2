"""A study's settings in words, for titles, headings and captions."""

from typing import Any

import pandas as pd

from noma_opt.study.summary.axes import describing_columns, setting_axes
from noma_opt.study.variables import VARIABLES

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
    "iteration": "iteration {}",
    "family": "{}",
    "run": "{}",
}
_SPELT_OUT = {"strongest": "strongest-user", "svd": "SVD", "mmse": "MMSE", "mmse-svd": "MMSE-SVD"}
_SPELT_OUT["phase-shifters"] = "phase shifters"
_ALWAYS_NAMED = ("antennas", "users", "snr_db", "min_rate")  # others, only if not their default


class Wording:
    """``points`` has a line for each setting, and ``swept`` names the columns that vary."""

    def __init__(self, points: pd.DataFrame) -> None:
        self.points = points
        self.swept = setting_axes(points.reset_index())
        self._named = list(dict.fromkeys([*describing_columns(points.reset_index()), *self.swept]))
        self._texts: dict[str, pd.Series] = {}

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

    @property
    def shared(self) -> str:
        """What all the settings have in common."""
        first = self.points.index[0]
        names = self._worth_naming(first)
        return self.describe(first, [x for x in names if self.value_texts(x).nunique() == 1])

    def describe(self, setting: int, names: list[str] | None = None) -> str:
        """Put these columns of a setting in words; by default, all that are worth naming."""
        names = self._worth_naming(setting) if names is None else names
        return ", ".join(self._phrase(name, self.value_texts(name)[setting]) for name in names)

    def briefly(self, setting: int, names: list[str]) -> str:
        """Describe a setting for a legend, where a word of the user's own stands alone."""
        parts = []
        for name in names:
            value = self.points.at[setting, name]
            is_word = isinstance(value, str) and any(map(str.isalpha, value))
            is_own = name not in VARIABLES
            parts.append(value if is_word and is_own else self.describe(setting, [name]))
        return ", ".join(parts)

    def others(self, variable: str) -> list[str]:
        """Return the other swept columns, unless this one alone tells the settings apart."""
        if self.points[variable].is_unique:
            return []
        return [name for name in self.swept if name != variable]

    def slices(self, names: list[str]) -> dict[str, list[int]]:
        """Return the settings that share each combination of these columns' values."""
        found: dict[str, list[int]] = {}
        for setting in self.points.index:
            found.setdefault(self.describe(setting, names), []).append(setting)
        return found

    def unit_of(self, name: str) -> str:
        """Return a column's unit, if it is known to have one."""
        unit = VARIABLES[name].unit if name in VARIABLES else ""
        return "" if unit == "mW" and self.points["power_unit"].ne("mW").any() else unit

    def heading(self, name: str) -> str:
        """Return a column's name for an axis or a table."""
        known = name in {*VARIABLES, *_PHRASES}
        return axis_label(label_of(name), self.unit_of(name)) if known else name

    def _phrase(self, name: str, text: str) -> str:
        if text == "default":
            return f"default {label_of(name)}"
        if text == "none" and name in VARIABLES:
            return f"no {label_of(name)}"
        if name in _PHRASES:
            words = _PHRASES[name].format(_SPELT_OUT.get(text, text))
            return words.removesuffix("s") if text == "1" else words
        return f"{label_of(name)} {text} {self.unit_of(name)}".rstrip()

    def _worth_naming(self, setting: int) -> list[str]:
        def is_notable(name: str, value: Any) -> bool:
            is_optional = name in VARIABLES and name not in _ALWAYS_NAMED
            return pd.notna(value) and not (is_optional and value == VARIABLES[name].default)

        point = self.points.loc[setting]
        return [name for name in self._named if name in self.swept or is_notable(name, point[name])]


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
