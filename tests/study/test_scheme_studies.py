"""Whole schemes in a study: its rows, its means, its refusals and its processes."""

import re
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest
from cases import ROOT, untimed
from oracle import lens, on_grid
from printed import page_text

from noma_opt import InputError, Problem, check_allocator, load_study, run_study, summarise
from noma_opt.radio import draw_channels
from noma_opt.schemes import Downlink, Scheme, Slot, audit_slots, get_scheme, sum_capacity
from noma_opt.study.tracks import slots_audit

SMALL = {"antennas": 16, "users": 6, "draws": 3}
FLAGS = ["--antennas=16", "--users=6", "--draws=3"]
RECIPE = (ROOT / "examples/my_scheme.py").read_text("utf-8")


@pytest.fixture
def halves(tmp_path):
    (file := tmp_path / "halves.py").write_text(RECIPE)
    return f"{file}:Halves"


class Turns(Scheme):
    """Each user has the whole array and budget to itself, in turn."""

    def __init__(self, boost=1.0):
        self.boost = boost

    def transmit(self, downlink):
        h = downlink.channels
        w = h / np.linalg.norm(h, axis=0) * np.sqrt(self.boost * downlink.budget)
        return [Slot(w * user, share=1 / downlink.users) for user in np.eye(downlink.users)]


class Erratic(Turns):
    """Goes wrong in another way for each minimum rate."""

    def transmit(self, downlink):
        slots = super().transmit(downlink)
        match round(100 * downlink.min_rate[0]):
            case 1:
                return [Slot(slots[0].precoder.T)]
            case 2:
                return [Slot(slots[0].precoder * np.nan)]
            case 3:
                return slots[0]
            case 4:
                raise ZeroDivisionError("oops")
            case 5:
                time.sleep(60)
            case 6:
                return None
            case 7:  # what cannot be pickled
                return [Slot(x.precoder, groups=(g for g in []), share=x.share) for x in slots]
        return slots


def test_a_row_holds_the_audit_and_the_capacity_of_the_beams_used():
    rows = run_study(**SMALL, schemes=["noma", Turns], snr_db=10, min_rate=0.1, arrays=True)
    assert rows["allocator"].tolist() == ["noma", "Turns"] * 3
    assert rows[["grouping", "precoder", "sic"]].isna().all(axis=None)
    for row in rows.itertuples():
        h, noise = draw_channels(16, 6, draw=row.draw), 32 / 6 / 10
        beams = np.unique(abs(lens(16) @ h).argmax(axis=0))
        if row.allocator == "Turns":
            beams, alone = range(16), np.log2(1 + 32 * (abs(h) ** 2).sum(axis=0) / noise)
            assert row.rates == pytest.approx(alone / 6)
            assert (row.slots_used, *row.power) == pytest.approx((6, *[32 / 6] * 6))
        assert row.rf_chains_used == len(beams)
        assert row.sum_capacity == pytest.approx(sum_capacity((lens(16) @ h)[beams], noise=noise))
        assert row.sum_rate < row.sum_capacity
        assert row.energy_efficiency == pytest.approx(row.sum_rate / (0.232 + 0.305 * len(beams)))


def test_every_setting_reaches_the_downlink():
    asked = {"min_rate": 0.2, "rf_chains": 4, "sic_residual": 0.02, "objective": "max-min"}
    h = draw_channels(16, 6)
    rows = run_study(channels=h, draws=1, schemes="noma", power_dbm=10, noise_dbm=-20, **asked)
    downlink = Downlink(h, noise=0.01, budget=10, **asked)
    audit = audit_slots(downlink, get_scheme("noma").transmit(downlink))
    assert rows["objective_value"].item() == pytest.approx(audit.min_user_rate)
    assert rows["rf_chains_used"].item() == 4


def test_the_capacity_of_the_same_beams_is_computed_once(monkeypatch):
    calls = []
    monkeypatch.setattr(slots_audit, "_capacities", {})
    monkeypatch.setattr(slots_audit, "sum_capacity", lambda *_, **__: calls.append(1) or 99.0)
    run_study(**SMALL, schemes=["noma", "oma", "mimo-oma"], min_rate=[0, 0.01])
    assert len(calls) == 3


def test_each_fault_costs_one_row():
    rates = np.arange(1, 9) / 100
    rows = run_study(**SMALL | {"draws": 1}, schemes=Erratic(), min_rate=rates, time_limit=1)
    statuses = [*["failed"] * 4, "time_limit", "infeasible", "heuristic", "heuristic"]
    assert rows["status"].tolist() == statuses
    assert rows["feasible"].tolist() == [False] * 6 + [True] * 2
    causes = ["antennas by users", "finite", "list of Slot", "oops"]
    assert all(cause in text for cause, text in zip(causes, rows["message"], strict=False))


def test_broken_constraints_are_named_and_rank_last():
    racing = {"greedy": Turns(2.0), "wide": Turns(), "noma": "noma", "digital": "fully-digital"}
    rows = run_study(**SMALL, schemes=racing, min_rate=0, rf_chains=4)
    summary = summarise(rows).set_index("allocator")
    assert summary.index[:2].tolist() == ["digital", "noma"]
    assert summary["outage"].tolist() == [0, 0, 1, 1]
    assert summary.at["wide", "note"] == "uses too many RF chains in 3 draws"
    assert "exceeds the budget (C2)" in summary.at["greedy", "note"]


def test_beside_a_scheme_all_draws_count_and_no_bound_is_its_gap(cli):
    # In the second draw, two users share their strongest beam, and only zero-forcing parts them.
    draws = np.dstack([on_grid([0, 2, 4], [1, 1, 1]), on_grid([0, 0, 4], [1, 1, 1])])
    draws[:, 1, 1] += on_grid([3], [0.9])[:, 0]
    draws[:, 0, 1] += on_grid([3], [-0.9])[:, 0]
    asked = {"channels": draws, "min_rate": 5, "sic": "adaptive", "allocators": "global"}
    rows = run_study(**asked, schemes="fully-digital")
    assert rows["problem_feasible"].tolist() == [True, True, False, True]
    assert rows["gap"].notna().tolist() == [True, False, False, False]
    summary = summarise(rows).set_index("allocator")
    assert summary["feasible_draws"].tolist() == [2, 2]
    assert summary["sum_rate"].tolist() == pytest.approx(
        [rows["sum_rate"][1::2].mean(), rows["sum_rate"][0] / 2]
    )
    assert "gap" not in summary
    run = cli(
        "compare", *FLAGS, "--sic=assumed", "--allocators", "global", "--schemes", "fully-digital"
    )
    assert "take decoding for granted" in run.err
    assert not re.search(r"  gap|proved|feasible draws", run.out)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"power_cap": 5}, "only the total budget"),
        ({"grouping": "search"}, "--grouping is for allocators"),
        ({"precoder": "svd"}, "--precoder is for allocators"),
        ({"sic": ["assumed", "adaptive"]}, "decodable"),
        ({"repair": True}, "never repaired"),
        ({"problems": [Problem([[1.0]], noise=1, budget=1)]}, "needs channels"),
        ({"schemes": "oma", "objective": "max-min"}, "oma does not handle"),
        ({"schemes": "fast"}, "goes with --allocators"),
        ({"allocators": Turns}, "goes with --schemes"),
        ({"allocators": {"noma": "fast"}}, "both called"),
        ({"schemes": []}, "schemes is empty"),
        ({"schemes": "nomma"}, "noma"),
    ],
)
def test_what_a_scheme_cannot_honour_is_refused(settings, words):
    with pytest.raises(InputError, match=words):
        run_study(**{"schemes": "noma", "draws": 1} | settings)


def test_what_a_built_in_scheme_sets_aside_is_noted(cli):
    flags = ["--rf-chains=4", "--schemes", "oma", "fully-digital"]
    run = cli("compare", *FLAGS, *flags, "--format=markdown")
    assert "whatever --rf-chains" in run.err
    assert "sum capacity" in run.out
    assert "precoding" not in run.out


def test_a_sweep_shows_the_rf_chains_and_counts_a_schemes_notes(cli, tmp_path):
    np.save(file := tmp_path / "cell.npy", on_grid([2, 2, 5], [1, 0.5, 1]))
    (mine := tmp_path / "mine.py").write_text(
        "from noma_opt.schemes import *\nclass Mine:\n    def transmit(self, downlink):\n"
        "        return Slots(get_scheme('noma').transmit(downlink), 'Fell back on NOMA.')"
    )
    flags = ["--channels", file, "--draws=1", "--snr-db", 10, 20, "--schemes", f"{mine}:Mine"]
    out = " ".join(cli("compare", *flags, "--out", tmp_path / "run").out.split())
    assert re.search(r"RF chains used .*?:Mine 2 2 ", page_text(tmp_path / "run"))
    assert "has a note (the column message) in 2 draws" in out


def test_export_refuses_schemes(cli, tmp_path):
    done = cli("export", *FLAGS, "--schemes", "noma", "--out", tmp_path / "set.npz")
    assert (done.code, "--schemes" in done.err) == (2, True)


def test_check_tells_a_scheme_from_an_allocator_and_finds_its_faults(halves, cli):
    done = cli("check", halves)
    assert (done.code, "FAIL" in done.out, "fewer RF chains" in done.out) == (0, False, True)
    with pytest.raises(AssertionError, match="users: the slots break budget, rf_chains"):
        check_allocator(Turns(2.0))
    assert cli("check", "fully-digital").code == 0


@pytest.mark.skipif(sys.platform == "win32", reason="kills a process with its children")
def test_the_recipes_scheme_survives_being_killed_and_ends_in_a_figure(halves, tmp_path, cli):
    study, out = tmp_path / "study.toml", tmp_path / "run"
    study.write_text(
        'schemes = ["halves.py:Halves", "noma", "oma"]\nantennas = 16\nusers = 6\n'
        "rf_chains = 4\nmin_rate = 0.1\nsnr_db = [10, 20]\ndraws = 40"
    )
    command = ["compare", "--config", study, "--out", out]
    with subprocess.Popen([sys.executable, "-m", "noma_opt", *command]) as run:
        while run.poll() is None and len(list(out.glob("rows/*.parquet"))) < 2:
            time.sleep(0.01)
        run.kill()
    saved, unbroken = load_study(out), run_study(study)
    assert 0 < len(saved) < len(unbroken) == 240
    assert "Reusing" in cli(*command, "--jobs", 2).err
    pd.testing.assert_frame_equal(untimed(load_study(out)), untimed(unbroken))
    assert set(saved["runtime_s"]) <= set(load_study(out)["runtime_s"])
    assert (out / "plots/sum_rate_vs_snr_db.pdf").exists()
    (tmp_path / "halves.py").write_text(RECIPE.replace("0.5", "0.4"))
    assert "Changed for halves.py:Halves: the code" in cli(*command, "--draws=1").err


def test_a_study_of_allocators_loads_no_scheme():
    code = (
        "import sys, noma_opt; noma_opt.run_study(users=2, draws=1, allocators='equal');"
        "sys.exit(any(name.startswith('noma_opt.schemes') for name in sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize(
    "entrant",
    [
        *(f"--schemes={name}" for name in ("sdma", "scheduled", "noma-search", "oma-search")),
        "--grouping=search",
    ],
)
def test_too_many_users_are_refused_before_any_work(cli, tmp_path, entrant):
    done = cli("compare", "--users", 4, 513, "--draws=1", entrant, "--out", tmp_path / "run")
    assert (done.code, done.out) == (2, "")
    assert "513, past the limit of 512" in done.err
    assert not (tmp_path / "run").exists()
