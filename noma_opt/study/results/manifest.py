"""What a run folder says of itself: its format, settings, allocators and machines."""

import datetime
import hashlib
import json
import os
import platform
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from importlib import metadata
from pathlib import Path
from typing import Any

from noma_opt import __version__
from noma_opt.support.errors import InputError

FORMAT_VERSION = 2

_LIBRARIES = ("numpy", "scipy", "numba", "cvxpy", "ecos", "scs", "clarabel", "pandas", "pyarrow")
_CHANGED = {
    "channels_sha256": "the channel data has changed, or this version reads or samples it in "
    "another way than the one that saved the run",
    "problems_sha256": "the problems have changed",
}


@dataclass(frozen=True)
class Manifest:
    """The content of ``run.json``."""

    format_version: int
    settings: dict[str, Any]  # must match for rows to be reused
    draws: int
    allocators: dict[str, str]  # each label's fingerprint
    certifiers: list[str]  # the labels whose upper bounds are trusted
    notes: list[str]
    environments: list[dict[str, Any]]  # one for each machine and set of versions that added rows

    @property
    def run(self) -> str:
        """An id of the problems and settings. Rows with the same one can be compared by draw."""
        decisive = {name: value for name, value in self.settings.items() if value is not None}
        return (
            "run-" + hashlib.sha256(json.dumps(decisive, sort_keys=True).encode()).hexdigest()[:8]
        )

    def extended_by(self, new: "Manifest", folder: Path) -> "Manifest":
        """Merge in more draws and allocators, or raise `InputError` with what differs."""
        names = {**self.settings, **new.settings}
        differences = [
            _CHANGED.get(name)
            or f"{name} was {self.settings.get(name)} and is now {new.settings.get(name)}"
            for name in names
            if self.settings.get(name) != new.settings.get(name)
        ]
        differences += [
            f"the code or options of allocator {label} have changed (or its powers, if given)"
            for label, fingerprint in new.allocators.items()
            if self.allocators.get(label, fingerprint) != fingerprint
        ]
        if differences:
            raise InputError(
                f"{folder} holds a run with different settings: {'; '.join(differences)}. "
                "Nothing was changed. Choose another --out."
            )
        return replace(
            self.run_on(new.environments),
            format_version=FORMAT_VERSION,
            draws=max(self.draws, new.draws),
            allocators=self.allocators | new.allocators,
            certifiers=list(dict.fromkeys(self.certifiers + new.certifiers)),
            notes=new.notes if new.draws >= self.draws else self.notes,
        )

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
