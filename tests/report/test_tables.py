"""The table of one setting, and its notes."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest
import scipy.stats
from cases import ROOT
from printed import CROWDED, SMALL, cells, page_text, study, words

from noma_opt import (
    Problem,
    audit_power,
    build_problem,
    export_problems,
    get_allocator,
    plot,
    run_study,
    score_powers,
    summarise,
    write_report,
)
from noma_opt.radio import draw_channels
from noma_opt.report.results import render

NEWER = ["decoded_sum_rate", "decoded_min_rate", "decodes_floors", "energy_efficiency"]


def test_the_table_counts_infeasible_draws_as_outage():
    results = study(**SMALL | {"snr_db": 2, "allocators": "global"})
    share = 1 - results.rows["problem_feasible"].mean()
    assert 0 < share < 1
    assert f"{share:.0%}" in cells(render(results, "table"), "global")
    line = summarise(results.rows).iloc[0]
    assert (line.outage, line.passes_audit) == (pytest.approx(share), 1)
    assert line.served_value == pytest.approx(results.rows["sum_rate"].sum() / 12)


def test_one_mean_ranks_the_summary_the_table_and_the_plot():
    cell = {"antennas": 32, "users": 24, "draws": 20, "grouping": ["strongest-beam", "correlation"]}
    results = study(**cell, rf_chains=20, min_rate=0.7, allocators=["global", "equal"])
    rows = results.rows
    assert 0 < rows["problem_feasible"].mean() < 1
    means = (
        rows["sum_rate"].where(rows["feasible"], 0).groupby([rows.allocator, rows.grouping]).mean()
    )
    summary = summarise(rows).set_index(["allocator", "grouping"]).loc[means.index]
    assert summary["sum_rate"].tolist() == pytest.approx(means.tolist())
    assert summary["gap"].min() >= 0
    shown = cells(render(results, "table"), "global")[1::3]
    assert list(map(float, shown)) == pytest.approx(means["global"].tolist(), abs=0.5)
    (line,) = (x for x in plot(rows, "grouping").axes[0].lines if x.get_label() == "global")
    assert line.get_ydata() == pytest.approx(means["global"])


def test_a_setting_with_no_feasible_draw_gets_its_reason_and_no_dashes():
    text = render(study(**SMALL | {"min_rate": 30, "allocators": "fast"}), "table")
    assert "highest common rate" in words(text)
    assert "---" not in text


def test_the_gap_has_its_own_interval():
    results = study(**SMALL, allocators=["global", "kkt-newton"])
    gaps = results.rows.query("allocator == 'kkt-newton'")["gap"].dropna()
    low, high = scipy.stats.ttest_1samp(gaps, 0).confidence_interval()
    line = json.loads(render(results, "json"))[1]
    assert (line["gap_ci_low"], line["gap_ci_high"]) == pytest.approx((low, high))
    _, _, _, _, mean, _, half, *_ = cells(render(results, "table"), "kkt-newton")
    assert float(half) == float(f"{(high - low) / 2:.2g}")
    assert mean == f"{gaps.mean():.{len(half.partition('.')[2])}f}"


def test_an_overspender_is_in_outage_and_moved_powers_are_said(cli, tmp_path):
    path = export_problems(tmp_path / "set.npz", **SMALL)
    with np.load(path) as stored:
        power = stored["power"]
    np.save(tmp_path / "double.npy", 2 * power)
    np.save(tmp_path / "rounded.npy", power * (1 + 1e-7))
    files = [tmp_path / "double.npy", tmp_path / "rounded.npy"]
    text = cli("score", path, *files).out
    double = next(line.split() for line in text.splitlines() if line.startswith("double"))
    assert "*" in double
    assert "100%" in double
    assert "powers moved for rounding in" in words(text)
    assert "--repair" not in text
    ranked = summarise(score_powers(path, {"double": 2 * power}, allocators="equal"))
    assert ranked["allocator"].tolist() == ["global", "equal", "double"]
    repaired = words(cli("score", path, *files, "--repair").out)
    assert "powers moved by --repair in" in repaired
    assert "+ Scored after its powers were moved" in repaired


@pytest.mark.parametrize("form", ["table", "markdown"])
def test_floors_that_are_missed_once_decoded_are_said_with_the_cure(form):
    audits = []
    for draw in range(12):
        channels = draw_channels(8, 12, draw=draw)
        problem = build_problem(channels, snr_db=20, min_rate=0.2, precoder="svd", sic="assumed")
        if problem.is_feasible():
            audits.append(audit_power(problem, get_allocator("fast").allocate(problem).power))
    missed = sum(audit.decoded_rates.min() < 0.2 - 1e-6 for audit in audits)
    text = words(render(study(**CROWDED, allocators="fast"), form))
    assert missed
    assert f"miss a minimum rate in {missed} of the {len(audits)} feasible draws" in text
    assert "--sic adaptive" in text
    (line,) = summarise(run_study(**CROWDED, allocators="fast")).itertuples()
    assert line.decoded_sum_rate == pytest.approx(sum(x.decoded_sum_rate for x in audits) / 12)
    assert "decod" not in render(study(**CROWDED | {"sic": None}, allocators="fast"), form)


def test_rows_of_format_1_give_no_mean_over_the_newer_rows_alone():
    results = study(**CROWDED, allocators="fast")
    rows = results.rows.astype({"decodes_floors": object})
    rows.loc[:5, [*NEWER, "rf_chains_used", "grouping_s"]] = None
    line = summarise(rows).iloc[0]
    assert np.isnan([line.decoded_sum_rate, line.decoded_outage, line.energy_efficiency]).all()
    text = words(render(replace(results, rows=rows), "table"))
    assert "saved without decoded rates. --sic adaptive" in text
    assert "nan" not in text


@pytest.mark.parametrize(
    ("settings", "heading"),
    [
        ({"objective": "max-min"}, "lowest rate"),
        ({"objective": "proportional-fair"}, "geometric mean rate"),
        ({"objective": "energy-efficiency"}, "energy efficiency"),
        ({"weights": [9, 1, 1, 1, 1, 0]}, "weighted sum rate"),
    ],
)
def test_the_table_follows_the_objective_and_fits_100_columns(settings, heading):
    allocators = {"cvxpy-clarabel": "global", "equal": "equal"}
    options = {"min_rate": 0, "draws": 4, "rf_chains": 6, "allocators": allocators}
    results = study(**SMALL | options | settings)
    text, means = (
        render(results, "table"),
        results.rows.groupby("allocator")["objective_value"].mean(),
    )
    assert f"| allocator | {heading} | gap | outage |" in render(results, "markdown")
    shown = cells(text, "equal")[1]
    assert shown == f"{means['equal']:.{len(shown.partition('.')[2])}f}"
    assert summarise(results.rows)["allocator"][0] == "cvxpy-clarabel"
    assert max(map(len, text.splitlines())) <= 100


def test_the_table_fits_an_80_column_terminal_and_cp1252(monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    allocators = {"cvxpy-clarabel": "global", "kkt-newton": "kkt-newton"}
    text = render(study(**SMALL, allocators=allocators), "table")
    assert max(map(len, text.splitlines()[1:])) < 80
    assert b"-----" in text.encode("cp1252")


def test_a_grouping_is_timed_apart_and_not_certified(tmp_path):
    asked = {"min_rate": 0, "draws": 3, "grouping": "correlation", "rf_chains": 4, "out": tmp_path}
    results = study(**SMALL | asked, allocators="fast")
    write_report(tmp_path)
    assert "Grouping and precoding are not part of an allocator's run time" in page_text(tmp_path)
    assert "not the grouping" in page_text(tmp_path)
    rate = results.rows["sum_rate"].mean()
    shown = cells(render(results, "table"), "fast")[-3]
    assert shown == f"{rate / (4 * 0.305 + 0.2 + 0.032):.{len(shown.partition('.')[2])}f}"


def test_a_list_of_unlike_problems_names_only_what_they_share():
    problems = [Problem(np.eye(k) + 0.1, noise=0.1, budget=k, min_rate=0.1) for k in (2, 3)]
    text = render(study(problems=problems, allocators="fast"), "table")
    assert text.startswith("minimum rate 0.1 bit/s/Hz: 2 problems, 0 infeasible")


def test_solve_lists_the_users_of_a_beam_together_in_their_sic_order(cli):
    text = cli("solve", "--antennas=8", "--users=12", "--min-rate=0").out
    lines = [line.split() for line in text.splitlines() if re.match(r"\d+  ", line)]
    places = [(int(line[1]), int(line[3])) for line in lines]
    assert sorted(int(line[0]) for line in lines) == list(range(12))
    assert places == sorted(places)


def test_the_output_says_that_there_is_array_gain(capsys):
    physical = {"antennas": 16, "users": 2, "draws": 1, "power_dbm": 20, "noise_dbm": -90}
    study(**physical, ring=[10, 50], allocators="equal")
    study(**physical, channels=ROOT / "examples/rays.csv", sent_dbm=30, allocators="equal")
    ring, rays, _ = capsys.readouterr().err.splitlines()
    assert "add an array gain of N" in ring
    assert "each antenna receives a ray's gain" in rays


def test_the_page_of_schemes_calls_no_draw_feasible(cli, tmp_path):
    flags = ["--antennas=8", "--users=4", "--draws=2", "--min-rate=30", "--schemes=oma"]
    assert cli("compare", *flags, "--out", tmp_path).code == 0
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "whole schemes" in page
    assert "infeasible" not in page_text(tmp_path).lower()
