"""Scoring outside powers against a set, and the two examples that make some."""

import json
import runpy
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import scipy.io
from cases import ROOT

from noma_opt import InputError, Problem, export_problems, load_study, run_study, score_powers

SMALL = {"antennas": 16, "users": 5, "snr_db": 4, "min_rate": 1, "draws": 12}
EQUAL = np.full((12, 5), 32 / 5)


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    return export_problems(tmp_path_factory.mktemp("score") / "set.npz", **SMALL)


@pytest.fixture
def arrays(exported):
    with np.load(exported) as stored:
        return dict(stored)


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def of(rows, label):
    return rows[rows["allocator"] == label].reset_index(drop=True)


def test_a_score_by_hand():
    # The optimum gives the weak user its floor: p = (1.5, 2.5), and rates log2(5.5) and 1.
    problem = Problem([[3.0], [1.0]], [0, 0], noise=1.0, budget=4.0, min_rate=1.0)
    best, mine = score_powers(export_problems("one.mat", problems=[problem]), [1, 2]).itertuples()
    assert (best.allocator, best.status, mine.feasible) == ("global", "optimal", True)
    assert mine.sum_rate == pytest.approx(3)
    assert mine.gap == pytest.approx(np.log2(5.5) + 1 - 3, abs=1e-3)


@pytest.mark.parametrize(
    "rules",
    [
        {},
        {"repair": True},
        {"objective": "max-min", "sic": "adaptive"},
        {"objective": "energy-efficiency"},
        {"weights": [1, 2, 3, 4, 5], "sic_residual": 0.01},
    ],
    ids=str,
)
def test_outside_powers_score_as_the_allocator_that_made_them(exported, rules):
    scored = score_powers(exported, {"equal": EQUAL}, **rules)
    raced = run_study(**SMALL, allocators=["global", "equal"], **rules)
    for name in ("draw", "allocator", "feasible", "moved_for"):
        assert scored[name].tolist() == raced[name].tolist()
    solvable = raced["problem_feasible"]
    for name in ("objective_value", "gap", "decoded_sum_rate", "energy_efficiency"):
        assert scored[name][solvable].tolist() == pytest.approx(raced[name][solvable].tolist())


def test_the_optima_in_single_precision_or_five_digits_still_win(exported, arrays):
    np.save("single.npy", arrays["power"].astype(np.float32))
    np.savetxt("short.csv", arrays["power"], "%.5g", ",")
    rows = score_powers(exported, ["single.npy", "short.csv"])
    assert rows["feasible"].tolist() == rows["problem_feasible"].tolist()
    assert set(rows["status"][~rows["feasible"]]) == {"infeasible"}
    assert rows["gap"].max() < 2e-3
    assert "rounding" in set(of(rows, "short")["moved_for"])


@pytest.mark.parametrize("fault", [[np.nan] * 5, [1, 1, np.nan, 1, 1], [np.inf] * 5, [1e300] * 5])
def test_a_bad_row_costs_that_row_alone(exported, arrays, fault):
    power, row = arrays["power"].copy(), arrays["feasible"].argmax()
    power[row] = fault
    rows = of(score_powers(exported, power), "powers")
    assert rows.index[rows["status"] == "failed"].tolist() == [row]
    assert rows["feasible"].sum() == arrays["feasible"].sum() - 1


@pytest.mark.parametrize(
    ("powers", "message"),
    [
        (EQUAL.T, "5 x 12 powers, but there are 12 problems of 5 users.*--power-axes users,draws"),
        (EQUAL[:9], "9 x 5 powers.*a row of NaN"),
        (EQUAL[:, :4], "12 x 4 powers"),
        (EQUAL * 1j, "must be real"),
        ({"global": EQUAL}, "both called 'global'"),
        ("absent.npy", "absent.npy"),
        ([], "no powers"),
    ],
)
def test_powers_that_do_not_fit_are_refused(exported, powers, message):
    with pytest.raises(InputError, match=message):
        score_powers(exported, powers)


UNEVEN = np.random.default_rng(0).uniform(1, 6, (12, 5))
FRAME = pd.DataFrame(UNEVEN, columns=[f"user{n}" for n in range(1, 6)])
SHUFFLED = FRAME.sample(frac=1, random_state=0)
RATES = {f"rate{n}": 1.5 for n in range(5)}


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (SHUFFLED.to_csv(), "Reordered the rows"),
        (SHUFFLED.to_csv(header=False), "Reordered the rows"),
        (SHUFFLED.to_csv(index_label=False), "Reordered the rows"),
        (SHUFFLED.rename("problem {}".format).to_csv(sep=";", decimal=","), "Reordered the rows"),
        (SHUFFLED.assign(draw=SHUFFLED.index + 1).to_csv(index=False), "Reordered the rows"),
        (SHUFFLED.reset_index().to_csv(), "Reordered the rows"),
        (FRAME.iloc[:, ::-1].to_csv(index=False), "Reordered the columns"),
        (pd.DataFrame(UNEVEN)[[2, 0, 1, 4, 3]].to_csv(), "Reordered the columns"),
        (pd.DataFrame(UNEVEN)[[2, 0, 1, 4, 3]].to_csv(index=False), "Reordered the columns"),
        ("# " + FRAME.iloc[:, ::-1].to_csv(index=False, sep=" "), "Reordered the columns"),
        ((10 * np.log10(FRAME)).add_suffix("_dBm").to_csv(), "dBm, which was converted to mW"),
        ((10 * np.log10(FRAME) - 30).add_suffix(" [dBW]").to_csv(), "dBW, which was converted"),
        ((FRAME / 1000).add_suffix(" (W)").to_csv(), "W, which was converted"),
        ("Powers in watts\n" + (FRAME / 1000).to_csv(), "W, which was converted"),
        (FRAME.iloc[:, ::-1].to_csv().replace("\n", "\n,mW,mW,mW,mW,mW\n", 1), "say mW"),
        ("# noise power in dBm\n" + FRAME.to_csv(), "12 x 5"),
        ("# power budget 15 dBm\n" + FRAME.to_csv(), "12 x 5"),
        (
            FRAME.assign(sum_rate=9.5, method="mine").to_csv(),
            "holds words. Left out the column sum_rate",
        ),
        (FRAME.assign(**RATES).iloc[:, ::-1].to_csv(index=False), "Left out the columns rate4"),
        (FRAME.rename(lambda row: row + 800).to_csv(), "rows keep their order"),
    ],
    ids=lambda value: value[:25],
)
def test_the_labels_of_a_table_are_used(exported, tmp_path, capsys, text, said):
    (tmp_path / "p.csv").write_text(text, newline="")
    rows = of(score_powers(exported, "p.csv", arrays=True), "p")
    assert np.stack(rows["power"]) == pytest.approx(UNEVEN)
    assert said in capsys.readouterr().err


def test_one_problem_may_have_a_row_for_each_user(tmp_path):
    (tmp_path / "p.csv").write_text("user,power\n2,0.5\n3,0\n1,1\n")
    rows = score_powers(np.eye(3), "p.csv", noise=1, power_cap=1, arrays=True)
    assert rows["power"][1].tolist() == [1, 0.5, 0]


def test_a_dataframe_and_a_variable_have_labels_too(exported):
    scipy.io.savemat("all.mat", {"p_dBm": 10 * np.log10(UNEVEN), "p_W": UNEVEN / 1000})
    given = [SHUFFLED.iloc[:, ::-1], "all.mat:p_dBm", "all.mat:p_W"]
    rows = score_powers(exported, given, arrays=True)
    for label in ("powers 1", "p_dBm", "p_W"):
        assert np.stack(of(rows, label)["power"]) == pytest.approx(UNEVEN)


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (FRAME.rename({3: 4}), "each once"),
        (SHUFFLED.rename(lambda row: 10 * row), "do not count 12 rows"),
        (FRAME.rename(columns={"user5": "sum_rate"}), "not clear which 5"),
        (FRAME.join(FRAME.rename(columns=lambda name: f"q{name[-1]}")), "not clear which 5"),
        (FRAME.rename(columns={"user5": "user5_dBm"}), "different units"),
        (FRAME.assign(n=SHUFFLED.index), "'n' could number the rows"),
        (FRAME.add_suffix("_dB"), "dBm or dBW"),
    ],
)
def test_labels_that_cannot_be_used_are_refused(exported, frame, message):
    frame.to_csv("p.csv")
    with pytest.raises(InputError, match=message):
        score_powers(exported, "p.csv")


def test_a_set_that_was_edited_on_purpose_is_solved_again(arrays, capsys):
    del arrays["checksum"]
    np.savez("richer.npz", **arrays | {"budget": 2 * arrays["budget"]})
    best = of(score_powers("richer.npz", EQUAL), "global")["objective_value"]
    assert (best > arrays["value"] + 1)[arrays["feasible"]].all()
    assert "global computes them" in capsys.readouterr().err


def test_the_commands_save_a_run_that_takes_more_powers(cli):
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in SMALL.items()]
    assert cli("export", *flags, "--objective=max-min", "--out=set.mat").code == 0
    scipy.io.savemat("mine.mat", {"p": EQUAL, "start": EQUAL / 2})
    np.save("other.npy", EQUAL / 2)
    saved = ["--variable=p", "--out=run", "--no-report", "--format=json"]
    first = cli("score", "set.mat", "mine.mat", *saved, "--allocators", "equal")
    table = {row["allocator"]: row for row in json.loads(first.out)}
    assert table["mine"]["gap"] == table["equal"]["gap"] > table["global"]["gap"]
    assert "Reusing 24" in cli("score", "set.mat", "mine.mat", "other.npy", *saved).err
    rows = load_study("run")
    assert (len(rows), set(rows["objective"])) == (48, {"max-min"})
    np.save("other.npy", EQUAL)
    assert "Changed for other: the powers" in cli("score", "set.mat", "other.npy", *saved).err
    assert "Give it to compare --problems" in cli("solve", "set.mat").err
    assert "--users does not apply" in cli("compare", "--problems=set.mat", "--users=3").err


@pytest.mark.skipif(not shutil.which("octave-cli"), reason="needs Octave")
def test_the_matlab_example_gives_the_powers_of_scaled_floor():
    export_problems("set.mat", **SMALL)
    subprocess.run(["octave-cli", "--norc", ROOT / "examples/allocate_set.m"], check=True)
    rows = score_powers("set.mat", "powers.mat", allocators="scaled-floor", arrays=True)
    rows = rows[rows["problem_feasible"]]
    assert rows["feasible"].all()
    ours, theirs = (np.stack(of(rows, label)["power"]) for label in ("scaled-floor", "powers"))
    assert theirs == pytest.approx(ours)


def test_the_learned_example_beats_equal_power_on_problems_that_it_has_not_seen(monkeypatch):
    crowded = {"antennas": 16, "users": 8, "snr_db": 25, "min_rate": 0.5}
    export_problems("train.npz", **crowded, draws=200, seed=1)
    export_problems("test.npz", **crowded, draws=40, seed=2)
    monkeypatch.setattr(sys, "argv", ["", "train.npz", "test.npz", "learned.npy"])
    runpy.run_path(str(ROOT / "examples/learned_allocator.py"), run_name="__main__")
    rows = score_powers("test.npz", "learned.npy", allocators="equal", repair=True)
    rows = rows[rows["problem_feasible"]]
    assert of(rows, "learned")["feasible"].all()
    assert set(of(rows, "equal")["moved_for"]) == {""}  # only the given powers are repaired
    repaired = run_study(problems="test.npz", allocators=["global", "equal"], repair=True)
    assert of(rows, "learned")["gap"].mean() < of(repaired, "equal")["gap"].mean() / 2


def test_rounding_is_not_called_a_broken_budget_where_a_minimum_rate_is_missed_too():
    problem = Problem(np.eye(3), noise=1, budget=1, min_rate=[0.9, 0, 0])
    thirds = np.full((1, 3), 1 / 3, np.float32)
    assert thirds.sum(dtype=float) > 1 + 1e-9
    rows = score_powers([problem], {"rounded": thirds, "over": 1.01 * thirds})
    assert rows["violations"].tolist() == ["", "C3", "C2 C3"]


def test_a_refused_file_or_list_of_weights_gets_a_hint_that_works(cli):
    np.savez("both.npz", precoder=1j * np.ones((3, 2)), channels=1j * np.diag([1, 0, 1]))
    assert "--variable 'channels'" in cli("solve", "both.npz").err
    said = cli("solve", "both.npz", "--variable=channels", "--weights=1,2,3").err
    assert "3 weights for 2 users" in said
    assert "whose channel is always zero" in said


def test_a_misspelt_array_of_a_set_is_named(arrays, capsys):
    np.savez("whole.npz", **arrays)
    np.savez("misspelt.npz", **arrays, caps=1.0)
    score_powers("whole.npz", EQUAL)
    assert "Skipped" not in capsys.readouterr().err
    score_powers("misspelt.npz", EQUAL)
    assert "no part of a set: caps." in capsys.readouterr().err


@pytest.mark.parametrize("form", [list, tuple, iter, np.array])
def test_a_list_of_problems_is_scored_even_where_their_sizes_differ(form):
    problems = [Problem(np.eye(users), noise=1, budget=3 * users) for users in (2, 3, 2)]
    powers = {"even": [[3, 3], np.full(3, 3), [3, 3]], "table": [[1, 0, 0], [1, 1, 1], [1, 1, 1]]}
    rows = score_powers(form(problems), powers, labels={"site": ["a", "b", "a"]})
    rows = rows.sort_values("draw")
    assert of(rows, "global")["sum_rate"].tolist() == pytest.approx([4, 6, 4])
    assert of(rows, "even")["sum_rate"].tolist() == pytest.approx([4, 6, 4])
    assert of(rows, "table")["sum_rate"][:2].tolist() == pytest.approx([1, 3])
    assert "more than the problem's 2 users" in of(rows, "table")["message"][2]
    assert of(rows, "even")["site"].tolist() == ["a", "b", "a"]


def test_one_problem_is_scored():
    rows = score_powers(Problem(np.eye(2), noise=1, budget=6), [1, 3])
    assert rows["sum_rate"].tolist() == pytest.approx([4, 3])
