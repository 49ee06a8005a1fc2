"""The studies behind the paper's figures and the fair comparison, each in a run folder."""

import hashlib
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from noma_opt.allocator import Status
from noma_opt.paper.deployment import Deployment
from noma_opt.study.run.race import source_of
from noma_opt.study.run.study import results_of
from noma_opt.study.settings import make_settings
from noma_opt.study.sources.source import Source
from noma_opt.study.tracks import entered_tracks
from noma_opt.support.errors import InputError
from noma_opt.support.terminal import Terminal

SNRS_DB = (0, 5, 10, 15, 20)
SWEEP_SNR_DB = 10  # of figures 4, 6 and 7
USER_COUNTS = (5, 10, 15, 20, 25, 30, 35, 40, 45, 50)
LONG_RUN = 200  # iterations, to judge convergence by
ALGORITHM_1 = "kkt-newton:max_iterations=20,tolerance=0"
PATIENT = f"kkt-newton:max_iterations={LONG_RUN},tolerance=0"
COMPARED = (
    "fully-digital",
    "beamspace-mimo",
    "mimo-oma",
    "noma-p1",
    "beamspace-mimo-water-filling",
    "mimo-oma-water-filling",
)
# In the fair comparison, NOMA and its rivals have the same minimum rate, and optimised powers.
FLOOR = 1.0  # bit/s/Hz, as in the paper's figure 8
FLOOR_SNR_DB = 20
SCHEMES = (
    "noma-search",
    "noma",
    "beamspace-mimo",
    "beamspace-mimo-mmse",
    "oma-search",
    "oma",
    "fully-digital",
)


class Study(NamedTuple):
    """A finished study's rows, and what posed them."""

    rows: pd.DataFrame
    source: Source


def references(policy: str) -> dict[str, str]:
    """Return the spec of each of the paper's reference schemes, by its name in the figures."""
    return {
        scheme + suffix: f"{scheme}:policy={rule}"
        for scheme in ("fully-digital", "beamspace-mimo", "mimo-oma")
        for suffix, rule in (("", policy), ("-water-filling", "water-filling"))
    }


def run_studies(
    deployment: Deployment, policy: str, folder: Path, terminal: Terminal
) -> dict[str, Study]:
    """Run what is missing of each study, and return them by name."""
    plans = dict(_plans(deployment, policy))
    studies = {}
    for number, (name, own) in enumerate(plans.items(), 1):
        values = {**deployment.settings, **own, "out": None, "retry_failed": True}
        if deployment.settings.get("channels") is not None:  # which have their one size
            values["antennas"] = deployment.settings.get("antennas")
        source = source_of(settings := make_settings(values))
        # Other channels get other folders, so that one --out can take any number of reproductions.
        identity = json.dumps([source.identity(), settings.seed], sort_keys=True)
        mark = hashlib.sha256(identity.encode()).hexdigest()
        settings = make_settings(values | {"out": folder / f"{name}-{mark[:8]}"})
        terminal.say(f"Study {number} of {len(plans)}: {settings.out}")
        tracks = entered_tracks(settings)
        quiet = _Without([*source.notes, *(x for it in tracks for x in it.notes(settings, source))])
        rows = results_of(settings, quiet, name == "algorithm-1", source).rows
        failed = rows[rows["status"] == Status.FAILED]
        if len(failed):
            row = failed.iloc[0]
            raise InputError(f"{row.allocator} failed in draw {row.draw}. {row.message}")
        studies[name] = Study(rows, source)
    return studies


def _plans(deployment: Deployment, policy: str) -> Iterator[tuple[str, dict[str, Any]]]:
    specs = references(policy)
    paper: dict[str, Any] = {"antennas": deployment.antennas, "users": deployment.users}
    paper |= {"snr_db": SNRS_DB, "min_rate": 0, "sic": "assumed", "allocators": ALGORITHM_1}
    yield "snr", paper | {"schemes": list(dict.fromkeys(specs.values()))}
    yield "svd", paper | {"precoder": "svd"}
    loads = {"users": deployment.user_counts(USER_COUNTS), "snr_db": SWEEP_SNR_DB}
    compared = dict.fromkeys(specs[name] for name in COMPARED if name in specs)
    yield "users", paper | loads | {"schemes": list(compared)}
    levels = {"snr_db": [SWEEP_SNR_DB, FLOOR_SNR_DB], "min_rate": [0, FLOOR]}
    yield "algorithm-1", paper | levels | {"allocators": [ALGORITHM_1, PATIENT]}

    # As an allocator, NOMA has its RF chains on record in the draws that it cannot serve too.
    fair = {"snr_db": FLOOR_SNR_DB, "min_rate": FLOOR, "sic": "adaptive"}
    fair |= {"allocators": {"noma": "fast"}, "schemes": [x for x in SCHEMES if x != "noma"]}
    cells = pd.DataFrame(deployment.cells, dtype=object)
    for (antennas, free), own in cells.groupby(["antennas", cells["rf_chains"].isna()]):
        sweeps = {name: own[name].tolist() for name in own if own[name].notna().all()}
        yield f"fair-{antennas}" + "-rf-chains" * (not free), fair | sweeps


class _Without(Terminal):
    """Leaves out the notes that ``claims.md`` has, in its own words."""

    def __init__(self, known: list[str]) -> None:
        super().__init__()
        self._known = known

    def say(self, note: str) -> None:
        if note not in self._known:
            super().say(note)
