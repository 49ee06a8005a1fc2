"""Defaults under which no number is wrong, and tables that say when the paper's rule holds."""

import shutil

import numpy as np
import pytest
from cases import ROOT
from printed import CROWDED, cells, study, words

from noma_opt import InputError, build_problem, get_allocator, paper, run_study
from noma_opt.objectives import MaxMin, SumRate
from noma_opt.radio import draw_channels
from noma_opt.report.results import render
from noma_opt.schemes import Downlink, audit_slots, get_scheme
from noma_opt.support.choices import POWER_POLICIES

SMALL = {"antennas": 16, "users": 6, "draws": 3}


@pytest.mark.parametrize("objective", ["max-min", "proportional-fair", MaxMin()])
def test_a_fair_objective_has_no_minimum_rate_unless_it_is_given(objective):
    rows = run_study(**SMALL, snr_db=0, objective=objective, allocators="fast")
    assert set(rows["min_rate"]) == {0}
    assert (rows["objective_value"] > 0).all()
    floored = run_study(**SMALL, objective=objective, min_rate=1, allocators="fast")
    assert set(floored["min_rate"]) == {1}


@pytest.mark.parametrize("build", [build_problem, paper.beamspace_noma, paper.fully_digital])
def test_an_snr_is_refused_for_channels_with_a_path_loss(build):
    channels = draw_channels(16, 4, ring=(10, 100))
    with pytest.raises(InputError, match=r"physical units.*noise="):
        build(channels, snr_db=20)
    assert build(channels, noise=1e-9)


def far_away(antennas, users, rng):
    return 1e-5 * rng.standard_normal((antennas, users))


def test_an_snr_is_refused_for_a_channel_model_with_a_path_loss():
    asked = SMALL | {"channel_model": far_away, "allocators": "equal"}
    with pytest.raises(InputError, match=r"physical units.*--power-dbm"):
        run_study(**asked)
    assert len(run_study(**asked, power_dbm=20, noise_dbm=-90)) == 3


@pytest.mark.parametrize("objective", [SumRate(), MaxMin()])
def test_mimo_oma_gets_its_best_power_rule(objective):
    downlink = Downlink(draw_channels(64, 16), noise=0.2, objective=objective)

    def value(**options):
        return audit_slots(downlink, get_scheme("mimo-oma", **options).transmit(downlink)).value

    assert value() == max(value(policy=policy) for policy in POWER_POLICIES)


@pytest.mark.parametrize("rival", [paper.fully_digital, paper.beamspace_mimo, paper.mimo_oma])
def test_the_papers_rivals_water_fill(rival):
    channels = draw_channels(64, 16)
    best = rival(channels, snr_db=10, policy="water-filling").sum_rate
    assert rival(channels, snr_db=10).sum_rate == best


def test_old_rows_of_mimo_oma_are_not_pooled_with_new_ones(tmp_path):
    folder = shutil.copytree(ROOT / "tests/data/release_1_3/schemes", tmp_path / "run")
    asked = {"antennas": 16, "users": 5, "min_rate": 0.3, "draws": 2, "schemes": "mimo-oma"}
    fresh = run_study(**asked)["sum_rate"].tolist()
    assert run_study(**asked, out=folder)["sum_rate"].tolist() == fresh


@pytest.mark.parametrize("name", ["oma", "oma-search"])
def test_oma_refuses_weights_that_it_would_not_optimise(name):
    with pytest.raises(InputError, match=f"{name} maximises the plain sum rate"):
        run_study(**SMALL, schemes=name, weights=[1, 2, 1, 1, 1, 1])
    downlink = Downlink(draw_channels(8, 2), noise=0.1, objective=SumRate([1, 2]))
    with pytest.raises(InputError, match="weights"):
        get_scheme(name).transmit(downlink)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"rf_chains": 3},
        {"rf_chains": 8},
        {"grouping": "correlation"},
        {"grouping": "search"},
        {"grouping": [0, 0, 1, 1, 2, 2]},
        {"planar": (4, 4)},
    ],
    ids=str,
)
def test_real_channels_give_the_same_optimum_in_any_unit(options):
    for channels in np.random.default_rng(0).standard_normal((6, 16, 6)):
        problems = [build_problem(channels * x, noise=x**2, **options) for x in (1, 1e-5, 3.7)]
        first, *others = (get_allocator("global").allocate(each).history[-1] for each in problems)
        assert others == pytest.approx([first] * 2, abs=2e-3)


def test_beamspace_mimo_selects_the_same_beams_of_real_channels_in_any_unit():
    for channels in np.random.default_rng(0).standard_normal((6, 16, 6)):
        first, *others = (paper.beamspace_mimo(channels * x, noise=x**2) for x in (1, 1e-5, 3.7))
        assert [other.sum_rate for other in others] == pytest.approx([first.sum_rate] * 2)


@pytest.mark.parametrize("form", ["table", "markdown", "latex"])
@pytest.mark.parametrize(
    "settings",
    [
        SMALL | {"sic": "assumed"},
        SMALL | {"sic": "assumed", "snr_db": [10, 20]},
        {"suite": "standard", "family": "paper", "draws": 2},
    ],
    ids=["one setting", "sweep", "suite"],
)
def test_every_table_under_the_papers_rule_names_it_and_has_the_decoded_outage(settings, form):
    results = study(**settings, allocators="fast")
    block = render(results, form).partition("Under assumed SIC")[0]
    assert "assumed SIC" in words(block)
    assert "decoded outage" in words(block).lower()


def test_the_decoded_outage_is_that_of_the_rows():
    results = study(**CROWDED, allocators="fast")
    missed = 1 - results.rows["decodes_floors"].mean()
    assert missed > 0
    assert f"{missed:.0%}" in cells(render(results, "table"), "fast")


def test_max_min_under_the_papers_rule_shows_the_lowest_rate_that_is_decoded():
    cell = {"antennas": 32, "users": 16, "draws": 8, "sic": "assumed"}
    results = study(**cell, objective="max-min", allocators="global")
    rows = results.rows
    assert rows["decoded_min_rate"].mean() < rows["min_user_rate"].mean() - 0.01
    shown = float(cells(render(results, "table"), "global")[-2])
    assert shown == pytest.approx(rows["decoded_min_rate"].mean(), abs=0.005)
