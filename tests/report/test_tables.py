import io
import json
import re
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import scipy.stats
from cases import ROOT

from noma_opt import (
    InputError,
    Problem,
    audit_power,
    build_problem,
    export_problems,
    get_allocator,
    plot_study,
    run_study,
    score_powers,
    summarise,
)
from noma_opt.objectives import MaxMin, SumRate
from noma_opt.radio import draw_channels
from noma_opt.report.digits import estimates, percent
from noma_opt.report.tables import render
from noma_opt.study.plan.settings import make_settings
from noma_opt.study.run.study import results_of
from noma_opt.support.terminal import Terminal

SMALL = {"antennas": 16, "users": 6, "min_rate": 0.5, "draws": 12}
CROWDED = {"antennas": 8, "users": 12, "min_rate": 0.2, "draws": 12, "precoder": "svd"}
NEWER = ["decoded_sum_rate", "decoded_min_rate", "decodes_floors", "energy_efficiency"]


def study(**settings):
    return results_of(make_settings(settings), Terminal(bar=False))


def words(text):
    return " ".join(text.split())


def cells(text, name, table=0):
    return [line.split() for line in text.splitlines() if line.startswith(f"{name} ")][table]


def test_the_table_counts_infeasible_draws_as_outage():
    results = study(**SMALL | {"snr_db": 2, "allocators": "global"})
    share = 1 - results.rows["problem_feasible"].mean()
    assert 0 < share < 1
    assert f"{share:.0%}" in cells(render(results, "table"), "global")
    line = summarise(results.rows).iloc[0]
    assert (line.outage, line.passes_audit) == (pytest.approx(share), 1)
    assert line.served_value == pytest.approx(results.rows["sum_rate"].sum() / 12)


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
        problem = build_problem(channels, snr_db=20, min_rate=0.2, precoder="svd")
        if problem.is_feasible():
            audits.append(audit_power(problem, get_allocator("fast").allocate(problem).power))
    missed = sum(audit.decoded_rates.min() < 0.2 - 1e-6 for audit in audits)
    text = words(render(study(**CROWDED, allocators="fast"), form))
    assert missed
    assert f"miss a minimum rate in {missed} of the {len(audits)} feasible draws" in text
    assert "--sic adaptive" in text
    assert f"{np.mean([audit.decoded_rates.sum() for audit in audits]):.1f}" in text
    assert "decod" not in render(study(**CROWDED, sic="adaptive", allocators="fast"), form)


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
    assert f"| allocator | {heading} | gap | outage | sum rate |" in render(results, "markdown")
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


def test_a_grouping_is_timed_apart_and_not_certified():
    results = study(**SMALL | {"draws": 3}, grouping="correlation", rf_chains=4, allocators="fast")
    text = words(render(results, "table"))
    assert "Mean RF chains: 4. Grouping and precoding, timed apart" in text
    assert "not the grouping" in text
    rate = results.rows["sum_rate"].mean()
    shown = cells(render(results, "table"), "fast")[-3]
    assert shown == f"{rate / (4 * 0.305 + 0.2 + 0.032):.{len(shown.partition('.')[2])}f}"


def test_a_list_of_unlike_problems_names_only_what_they_share():
    problems = [Problem(np.eye(k) + 0.1, noise=0.1, budget=k, min_rate=0.1) for k in (2, 3)]
    text = render(study(problems=problems, allocators="fast"), "table")
    assert text.startswith("minimum rate 0.1 bit/s/Hz: 2 problems, 0 infeasible")
    mixed = [replace(problems[0], objective=goal) for goal in (MaxMin(), SumRate())]
    assert (
        cells(render(study(problems=mixed, allocators="fast"), "table"), "allocator")[1] == "value"
    )


def test_runs_of_different_settings_are_summarised_side_by_side():
    runs = [
        run_study(**SMALL | {"antennas": 16}, allocators=["global", "equal"]),
        run_study(**SMALL | {"antennas": 32}, allocators="fast"),
        run_study(**SMALL | {"seed": 1}, allocators="fast"),
    ]
    joined = summarise(pd.concat(runs))
    apart = pd.concat(map(summarise, runs))
    assert joined["setting"].tolist() == [0, 0, 1, 2]
    for column in ("antennas", "draws", "sum_rate", "outage"):
        assert joined[column].tolist() == apart[column].tolist()
    assert joined["gap"].notna().tolist() == [True, True, False, False]


def test_runs_of_the_same_problems_share_a_table_and_a_bound():
    first = run_study(**SMALL, allocators=["global", "equal"])
    second = run_study(**SMALL, allocators=["fixed", "equal"])
    whole = summarise(run_study(**SMALL, allocators=["global", "equal", "fixed"]))
    joined = summarise(pd.concat([second, first]))
    assert joined["allocator"].tolist() == whole["allocator"].tolist()
    assert joined["gap"].tolist() == pytest.approx(whole["gap"].tolist())
    assert (joined["draws"] == 12).all()


def test_rows_that_cannot_be_summarised_together_say_why():
    rows = run_study(**SMALL, allocators={"mine": "equal"})
    with pytest.raises(InputError, match="Two rows of allocator mine give different answers"):
        summarise(pd.concat([rows, run_study(**SMALL, allocators={"mine": "fixed"})]))
    with pytest.raises(InputError, match="no draw has a row of every allocator"):
        summarise(pd.concat([rows[:6], rows[6:].assign(allocator="other")]))
    with pytest.raises(InputError, match="no rows"):
        summarise(rows[:0])
    with pytest.raises(InputError, match="they lack feasible"):
        summarise(rows.drop(columns="feasible"))


def test_rows_from_a_csv_file_give_the_same_summary():
    rows = run_study(**SMALL, snr_db=[2, 20], allocators=["global", "equal"])
    read = summarise(pd.read_csv(io.StringIO(rows.to_csv(index=False))))
    for column in ("sum_rate", "gap", "meets_c3", "outage", "decoded_outage"):
        assert read[column].tolist() == pytest.approx(summarise(rows)[column].tolist())


def test_a_share_reads_0_or_100_percent_only_if_it_is():
    shares = [0, 1e-4, 0.075, 1 - 1e-4, 1, np.nan]
    assert list(map(percent, shares)) == ["0%", "<0.1%", "7.5%", ">99.9%", "100%", "-"]


@pytest.mark.parametrize(
    ("mean", "half", "text"),
    [
        (171.502, 8.48, "171.5 ± 8.5"),
        (116.7, 13.2, "117 ± 13"),
        (0.22234, 0.0582, "0.222 ± 0.058"),
        (5.123, 0.0996, "5.12 ± 0.10"),
        (-1e-9, 1e-9, "0.0000 ± 0.0000"),
        (39.7712, np.nan, "39.77"),
        (np.nan, np.nan, "-"),
    ],
)
def test_a_mean_has_the_digits_that_its_interval_supports(mean, half, text):
    assert estimates(pd.DataFrame({"mean": [mean], "ci_high": [mean + half]}), 4) == [text]


@pytest.fixture(scope="module")
def sweep():
    grid = {"users": [8, 12], "snr_db": [5, 10, 15, 20]}
    return study(**CROWDED | grid, allocators=["global", "kkt-newton", "equal"])


def test_a_sweep_leads_with_one_table_of_allocators_by_the_swept_variable(sweep):
    text = render(sweep, "table")
    assert cells(text, "SNR") == ["SNR", "(dB)", "5", "10", "15", "20"]
    rows = sweep.rows.query("allocator == 'equal'")
    served = rows["sum_rate"].where(rows["feasible"], 0).groupby([rows["users"], rows["snr_db"]])
    for table, users in enumerate((8, 12)):
        shown = cells(text, "equal", table)[2::3]
        for cell, mean in zip(shown, served.mean()[users], strict=True):
            assert cell == f"{mean:.{len(cell.partition('.')[2])}f}"
    assert len(text.splitlines()) < 70


def test_a_sweep_says_each_note_once_with_its_count_over_all_settings(sweep):
    text = words(render(sweep, "table"))
    for note in ("--sic adaptive", "Mean RF chains", "equal: "):
        assert text.count(note) == 1
    broken = sweep.rows.query("allocator == 'equal' and problem_feasible and not feasible")
    assert re.search(rf"equal: [^.]* in {len(broken)} draws", text)


def test_a_label_gives_the_columns_and_a_number_is_preferred_to_a_word():
    problems = [Problem(np.eye(2) + x, noise=0.1, budget=2) for x in (0.1, 0.2)]
    labels = {"distance_m": [50, 7.5], "site": ["far", "near"]}
    text = render(study(problems=problems, labels=labels, allocators="fast"), "table")
    assert cells(text, "distance_m") == ["distance_m", "7.5", "50"]


def test_a_long_sweep_is_folded_to_the_terminal_and_loses_no_value(monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    text = render(study(**SMALL | {"draws": 3}, snr_db=range(10, 25), allocators="fast"), "table")
    heads = [line.split()[2:] for line in text.splitlines() if line.startswith("SNR")]
    assert [int(value) for head in heads for value in head] == list(range(10, 25))
    assert max(map(len, text.splitlines())) < 80


def test_the_latex_is_one_table_with_a_label_a_short_caption_and_no_advice(sweep):
    text = render(sweep, "latex")
    assert re.findall(r"\\begin{(table\*?)}", text) == ["table"]
    assert "\\caption{Sum rate (bit/s/Hz) against SNR}\n\\label{tab:sum-rate-vs-snr-db}" in text
    assert "not every rate can be decoded" in text
    assert not re.search("--|Python", text)


def has_ieeetran():
    found = shutil.which("kpsewhich") and shutil.which("pdflatex")
    return found and subprocess.run(["kpsewhich", "IEEEtran.cls"], capture_output=True).stdout


@pytest.mark.skipif(not has_ieeetran(), reason="needs pdflatex with IEEEtran")
def test_every_shape_of_table_fits_an_ieee_column_and_page(sweep, tmp_path):
    names = {"methods/my_allocator.py:Network:layers=3,width=128": "equal", "global": "global"}
    small = SMALL | {"draws": 2, "allocators": names}
    shapes = [{}, {"min_rate": 30}, {"snr_db": range(-5, 30), "users": [3, 4, 5]}]
    tables = [
        render(results, "latex") for results in (sweep, *(study(**small | x) for x in shapes))
    ]
    assert ["left out" in table for table in tables] == [False, False, False, True]
    source = "".join([r"\documentclass{IEEEtran}\begin{document}Text.", *tables, r"\end{document}"])
    (tmp_path / "paper.tex").write_text(source, encoding="utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "paper.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
    assert not re.search("Overfull|too large", done.stdout)


def test_solve_lists_the_users_of_a_beam_together_in_their_sic_order(cli):
    text = cli("solve", "--antennas=8", "--users=12", "--min-rate=0").out
    lines = [line.split() for line in text.splitlines() if re.match(r"\d+  ", line)]
    places = [(int(line[1]), int(line[3])) for line in lines]
    assert sorted(int(line[0]) for line in lines) == list(range(12))
    assert places == sorted(places)


def test_a_link_that_has_faded_out_gets_no_long_row_of_zeros(cli, tmp_path):
    np.save(tmp_path / "G.npy", [[4.0, 3.0], [3.0, 1.0]])
    flags = ["--gains", tmp_path / "G.npy", "--noise=0.1", "--power-cap=1", "--allocators=wmmse"]
    assert "0.00000" not in cli("compare", *flags).out


def test_a_cap_is_in_milliwatts_only_for_problems_that_come_from_channels(tmp_path):
    caps, gains = {"power_cap": [10, 20], "allocators": "equal"}, np.eye(3) + 0.1
    assert "Power cap (mW)" in render(study(**SMALL | caps), "table")
    export_problems(tmp_path / "set.npz", **SMALL, power_cap=10)
    assert "cap 10 mW" in render(study(problems=tmp_path / "set.npz", allocators="equal"), "latex")
    swept = study(gains=gains, noise=1, **caps)
    own = study(problems=[Problem(gains, noise=1, budget=9, power_cap=1)], allocators="equal")
    for text in (render(results, form) for results in (swept, own) for form in ("table", "latex")):
        assert "ower cap" in text
        assert "mW" not in text
    assert plot_study(swept.rows)["sum_rate_vs_power_cap"].axes[0].get_xlabel() == "Power cap"


def test_the_papers_table_says_that_its_means_keep_invalid_answers():
    for name, said in (("equal", True), ("fast", False)):
        text = render(study(**CROWDED, allocators=name), "latex")
        assert ("invalid answers count as they are" in text) == said


def test_the_output_says_whether_there_is_array_gain():
    physical = {"antennas": 16, "users": 2, "draws": 1, "power_dbm": 20, "noise_dbm": -90}
    ring = study(**physical, ring=[10, 50], allocators="equal")
    rays = study(**physical, channels=ROOT / "examples/rays.csv", sent_dbm=30, allocators="equal")
    assert "add an array gain of N" in words(render(ring, "table"))
    assert "add no array gain" in words(render(rays, "table"))


def test_the_page_of_schemes_calls_no_draw_feasible(cli, tmp_path):
    flags = ["--antennas=8", "--users=4", "--draws=2", "--min-rate=30", "--schemes=oma"]
    assert cli("compare", *flags, "--out", tmp_path).code == 0
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Schemes: 1." in page
    assert "Infeasible" not in page
