"""What release 1.2.0 added, as `release_programs` has it for 1.0.0. They use public names only.

Run with that release installed, this file records the values and writes the stored files.
"""

import contextlib
import pickle
import runpy
from pathlib import Path

import numpy as np
import release_1_1_programs as release_1_1
from release_1_1_programs import flags, own_problems, saved_table
from release_programs import SMALL, attributes, command, compare, looker, matrix, record

import noma_opt
from noma_opt import objectives, pairing, paper, radio, schemes

RELEASE = Path(__file__).resolve().parent / "data/release_1_2"
SLOT_AUDIT = "rates value sum_rate min_user_rate total_power lens_beams feasible violation_sizes"
# The others search, and may find better answers in a later release.
SETTLED_SCHEMES = ("noma", "mimo-oma", "beamspace-mimo", "beamspace-mimo-mmse", "fully-digital")


def turns():
    return runpy.run_path("turns.py", run_name="__main__")


def signatures():
    modules = (noma_opt, objectives, pairing, radio, paper, schemes)
    return release_1_1.signatures(modules) | {
        "schemes": dict.fromkeys(schemes.list_schemes(), True),
        "warning": issubclass(noma_opt.InputWarning, UserWarning),
    }


def whole_schemes():
    downlink = schemes.Downlink(matrix(), noise=0.1, budget=8, min_rate=0.2, rf_chains=4)
    found = {"downlink": attributes(downlink, "antennas users noise budget min_rate rf_chains")}
    for name in schemes.list_schemes():
        audit = schemes.audit_slots(downlink, schemes.get_scheme(name).transmit(downlink))
        found[name] = attributes(audit, SLOT_AUDIT if name in SETTLED_SCHEMES else "feasible")
    slots = schemes.Slots(turns()["Turns"]().transmit(downlink), note="by turns")
    found["own"] = attributes(schemes.audit_slots(downlink, slots), SLOT_AUDIT)
    found["capacity"] = schemes.sum_capacity(matrix(), noise=0.1, budget=8)
    found["note"] = slots.note
    assert "FAIL" not in command("check", "noma")
    return found


def estimation_error():
    true_channels = radio.draw_true_channels(matrix(), -15, seed=2, draw=1)
    asked = {"snr_db": 15, "sic": "adaptive", "csi_error_db": -15, "outage_target": 0.05}
    made = pairing.build_pairing(matrix(), **asked)
    swept = ["--csi-error-db", -20, -10, "--draws=2", "--allocators=equal"]
    return {
        "true channels": true_channels,
        "with margins": attributes(made.problem, release_1_1.PROBLEM),
        "true rates": made.true_rates(np.full(4, 8.0), true_channels),
        "flags": compare(*SMALL, *swept),
    }


def gain_matrices():
    links = ["--noise=0.1", "--power-cap=1"]
    powers = np.full((2, 3), 0.5)
    return {
        "raced": compare("--gains=gains.npy", *links).sort_values("allocator"),
        "scored": noma_opt.score_powers("gains.npy", {"half": powers}, noise=0.1, power_cap=1),
        "family": compare("--suite=learning", "--family=gaussian-10", "--allocators=greedy"),
    }


def problem_sets():
    found = {}
    for name in ("set.npz", "links.mat"):
        problems = noma_opt.read_problems(name)
        found[name] = [attributes(each, release_1_1.PROBLEM) for each in problems]
        found[f"raced {name}"] = compare("--problems", name, "--allocators=equal").drop(
            columns="run"
        )
    return found


def convex_allocators():
    problem = noma_opt.build_problem(radio.draw_channels(16, 8, seed=11), snr_db=20, min_rate=1)
    found = {}
    for name in ("cvxpy-clarabel", "cvxpy-scs", "cvxpy-sca", "cvxpy-gp", "wmmse"):
        result = noma_opt.get_allocator(name).allocate(problem)
        found[name] = attributes(result, "status budget_multiplier")
        found[name]["sum rate"] = problem.value(result.power)
    return found


PROGRAMS = [signatures, flags, whole_schemes, estimation_error, gain_matrices, problem_sets]
PROGRAMS += [convex_allocators, saved_table]


def folder_settings():
    """Return the study that each stored run folder holds, but for its number of draws."""
    small, classes = {"antennas": 16, "users": 5, "min_rate": 0.3}, turns()
    error = {"csi_error_db": [-20, -10], "outage_target": [None, 0.05], "sic": "adaptive"}
    named = ["noma", "beamspace-mimo", "turns.py:Turns:level=0.5"]
    beside_fast = small | {"allocators": ["fast"], "sic": "adaptive"}
    built_in = [noma_opt.get_allocator(name) for name in ("cvxpy-gp", "wmmse", "greedy")]
    held_schemes = [classes["Borrower"](), schemes.get_scheme("fully-digital")]
    labelled = {"problems": own_problems(), "labels": {"iteration": ["first", "second"]}}
    return {
        "schemes": beside_fast | {"schemes": named},
        "gains": {"gains": "gains.npy", "noise": 0.1, "power_cap": [1, 2], "allocators": ["wmmse"]},
        "error": small | error | {"allocators": ["global", "equal"]},
        "instances": small | {"allocators": [classes["Collector"](), *built_in]},
        "scheme_instances": beside_fast | {"schemes": held_schemes},
        "held_file": small | {"allocators": [looker()]},
        "labelled": labelled | {"allocators": ["kkt-newton"]},
        "learning": {"suite": "learning", "family": "gaussian-10", "allocators": ["full-power"]},
    }


def write_files():
    np.save("gains.npy", np.arange(1, 19).reshape(3, 3, 2) % 7 / 8 + np.eye(3)[:, :, None])
    margins = {"csi_error_db": -20, "outage_target": 0.05, "sic": "adaptive"}
    noma_opt.export_problems("set.npz", antennas=8, users=3, draws=2, **margins)
    noma_opt.export_problems("links.mat", gains="gains.npy", noise=0.1, power_cap=1)
    asked = {"antennas": 8, "users": 3, "draws": 2, "csi_error_db": -20}
    rows = noma_opt.run_study(**asked, schemes=["noma", "beamspace-mimo"])
    rows.to_csv("results.csv", index=False)


def write_pickle():
    problem = noma_opt.Problem([[3.0], [1.0]], [0, 0], noise=1.0, budget=4.0, min_rate=1.0)
    allocators = {name: noma_opt.get_allocator(name) for name in noma_opt.list_allocators()}
    allocators["kkt-newton"] = noma_opt.get_allocator("kkt-newton", max_iterations=3, trace=True)
    answer = allocators["kkt-newton"].allocate(problem)
    stored = {
        "allocators": allocators,
        "error": noma_opt.InputError("bad input"),
        "problem": problem,
        "answer": answer,
        "audit": noma_opt.audit_power(problem, answer.power),
        "schemes": {name: schemes.get_scheme(name) for name in schemes.list_schemes()},
        "downlink": schemes.Downlink(matrix(), noise=0.1, min_rate=0.2),
    }
    (RELEASE.parent / "pickles/1.2.0.pickle").write_bytes(pickle.dumps(stored))


if __name__ == "__main__":
    with contextlib.chdir(RELEASE):
        write_files()
    write_pickle()
    record(RELEASE, folder_settings, PROGRAMS)
