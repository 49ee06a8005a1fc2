import numpy as np
import pytest
from cases import DATA, needs_data
from oracle import lens, on_grid

from noma_opt import InputError, build_problem, get_allocator, read_channels
from noma_opt.objectives import EnergyEfficiency, SumRate
from noma_opt.pairing import build_pairing
from noma_opt.pairing.demands import Demands
from noma_opt.pairing.estimate import estimate
from noma_opt.pairing.search import _Search
from noma_opt.radio import build_link, draw_channels
from noma_opt.radio.hardware import paper_hardware
from noma_opt.support.choices import GROUPINGS

SEARCH = {"snr_db": 20, "sic": "adaptive", "grouping": "search"}


def solved(problem):
    return get_allocator("fast").allocate(problem).power


def value(problem):
    return problem.value(solved(problem)) if problem.is_feasible() else -np.inf


def on_antennas(link, antennas):
    return lens(antennas).conj().T[:, link.lens_beams] @ link.precoder


def decodable_rates(channels, precoder, beam, power, noise):
    """Return each message's least rate over all the users that have to decode it."""
    assert np.linalg.norm(precoder, axis=0) == pytest.approx(1)
    heard = abs(channels.conj().T @ precoder)[:, beam] ** 2  # at each user, of each message
    outside = (heard * power * (beam[:, None] != beam)).sum(axis=1) + noise
    rank = np.argsort(np.argsort(outside / heard.diagonal(), kind="stable"))
    rates = []
    for m in range(len(beam)):
        hearers = (beam == beam[m]) & (rank <= rank[m])
        gain, left = heard[hearers, m], power[hearers].sum() - power[m]
        rates.append(np.log2(1 + gain * power[m] / (gain * left + outside[hearers])).min())
    return np.array(rates)


def searched_sum_rate(channels, floor):
    """Search, and recompute the answer from the channels, the precoder and the powers alone."""
    link, problem, _ = build_pairing(channels, min_rate=floor, **SEARCH)
    power, precoder = solved(problem), on_antennas(link, len(channels))
    rates = decodable_rates(channels, precoder, link.beam, power, 0.32 / len(power))
    assert rates == pytest.approx(problem.rates(power), abs=1e-7)
    assert rates.min() > floor - 1e-6
    assert power.sum() < 32 + 1e-7
    assert len(set(link.lens_beams)) <= len(set(abs(lens(len(channels)) @ channels).argmax(axis=0)))
    return rates.sum()


def lead(cells, floor):
    ours = np.array([searched_sum_rate(channels, floor) for channels in cells])
    paper = np.array(
        [value(build_problem(h, snr_db=20, min_rate=floor, sic="assumed")) for h in cells]
    )
    return ours[paper > 0].sum() / paper[paper > 0].sum() - 1


def test_the_search_gains_in_a_dense_cell():
    assert lead([draw_channels(64, 64, draw=draw) for draw in range(10)], 0.25) > 0.15


@needs_data
def test_the_search_gains_on_the_factory():
    pool = read_channels(DATA / "data/factory60/channels.mat").channels
    pool, rng = pool / np.sqrt((abs(pool) ** 2).sum(axis=0).mean()), np.random.default_rng(1)
    assert lead([pool[:, rng.choice(280, 32, replace=False)] for _ in range(20)], 0.5) > 0.06


@pytest.mark.parametrize(
    "options",
    [
        {"sic": "assumed"},
        {"sic_residual": 0.05},
        {"power_cap": 3.0},
        {"objective": SumRate(np.linspace(0, 2, 12))},
        {"objective": "max-min"},
        {"objective": "proportional-fair"},
        {"objective": "energy-efficiency"},
        {"objective": EnergyEfficiency(5.0)},
        {"precoder": "svd"},
        {"precoder": "mmse"},
        {"rf_chains": 5},
        {"rf_chains": 14},
        {"noise": np.geomspace(1e-3, 0.1, 12), "min_rate": np.linspace(0, 1, 12)},
    ],
    ids=lambda options: "-".join(options),
)
def test_the_search_is_repeatable_and_never_worse_with_no_more_chains(options):
    options = {"noise": 0.02, "min_rate": 0.3, "sic": "adaptive"} | options
    gains = []
    for draw in range(4):
        channels = draw_channels(16, 12, draw=draw)
        paper, ours, again = (
            build_pairing(channels, grouping=grouping, **options)
            for grouping in ("strongest-beam", "search", "search")
        )
        assert np.array_equal(ours.link.gains, again.link.gains)
        assert len(ours.link.lens_beams) <= len(paper.link.lens_beams)
        heard = abs(channels.conj().T @ on_antennas(ours.link, 16)) ** 2
        assert ours.problem.gains == pytest.approx(heard, abs=1e-10)
        assert value(ours.problem) >= value(paper.problem)
        gains.append(value(ours.problem) > 1.01 * value(paper.problem))
    assert any(gains)


def test_the_search_finds_feasibility_and_else_keeps_the_papers_grouping():
    cells = [draw_channels(32, 32, draw=draw) for draw in range(12)]
    hard = [h for h in cells if value(build_problem(h, snr_db=20, min_rate=1, sic="adaptive")) < 0]
    assert len(hard) >= 3
    assert all(searched_sum_rate(channels, 1) > 32 for channels in hard)
    hopeless = build_problem(cells[0], min_rate=20, **SEARCH)
    assert np.array_equal(hopeless.gains, build_link(cells[0]).gains)


def test_the_search_joins_two_users_whom_zero_forcing_would_ruin():
    channels = lens(2).conj().T @ np.array([[1, 0.99], [0.99, 1]])
    link, problem, _ = build_pairing(channels, noise=1, budget=10, grouping="search")
    assert link.beam.tolist() == [0, 0]
    assert value(problem) == pytest.approx(np.log2(1 + 10 * (1 + 0.99**2)))  # a matched filter


@pytest.mark.parametrize("draw", [0, 1037, 1048])  # in the last two, a guess can swing
def test_the_guess_that_ranks_moves_is_near_the_true_value(draw):
    demands = Demands(0.005, 32.0, 0.25, sic="adaptive")
    search = _Search(
        paper_hardware(64).beamspace(draw_channels(64, 64, draw=draw), None),
        demands,
        "strongest",
        None,
    )
    link = search.run()
    guess = estimate(search._table, search._terms)[0]
    assert guess == pytest.approx(value(demands.problem(link)), rel=0.01)


@pytest.mark.parametrize("grouping", GROUPINGS)
@pytest.mark.parametrize(
    "channels",
    [
        draw_channels(1, 3),
        draw_channels(8, 1),
        draw_channels(4, 9) * [1, 0, 1, 1, 1e-9, 1, 1, 1, 1],
        draw_channels(8, 2)[:, [0, 0, 1, 1]],
        np.zeros((4, 3)),
    ],
    ids=["one antenna", "one user", "zero user", "twins", "all zero"],
)
def test_degenerate_cells_get_a_finite_rate(channels, grouping):
    for chains in (None, 1, len(channels)):
        problem = build_problem(channels, snr_db=10, grouping=grouping, rf_chains=chains)
        assert 0 <= value(problem) < 40
        assert (value(problem) > 0) == channels.any()


@pytest.mark.parametrize("grouping", GROUPINGS)
@pytest.mark.parametrize("chains", [1, 4, 12, 16])
def test_every_grouping_uses_the_rf_chains_that_it_is_given(grouping, chains):
    channels = draw_channels(16, 12, seed=2)
    link = build_pairing(channels, snr_db=20, grouping=grouping, rf_chains=chains).link
    assert len(set(link.lens_beams)) == len(link.precoder) == chains
    heard = abs(channels.conj().T @ on_antennas(link, 16)) ** 2
    assert link.gains == pytest.approx(heard, abs=1e-10)


def test_too_few_chains_keep_the_strongest_beams():
    channels = on_grid([1, 4, 6], [3, 2, 1]) + on_grid([4], [1]) * [0, 0, 0.5]
    link = build_link(channels, rf_chains=2)
    assert (link.lens_beams.tolist(), link.beam.tolist()) == ([1, 4], [0, 1, 1])


def test_correlation_puts_users_with_the_strong_user_that_they_resemble():
    channels = on_grid([1, 5, 1, 5], [1, 3, 2, 1]) + on_grid([2], [0.2])
    link = build_link(channels, grouping="correlation")
    assert link.strongest.tolist() == [1, 2]
    assert (link.lens_beams.tolist(), link.beam.tolist()) == ([5, 1], [1, 0, 1, 0])


def test_own_groups_are_kept_and_their_strongest_users_hear_no_other():
    channels = draw_channels(16, 6)
    link = build_link(channels, grouping=[7, 0, 7, 3, 0, 3])
    assert link.beam.tolist() == [2, 0, 2, 1, 0, 1]
    heard = abs(channels.conj().T @ on_antennas(link, 16))[link.strongest]
    assert heard == pytest.approx(np.diag(heard.diagonal()), abs=1e-12)


def test_an_own_precoder_gives_its_own_gains():
    channels = draw_channels(16, 6)
    matched = channels[:, :3] / np.linalg.norm(channels[:, :3], axis=0)
    heard = abs(channels.conj().T @ matched) ** 2
    link, problem, _ = build_pairing(channels, snr_db=10, precoder=5 * matched)
    assert problem.gains == pytest.approx(heard)
    assert problem.beam.tolist() == heard.argmax(axis=1).tolist()
    assert on_antennas(link, 16) == pytest.approx(matched)
    assert "scaled to unit norm" in link.note
    groups = [2, 1, 0, 0, 0, 0]
    assert build_link(channels, matched, grouping=groups).beam.tolist() == groups


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"grouping": "serch"}, "search"),
        ({"grouping": [0, 1]}, "each of the 4 users"),
        ({"grouping": [0, 1, 2, np.nan]}, "whole numbers"),
        ({"grouping": [0, 1, 2, 3], "rf_chains": 2}, "only 2 RF chains"),
        ({"rf_chains": 9}, "8 antennas"),
        ({"rf_chains": 0, "grouping": "search"}, "rf_chains"),
        ({"precoder": np.ones((4, 8))}, "weights on the 8 antennas"),
        ({"precoder": np.zeros((8, 2))}, "Column 0"),
        ({"precoder": np.eye(8), "grouping": "search"}, "fixes the beams"),
        ({"precoder": np.eye(8, 2), "grouping": [0, 1, 2, 0]}, "names beam 2"),
    ],
)
def test_a_bad_grouping_is_refused_with_its_cause(options, message):
    with pytest.raises(InputError, match=message):
        build_problem(draw_channels(8, 4), snr_db=10, **options)


def test_a_saved_search_is_recomputed_from_its_precoder_and_channels(cli, tmp_path):
    flags = ["--antennas=32", "--users=32", "--min-rate=0.25", "--allocator=fast"]
    for name, more in (("paper", []), ("ours", ["--sic=adaptive", "--grouping=search"])):
        assert cli("solve", *flags, *more, "--out", tmp_path / f"{name}.npz").code == 0
    with np.load(tmp_path / "paper.npz") as paper, np.load(tmp_path / "ours.npz") as ours:
        fields = ("channels", "precoder", "beam", "power", "noise")
        rates = decodable_rates(*(ours[name] for name in fields))
        assert rates == pytest.approx(ours["rate"], abs=1e-7)
        assert rates.sum() > 1.05 * paper["sum_rate"]
        beams_used = (abs(lens(32) @ ours["precoder"]).max(axis=1) > 1e-9).sum()
        assert beams_used == ours["rf_chains"] <= paper["rf_chains"]
