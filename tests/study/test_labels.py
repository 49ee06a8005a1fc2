"""Labels give the caller's own problems their settings and their axes."""

import io
import re

import numpy as np
import pandas as pd
import pytest
from cases import untimed

from noma_opt import (
    InputError,
    Problem,
    export_problems,
    load_study,
    plot_study,
    read_problems,
    run_study,
    score_powers,
    summarise,
    write_report,
)
from noma_opt.report.escape import spreadsheet_safe
from noma_opt.report.results import render
from noma_opt.study.store.folder import RunFolder
from noma_opt.study.store.load import collect, everything
from noma_opt.study.summary.axes import setting_axes

DISTANCES = [30, 10, 20, 10, 30, 10]


def links(distances, users=lambda distance: 1):
    """Return problems whose sum rate, at equal power, is log2(1 + 900 / distance²) a user."""
    return [
        Problem(np.eye(users(d)) / d**2, noise=1, budget=900 * users(d), min_rate=0.1)
        for d in distances
    ]


def study(distances=DISTANCES, **more):
    asked = {"labels": {"distance_m": distances}, "allocators": ["equal", "global"]}
    return run_study(problems=links(distances), **asked | more)


def test_each_value_is_a_setting_and_draw_still_numbers_the_problems():
    rows = study()
    assert rows["distance_m"].tolist() == [DISTANCES[draw] for draw in rows["draw"]]
    lines = summarise(rows).query("allocator == 'equal'")
    assert lines[["distance_m", "draws"]].to_numpy().tolist() == [[10, 3], [20, 1], [30, 2]]
    assert lines["sum_rate"].tolist() == pytest.approx(np.log2([10, 3.25, 2]))
    pd.testing.assert_frame_equal(untimed(study(jobs=2)), untimed(rows))
    assert study(draws=2)["distance_m"].tolist() == [10, 10, 30, 30]


def test_the_report_has_a_table_for_each_setting_and_a_plot_over_the_label(tmp_path):
    study(allocators="equal", out=tmp_path)
    page = write_report(tmp_path).read_text("utf-8")
    for distance, count in ((10, 3), (20, 1), (30, 2)):
        assert re.search(rf"distance_m {distance},[^<]*: {count} problem", page)
    lines = plot_study(tmp_path)["sum_rate_vs_distance_m"].axes[0].lines
    curves = [line.get_xydata().astype(float).ravel().tolist() for line in lines]
    assert pytest.approx([10, np.log2(10), 20, np.log2(3.25), 30, 1]) in curves


def test_words_keep_their_order_and_only_combinations_that_occur_are_settings():
    labels = {"site": np.array(["road", "hall", "road"]), "snr_db": pd.Series([5, 0, 0])}
    summary = summarise(run_study(problems=links([1, 2, 3]), labels=labels, allocators="equal"))
    assert summary[["site", "snr_db"]].to_numpy().tolist() == [
        ["road", 0],
        ["road", 5],
        ["hall", 0],
    ]
    assert setting_axes(summary) == ["site", "snr_db"]


def test_what_follows_from_a_label_is_no_axis_of_its_own():
    problems = links(DISTANCES, users=lambda distance: distance // 10)
    rows = run_study(problems=problems, labels={"distance_m": DISTANCES}, allocators="equal")
    assert summarise(rows)["users"].tolist() == [1, 2, 3]
    assert setting_axes(summarise(rows)) == ["distance_m"]


def test_a_labelled_folder_takes_problems_with_old_and_new_values(tmp_path):
    first = study(out=tmp_path)
    longer = study([*DISTANCES, 2.5, 20], out=tmp_path)
    assert set(first["runtime_s"]) < set(longer["runtime_s"])
    pd.testing.assert_frame_equal(untimed(longer), untimed(study([*DISTANCES, 2.5, 20])))
    pd.testing.assert_frame_equal(load_study(tmp_path), longer)
    for labels in (None, {"distance_m": [*DISTANCES[::-1], 2.5, 20]}):
        with pytest.raises(InputError, match="labels have changed"):
            study([*DISTANCES, 2.5, 20], labels=labels, out=tmp_path)


def test_a_set_takes_labels_and_keeps_the_order_of_its_problems(tmp_path):
    labels = {"distance_m": DISTANCES}
    path = export_problems(tmp_path / "set.npz", problems=links(DISTANCES), labels=labels)
    assert [each.gains[0, 0] ** -0.5 for each in read_problems(path)] == pytest.approx(DISTANCES)
    rows = score_powers(path, np.full((6, 1), 900.0), labels=labels)
    assert rows["sum_rate"].tolist() == pytest.approx(np.log2(1 + 900 / rows["distance_m"] ** 2))


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        ([1, 2], "must be a dict"),
        ({"d": [1]}, "1 values for 2 problems"),
        ({"d": 3}, "one value for each problem"),
        ({"d": "ab"}, "one value for each problem"),
        ({"d": [1, np.nan]}, r"labels\['d'\]\[1\] must be a finite number"),
        ({"d": [1, "far"]}, "all numbers or all text"),
        ({"sum_rate": [1, 2]}, "already a column"),
        ({"outage": [1, 2]}, "already a column"),
        ({"method_version": [1, 2]}, "already a column"),
        ({"a/b": [1, 2]}, "letters, digits"),
        ({"snr_db": ["low", "high"]}, "snr_db must be a finite number"),
        ({"users": [1, 2]}, "says that users is 2, but"),
    ],
)
def test_bad_labels_name_their_cause(labels, message):
    with pytest.raises(InputError, match=message):
        run_study(problems=links([1, 2]), labels=labels, allocators="equal")


def test_labels_need_problems():
    with pytest.raises(InputError, match="needs a set or a list of problems"):
        run_study(labels={"d": [1]})


def test_a_column_added_to_joined_runs_is_their_axis_and_leads_a_printed_summary():
    small = {"antennas": 8, "users": 2, "draws": 2, "allocators": "equal"}
    runs = [run_study(**small, seed=seed, arrays=True).assign(seed=seed) for seed in (1, 2)]
    rows = pd.concat(runs).assign(twice=lambda rows: 2 * rows["sum_rate"])
    assert list(summarise(rows).columns[:3]) == ["allocator", "sum_rate", "seed"]
    assert "twice" not in summarise(rows)
    assert setting_axes(summarise(rows.drop(columns="seed"))) == ["run"]
    with pd.option_context("display.width", 80, "display.max_columns", 6):
        assert repr(summarise(rows)).split()[:2] == ["allocator", "sum_rate"]


def test_no_text_of_the_user_reaches_a_csv_as_a_formula(tmp_path):
    texts = ["=1+1", "+3 dB", "-3 dB", "@home", " =2", "plain"]
    labels = {"self": texts, "offset": [-1, -2, -3, -4, -5, -6]}
    run_study(problems=links(DISTANCES), labels=labels, allocators={"=A1": "equal"}, out=tmp_path)
    write_report(tmp_path, page=False)
    store = RunFolder(tmp_path)
    printed = io.StringIO(render(collect(store, everything(store, store.manifest())), "csv"))
    for table in (pd.read_csv(tmp_path / "results.csv"), pd.read_csv(printed)):
        assert set(table["self"]) == {"plain", *(f"'{text}" for text in texts[:-1])}
        assert set(table["allocator"]) == {"'=A1"}
        assert set(table["offset"]) == set(labels["offset"])
    assert set(load_study(tmp_path)["self"]) == set(texts)
    assert list(spreadsheet_safe(pd.DataFrame({"=1": [1]}))) == ["'=1"]
