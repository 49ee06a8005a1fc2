import itertools

import numpy as np
import pandas as pd
import pytest
from oracle import lens, on_grid

from noma_opt import InputError
from noma_opt.paper import beamspace_mimo, beamspace_noma, fully_digital, mimo_oma
from noma_opt.paper.claims import snr_gain
from noma_opt.paper.estimates import Estimate
from noma_opt.radio import draw_channels, to_beamspace
from noma_opt.schemes.rivals.selection import interference_aware_beams

REFERENCES = [fully_digital, beamspace_mimo, mimo_oma]


@pytest.mark.parametrize("scheme", REFERENCES)
@pytest.mark.parametrize(
    ("policy", "power"),
    [
        ("equal", [2, 2, 2]),
        ("common-scale", [6 / 41, 24 / 41, 216 / 41]),
        ("water-filling", [3.375, 2.625, 0]),
    ],
)
def test_orthogonal_users_get_the_rates_worked_by_hand(scheme, policy, power):
    result = scheme(on_grid([0, 3, 5], [2, 1, 1 / 3]), noise=1, budget=6, policy=policy)
    assert result.power == pytest.approx(power)
    assert result.rates == pytest.approx(np.log2(1 + np.array([4, 1, 1 / 9]) * power))
    assert result.rf_chains == (8 if scheme is fully_digital else 3)


@pytest.mark.parametrize("precoder", ["strongest", "svd", "mmse"])
def test_noma_water_fills_orthogonal_users(precoder):
    result = beamspace_noma(on_grid([0, 3], [2, 1]), noise=1, budget=1, precoder=precoder)
    assert result.sum_rate == pytest.approx(np.log2(4.5 * 1.125), abs=1e-5)


@pytest.mark.parametrize("scheme", [*REFERENCES, beamspace_noma])
def test_one_user_gets_its_channels_or_its_beams_capacity(scheme):
    channel = draw_channels(8, 1)
    gains = abs(lens(8) @ channel) ** 2
    gain, chains = (gains.sum(), 8) if scheme is fully_digital else (gains.max(), 1)
    result = scheme(channel, snr_db=10)
    assert result.sum_rate == pytest.approx(np.log2(1 + 10 * gain))
    assert result.energy_efficiency == pytest.approx(result.sum_rate / (0.232 + 0.305 * chains))


def test_oma_halves_a_shared_band_and_noma_superposes():
    channels = on_grid([2, 2], [2, 1])
    assert mimo_oma(channels, noise=1, budget=3).rates == pytest.approx(np.log2([13, 4]) / 2)
    noma = beamspace_noma(channels, noise=1, budget=3, min_rate=1)
    assert noma.rates == pytest.approx(np.log2([5, 2]), abs=1e-4)


def test_oma_users_still_hear_other_beams():
    channels = lens(2).conj().T @ np.array([[2, 1, 0], [0, 0.5, 1]])
    rates = mimo_oma(channels, noise=1, budget=2, policy="equal").rates
    assert rates == pytest.approx([np.log2(5) / 2, np.log2(1 + 1 / 1.25) / 2, 1])


def trace(beamspace, beams):
    rows = beamspace[list(beams)]
    return np.trace(np.linalg.inv(rows.conj().T @ rows + 0.1 * np.eye(rows.shape[1]))).real


def test_greedy_selection_against_exhaustive_search():
    ratios = []
    for draw in range(60):
        beamspace = to_beamspace(draw_channels(8, 4, draw=draw))
        kept = list(np.flatnonzero(np.bincount(abs(beamspace).argmax(axis=0)) == 1))
        rest = [beam for beam in range(8) if beam not in kept]
        best = min(
            trace(beamspace, [*kept, *c]) for c in itertools.combinations(rest, 4 - len(kept))
        )
        greedy = kept.copy()
        while len(greedy) < 4:
            open_beams = set(rest) - set(greedy)
            greedy.append(min(open_beams, key=lambda n: trace(beamspace, [*greedy, n])))
        chosen = interference_aware_beams(beamspace, 0.1)
        assert chosen.tolist() == sorted(greedy)
        if len(kept) < 4:
            ratios.append(trace(beamspace, chosen) / best)
    assert len(ratios) > 20
    assert np.median(ratios) == pytest.approx(1)
    assert max(ratios) < 1.2


@pytest.mark.parametrize("scheme", [*REFERENCES, beamspace_noma])
def test_more_users_than_antennas_and_a_zero_channel_stay_finite(scheme):
    rates = scheme(draw_channels(4, 7) * [1, 1, 0, 1, 1, 1, 1], snr_db=10).rates
    assert rates[2] == 0
    assert 0 < rates.sum() < 40


def test_noma_does_not_relax_an_infeasible_floor():
    with pytest.raises(InputError, match="highest common rate"):
        beamspace_noma(draw_channels(8, 4), snr_db=0, min_rate=5)


def test_snr_gain_is_the_horizontal_distance_between_curves():
    snr = np.arange(0.0, 21, 5)
    assert snr_gain(2 * snr, 2 * (snr - 3)) == pytest.approx(3)
    assert snr_gain(2 * snr, 2 * (snr - 7)) == pytest.approx(7)


def test_verdicts_follow_the_interval():
    estimate = Estimate(3, 2, 4)
    assert [estimate.reaches(x) for x in (1, 3, 5)] == ["exceeded", "holds", "fails"]
    assert [estimate.above(x) for x in (1, 3, 5)] == ["holds", "undecided", "fails"]
    assert [estimate.below(x) for x in (1, 3, 5)] == ["fails", "undecided", "holds"]


def test_reproduce_writes_every_figure_and_claim(cli, tmp_path):
    assert (
        cli("reproduce", "--out", tmp_path, "--draws", 3, "--channel-model", "unit-los").code == 0
    )
    variables = ["snr_db", "snr_db", "users", "snr_db", "users", "iteration", "user"]
    for number, variable in enumerate(variables, 2):
        table = pd.read_csv(tmp_path / f"fig{number}.csv")
        assert list(table) == ["scheme", variable, "mean", "ci_low", "ci_high"]
        assert table.notna().all(axis=None)
        assert (tmp_path / f"fig{number}.png").read_bytes().startswith(b"\x89PNG")
        assert (tmp_path / f"fig{number}.pdf").read_bytes().startswith(b"%PDF")
    means = pd.read_csv(tmp_path / "fig3.csv").set_index(["scheme", "snr_db"])["mean"]
    rates = [
        mimo_oma(draw_channels(draw=d, model="unit-los"), snr_db=5, policy="common-scale").sum_rate
        for d in range(3)
    ]
    assert means["mimo-oma", 5] == pytest.approx(np.mean(rates))
    claims = (tmp_path / "claims.md").read_text()
    assert "87% of draws" in claims
    assert "Every user is above its minimum rate" in claims
    assert "floor" not in claims
