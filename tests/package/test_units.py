"""Every public function gives the same answer in any unit of gain and of power.

A new public name must join ``ANSWERS``, or ``UNITLESS`` with its reason.
"""

import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import noma_opt
from noma_opt import pairing, paper, radio
from noma_opt.objectives import EnergyEfficiency
from noma_opt.registry import handles
from noma_opt.support.choices import GROUPINGS, POWER_POLICIES, PRECODERS


class Cell(NamedTuple):
    """One physical cell, written with amplitudes and powers multiplied by these factors."""

    draw: int
    amplitude: float = 1.0
    power: float = 1.0

    @property
    def channels(self):
        return radio.draw_channels(12, 8, seed=5, draw=self.draw) * self.amplitude

    @property
    def levels(self):
        return {"noise": 0.01 * self.amplitude**2 * self.power, "budget": 32 * self.power}

    def problem(self, **options):
        return noma_opt.build_problem(self.channels, min_rate=0.1, **self.levels, **options)


def problem(cell):
    link = radio.build_link(cell.channels)
    for sic in ("assumed", "adaptive"):
        posed = noma_opt.Problem(link.gains, link.beam, min_rate=0.1, sic=sic, **cell.levels)
        yield posed.rates(np.arange(8) * cell.power), posed.is_feasible()
        yield posed.minimum_power() / cell.power


def audit_power(cell):
    for total in (32, 32 + 1e-6):
        audit = noma_opt.audit_power(cell.problem(), np.full(8, total / 8 * cell.power))
        yield audit.rates, audit.decoded_rates, audit.within_budget, audit.meets_floors


def get_allocator(cell):
    posed = cell.problem()
    for name in noma_opt.list_allocators():  # CVXPY is slow, so it gets one draw
        allocator = noma_opt.get_allocator(name)
        if handles(allocator, "sum-rate") and (cell.draw == 1 or "cvxpy" not in name):
            yield posed.value(allocator.allocate(posed).power)


def build_problem(cell):
    energy = EnergyEfficiency(5 * cell.power)
    for options in (
        *({"grouping": grouping, "sic": "adaptive"} for grouping in GROUPINGS),
        {"grouping": "search", "power_cap": 5 * cell.power},
        {"grouping": "search", "objective": "max-min", "rf_chains": 4, "precoder": "mmse"},
        {"grouping": "search", "objective": energy},
        {"grouping": [0, 1, 2, 3, 0, 1, 2, 3]},
        {"precoder": cell.channels[:, :5]},
    ):
        posed = cell.problem(**options)
        yield posed.gains / cell.amplitude**2, posed.beam


def build_link(cell):
    for precoder in PRECODERS:
        link = radio.build_link(cell.channels, precoder, **cell.levels)
        yield link.gains / cell.amplitude**2, link.lens_beams, abs(link.precoder), len(link.note)


def build_pairing(cell):
    link = pairing.build_pairing(cell.channels, grouping="search", **cell.levels).link
    yield link.lens_beams, link.strongest, abs(link.precoder)


def reference(scheme):
    def answers(cell):
        for policy in POWER_POLICIES:
            result = scheme(cell.channels, policy=policy, **cell.levels)
            yield result.rates, result.power / cell.power, result.rf_chains

    return answers


def read_channels(cell):
    with tempfile.TemporaryDirectory() as folder:
        np.save(file := Path(folder, "channels.npy"), cell.channels)
        yield noma_opt.read_channels(file).channels / cell.amplitude


def run_study(cell):
    """Run in physical units, and read the rows back in every way."""
    dbm = {name: 10 * np.log10(level) for name, level in cell.levels.items()}
    with tempfile.TemporaryDirectory() as folder:
        rows = noma_opt.run_study(
            channels=cell.channels,
            power_dbm=dbm["budget"],
            noise_dbm=dbm["noise"],
            min_rate=0.1,
            draws=1,
            allocators=["fast", "equal"],
            out=folder,
        )
        written = pd.read_csv(noma_opt.write_report(folder, page=False))
        for table in (rows, noma_opt.load_study(folder), written, noma_opt.summarise(rows)):
            yield table.sort_values("allocator")["sum_rate"]


def problem_sets(cell):
    with tempfile.TemporaryDirectory() as folder:
        path = noma_opt.export_problems(Path(folder, "set.mat"), problems=[cell.problem()])
        yield noma_opt.read_problems(path)[0].rates(np.arange(8) * cell.power)
        yield noma_opt.score_powers(path, np.full(8, 4 * cell.power), repair=True)[
            "objective_value"
        ]


ANSWERS = {
    "Problem": problem,
    "audit_power": audit_power,
    "get_allocator": get_allocator,
    "build_problem": build_problem,
    "build_link": build_link,
    "build_pairing": build_pairing,
    "read_channels": read_channels,
    "run_study load_study summarise write_report": run_study,
    "export_problems read_problems score_powers": problem_sets,
    "to_beamspace": lambda cell: [radio.to_beamspace(cell.channels) / cell.amplitude],
    "draw_true_channels": lambda cell: [
        radio.draw_true_channels(cell.channels, -20) / cell.amplitude
    ],
    "fully_digital": reference(paper.fully_digital),
    "beamspace_mimo": reference(paper.beamspace_mimo),
    "mimo_oma": reference(paper.mimo_oma),
    "beamspace_noma": lambda cell: [paper.beamspace_noma(cell.channels, **cell.levels).rates],
}
UNITLESS = {
    "Allocation Link PowerFigures Pairing Transmission": "only holds results",
    "InputError InputWarning PowerAllocator Status": "holds no numbers",
    "check_allocator draw_channels list_allocators": "takes no gain and no power",
    "plot plot_study": "draws the rows of a study",
    "energy_efficiency": "adds hardware that is given in watts, so its budget must be in mW",
}


def test_every_public_name_is_covered():
    public = {name for module in (noma_opt, radio, paper, pairing) for name in module.__all__}
    assert public == set(" ".join([*ANSWERS, *UNITLESS]).split())


def flat(answers):
    if isinstance(answers, np.ndarray | pd.Series | float | int | np.generic):
        return np.ravel(answers)
    return np.concatenate([flat(answer) for answer in answers])


@pytest.mark.parametrize("name", ANSWERS)
@settings(max_examples=4)
@given(draw=st.integers(1, 30), amplitude=st.floats(-8, 4), power=st.floats(-9, 6))
@example(draw=0, amplitude=-5, power=0)
@example(draw=1, amplitude=-7.3, power=-3)
@example(draw=2, amplitude=3.1, power=6)
def test_the_answer_is_the_same_in_any_unit(name, draw, amplitude, power):
    expected = flat(ANSWERS[name](Cell(draw)))
    found = flat(ANSWERS[name](Cell(draw, 10**amplitude, 10**power)))
    assert found == pytest.approx(expected, rel=1e-6, abs=1e-9)


def test_an_explicit_loading_is_in_the_unit_of_the_channel_power():
    channels = radio.draw_channels(seed=1)
    released = paper.beamspace_mimo(
        channels, noise=1e-2, loading=0.1, policy="common-scale"
    ).sum_rate
    assert released == pytest.approx(132.2, abs=0.05)
    physical = {"channels": channels * 1e-5, "noise": 1e-12, "policy": "common-scale"}
    assert paper.beamspace_mimo(**physical, loading=1e-11).sum_rate == pytest.approx(released)
    assert paper.beamspace_mimo(**physical, loading=0.1).sum_rate == pytest.approx(0.81, abs=0.01)
    assert paper.beamspace_mimo(**physical).sum_rate == pytest.approx(released, abs=0.5)
