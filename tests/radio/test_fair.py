"""The fair comparison: OMA's optimiser, the rivals, the verdicts and `reproduce --channels`."""

import numpy as np
import pandas as pd
import pytest
from cases import crowded
from oracle import on_grid
from scipy.optimize import minimize

from noma_opt import Problem, paper
from noma_opt.paper import beamspace_noma
from noma_opt.paper.estimates import Estimate
from noma_opt.paper.studies import SCHEMES
from noma_opt.paper.verdicts import judge_lead
from noma_opt.radio import draw_channels
from noma_opt.report import reproduction
from noma_opt.schemes import Downlink, audit_slots, get_scheme
from noma_opt.schemes.rivals.oma import optimise_oma


def answers(channels, rf_chains=None):
    """Return the downlink of the fair comparison, and each scheme's slots."""
    noise = 32 / channels.shape[1] / 100
    downlink = Downlink(channels, noise=noise, min_rate=1, rf_chains=rf_chains)
    return downlink, {name: get_scheme(name).transmit(downlink) for name in SCHEMES}


def sum_rates(channels):
    downlink, found = answers(channels)
    audits = {name: slots and audit_slots(downlink, slots) for name, slots in found.items()}
    assert all(audit.feasible for audit in audits.values() if audit)
    return {name: audit.sum_rate if audit else np.nan for name, audit in audits.items()}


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


def test_all_schemes_tie_on_orthogonal_users():
    level = np.array([0.04, 0.16])  # noise over gain
    rate = np.log2((32 + level.sum()) / 2 / level).sum()
    assert sum_rates(on_grid([0, 3], [2, 1])) == pytest.approx(dict.fromkeys(SCHEMES, rate))


@pytest.mark.parametrize("draw", range(4))
def test_omas_slots_keep_the_minimum_rates_and_nearly_the_sum_rate_of_its_plan(draw):
    downlink = Downlink(draw_channels(16, 12, draw=draw), noise=0.01, min_rate=0.3)
    slots = get_scheme("oma").transmit(downlink)
    audit = audit_slots(downlink, slots)
    assert audit.feasible
    assert not any(slot.groups for slot in slots)
    assert audit.sum_rate > 0.999 * slots.claimed_sum_rate


@pytest.mark.parametrize("policy", ["common-scale", "equal", "water-filling"])
@pytest.mark.parametrize("name", ["fully-digital", "beamspace-mimo", "mimo-oma"])
def test_the_audit_gives_the_rates_of_the_papers_functions(name, policy):
    downlink = Downlink(draw_channels(16, 12), noise=0.1)
    audit = audit_slots(downlink, get_scheme(name, policy=policy).transmit(downlink))
    theirs = getattr(paper, name.replace("-", "_"))(downlink.channels, noise=0.1, policy=policy)
    assert audit.feasible
    assert audit.rates == pytest.approx(theirs.rates, abs=1e-9)


def test_users_in_one_direction_need_noma_or_oma_and_noma_is_ahead():
    found = sum_rates(on_grid([2, 2], [2, 0.2]))
    weak = (32 + 0.16 / 0.04) / 2  # the power for an SINR of 1 under the other's
    assert found["noma"] == pytest.approx(1 + np.log2(1 + 4 * (32 - weak) / 0.16))
    assert 2 < found["oma"] < found["noma"] - 1
    assert np.isnan([found["beamspace-mimo"], found["fully-digital"]]).all()


def test_mmse_serves_close_users_whom_zero_forcing_cannot():
    close = on_grid([2, 3], [1, 1]) @ [[1, 1], [0.02, -0.02]]
    gains = abs(close.conj().T @ np.linalg.solve(close @ close.conj().T + 0.01 * np.eye(8), close))
    assert gains[0, 0] > gains[0, 1]  # so an SINR of 1 is within reach
    found = sum_rates(close)
    assert np.isnan(found["beamspace-mimo"])
    assert found["beamspace-mimo-mmse"] > 2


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
    outcomes = [answers(draws[:, :, draw], rf_chains=4) for draw in range(3)]
    for scheme in SCHEMES:
        rates = np.full(3, np.nan)
        for draw, (downlink, found) in enumerate(outcomes):
            if slots := found[scheme]:
                audited = audit_slots(downlink, slots).sum_rate
                rates[draw] = slots.claimed_sum_rate if "oma" in scheme.split("-") else audited
        for name, each in (("sum-rate", np.nan_to_num(rates)), ("outage", 100 * np.isnan(rates))):
            table = pd.read_csv(tmp_path / f"fair-{name}-rf-chains.csv", index_col=[0, 1])
            assert table["mean"][scheme, 4] == pytest.approx(each.mean())
    parts = set(tmp_path.glob("studies/*/rows/*"))
    assert cli("reproduce", "--out", tmp_path, "--channels", file).out == done.out
    assert set(tmp_path.glob("studies/*/rows/*")) == parts != set()
    other = cli("reproduce", "--out", tmp_path, "--channels", file, "--seed", 1, "--draws", 1)
    assert "1 draws, seed 1" in other.out
    assert (
        "hold 3 draws" in cli("reproduce", "--out", tmp_path, "--channels", file, "--draws", 4).err
    )
    np.save(file, draws[:, :, 0])
    assert (
        "same matrix" in cli("reproduce", "--out", tmp_path, "--channels", file, "--draws", 2).err
    )
