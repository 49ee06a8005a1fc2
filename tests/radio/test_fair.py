"""The fair comparison: OMA's optimiser, the rivals, the verdicts and `reproduce --channels`."""

import numpy as np
import pandas as pd
import pytest
from cases import crowded
from oracle import on_grid
from scipy.optimize import minimize

from noma_opt import Problem
from noma_opt.paper import beamspace_noma
from noma_opt.paper.estimates import Estimate
from noma_opt.paper.fair import SCHEMES, compare_fairly
from noma_opt.paper.oma import optimise_oma
from noma_opt.paper.verdicts import judge_lead
from noma_opt.radio import draw_channels
from noma_opt.report import reproduction


def oma_rates(problem, share, power):
    other = problem.gains[:, problem.beam] * (problem.beam[:, None] != problem.beam)
    return share * np.log2(1 + problem.own_gain * power / (share * (other @ power + problem.noise)))


@pytest.mark.parametrize("draw", [0, 1, 3, 4, 5])
def test_oma_meets_its_constraints_and_slsqp_finds_no_more(draw):
    problem = crowded(draw, users=6, antennas=6, min_rate=0.5)
    found, members = optimise_oma(problem), problem.beam == np.unique(problem.beam)[:, None]
    assert found.settled
    assert found.rates == pytest.approx(oma_rates(problem, found.share, found.power))
    assert found.rates.min() > 0.5 - 1e-6
    assert members @ found.share == pytest.approx(1)
    assert found.power.sum() < 32 + 1e-6

    def slack(x):
        floors = oma_rates(problem, x[:6], x[6:]) - 0.5
        return [*floors, *(1 - members @ x[:6]), 32 - x[6:].sum()]

    rival = minimize(
        lambda x: -oma_rates(problem, x[:6], x[6:]).sum(),
        [*(1 / np.bincount(problem.beam)[problem.beam]), *np.full(6, 32 / 6)],
        bounds=[(1e-6, 32)] * 12,
        constraints={"type": "ineq", "fun": slack},
        options={"ftol": 1e-10, "maxiter": 300},
    )
    assert min(slack(rival.x)) > -1e-6
    assert found.rates.sum() > -rival.fun - 1e-4


def test_oma_is_feasible_from_the_budget_worked_by_hand():
    # Equal users take half the band each, at 2 bit/s/Hz: a power of 3 / 2 each.
    def division(budget):
        return optimise_oma(Problem([[1], [1]], [0, 0], noise=1, budget=budget, min_rate=1))

    assert division(2.99) is None
    assert division(3.01).rates.sum() == pytest.approx(np.log2(4.01))


def test_all_schemes_tie_on_orthogonal_users_but_for_their_rf_chains():
    found = compare_fairly(on_grid([0, 3], [2, 1]))
    level = np.array([0.04, 0.16])  # noise over gain
    rate = np.log2((32 + level.sum()) / 2 / level).sum()
    for scheme, outcome in found.items():
        chains = 8 if scheme == "fully-digital" else 2
        assert outcome[:3] == pytest.approx((rate, rate / (0.232 + 0.305 * chains), chains))


def test_users_in_one_direction_need_noma_or_oma_and_noma_is_ahead():
    found = compare_fairly(on_grid([2, 2], [2, 0.2]))
    weak = (32 + 0.16 / 0.04) / 2  # the power for an SINR of 1 under the other's
    assert found["noma"].sum_rate == pytest.approx(1 + np.log2(1 + 4 * (32 - weak) / 0.16))
    assert 2 < found["oma"].sum_rate < found["noma"].sum_rate - 1
    assert np.isnan([found["beamspace-mimo"].sum_rate, found["fully-digital"].sum_rate]).all()


def test_mmse_serves_close_users_whom_zero_forcing_cannot():
    close = on_grid([2, 3], [1, 1]) @ [[1, 1], [0.02, -0.02]]
    gains = abs(close.conj().T @ np.linalg.solve(close @ close.conj().T + 0.01 * np.eye(8), close))
    assert gains[0, 0] > gains[0, 1]  # so an SINR of 1 is within reach
    found = compare_fairly(close)
    assert np.isnan(found["beamspace-mimo"].sum_rate)
    assert found["beamspace-mimo-mmse"].sum_rate > 2


def test_without_a_floor_nothing_is_superposed():
    assert beamspace_noma(on_grid([2, 2], [2, 1]), snr_db=10, allocator="global").power[1] == 0


def test_a_lead_ties_only_if_its_whole_interval_is_small():
    intervals = [(-0.5, 0.9), (0.1, 1.2), (-3, -0.1), (-0.1, 1.2), (np.nan, np.nan)]
    verdicts = [judge_lead(Estimate(0, *interval)) for interval in intervals]
    assert verdicts == ["tie", "higher", "lower", "undecided", "undecided"]


def test_reproduce_takes_channels_in_any_unit(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(reproduction, "figure_bytes", lambda *_: b"")  # test_paper.py renders
    draws = np.dstack([draw_channels(8, 6, draw=draw) for draw in range(3)])
    np.save(file := tmp_path / "cell.npy", 1e-5 * draws)
    done = cli("reproduce", "--out", tmp_path, "--channels", file)
    assert done.code == 0
    assert "3 draws, seed 0, 8 antennas and 6 users" in done.out
    draws /= np.sqrt((abs(draws) ** 2).sum(axis=0).mean())
    outcomes = [compare_fairly(draws[:, :, draw], rf_chains=4) for draw in range(3)]
    for scheme in SCHEMES:
        rates = np.array([outcome[scheme].sum_rate for outcome in outcomes])
        for name, each in (("sum-rate", np.nan_to_num(rates)), ("outage", 100 * np.isnan(rates))):
            table = pd.read_csv(tmp_path / f"fair-{name}-rf-chains.csv", index_col=[0, 1])
            assert table["mean"][scheme, 4] == pytest.approx(each.mean())
    assert (
        "hold 3 draws" in cli("reproduce", "--out", tmp_path, "--channels", file, "--draws", 4).err
    )
    np.save(file, draws[:, :, 0])
    assert (
        "same matrix" in cli("reproduce", "--out", tmp_path, "--channels", file, "--draws", 2).err
    )
