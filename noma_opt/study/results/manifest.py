"""What a run folder says of itself: its format, settings, allocators and machines."""

import datetime
import os
import platform
from contextlib import suppress
from dataclasses import dataclass, replace
from importlib import metadata
from pathlib import Path
from typing import Any

from noma_opt import __version__
from noma_opt.study.plan.grid import Plan
from noma_opt.study.plugins.entrants import Entrant
from noma_opt.support.errors import InputError

FORMAT_VERSION = 1

_LIBRARIES = ("numpy", "scipy", "numba", "cvxpy", "ecos", "scs", "clarabel", "pandas", "pyarrow")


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

    def extended_by(self, new: "Manifest", folder: Path) -> "Manifest":
        """Merge in more draws and allocators, or raise `InputError` with what differs."""
        names = {**self.settings, **new.settings}
        differences = [
            "the channel data has changed"
            if name == "channels_sha256"
            else f"{name} was {self.settings.get(name)} and is now {new.settings.get(name)}"
            for name in names
            if self.settings.get(name) != new.settings.get(name)
        ]
        differences += [
            f"the code or options of allocator {label} have changed"
            for label, fingerprint in new.allocators.items()
            if self.allocators.get(label, fingerprint) != fingerprint
        ]
        if differences:
            raise InputError(
                f"{folder} holds a run with different settings: {'; '.join(differences)}. "
                "Nothing was changed. Choose another --out."
            )
        known = [{**old, "date": None} for old in self.environments]
        return replace(
            self,
            draws=max(self.draws, new.draws),
            allocators=self.allocators | new.allocators,
            certifiers=list(dict.fromkeys(self.certifiers + new.certifiers)),
            environments=self.environments
            + [found for found in new.environments if {**found, "date": None} not in known],
        )


def make_manifest(plan: Plan, entrants: list[Entrant]) -> Manifest:
    """Describe a study that is about to run here."""
    return Manifest(
        FORMAT_VERSION,
        plan.identity(),
        plan.draws,
        {entrant.label: entrant.fingerprint for entrant in entrants},
        [entrant.label for entrant in entrants if entrant.certifies],
        list(plan.notes),
        [describe_environment()],
    )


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
