"""Studies, solutions and reports with a channel estimation error."""

import re

import numpy as np
import pandas as pd
import pytest

from noma_opt import InputError, Problem, export_problems, plot_study, run_study, summarise
from noma_opt.commands import main
from noma_opt.pairing import build_pairing
from noma_opt.radio import draw_channels, draw_true_channels
from noma_opt.schemes import Scheme, Slot

SMALL = {"antennas": 16, "users": 8, "min_rate": 0.25, "draws": 3, "seed": 4}
FAST = SMALL | {"allocators": ["fast"], "sic": "adaptive"}
TRUE = ["true_sum_rate", "true_min_rate", "user_outage"]
FLAGS = "--antennas 16 --users 8 --min-rate 0.25 --sic adaptive --csi-error-db -20"


def test_an_error_changes_no_plan_and_no_gap():
    both = FAST | {"allocators": ["global", "equal"]}
    plain, noisy = run_study(**both), run_study(**both, csi_error_db=-10)
    pd.testing.assert_frame_equal(plain[["sum_rate", "gap"]], noisy[["sum_rate", "gap"]])
    assert plain[TRUE].isna().all(axis=None)
    assert "true_sum_rate" not in summarise(plain)
    assert (noisy["true_sum_rate"] < noisy["sum_rate"]).all()


@pytest.mark.parametrize("grouping", ["strongest-beam", "search"])
def test_a_sweep_gives_the_rates_of_the_python_functions(grouping):
    swept = {"csi_error_db": [-30, -15], "outage_target": [None, 0.1], "grouping": grouping}
    for row in run_study(**FAST, **swept, arrays=True).dropna(subset="power").itertuples():
        channels = draw_channels(16, 8, seed=4, draw=row.draw)
        pairing = build_pairing(
            channels, snr_db=20, min_rate=0.25, sic="adaptive", grouping=grouping,
            csi_error_db=row.csi_error_db, outage_target=0.1 if row.outage_target > 0 else None,
        )  # fmt: skip
        true = draw_true_channels(channels, row.csi_error_db, seed=4, draw=row.draw)
        rates = pairing.true_rates(row.power, true)
        assert row.rates == pytest.approx(pairing.problem.rates(row.power))
        expected = [rates.sum(), rates.min(), np.mean(rates < 0.25 - 1e-6)]
        assert [getattr(row, name) for name in TRUE] == pytest.approx(expected)


@pytest.mark.parametrize("own", [{}, {"channels": draw_channels(16, 20)}])
def test_a_scheme_and_an_allocator_meet_the_same_true_channel(own):
    rows = run_study(**FAST, **own, schemes=["noma"], csi_error_db=-15)
    scheme, allocator = (rows.loc[rows["is_scheme"] == x, TRUE].to_numpy() for x in (True, False))
    assert scheme == pytest.approx(allocator, rel=1e-6)


class CommonOnly(Scheme):
    """Sends one common stream on antenna 0, with the error's variance as its power."""

    def transmit(self, downlink):
        common = np.eye(downlink.antennas)[0] * np.sqrt(downlink.error_variance[0])
        return [Slot(0 * downlink.channels, common=common, common_split=[0.25, 0.75], share=0.5)]


def test_a_common_stream_keeps_its_split_and_takes_the_true_rate():
    asked = {"antennas": 4, "users": 2, "min_rate": 0, "draws": 1, "csi_error_db": -10}
    (row,) = run_study(**asked, schemes=[CommonOnly()]).itertuples()
    channels = draw_channels(4, 2)
    power = 0.1 * np.mean(np.abs(channels[:, 0]) ** 2)
    rate = 0.5 * np.log2(1 + power * np.abs(draw_true_channels(channels, -10)[0]).min() ** 2 / 0.16)
    assert (row.true_sum_rate, row.true_min_rate) == pytest.approx((rate, rate / 4))


def test_a_folder_without_an_error_grows_into_a_sweep_of_it(tmp_path):
    run_study(**FAST, out=tmp_path)
    rows = run_study(**FAST, out=tmp_path, csi_error_db=[None, -10])
    exact, noisy = summarise(rows).sort_values("csi_error_db", na_position="first").itertuples()
    assert exact.true_sum_rate == exact.sum_rate == noisy.planned_sum_rate > noisy.true_sum_rate


def test_no_answer_is_no_rate_and_never_a_user_served():
    rows = run_study(**FAST, csi_error_db=-10)
    lost = rows.copy()
    lost.loc[0, ["sum_rate", "objective_value", *TRUE]] = np.nan
    (line,) = summarise(lost).itertuples()
    assert line.true_sum_rate == pytest.approx(rows["true_sum_rate"][1:].sum() / 3)
    assert line.user_outage == pytest.approx(rows["user_outage"][1:].mean())


@pytest.mark.parametrize(
    ("asked", "cause"),
    [
        ({"gains": np.eye(2), "noise": 1, "budget": 1}, "needs a channel model"),
        ({"problems": [Problem([[1.0]], noise=1, budget=1)]}, "needs a channel model"),
        ({"suite": "standard"}, "needs a channel model"),
        ({"outage_target": 0.01, "sic": ["assumed", "adaptive"]}, "needs --sic adaptive"),
        ({"outage_target": 0.01, "schemes": ["noma"]}, "is for allocators"),
        ({"outage_target": 0.01, "sic": "adaptive", "csi_error_db": [None, -9]}, "csi-error-db"),
    ],
)
def test_what_cannot_be_honoured_is_refused(asked, cause):
    with pytest.raises(InputError, match=cause):
        run_study(**{"csi_error_db": -20} | asked)


def test_a_set_holds_margins_and_refuses_an_error_alone(tmp_path):
    asked = SMALL | {"sic": "adaptive", "csi_error_db": -20}
    with pytest.raises(InputError, match="no true channel"):
        export_problems(tmp_path / "set.npz", **asked)
    path = export_problems(tmp_path / "set.npz", **asked, outage_target=0.1)
    direct = run_study(**asked, outage_target=0.1, allocators=["equal"])["sum_rate"]
    assert list(run_study(problems=path, allocators=["equal"])["sum_rate"]) == pytest.approx(direct)


def test_a_solution_holds_the_true_channel_and_its_rates(tmp_path, capsys):
    path = tmp_path / "solution.npz"
    assert main(["solve", *FLAGS.split(), "--outage-target", "0.1", "--out", str(path)]) == 0
    assert re.search("planned +true\n", capsys.readouterr().out)
    with np.load(path) as saved:
        pairing = build_pairing(
            saved["channels"], snr_db=20, sic="adaptive", csi_error_db=-20, outage_target=0.1
        )
        assert saved["rate"] == pytest.approx(pairing.problem.rates(saved["power"]))
        true = pairing.true_rates(saved["power"], saved["true_channels"])
        assert saved["true_rate"] == pytest.approx(true)


@pytest.mark.parametrize("form", ["table", "latex"])
@pytest.mark.parametrize("more", ["", "-10"])
def test_tables_say_that_their_rates_are_the_true_ones(more, form, capsys):
    main(f"compare {FLAGS} {more} --draws 2 --allocators fast --format {form}".split())
    assert "Rates and outage are those on the true channel" in capsys.readouterr().out


@pytest.mark.parametrize("objective", ["sum-rate", "max-min", "energy-efficiency"])
@pytest.mark.parametrize("racing", [{"allocators": "fast"}, {"schemes": "noma"}])
def test_the_outage_and_the_rates_that_lead_are_the_true_ones(objective, racing):
    asked = SMALL | {"draws": 20, "min_rate": 1.0, "csi_error_db": -20, "objective": objective}
    rows = run_study(**asked, **racing)
    served = rows["user_outage"] == 0
    assert 0 < served.mean() < rows["feasible"].mean()
    watts = rows["hardware_power_w"] + rows["total_power"] / 1e3
    true = {"sum-rate": rows["true_sum_rate"], "max-min": rows["true_min_rate"]}
    value = true.get(objective, rows["true_sum_rate"] / watts)
    (line,) = summarise(rows).itertuples()
    assert line.outage == pytest.approx(1 - served.mean())
    assert line.objective_value == pytest.approx(value[served].sum() / 20)
    assert line.sum_rate == pytest.approx(rows["true_sum_rate"][served].sum() / 20)
    assert line.energy_efficiency == pytest.approx(
        (rows["true_sum_rate"] / watts)[served].sum() / 20
    )
    assert line.raw_sum_rate == pytest.approx(rows["true_sum_rate"].mean())


def test_the_plot_of_true_rates_has_the_planned_ones_behind():
    rows = run_study(**FAST, csi_error_db=[-20, -10])
    (axes,) = plot_study(rows)["true_sum_rate_vs_csi_error_db"].axes
    curves = [list(line.get_ydata()) for line in axes.lines]
    for column in ("sum_rate", "true_sum_rate"):
        assert pytest.approx(list(rows.groupby("csi_error_db")[column].mean())) in curves
