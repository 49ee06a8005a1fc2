import numpy as np
import pytest
from oracle import lens, steering

from noma_opt import InputError, build_problem, get_allocator
from noma_opt.radio import build_link, draw_channels, energy_efficiency, to_beamspace
from noma_opt.radio.channel import DrawnPaths, superpose
from noma_opt.radio.lens import lens_rows
from noma_opt.radio.precoding import zero_forcing


@pytest.mark.parametrize("antennas", [1, 2, 7, 16, 100, 257])
def test_the_fft_lens_is_the_matrix_of_eq5(antennas):
    channels = draw_channels(antennas, 3)
    assert to_beamspace(channels) == pytest.approx(lens(antennas) @ channels, abs=1e-12)


@pytest.mark.parametrize("antennas", [1, 17, 4096])
def test_paths_add_up_as_in_eq1(antennas):
    gain, direction = np.array([1 + 2j, -0.3j]), np.array([0.123, -0.47])
    row = superpose(antennas, 1, np.zeros(2, int), gain, direction)[0]
    assert row == pytest.approx(steering(antennas, direction) @ gain, abs=1e-12)


@pytest.mark.parametrize(("model", "variance"), [("paper", 1.02), ("unit-los", 0.0)])
def test_channel_power_has_the_models_mean_and_variance(model, variance):
    power = (abs(draw_channels(256, 2000, model=model)) ** 2).sum(axis=0)
    assert power.mean() == pytest.approx(1.2, abs=0.07)
    assert power.var() == pytest.approx(variance, abs=0.02 + 0.2 * variance)


@pytest.mark.parametrize(("model", "share"), [("paper", 1 / 2), ("unit-los", 1 / 3)])
def test_the_central_half_of_the_beams_gets_its_share_of_users(model, share):
    strongest = abs(to_beamspace(draw_channels(64, 2000, model=model))).argmax(axis=0)
    assert np.mean((strongest >= 16) & (strongest < 48)) == pytest.approx(share, abs=0.04)


def test_more_users_extend_a_draw():
    assert (draw_channels(16, 8, draw=3)[:, :5] == draw_channels(16, 5, draw=3)).all()
    assert (draw_channels(16, 5, draw=4) != draw_channels(16, 5, draw=3)).all()


@pytest.mark.parametrize("precoder", ["strongest", "svd", "mmse", "mmse-svd"])
def test_gains_follow_the_papers_equations(precoder):
    channels = draw_channels(16, 12, seed=2)
    beamspace = lens(16) @ channels
    selected, beam = np.unique(abs(beamspace).argmax(axis=0), return_inverse=True)
    reduced, columns = beamspace[selected], []
    for n in range(len(selected)):
        group = reduced[:, beam == n]
        if precoder.endswith("svd"):
            columns.append(group @ np.linalg.svd(group.T)[0][:, 0].conj())
        else:
            columns.append(group[:, np.linalg.norm(group, axis=0).argmax()])
    equivalent = np.array(columns).T
    loading = len(selected) * 0.5 / 32 if "mmse" in precoder else 0
    gram = equivalent.conj().T @ equivalent + loading * np.eye(len(selected))
    vectors = equivalent @ np.linalg.inv(gram)
    vectors /= np.linalg.norm(vectors, axis=0)

    link = build_link(channels, precoder, noise=0.5)
    assert len(selected) < 12
    assert (link.lens_beams.tolist(), link.beam.tolist()) == (selected.tolist(), beam.tolist())
    assert link.gains == pytest.approx(abs(reduced.conj().T @ vectors) ** 2, abs=1e-12)
    assert link.gains == pytest.approx(abs(reduced.conj().T @ link.precoder) ** 2, abs=1e-12)


def test_snr_is_the_mean_power_a_user_over_noise():
    assert build_problem(draw_channels(16, 8), snr_db=20).noise == pytest.approx(0.04)


@pytest.mark.parametrize("precoder", ["strongest", "svd", "mmse"])
def test_a_zero_channel_gets_no_rate_and_no_rf_chain(precoder):
    channels = draw_channels(64, 4).copy()
    channels[:, 2] = 0
    link = build_link(channels, precoder, noise=1.0)
    assert "zero channel" in link.note
    assert len(link.lens_beams) == 3
    problem = build_problem(channels, snr_db=10, precoder=precoder)
    rates = problem.rates(get_allocator("kkt-newton").allocate(problem).power)
    assert rates[2] == 0
    assert rates.sum() > 0


def test_a_singular_zero_forcing_matrix_is_stated_and_finite():
    beamspace = np.array([[2, -1, -1], [-1, 2, -1], [-1, -1, 2]])
    link = build_link(lens(3).conj().T @ beamspace)
    assert "singular" in link.note
    # The pseudo-inverse points each beam along its user: |h|^2 = 6, and cosines of -1/2.
    assert link.gains == pytest.approx(1.5 + 4.5 * np.eye(3))


def test_a_very_weak_user_is_not_taken_for_a_singular_matrix():
    assert build_link(draw_channels(64, 4) * [1, 1e-14, 1, 1]).note == ""


@pytest.mark.parametrize(
    ("channels", "options", "message"),
    [
        ([[1, np.nan]], {"snr_db": 0}, r"channels\[0, 1\] is NaN"),
        ([1, 2], {"snr_db": 0}, "antennas by users"),
        (np.empty((4, 0)), {"snr_db": 0}, "users"),
        ([[1]], {}, "exactly one"),
        ([[1]], {"snr_db": 0, "noise": 1}, "exactly one"),
        ([[1]], {"snr_db": 0, "precoder": "zf"}, "precoder"),
    ],
)
def test_bad_channels_name_their_cause(channels, options, message):
    with pytest.raises(InputError, match=message):
        build_problem(channels, **options)


def test_energy_efficiency_follows_eq54():
    assert energy_efficiency(80, 30) == pytest.approx(80 / (0.032 + 30 * 0.305 + 0.2))


@pytest.mark.parametrize("size", [1, 2, 17, 96, 97])
def test_zero_forcing_is_the_scaled_inverse_at_any_size(size):
    channels = np.random.default_rng(size).normal(size=(size, size, 2)) @ [1, 1j]
    channels[0, 0] *= size == 1  # elimination must pivot
    expected = np.linalg.inv(channels).conj().T
    expected /= np.linalg.norm(expected, axis=0)
    assert zero_forcing(channels)[0] == pytest.approx(expected, abs=1e-11)


def test_more_paths_extend_a_draw_by_a_tenth_of_the_power_each():
    power = [(abs(draw_channels(64, 2000, paths=n)) ** 2).sum(axis=0).mean() for n in (1, 3, 6)]
    assert np.diff(power) == pytest.approx([0.2, 0.3], abs=0.03)


def test_a_ring_scales_each_user_by_its_free_space_loss():
    plain = draw_channels(4, 2000)
    ratio = abs(draw_channels(4, 2000, ring=(100, 100)) / plain) ** 2 / 4
    assert 10 * np.log10(ratio) == pytest.approx(-101.39, abs=0.01)  # Friis, 100 m at 28 GHz
    distance = 100 * np.sqrt(ratio[0] * 4) / abs(draw_channels(4, 2000, ring=(10, 50)) / plain)[0]
    assert 10 <= distance.min() < distance.max() <= 50
    assert np.mean(distance < 30) == pytest.approx(1 / 3, abs=0.03)


@pytest.mark.parametrize("antennas", [1, 2, 7, 256])
def test_the_lens_in_closed_form_is_the_matrix_of_eq5(antennas):
    on_a_beam = 0.5 - 0.5 / antennas
    direction = np.array([-0.5, 0.5, 0.0, 0.123, on_a_beam, on_a_beam - 1e-13])
    gain = np.arange(1, 7) * (1 - 2j)
    rows, factors = lens_rows(DrawnPaths(antennas, 3, np.arange(6) // 2, gain, direction))
    paths = lens(antennas) @ steering(antennas, direction) * gain
    assert pytest.approx(paths[:, ::2] + paths[:, 1::2], abs=1e-11) == (rows * factors).T
