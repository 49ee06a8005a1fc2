"""Each setting of a study reaches the problem that it poses."""

import json

import numpy as np
import pytest
from cases import ROOT, untimed

from noma_opt import InputError, audit_power, build_problem, read_channels, run_study
from noma_opt.objectives import MaxMin, SumRate
from noma_opt.radio import draw_channels

SMALL = {"antennas": 16, "users": 6, "min_rate": 0.1, "draws": 2, "allocators": "fast"}
FLAGS = ("compare", "--antennas=16", "--users=3", "--min-rate=0.1", "--draws=2", "--format=json")


def test_every_swept_variable_gives_the_problem_that_build_problem_gives():
    channel = {"antennas": [8, 16], "paths": [1, 4]}
    rest = {
        "grouping": ["strongest-beam", "correlation", "search"],
        "rf_chains": [3, 4],
        "power_cap": [7, 30],
        "sic": ["assumed", "adaptive"],
        "sic_residual": [0, 0.05],
    }
    rows = run_study(**SMALL | channel | rest | {"draws": 1, "min_rate": 0.01}, arrays=True)
    assert len(rows.drop_duplicates([*channel, *rest])) == len(rows) == 192
    assert rows["feasible"].all()
    for row in rows.to_dict("records"):
        channels = draw_channels(row["antennas"], 6, paths=row["paths"])
        problem = build_problem(channels, snr_db=20, min_rate=0.01, **{k: row[k] for k in rest})
        audit = audit_power(problem, row["power"])
        assert audit.feasible
        assert (row["sum_rate"], row["decoded_min_rate"]) == pytest.approx(
            (audit.sum_rate, audit.decoded_min_rate)
        )
    watts = rows["total_power"] / 1e3 + 0.305 * rows["rf_chains_used"] + 0.2  # eq54
    assert rows["energy_efficiency"].tolist() == pytest.approx((rows["sum_rate"] / watts).tolist())
    assert (rows["rf_chains_used"] <= rows["rf_chains"]).all()
    assert (rows["grouping_s"] > 0).all()


def test_rows_do_not_depend_on_how_draws_are_batched(monkeypatch):
    options = SMALL | {"draws": 40, "snr_db": [5, 20], "allocators": ["fast", "equal"]}
    together = run_study(**options)
    monkeypatch.setattr("noma_opt.study.run.schedule._MAX_BATCH_ROWS", 1)
    assert untimed(run_study(**options)).equals(untimed(together))


def test_a_sweep_may_hold_the_automatic_value_and_resume(tmp_path):
    run_study(**SMALL, rf_chains=[4, None], out=tmp_path)
    rows = run_study(**SMALL | {"draws": 3}, rf_chains=[None, 4], out=tmp_path)
    assert rows["rf_chains"].isna().tolist() == [True] * 3 + [False] * 3


def test_allocators_are_warmed_up_under_the_studys_own_rule_and_objective(monkeypatch):
    seen = []

    def note(self, problem):
        seen.append((problem.sic, problem.objective.name))
        return np.ones(problem.users)

    monkeypatch.setattr("noma_opt.baselines.equal.Equal.weights", note)
    run_study(**SMALL | {"allocators": "equal", "draws": 1}, sic="adaptive", objective="max-min")
    assert len(seen) > 1
    assert set(seen) == {("adaptive", "max-min")}


def test_a_ray_list_can_be_swept_over_antennas():
    rays = ROOT / "examples/rays.csv"
    options = {"power_dbm": 20, "noise_dbm": -90, "draws": 1, "allocators": "equal"}
    for row in run_study(channels=rays, antennas=[4, 32], sent_dbm=10, **options).itertuples():
        channels = read_channels(rays, antennas=row.antennas, sent_dbm=10).channels
        rates = build_problem(channels, noise=1e-9, budget=100).rates(np.full(4, 25))
        assert row.sum_rate == pytest.approx(rates.sum())


def test_a_ring_gives_the_free_space_snr():
    link = {"antennas": 4, "users": 1, "paths": 1, "channel_model": "unit-los", "min_rate": 0}
    rows = run_study(**SMALL | link, rf_chains=4, ring=(50, 50), power_dbm=20, noise_dbm=-90)
    snr = 4 * 1e11 * (299_792_458 / 28e9 / (4 * np.pi * 50)) ** 2
    assert rows["sum_rate"].tolist() == pytest.approx([np.log2(1 + snr)] * 2)


def test_blocked_users_are_neither_sampled_nor_counted_in_the_scale(capsys):
    live, padded = draw_channels(16, 8), np.zeros((16, 40), complex)
    padded[:, 2::5] = live
    with_zeros, without = (run_study(**SMALL, channels=pool) for pool in (padded, live))
    assert with_zeros["sum_rate"].tolist() == pytest.approx(without["sum_rate"].tolist())
    assert "32 of the 40 users are blocked" in capsys.readouterr().err
    assert set(run_study(channels=padded, allocators="equal", draws=1)["users"]) == {8}


def test_a_user_blocked_in_one_draw_is_left_out_of_that_draw_if_others_can_stand_in():
    pool = np.dstack([draw_channels(16, 4, draw=draw) for draw in range(3)])
    pool[:, 0, 1] = pool[:, :2, 2] = 0
    rows = run_study(channels=pool, users=3, min_rate=0, allocators="equal")
    assert rows["channel_note"].str.contains("zero channel").tolist() == [False, False, True]


@pytest.mark.parametrize("given", ["words", "commas", "w.txt", "w.npy", "toml"])
def test_weights_come_from_a_list_or_a_file(cli, tmp_path, given):
    (tmp_path / "w.txt").write_text("1\n0.5\n3\n")
    np.save(tmp_path / "w.npy", [1, 0.5, 3])
    (tmp_path / "toml").write_text('weights = "w.txt"')
    flags = {"words": ["--weights", 1, 0.5, 3], "commas": ["--weights=1,0.5,3"]}
    flags["toml"] = ["--config", tmp_path / "toml"]
    chosen = flags.get(given, ["--weights", tmp_path / given])
    assert cli(*FLAGS, *chosen, "--allocators=equal", "--out", tmp_path, "--no-report").code == 0
    assert json.loads((tmp_path / "run.json").read_text())["settings"]["weights"] == [1, 0.5, 3]


@pytest.mark.parametrize(
    ("objective", "value"),
    [
        (SumRate([1, 2, 3, 0, 1, 1]), lambda row: row.rates @ [1, 2, 3, 0, 1, 1]),
        (MaxMin(), lambda row: row.rates.min()),
        ("proportional-fair", lambda row: row.rates.prod() ** (1 / 6)),
        ("energy-efficiency", lambda row: row.energy_efficiency),
    ],
)
def test_value_and_gap_follow_the_objective(objective, value):
    options = SMALL | {"allocators": ["global", "scaled-floor"], "objective": objective}
    rows = run_study(**options, arrays=True)
    assert rows["objective_value"].tolist() == pytest.approx(
        [value(row) for row in rows.itertuples()]
    )
    bound = rows["upper_bound"][::2].repeat(2).to_numpy()
    assert rows["gap"].tolist() == pytest.approx((bound - rows["objective_value"]).tolist())


def test_an_allocator_that_does_not_handle_the_objective_is_left_out_or_refused(cli, monkeypatch):
    names = ["equal", "fast", "kkt-newton"]
    monkeypatch.setattr("noma_opt.study.tracks.powers.default_allocators", lambda links: names)
    run = cli(*FLAGS, "--objective=max-min")
    assert {line["allocator"] for line in json.loads(run.out)} == {"equal", "fast"}
    assert "do not handle max-min: kkt-newton" in run.err
    for command in ([*FLAGS, "--allocators=kkt-newton"], ["solve", "--allocator=kkt-newton"]):
        run = cli(*command, "--objective=max-min")
        assert (run.code, "These do: " in run.err) == (2, True)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"sic": "adaptve"}, "Did you mean 'adaptive'"),
        ({"sic_residual": [0, 1.5]}, "sic_residual is 1.5"),
        ({"sic_residual": [None]}, "finite number"),
        ({"power_cap": 0}, "power_cap must be at least"),
        ({"antennas": [8, 64], "rf_chains": 9}, "only 8 antennas"),
        ({"users": [2, 3], "weights": [1, 2]}, "2 weights for 3 users"),
        ({"weights": [1, -1]}, "non-negative"),
        ({"weights": ["1", "x"]}, "numbers or one file"),
        ({"weights": [1], "objective": "energy-efficiency"}, "belong to the sum-rate"),
        ({"objective": ["max-min"]}, "Unknown objective"),
        ({"ring": (10, 100)}, "needs a power and a noise"),
        ({"ring": (100, 10), "power_dbm": 0, "noise_dbm": -90}, "outer radius"),
        ({"carrier_ghz": 60}, "needs --ring"),
        ({"sent_dbm": 0}, "needs --channels"),
        ({"channels": draw_channels(4, 3), "paths": 2}, "It needs a channel model"),
        ({"channels": draw_channels(4, 3), "antennas": [4, 8]}, "Only rays"),
        ({"repair": "no"}, "true or false"),
        ({"retry_failed": True}, "needs the --out"),
    ],
)
def test_bad_settings_are_refused_before_any_work(settings, message):
    with pytest.raises(InputError, match=message):
        run_study(**settings)


@pytest.mark.parametrize(
    ("options", "count"),
    [
        ({"users": [2, 3], "snr_db": [10, 20]}, 1),
        ({"users": [2, 3]}, 1),
        ({"users": 3, "snr_db": [10, 20]}, 0),
        ({"users": [2, 3], "power_dbm": 30, "noise_dbm": -90, "ring": [10, 100]}, 0),
    ],
)
def test_a_sweep_of_users_at_one_snr_says_that_the_noise_changes(options, count, capsys):
    run_study(antennas=8, draws=1, allocators="equal", **options)
    assert capsys.readouterr().err.count("the noise falls as --users rises") == count
