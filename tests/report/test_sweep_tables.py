"""A sweep's tables, with a column for each value."""

import re

import numpy as np
import pytest
from printed import CROWDED, SMALL, cells, page_text, study, two_way_sweep

from noma_opt import Problem, export_problems, plot_study, run_study, write_report
from noma_opt.report import tables
from noma_opt.report.formats import plain
from noma_opt.report.overview import Overview
from noma_opt.report.results import render


def test_a_sweep_leads_with_one_table_of_allocators_by_the_swept_variable():
    sweep = two_way_sweep()
    text = render(sweep, "table")
    assert cells(text, "SNR") == ["SNR", "(dB)", "5", "10", "15", "20"]
    rows = sweep.rows.query("allocator == 'equal'")
    served = rows["sum_rate"].where(rows["feasible"], 0).groupby([rows["users"], rows["snr_db"]])
    for table, users in enumerate((8, 12)):
        shown = cells(text, "equal", table)[2::3]
        for cell, mean in zip(shown, served.mean()[users], strict=True):
            assert cell == f"{mean:.{len(cell.partition('.')[2])}f}"
    titles = re.findall(r"^(.*)\n\nSNR", text, re.MULTILINE)
    assert titles == [
        "Sum rate (bit/s/Hz)",
        "Outage probability",
        "Decoded outage",
        "Run time (ms)",
    ]


def test_a_sweeps_report_says_each_note_with_its_count_over_all_settings(tmp_path):
    rows = run_study(**CROWDED, snr_db=[10, 20], allocators="equal", out=tmp_path)
    write_report(tmp_path)
    broken = rows.query("problem_feasible and not feasible")
    assert f"equal: misses a minimum rate (C3) in {len(broken)} draws" in page_text(tmp_path)


def test_a_label_gives_the_columns_and_a_number_is_preferred_to_a_word():
    problems = [Problem(np.eye(2) + x, noise=0.1, budget=2) for x in (0.1, 0.2)]
    labels = {"distance_m": [50, 7.5], "site": ["far", "near"]}
    text = render(study(problems=problems, labels=labels, allocators="fast"), "table")
    assert cells(text, "distance_m") == ["distance_m", "7.5", "50"]


def test_a_long_sweep_is_folded_to_the_terminal_and_loses_no_value(monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    text = render(study(**SMALL | {"draws": 3}, snr_db=range(10, 25), allocators="fast"), "table")
    heads = [line.split()[2:] for line in text.splitlines() if line.startswith("SNR")]
    assert [int(value) for head in heads for value in head] == list(range(10, 25)) * 3
    assert max(map(len, text.splitlines())) < 80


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


@pytest.mark.parametrize("draws", [1, 12])
def test_a_count_of_rf_chains_that_never_varies_is_a_whole_number(draws):
    grid = {"min_rate": 0, "snr_db": [10, 20], "draws": draws}
    rows = run_study(**SMALL | grid, schemes=["fully-digital", "noma"])
    chains = plain([tables.grid(Overview(rows), "rf_chains_used")])
    assert cells(chains, "fully-digital") == ["fully-digital", "16", "16"]
    assert ("±" in cells(chains, "noma")) == (draws > 1)
