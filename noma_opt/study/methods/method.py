"""A method is what races: a label, a track, and the way to get its answers."""

import posixpath
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

from noma_opt.study.methods.recipe import Recipe, make_recipe
from noma_opt.study.tracks.attempt import Attempt
from noma_opt.study.tracks.track import Case, Track
from noma_opt.support.errors import InputError
from noma_opt.support.paths import short_spec, short_specs


class Answers(Protocol):
    """Answers that were computed elsewhere."""

    @property
    def digest(self) -> str:
        """Changes when any answer does."""

    def attempts(self, cases: Sequence[Case]) -> list[Attempt]:
        """Return the answer to each case."""


@dataclass(frozen=True, eq=False)
class Method:
    """It has either a ``recipe`` or ``answers``."""

    label: str
    track: Track
    recipe: Recipe | None = None
    answers: Answers | None = None
    certifies: bool = False  # whether this is `global`, whose upper bounds alone a study trusts
    # Once a study has admitted it, these say which of a folder's rows are its own.
    mark: str = ""
    version: int = 1

    @property
    def built_in(self) -> bool:
        """Whether this package wrote it."""
        return self.recipe is not None and self.recipe.built_in

    @property
    def is_users(self) -> bool:
        """Whether it runs code that this package did not write."""
        return self.recipe is not None and not self.recipe.built_in

    def spelt_as(self, labels: Collection[str]) -> "Method":
        """Take on one of these labels, if it is the same path as another system writes it."""
        if self.label in labels:
            return self
        same = (label for label in labels if _portable(label) == _portable(self.label))
        return replace(self, label=next(same, self.label))


def make_methods(given: Any, track: Track) -> list[Method]:
    """Read specs, instances or classes: one, a list of them, or a mapping from labels to them."""
    is_several = isinstance(given, Iterable) and not isinstance(given, str)
    listed = list(
        given.values() if isinstance(given, Mapping) else given if is_several else [given]
    )
    if not listed:
        raise InputError(f"The list of {track.kind.setting} is empty.")
    recipes = [make_recipe(each, track.kind) for each in listed]
    if isinstance(given, Mapping):
        labels = list(map(str, given))
    else:
        pairs = zip(listed, recipes, strict=True)
        labels = short_specs([x.strip() if isinstance(x, str) else it.name for x, it in pairs])
    return [
        Method(label, track, recipe, certifies=recipe.built_in and recipe.name == "global")
        for label, recipe in zip(labels, recipes, strict=True)
    ]


def check_labels(methods: Sequence[Method]) -> None:
    """Refuse a race with two methods of one name."""
    labels = [method.label for method in methods]
    for label in labels:
        if labels.count(label) > 1:
            raise InputError(f"Two methods are both called {label!r}; each needs its own name.")


def _portable(spec: str) -> str:
    spec = short_spec(spec)
    file, suffix, rest = spec.partition(".py:")
    return posixpath.normpath(file.replace("\\", "/")) + suffix + rest if suffix else spec
