"""Each method's name and style in a figure. Its options and its faults go in the caption."""

import re
from collections.abc import Iterable, Mapping
from string import ascii_lowercase
from typing import Any

from noma_opt.report.overview import Overview
from noma_opt.report.style import DASHES, FILLS, styles_by_name
from noma_opt.support.errors import InputError, check_choice

_LONGEST_NAME = 26
_FOLDER = re.compile(r"^[^=]*[/\\](?=[^/\\]+\.py:)")  # of a user's FILE.py:CLASS
_OPTIONS = re.compile(r"(.+?)(?::(\w+\s*=.*))?", re.S)


class Looks:
    """Labels that differ only in their options are *variants* of one method.

    ``renamed`` gives some labels another name, and changes no style.
    """

    def __init__(self, study: Overview, renamed: Mapping[str, str] | None = None) -> None:
        self._study = study
        labels = list(study.scored["allocator"].unique())
        if not hasattr(renamed or {}, "items"):
            raise InputError('labels must be a dict, such as {"fast": "Proposed"}.')
        self._renamed = {
            check_choice("label", k, labels): str(v) for k, v in (renamed or {}).items()
        }
        parts = {label: _OPTIONS.fullmatch(label) for label in labels}
        self.base = {label: match[1] if match else label for label, match in parts.items()}
        self._options = {label: match[2] for label, match in parts.items() if match and match[2]}
        self._variants = {
            label: [x for x in labels if self.base[x] == self.base[label]] for label in labels
        }
        lettered = [self._options[label] for label in self._options if self._variants[label][1:]]
        self._letters = dict(zip(dict.fromkeys(lettered), ascii_lowercase, strict=False))
        names = list(map(self.name, labels))
        for name in self._renamed.values():
            if names.count(name) > 1:
                raise InputError(f"labels gives two methods the name {name!r}.")
        self._styles = styles_by_name({self._styled_as(label) for label in labels})

    def _styled_as(self, label: str) -> str:
        """A few variants share a colour and a marker."""
        return self.base[label] if len(self._variants[label]) <= len(FILLS) else label

    def style(self, label: str) -> dict[str, Any]:
        """Return a method's colour, marker and dashes."""
        style = self._styles[self._styled_as(label)]
        variants = self._variants[label]
        if 1 < len(variants) <= len(FILLS):
            turn = variants.index(label)
            return style | {"linestyle": DASHES[turn], "fillstyle": FILLS[turn]}
        return style

    def name(self, label: str) -> str:
        """Return a method's name in a legend."""
        if label in self._renamed:
            return self._renamed[label]
        options = self._options.get(label)
        if options is None or not self._variants[label][1:]:
            return self.plain_name(label)
        return f"{self.plain_name(label)} ({self._letters.get(options, options)})"

    def plain_name(self, label: str) -> str:
        """Return the name that a method's variants share."""
        base = self.base[label]
        bare = _FOLDER.sub("", base)
        is_clear = [_FOLDER.sub("", x) for x in set(self.base.values())].count(bare) == 1
        text = bare if is_clear else base
        return text if len(text) <= _LONGEST_NAME else "…" + text[1 - _LONGEST_NAME :]

    def notes(self, shown: Iterable[str], settings: list[int] | None = None) -> list[str]:
        """Say what the names of these methods leave out."""
        study = self._study
        labels = list(dict.fromkeys(shown))
        notes = []
        for label in filter(self._options.__contains__, labels):
            options = self._options[label]
            is_lettered = self._variants[label][1:] and options in self._letters
            is_lettered = is_lettered and label not in self._renamed
            whose = f"({self._letters[options]})" if is_lettered else self.name(label)
            notes.append(f"{whose} has {options}.")
        meanings = {
            "invalid": f"No valid answer in some feasible {study.noun}s",
            "repaired": "Scored after the powers were moved to the nearest feasible point",
        }
        for flag, meaning in meanings.items():
            flagged = [self.name(x) for x in study.flagged(flag, settings) if x in labels]
            notes += [f"{meaning}: {', '.join(flagged)}."] * bool(flagged)
        return notes
