"""A study over the caller's own problems, and what it does with powers that miss a constraint."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from cases import untimed

from noma_opt import (
    Allocation,
    InputError,
    Problem,
    audit_power,
    build_problem,
    export_problems,
    get_allocator,
    load_study,
    run_study,
    summarise,
)
from noma_opt.objectives import MaxMin
from noma_opt.radio import draw_channels

RACERS = ["global", "equal"]


def problems(count=5, **options):
    return [
        build_problem(draw_channels(8, 4 + draw % 3, draw=draw), snr_db=20, min_rate=0.3, **options)
        for draw in range(count)
    ]


def test_each_problem_is_a_draw_and_shared_settings_fill_their_columns():
    mine = [*problems(3), Problem([[1, 0.5], [0.2, 1]], noise=1, budget=1, min_rate=[9, 0])]
    rows = run_study(problems=iter(mine), allocators=RACERS, arrays=True)
    assert rows["problem_feasible"].tolist() == [True] * 6 + [False] * 2
    for row in rows.dropna(subset="sum_rate").itertuples():
        assert mine[row.draw].rates(row.power).sum() == pytest.approx(row.sum_rate)
    assert rows[["users", "min_rate", "snr_db", "energy_efficiency"]].isna().all(axis=None)
    assert set(rows["sic"]) == {"adaptive"}
    assert summarise(rows)["feasible_draws"].tolist() == [3, 3]


def test_a_list_resumes_by_content_and_takes_more_problems(tmp_path):
    first = run_study(problems=problems(3), allocators=RACERS, out=tmp_path)
    longer = run_study(problems=problems(5), allocators=RACERS, out=tmp_path)
    assert longer["runtime_s"][:6].tolist() == first["runtime_s"].tolist()
    fresh = run_study(problems=problems(5), allocators=RACERS)
    pd.testing.assert_frame_equal(untimed(load_study(tmp_path)), untimed(fresh))
    for change in ({"sic": "assumed"}, {"power_cap": 30}, {"noise": 1}):
        changed = problems(6)
        changed[1] = dataclasses.replace(changed[1], **change)
        with pytest.raises(InputError, match="the problems have changed"):
            run_study(problems=changed, allocators=RACERS, out=tmp_path)
    fair = [dataclasses.replace(problem, objective=MaxMin()) for problem in problems(6)]
    with pytest.raises(InputError, match="the problems have changed"):
        run_study(problems=fair, allocators=RACERS, out=tmp_path)


def test_added_problems_need_not_share_what_the_saved_ones_share(tmp_path):
    mine = [Problem(np.eye(2), noise=1, budget=9, min_rate=r) for r in ([1, 0], 1, [0, 1])]
    for count in (2, 3):
        rows = run_study(problems=mine[:count], allocators="equal", out=tmp_path)
    assert len(rows) == 3
    longer = {"problems": [*mine, Problem([[1]], noise=1, budget=1)], "allocators": "equal"}
    run_study(**longer, out=tmp_path)
    pd.testing.assert_frame_equal(untimed(load_study(tmp_path)), untimed(run_study(**longer)))


def test_a_set_of_several_residuals_is_described_as_such(tmp_path, capsys):
    mine = [Problem(np.eye(2), noise=1, budget=9, sic_residual=share) for share in (0.1, 0)]
    run_study(problems=export_problems(tmp_path / "set.npz", problems=mine), allocators="equal")
    assert "with residuals from 0 to 0.1." in capsys.readouterr().err


def test_workers_get_the_problems_and_their_machines_are_recorded(tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    from noma_opt.study.store.folder import RunFolder
    from noma_opt.study.store.manifest import describe_environment

    worker = describe_environment() | {"cpu": "another"}
    monkeypatch.setattr("noma_opt.study.run.backends._this_machine", lambda: worker)
    options = {"problems": problems(), "allocators": "equal"}
    local = {"n_workers": 1, "processes": False, "protocol": "tcp://", "host": "127.0.0.1"}
    unwatched = {"dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with distributed.LocalCluster(**local, **unwatched) as cluster:
        remote = run_study(**options, scheduler=cluster.scheduler_address, out=tmp_path)
    assert RunFolder(tmp_path).manifest().environments[1:] == [worker]
    for rows in (remote, run_study(**options, jobs=2)):
        pd.testing.assert_frame_equal(untimed(rows), untimed(run_study(**options)))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"problems": []}, "empty"),
        ({"problems": 3}, "must be a list"),
        ({"problems": [*problems(1), np.eye(2)]}, r"problems\[1\] has the type ndarray"),
        ({"problems": problems(1), "snr_db": 10}, "--snr-db does not apply"),
        ({"problems": problems(1), "draws": 2}, "hold 1 draws"),
    ],
)
def test_bad_problems_name_their_cause(settings, message):
    with pytest.raises(InputError, match=message):
        run_study(**settings)


def answering(monkeypatch, change):
    """Make `equal` give the optimum's powers, changed."""

    def allocate(self, problem):
        best = get_allocator("fast").allocate(problem)
        return best if best.power is None else Allocation(change(best.power), "converged")

    monkeypatch.setattr("noma_opt.baselines.equal.Equal.allocate", allocate)


@pytest.mark.parametrize("sic", ["assumed", "adaptive"])
@pytest.mark.parametrize("store", [np.float32, np.vectorize(lambda p: float(f"{p:.5g}"))])
def test_a_miss_by_rounding_is_moved_and_recorded(monkeypatch, sic, store):
    answering(monkeypatch, store)
    mine = [problem for problem in problems(30, sic=sic, power_cap=9) if problem.is_feasible()]
    rows = run_study(problems=mine, allocators=["equal", "fast"], arrays=True)
    stored, exact = rows[::2].reset_index(), rows[1::2].reset_index()
    strict = [audit_power(p, store(x)).feasible for p, x in zip(mine, exact["power"], strict=True)]
    assert not all(strict)
    assert stored["feasible"].all()
    assert stored["moved_for"].tolist() == ["" if passes else "rounding" for passes in strict]
    assert stored["moved"].between(1e-12, 1e-4).tolist() == [not passes for passes in strict]
    assert stored["sum_rate"].tolist() == pytest.approx(exact["sum_rate"].tolist(), abs=1e-3)


def test_a_real_miss_is_moved_only_with_repair(monkeypatch, tmp_path):
    answering(monkeypatch, lambda power: power * 1.001)
    options = {"problems": problems(3), "allocators": "equal"}
    strict, repaired = run_study(**options, out=tmp_path), run_study(**options, repair=True)
    assert (strict["violations"] == "C2").all()
    assert repaired["feasible"].all()
    assert set(repaired["moved_for"]) == {"repair"}
    assert repaired["moved"].tolist() == pytest.approx([1e-3] * 3, rel=0.05)
    assert repaired["raw_sum_rate"].equals(strict["sum_rate"])
    assert run_study(**options, repair=True, out=tmp_path)["feasible"].all()
