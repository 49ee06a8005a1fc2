"""What a run folder says of itself in ``run.json``: its model, methods and machines."""

import datetime
import hashlib
import json
import os
import platform
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from importlib import metadata
from pathlib import Path
from typing import Any

from noma_opt import __version__
from noma_opt.study.sources.source import CODE_OF, DATA_IN, Identity

FORMAT_VERSION = 4
RULES = ("time_limit", "repair")  # of the latest command. Other rules make another version

_LIBRARIES = ("numpy", "scipy", "numba", "cvxpy", "ecos", "scs", "clarabel", "pandas", "pyarrow")
_CHANGED = {
    "channels_sha256": "the channel data has changed, or this version reads it in another way "
    "than the one that saved the run",
    "gains_sha256": "the gains have changed",
    "labels_sha256": "the labels have changed",
    "problems_sha256": "the problems have changed",
}


@dataclass
class Version:
    """One state of a method. Its rows are never pooled with those of another."""

    mark: str  # the release, and a digest of the parts
    parts: dict[str, str]  # what decides its answers, by the words that a message has for each
    name: str = ""  # of a registered method
    certifies: bool = False  # whether its upper bounds are trusted
    held: str = ""  # the digest of the numbers that it holds
    reads: dict[str, str] = field(default_factory=dict)  # the digest of each file that it has read
    outdated: str = ""  # what changed while its rows were being made, if anything did


@dataclass
class Manifest:
    """The content of ``run.json``."""

    settings: Identity  # the seed, the model and the data; and the `RULES`
    axes: list[str]  # the columns and labels that tell its settings apart
    sic: str  # the rule of a command that names none
    methods: dict[str, list[Version]]  # by label. A row's `version` counts these from 1
    newest: dict[str, int]  # by label, the version that ran last
    notes: list[str]
    environments: list[dict[str, Any]]  # one for each machine and set of versions that added rows
    earlier: dict[str, Any] = field(default_factory=dict)  # what `old_formats` needs for old rows

    @property
    def run(self) -> str:
        """An id of the problems. Rows with the same one can be compared by setting and draw."""
        left_out = (*RULES, "digested_array")
        decisive = {k: v for k, v in self.settings.items() if v is not None and k not in left_out}
        text = json.dumps(json.loads(json.dumps(decisive), parse_int=_number), sort_keys=True)
        return "run-" + hashlib.sha256(text.encode()).hexdigest()[:8]

    def version(self, label: str, number: int | None = None) -> Version:
        """Return a version of a method, by default the newest."""
        return self.methods[label][(number or self.newest[label]) - 1]

    def differences(self, identity: Identity) -> Iterator[str]:
        """Say how another study's seed, model or data differ from the folder's."""
        for name in dict.fromkeys(["source", *self.settings, *identity]):
            was = self.settings.get(name)
            now = identity.get(name)
            if was == now or name in RULES:
                continue
            if name == "source":
                yield f"its problems come from {was}, and not from {now}"
                return
            if not name.startswith((CODE_OF, DATA_IN)):
                yield _CHANGED.get(name) or f"{name} was {was} and is now {now}"
            elif was and now:
                imports = ", or of a module that it imports," * name.startswith(CODE_OF)
                yield f"the {name}{imports} has changed"

    def add_machine(self, machine: dict[str, Any]) -> bool:
        """List a machine, and return whether it is new."""
        is_new = {**machine, "date": None} not in [{**x, "date": None} for x in self.environments]
        self.environments += [machine] * is_new
        return is_new


def _number(text: str) -> float | int:
    """Spell 3 and 3.0 alike, as an editor of JSON may."""
    return float(text) if abs(int(text)) < 2**53 else int(text)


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
