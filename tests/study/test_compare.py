import io
import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.stats

from noma_opt import build_problem, list_allocators
from noma_opt.radio import draw_channels
from noma_opt.registry import default_allocators

SMALL = ("compare", "--antennas", 16, "--users", 6)
QUICK = ("--allocators", "equal", "kkt-newton")


def test_the_default_run_races_every_allocator(cli):
    run = cli(*SMALL, "--draws", 2, "--format", "json")
    others = {"wmmse", "greedy", "full-power", "cvxpy"}
    assert {line["allocator"] for line in json.loads(run.out)} == set(list_allocators()) - others


def test_the_default_run_prints_one_table_of_80_columns_and_at_most_five_other_lines(cli):
    run = cli("compare", "--draws", 4)
    lines = list(filter(None, (run.out + run.err).splitlines()))
    (rule,) = (place for place, line in enumerate(lines) if line.startswith("---"))
    notes = lines[rule + 1 + len(default_allocators()) :]
    assert len(notes) + 1 <= 5  # with the title
    assert max(map(len, lines)) <= 80


def test_the_summary_averages_all_draws_with_an_outage_as_0(cli, tmp_path):
    run = cli(*SMALL, *QUICK, "--snr-db", 12, "--format", "csv", "--out", tmp_path, "--no-report")
    summary = pd.read_csv(io.StringIO(run.out), index_col="allocator")
    problems = [
        build_problem(draw_channels(16, 6, draw=d), snr_db=12, min_rate=1) for d in range(50)
    ]
    rates = np.array([p.rates(np.full(6, 32 / 6)) for p in problems if p.is_feasible()])
    total, equal = rates.sum(axis=1), summary.loc["equal"]
    assert 0 < len(rates) < 50
    assert (summary["infeasible_draws"] == 50 - len(rates)).all()
    served = np.pad(total * (rates.min(axis=1) >= 1), (0, 50 - len(total)))
    interval = scipy.stats.ttest_1samp(served, 0).confidence_interval()
    assert (equal.ci_low, equal.ci_high) == pytest.approx(tuple(interval))
    assert equal.raw_sum_rate == pytest.approx(total.mean())
    assert equal.meets_c3 == pytest.approx(np.mean(rates.min(axis=1) >= 1))
    assert equal.worst_user_rate == pytest.approx(rates.min(axis=1).mean())
    assert len(pd.read_csv(tmp_path / "results.csv")) == 100


def test_an_allocator_that_breaks_c3_is_marked_and_ranks_last(cli):
    lines = cli(*SMALL, "--allocators", "equal", "scaled-floor").out.splitlines()
    first, second = (line.split() for line in lines[4:6])
    assert (first[0], second[:2]) == ("scaled-floor", ["equal", "*"])
    assert float(second[2]) < float(first[1]) < float(second[-2])  # the last is its raw sum rate


def test_an_allocator_that_raises_gives_failed_rows(cli, monkeypatch):
    monkeypatch.setattr("noma_opt.baselines.equal.Equal.weights", lambda *args: 1 / 0)
    run = cli(*SMALL, *QUICK, "--draws", 3, "--min-rate", 0)
    assert run.code == 0
    assert "equal: failed in 3 draws" in run.out


@pytest.mark.parametrize(
    ("form", "mark"), [("table", "±"), ("markdown", "| --- |"), ("latex", r"\begin{tabular}")]
)
def test_each_text_format_shows_the_table(cli, form, mark):
    run = cli(*SMALL, *QUICK, "--draws", 3, "--format", form)
    assert mark in run.out
    assert "kkt-newton" in run.out


def test_a_run_with_no_feasible_draw_says_why(cli):
    run = cli(*SMALL, *QUICK, "--draws", 2, "--min-rate", 30)
    assert "2 infeasible" in run.out
    assert "highest common rate" in run.out
    assert "nan" not in run.out.lower()


def test_a_file_is_scaled_once_and_says_so(cli, tmp_path):
    channels = draw_channels(16, 6)
    channels = channels / np.sqrt((abs(channels) ** 2).sum(axis=0).mean())
    np.save(tmp_path / "h.npy", channels)
    scipy.io.savemat(tmp_path / "h.mat", {"H": channels * 1e-6})
    expected = build_problem(channels, snr_db=20).rates(np.full(6, 32 / 6)).sum()
    for name in ("h.npy", "h.mat"):
        run = cli(
            "compare", "--channels", tmp_path / name, *QUICK, "--min-rate", 0, "--format=json"
        )
        rates = {line["allocator"]: line["sum_rate"] for line in json.loads(run.out)}
        assert rates["equal"] == pytest.approx(expected)
        assert "Scaled the whole file" in run.err


def test_zero_and_identical_users_do_not_end_a_run(cli, tmp_path):
    channels = draw_channels(16, 5).copy()
    channels[:, 1], channels[:, 2] = channels[:, 0], 0
    np.save(tmp_path / "h.npy", channels)
    run = cli("compare", "--channels", tmp_path / "h.npy", "--min-rate", 0, 1, "--draws", 1)
    assert run.code == 0
    assert "1 of the 5 users are blocked" in run.err
    assert "failed" not in run.out


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--users", 0], "users must be at least 1"),
        (["--draws", 0], "draws"),
        (["--seed", -1], "seed"),
        (["--snr-db", "nan"], "snr_db"),
        (["--min-rate", -1], "min_rate"),
        (["--jobs", 0], "jobs"),
        (["--allocators", "kkt-neuton"], "Did you mean 'kkt-newton'"),
        (["--allocators", "equal", "equal"], "both called"),
        (["--allocators", "fixed:ration=2"], "ratio"),
        (["--allocators", "fixed:ratio"], "key=value"),
        (["--allocators", "fixed:ratio=big"], "finite number"),
        (["--channels", "missing.mat"], "no such file"),
        (["--channels", "."], "it is a folder"),
        (["--axes", "ua"], "needs --channels"),
        (["--out", __file__, *QUICK], "output folder"),
    ],
)
def test_bad_input_exits_2_with_its_cause(cli, flags, message):
    run = cli("compare", *flags)
    assert (run.code, run.out) == (2, "")
    assert message in run.err


@pytest.mark.parametrize("module", ["noma_opt", "noma_opt.compare"])
def test_help_imports_nothing_heavy(module):
    command = [sys.executable, "-X", "importtime", "-m", module, "--help"]
    run = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "usage" in run.stdout
    assert "numpy" not in run.stderr
    assert "rich" not in run.stderr
