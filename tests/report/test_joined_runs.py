"""Summaries of rows that were joined, or read back from a file."""

import io

import pandas as pd
import pytest
from printed import SMALL

from noma_opt import InputError, run_study, summarise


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
        assert joined[column].tolist() == pytest.approx(apart[column].tolist(), rel=1e-15)
    assert joined["gap"].notna().tolist() == [True, True, False, False]


def test_runs_of_the_same_problems_share_a_table_and_a_bound():
    first = run_study(**SMALL, allocators=["global", "equal"])
    second = run_study(**SMALL, allocators=["fixed", "equal"])
    whole = summarise(run_study(**SMALL, allocators=["global", "equal", "fixed"]))
    joined = summarise(pd.concat([second, first]))
    assert joined["allocator"].tolist() == whole["allocator"].tolist()
    assert joined["gap"].tolist() == pytest.approx(whole["gap"].tolist())
    assert (joined["draws"] == 12).all()


def test_one_label_may_be_another_method_in_each_setting_but_not_in_the_same_one():
    def rows(spec, users):
        return run_study(**SMALL | {"users": users}, allocators={"mine": spec})

    sizes = pd.concat([rows("equal", 4), rows("fixed", 6)])
    assert summarise(sizes)["allocator"].tolist() == ["mine", "mine"]
    same = pd.concat([rows("equal", 6)[:6], rows("fixed", 6)])
    assert sorted(summarise(same)["allocator"]) == ["mine (version 1)", "mine (version 2)"]


def test_runs_of_schemes_alone_and_of_allocators_alone_share_a_table():
    asked = SMALL | {"draws": 2}
    runs = [run_study(**asked, schemes="noma"), run_study(**asked, allocators="fast")]
    assert summarise(pd.concat(runs))["setting"].tolist() == [0, 0]


def test_runs_on_other_iterations_stay_apart():
    asked = SMALL | {"draws": 2, "subproblems": True, "allocators": "kkt-newton"}
    runs = [run_study(**asked, iteration=iteration) for iteration in (1, 3)]
    assert summarise(pd.concat(runs))["iteration"].tolist() == [1, 3]


def test_rows_that_cannot_be_summarised_together_say_why():
    rows = run_study(**SMALL, allocators={"mine": "equal"})
    with pytest.raises(InputError, match="Two rows of allocator mine give different answers"):
        summarise(pd.concat([rows, rows.assign(objective_value=1.0)]))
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


def test_rows_and_summaries_can_be_melted_for_plotting():
    # pandas refuses to melt a frame that has a column called value or variable.
    rows = run_study(antennas=8, users=3, draws=2, allocators=["equal"])
    for frame in (rows, summarise(rows)):
        assert frame.melt(["allocator"], ["sum_rate"])["value"].equals(frame["sum_rate"])


def test_a_users_column_named_version_is_a_label():
    runs = [run_study(**SMALL, allocators="equal", seed=n).assign(version=n) for n in (10, 20)]
    summary = summarise(pd.concat(runs))
    assert summary[["allocator", "version"]].to_numpy().tolist() == [["equal", 10], ["equal", 20]]


def test_a_time_limit_for_one_method_keeps_it_beside_the_others():
    limited = run_study(**SMALL, allocators="equal", time_limit=9)
    summary = summarise(pd.concat([run_study(**SMALL, allocators="global"), limited]))
    assert summary["gap"].notna().tolist() == [True, True]


def test_two_versions_cannot_be_pooled_and_the_message_says_why():
    first = run_study(**SMALL, allocators="equal")
    second = run_study(**SMALL, allocators="equal", repair=True)
    with pytest.raises(InputError, match=r"equal \(version 2\). Two versions"):
        summarise(pd.concat([first, second.assign(draw=second["draw"] + 100)]))


def test_rows_without_a_true_objective_are_ranked_by_the_planned_one():
    asked = {"csi_error_db": -15, "objective": "proportional-fair"}
    rows = run_study(**SMALL | asked, allocators=["equal", "global"])
    summary = summarise(rows.drop(columns="true_objective_value"))
    assert summary["allocator"].tolist() == ["global", "equal"]
    planned = rows.query("allocator == 'global'")["objective_value"].mean()
    assert summary["objective_value"][0] == pytest.approx(planned)


def test_old_rows_that_were_repaired_have_no_raw_sum_rate():
    rows = run_study(**SMALL | {"min_rate": 2}, allocators="equal", repair=True)
    assert rows["moved_for"].eq("repair").any()
    summary = summarise(rows.drop(columns=["track", "method_mark", "raw_sum_rate"]))
    assert summary["raw_sum_rate"].isna().all()
