"""Arrange the studies' rows as the samples that the figures and the claims are made from."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from noma_opt.paper.deployment import Deployment, Setting
from noma_opt.paper.studies import (
    ALGORITHM_1,
    COMPARED,
    FLOOR,
    FLOOR_SNR_DB,
    PATIENT,
    SCHEMES,
    SWEEP_SNR_DB,
    USER_COUNTS,
    Study,
    references,
)
from noma_opt.radio.energy import energy_efficiency
from noma_opt.study.sources.source import WorkItem
from noma_opt.support.arrays import FloatArray

_Samples = Iterator[tuple[tuple[Any, ...], FloatArray]]


@dataclass(frozen=True, eq=False)
class Simulation:
    """Samples with one row a draw.

    The keys are ``(quantity, x variable, scheme)`` for ``spectrum`` and ``energy`` against
    ``snr_db`` and ``users``, then ``("beams",)``, ``("history",)``, ``("superposed",)``,
    ``("decoded outage",)`` and ``("user rates",)``. The last is sorted, and has only the feasible
    draws. `fair` gives the rest.
    """

    samples: dict[tuple[Any, ...], FloatArray]
    draws: int
    seed: int
    deployment: Deployment
    policy: str

    @property
    def user_counts(self) -> tuple[int, ...]:
        """The x values of figures 4 and 6."""
        return self.deployment.user_counts(USER_COUNTS)

    def fair(self, quantity: str, setting: Setting, scheme: str) -> FloatArray:
        """Return a quantity in each draw of the fair comparison.

        ``sum_rate``, ``audited_sum_rate`` and ``energy_efficiency`` are NaN in outage. The first
        two differ for OMA, whose ``sum_rate`` is that of hopping sub-bands. The others are
        ``rf_chains`` and ``unsettled``.
        """
        return self.samples[quantity, setting, scheme]


def gather(studies: dict[str, Study], deployment: Deployment, policy: str) -> Simulation:
    """Return the samples of what `run_studies` gave."""
    fair = pd.concat(study.rows for name, study in studies.items() if name.startswith("fair"))
    samples = dict(_paper_sweeps(studies, policy))
    samples |= _algorithm_1(studies["algorithm-1"], deployment.users)
    for setting in deployment.cells:
        samples |= _fair(fair, setting)
    draws, seed = (deployment.settings[name] for name in ("draws", "seed"))
    return Simulation(samples, draws, seed, deployment, policy)


def _rf_chains(scheme: str, own: pd.DataFrame, noma: pd.DataFrame) -> FloatArray:
    """Return the chains that a scheme is built with, whether or not a draw puts them to use."""
    if scheme.startswith("fully-digital"):
        return own["antennas"].to_numpy()
    if scheme.startswith("beamspace-mimo"):
        return np.minimum(own["rf_chains"].fillna(own["users"]), own["antennas"]).to_numpy()
    linked = noma["rf_chains_used"].to_numpy()
    used = own["rf_chains_used"].to_numpy(float) if scheme.endswith("-search") else linked
    return np.where(np.isnan(used), linked, used)


def _energy(rates: FloatArray, chains: FloatArray) -> FloatArray:
    """Return eq54, which charges for the whole budget."""
    return rates * [energy_efficiency(1.0, int(count)) for count in chains]


def _paper_sweeps(studies: dict[str, Study], policy: str) -> _Samples:
    specs = {"noma-p1": ALGORITHM_1, "noma-p2": ALGORITHM_1} | references(policy)
    for x, name, schemes in (("snr_db", "snr", specs), ("users", "users", COMPARED)):
        for scheme in schemes:
            rows = studies["svd" if scheme == "noma-p2" else name].rows
            own, noma = (rows[rows["allocator"] == spec] for spec in (specs[scheme], ALGORITHM_1))
            rates = own["sum_rate"].to_numpy()
            shape = (own[x].nunique(), -1)
            energy = _energy(rates, _rf_chains(scheme, own, noma))
            yield ("spectrum", x, scheme), rates.reshape(shape).T
            yield ("energy", x, scheme), energy.reshape(shape).T


def _algorithm_1(study: Study, users: int) -> _Samples:
    def rows(spec: str, snr_db: float, min_rate: float) -> pd.DataFrame:
        wanted = study.rows[["allocator", "snr_db", "min_rate"]] == [spec, snr_db, min_rate]
        return study.rows[wanted.all(axis=1)]

    def superposed(row: Any) -> float:
        (posed,) = study.source.pose([WorkItem(row.setting, row.draw)])
        leaders = np.zeros(row.rf_chains_used)
        np.maximum.at(leaders, posed.problem.beam, row.rates)
        return max(row.sum_rate - leaders.sum(), 0.0)

    usual = rows(ALGORITHM_1, SWEEP_SNR_DB, 0)
    floored = rows(ALGORITHM_1, FLOOR_SNR_DB, FLOOR)
    rates = np.reshape(floored["rates"].dropna().tolist(), (-1, users))
    yield ("beams",), usual["rf_chains_used"].to_numpy()
    yield ("superposed",), np.array([superposed(row) for row in usual.itertuples()])
    yield ("history",), np.stack(rows(PATIENT, SWEEP_SNR_DB, 0)["history"].tolist())
    yield (
        ("decoded outage",),
        1.0 - (floored["feasible"] & floored["decodes_floors"]).to_numpy(float),
    )
    yield ("user rates",), np.sort(rates, axis=1)


def _fair(rows: pd.DataFrame, setting: Setting) -> _Samples:
    cells = rows[list(Setting._fields)].fillna(0)
    rows = rows[(cells == [value or 0 for value in setting]).all(axis=1)]
    by_scheme = dict(list(rows.groupby("allocator")))
    for scheme in SCHEMES:
        own = by_scheme[scheme]
        audited = own["sum_rate"].where(own["feasible"])
        rates = own["claimed_sum_rate"].fillna(audited).to_numpy()
        # The search is made for NOMA, whose count OMA shares.
        linked = by_scheme["noma-search" if scheme == "oma-search" else scheme]
        chains = _rf_chains(scheme, linked, by_scheme["noma"])
        found = {
            "sum_rate": rates,
            "audited_sum_rate": audited.to_numpy(),
            "energy_efficiency": _energy(rates, chains),
            "rf_chains": chains,
            "unsettled": own["claim_converged"].eq(False).to_numpy(),
        }
        yield from (((name, setting, scheme), values) for name, values in found.items())
