"""Power limits in studies, sets, solve and check."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.io

from noma_opt import (
    Allocation,
    InputError,
    PowerAllocator,
    Problem,
    check_allocator,
    export_problems,
    get_allocator,
    read_problems,
    run_study,
    score_powers,
    summarise,
)
from noma_opt.study.methods.contract import outage_note, run_checks
from noma_opt.study.sources.suite_families import LIMITS

SMALL = {"antennas": 16, "users": 6, "min_rate": 0.2, "draws": 3}
GAINS = np.array([[4.0, 0.5], [1.0, 0.1], [0.25, 2.0]])
PLAIN = Problem(GAINS, [0, 0, 1], noise=1, budget=5, min_rate=0.1)
MIXED = [
    replace(PLAIN, power_limits=(np.eye(2), [2, 1]), budget=None),
    PLAIN,
    replace(PLAIN, power_limits=([1, 0.5], 2), self_interference=0.1),
    Problem(GAINS[:, :1], [0, 0, 0], noise=1, power_limits=([2], 3)),
]


class Older(PowerAllocator):
    """Knows only the budget."""

    def allocate(self, problem):
        plain = replace(problem, power_limits=None, self_interference=None)
        power = get_allocator("fast").allocate(plain).power
        return Allocation(power, "infeasible" if power is None else "heuristic")


@pytest.mark.parametrize("name", ["beam_limit", "antenna_limit"])
def test_a_limit_is_swept_and_marks_an_older_allocator(name):
    entrants = {"global": "global", "older": Older()}
    rows = run_study(**SMALL, **{name: [0.5, 100]}, allocators=entrants, arrays=True)
    tight, loose = (rows[rows[name] == value].set_index("allocator") for value in (0.5, 100))
    assert set(tight.loc["older", "violations"]) == {"limit"}
    assert loose["feasible"].all()
    assert (tight.loc["global", "total_power"] <= 16 + 1e-6).all()
    assert all(nu.max() > 0 for nu in tight.loc["global", "limit_multipliers"])
    assert "exceeds a power limit" in " ".join(summarise(rows)["note"])
    repaired = run_study(**SMALL, **{name: 0.5}, allocators=Older(), repair=True)
    assert repaired["feasible"].all()


def test_a_race_on_subproblems_proves_each_step_under_limits():
    rows = run_study(**SMALL, beam_limit=1.1, subproblems=True, allocators="kkt-newton")
    assert rows["duality_gap"].abs().max() < 1e-3


def test_schemes_refuse_limits():
    with pytest.raises(InputError, match="--antenna-limit is for allocators"):
        run_study(**SMALL, antenna_limit=1, schemes="sdma")


@pytest.mark.parametrize("suffix", [".mat", ".npz"])
def test_a_set_keeps_the_terms_of_each_problem(tmp_path, suffix):
    path = export_problems(tmp_path / f"set{suffix}", problems=MIXED)
    for given, read in zip(MIXED, read_problems(path), strict=True):
        assert np.array_equal(given.coupling(), read.coupling())
        assert repr(given.power_limits) == repr(read.power_limits)
    rows = score_powers(path, np.ones((4, 3)) * [0.5, 1, 1.5])
    broken = rows.loc[rows["allocator"] == "powers", "violations"]
    assert broken.tolist() == ["limit", "", "limit", "limit"]


def test_a_set_has_the_newer_arrays_and_version_only_where_they_are_used(tmp_path):
    plain = np.load(export_problems(tmp_path / "plain.npz", problems=[PLAIN]))
    assert (plain["format_version"], "limit_matrix" in plain) == (1, False)
    arrays = dict(np.load(export_problems(tmp_path / "set.npz", problems=MIXED[:2])))
    assert (arrays["format_version"], "self_interference" in arrays) == (2, False)
    arrays["limit_bound"][0, 0] += 1
    np.savez(tmp_path / "edited.npz", **arrays)
    with pytest.raises(InputError, match="damaged or edited"):
        read_problems(tmp_path / "edited.npz")


def test_a_set_of_the_users_own_may_share_one_matrix_and_have_no_budget(tmp_path):
    arrays = {"gains": np.stack([GAINS] * 4), "beam": [1, 1, 2], "noise": 1}
    arrays |= {"limit_matrix": np.eye(2), "limit_bound": [2, 1], "self_interference": 0.1}
    scipy.io.savemat(tmp_path / "own.mat", arrays)
    last = read_problems(tmp_path / "own.mat")[3]
    assert (last.power_limits.bound.tolist(), last.self_interference[2]) == ([2, 1], 0.1)
    scipy.io.savemat(tmp_path / "own.mat", arrays | {"limit_matrix": np.eye(3)})
    with pytest.raises(InputError, match="limits by 2 beams"):
        read_problems(tmp_path / "own.mat")


@pytest.mark.parametrize("change", [{"power_limits": ([1, 1], 2)}, {"self_interference": 0.1}])
def test_a_run_folder_notices_the_terms(tmp_path, change):
    run_study(problems=[PLAIN], allocators="equal", out=tmp_path)
    with pytest.raises(InputError, match="problems"):
        run_study(problems=[replace(PLAIN, **change)], allocators="equal", out=tmp_path)


def test_solve_shows_and_saves_the_limits(cli, tmp_path):
    out = tmp_path / "solution.npz"
    done = cli("solve", "--antennas=16", "--users=6", "--antenna-limit=1", "--out", out)
    assert "of 16 are reached, and the fullest is at 100.0%" in done.out
    saved = np.load(out)
    assert (saved["limit_multipliers"] > 0).tolist() == (saved["limit_load"] > 1 - 1e-6).tolist()


def test_check_tells_of_ignored_terms_but_passes_an_older_allocator():
    findings = list(run_checks(Older(), 30, "sum-rate", "assumed"))
    assert "does not honour power limits" in outage_note(findings)
    check_allocator(Older())


def test_the_suites_problems_never_change():
    sums = [family.problem(3).gains.sum() for family in LIMITS]
    assert sums == pytest.approx([4.7033784093, 14.301678521], rel=1e-9)
    rows = run_study(suite="limits", draws=2, allocators=["global", "equal"])
    assert set(rows["family"]) == {"three-cells-v1", "antenna-limits-v1"}
    assert not rows["violations"].str.contains("limit").any()
