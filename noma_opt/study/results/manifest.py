"""What a run folder says of itself: its format, settings, allocators and machines."""

import datetime
import hashlib
import json
import os
import platform
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from importlib import metadata
from pathlib import Path
from typing import Any

from noma_opt import __version__
from noma_opt.study.plan.identity import (
    CODE_OF,
    Identity,
    Key,
    axes_of,
    implied,
    in_order,
    places_in,
)
from noma_opt.study.plan.variables import VARIABLES
from noma_opt.support.errors import InputError

FORMAT_VERSION = 3

_LIBRARIES = ("numpy", "scipy", "numba", "cvxpy", "ecos", "scs", "clarabel", "pandas", "pyarrow")
_CHANGED = {
    "channels_sha256": "the channel data has changed, or this version reads it in another way "
    "than the one that saved the run",
    "gains_sha256": "the gains have changed",
    "labels": "the labels have changed",
    "labels_sha256": "the labels have changed",
    "problems_sha256": "the problems have changed",
}


@dataclass(frozen=True)
class Manifest:
    """The content of ``run.json``."""

    format_version: int
    settings: Identity
    draws: int
    allocators: dict[str, str]  # each label's fingerprint
    certifiers: list[str]  # the labels whose upper bounds are trusted
    notes: list[str]
    environments: list[dict[str, Any]]  # one for each machine and set of versions that added rows
    points: list[Key]  # a stored row's `setting` is a place in this list, which only grows
    modules: dict[str, dict[str, str]]  # by label, a digest of each of the user's that it imports

    @property
    def run(self) -> str:
        """An id of the problems and settings. Rows with the same one can be compared by draw."""
        decisive = {name: value for name, value in self.settings.items() if value is not None}
        return (
            "run-" + hashlib.sha256(json.dumps(decisive, sort_keys=True).encode()).hexdigest()[:8]
        )

    @property
    def is_grid(self) -> bool:
        """Whether every variable applies to its problems, as they come from channels."""
        return "channel_model" in self.settings

    @property
    def ordered_points(self) -> list[Key]:
        """The points as tables list them. A loaded row's ``setting`` is a place in this list."""
        return in_order(self.points, axes_of(self.settings))

    def extended_by(self, new: "Manifest", wider: Identity, folder: Path) -> "Manifest":
        """Merge in more draws, settings and allocators, or raise `InputError` with what differs.

        ``wider`` holds the settings that may differ, as `Source.widen` gives them.
        """
        differences = dict.fromkeys(self._differences(new, wider))
        if differences:
            raise InputError(
                f"{folder} holds a run with different settings: {'; '.join(differences)}. "
                "Nothing was changed. Choose another --out."
            )
        places = places_in(self.points, new.points)
        added = [key for key, place in zip(new.points, places, strict=True) if place < 0]
        modules = {label: self.modules.get(label, {}) | own for label, own in new.modules.items()}
        return replace(
            self.run_on(new.environments),
            format_version=FORMAT_VERSION,
            settings=self.settings | wider,
            points=self.points + added,
            modules=self.modules | modules,
            draws=max(self.draws, new.draws),
            allocators=self.allocators | new.allocators,
            certifiers=list(dict.fromkeys(self.certifiers + new.certifiers)),
            notes=new.notes if new.draws >= self.draws else self.notes,
        )

    def _differences(self, new: "Manifest", wider: Identity) -> Iterator[str]:
        for name in {**self.settings, **new.settings}:
            unnamed = None if implied(name) is None else [implied(name)]
            was = self.settings.get(name, unnamed)
            now = new.settings.get(name, unnamed)
            if was == now or name in wider:
                continue
            if name.startswith(CODE_OF):
                if was and now:  # otherwise the setting that names the function differs
                    yield f"the {name}, or of a module that it imports, has changed"
            else:
                sweeps = name in VARIABLES and self.is_grid and new.is_grid and was and now
                hint = " (to add values, list the saved ones too)" if sweeps else ""
                yield _CHANGED.get(name) or f"{name} was {was} and is now {now}{hint}"
        for label, fingerprint in new.allocators.items():
            if self.allocators.get(label, fingerprint) != fingerprint:
                yield (
                    f"the code or options of allocator {label} have changed (or its powers, if "
                    "given)"
                )
            for module, digest in new.modules.get(label, {}).items():
                if self.modules.get(label, {}).get(module, digest) != digest:
                    yield f"the module {module}, which allocator {label} imports, has changed"

    def run_on(self, machines: Iterable[dict[str, Any]]) -> "Manifest":
        """Return the manifest with those of these machines that it does not list yet."""
        known = [{**old, "date": None} for old in self.environments]
        added = [found for found in machines if {**found, "date": None} not in known]
        return replace(self, environments=self.environments + added)


def describe_environment() -> dict[str, Any]:
    """Return this machine's CPU and the versions that decide the numbers."""
    cpu = platform.processor() or platform.machine()
    with suppress(OSError, StopIteration):
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        cpu = next(line.partition(":")[2].strip() for line in lines if "model name" in line)
    versions = {"noma_opt": __version__, "python": platform.python_version()}
    for library in _LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            versions[library] = metadata.version(library)
    return {
        "date": datetime.date.today().isoformat(),
        "cpu": cpu,
        "cores": os.cpu_count(),
        "system": f"{platform.system()} {platform.machine()}",
        "versions": versions,
    }
