import re

import numpy as np
import pandas as pd
import pytest
import rogues
import scipy.stats

from noma_opt import plot_study, run_study, write_report
from noma_opt.study.summary import analysis
from noma_opt.study.summary.lineup import line_up
from noma_opt.study.tracks.rate_metrics import RATE_METRICS

HOSTILE = "=<script>_a&b$\\input{x}%[/b]|"


def test_the_report_is_whole_and_self_contained_and_names_stay_text(cli, tmp_path):
    allocators = {HOSTILE: "kkt-newton", "global": "global", "rogue": rogues.Rogue("raises")}
    run_study(antennas=16, users=[3, 4], min_rate=0.2, draws=3, allocators=allocators, out=tmp_path)
    assert cli("report", tmp_path).code == 0
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    plots = {path.stem for path in (tmp_path / "plots").glob("*.pdf")}
    swept = {f"{metric}_vs_users" for metric in ("sum_rate", "outage", "gap", "runtime")}
    assert plots == {*swept, "convergence"}
    assert page.count('src="data:image/svg') == len(plots)
    assert set(plot_study(tmp_path)) > {
        *("feasible_vs_users", "gap_vs_runtime", "profile", "profile_1_percent", "user_rates"),
        *("convergence_vs_time", "paired_differences", "energy_efficiency_vs_users"),
    }
    assert not re.search(r'<script|<link|(src|href)="(?!data:|#)', page)
    assert "=&lt;script&gt;_a&amp;b" in page
    latex = (tmp_path / "table.tex").read_text(encoding="utf-8").replace(r"\allowbreak{}", "")
    assert r"\_a\&b\$\textbackslash{}input\{x\}\%" in latex
    assert "'" + HOSTILE in set(pd.read_csv(tmp_path / "results.csv")["allocator"])


@pytest.mark.parametrize(
    "settings",
    [
        {"draws": 1, "allocators": "equal"},
        {"min_rate": 40, "allocators": "fast"},
        {"min_rate": 0, "allocators": rogues.Rogue("nan")},
        {"min_rate": [0, 40], "precoder": ["svd", "mmse"], "allocators": "fast"},
    ],
)
def test_a_thin_study_still_gets_a_report(tmp_path, settings):
    run_study(**{"antennas": 16, "users": 3, "draws": 2} | settings, out=tmp_path)
    page = write_report(tmp_path).read_text(encoding="utf-8")
    assert "Settings and machine" in page
    assert ">nan" not in page


def test_report_refuses_a_folder_that_is_not_a_run(cli, tmp_path):
    assert cli("report", tmp_path).code == 2
    assert not list(tmp_path.iterdir())


def test_the_performance_profile_matches_a_hand_count():
    scored = pd.DataFrame(
        {
            "setting": 0,
            "draw": [0, 0, 1, 1],
            "allocator": ["a", "b"] * 2,
            "feasible": True,
            "best": 10.0,
            "served": [10, 10, 9, 10],
            "runtime_s": [1.0, 4.0, 1.0, 8.0],
        }
    )
    factor, share = analysis.performance_profile(scored, 1e-3)
    assert (share["a"] == 0.5).all()
    assert (share["b"] == np.where(factor >= 4, 1.0, 0.5)).all()


def test_paired_intervals_and_jains_index_match_their_definitions():
    rows = run_study(antennas=16, users=4, min_rate=0, allocators=["fast", "equal"], arrays=True)
    table = analysis.paired_differences(line_up(rows), RATE_METRICS[0], {0: "fast"})
    test = scipy.stats.ttest_rel(
        rows["sum_rate"][::2].to_numpy(), rows["sum_rate"][1::2].to_numpy()
    )
    interval = table.loc[(0, "equal"), ["ci_low", "ci_high"]].tolist()
    assert interval == pytest.approx(test.confidence_interval())
    rates = rows["rates"][0]
    assert rows["jain_index"][0] == pytest.approx(1 / (1 + (rates.std() / rates.mean()) ** 2))
