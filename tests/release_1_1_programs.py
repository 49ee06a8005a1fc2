"""What release 1.1.0 added, as `release_programs` has it for 1.0.0. They use public names only.

Run with that release installed, this file records the values and writes the stored files.
"""

import argparse
import contextlib
import dataclasses
import inspect
import runpy
import sys
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
from release_programs import SMALL, attributes, command, compare, looker, matrix, record

import noma_opt
from noma_opt import objectives, pairing, paper, radio

RELEASE = Path(__file__).resolve().parent / "data/release_1_1"
SETS = ("set.npz", "set.mat")
PROBLEM = "gains beam noise budget min_rate power_cap sic sic_residual"


def spread():
    sys.modules.pop("shares", None)
    return runpy.run_path("spread.py", run_name="__main__")


def own_problems():
    gains = np.array([[1, 0.25], [2, 0.5], [0.125, 1]])
    limits = {"noise": 0.125, "min_rate": 0.5, "sic": "adaptive"}
    return [noma_opt.Problem(gains, [0, 0, 1], budget=budget, **limits) for budget in (3, 6)]


def signatures(modules=(noma_opt, objectives, pairing, radio, paper)):
    found = {}
    for module in modules:
        for name in set(module.__all__) - {"InputError", "InputWarning", "Status"}:
            given = inspect.signature(getattr(module, name)).parameters.values()
            found[f"{module.__name__}.{name}"] = {
                "starts with": [p.name for p in given if p.kind is p.POSITIONAL_OR_KEYWORD],
                "required": [p.name for p in given if p.default is p.empty],
                "keywords": {p.name: True for p in given if p.kind is p.KEYWORD_ONLY},
            }
    options = {}
    for name in noma_opt.list_allocators():
        taken = inspect.signature(type(noma_opt.get_allocator(name))).parameters
        options[name] = dict.fromkeys(taken, True)
    return dict(sorted(found.items())) | {"options": options}


def flags():
    def read(parser):
        found = {}
        for action in parser._actions:
            if isinstance(action.choices, dict):
                found |= {name: read(inner) for name, inner in action.choices.items()}
                continue
            takes = {"values": action.nargs, "choices": dict.fromkeys(action.choices or (), True)}
            found |= dict.fromkeys(action.option_strings, takes)
        return found

    stop = {"autospec": True, "side_effect": SystemExit(0)}
    with mock.patch.object(argparse.ArgumentParser, "parse_known_args", **stop) as parse:
        command("--version")
    return read(parse.call_args.args[0])


def rules_and_objectives():
    plain, findings = own_problems()[0], "value rates violation_sizes sic_position sic_valid"
    findings += " decoded_rates decoded_sum_rate decoded_min_rate decodes_floors"
    goals = [objectives.SumRate([1, 2, 3]), objectives.MaxMin(), objectives.ProportionalFair()]
    found = {}
    for goal in [*goals, objectives.EnergyEfficiency(2.0, 1.5)]:
        problem = dataclasses.replace(plain, objective=goal, sic_residual=0.01)
        best = noma_opt.get_allocator("global").allocate(problem)
        found[goal.name] = {
            "audit": attributes(noma_opt.audit_power(problem, [1.5, 0.5, 1]), findings),
            "best": [best.status, problem.value(best.power)],
        }
    return found


def groupings():
    ring = {"ring": (10, 100), "path_loss_exponent": 3, "carrier_ghz": 60}
    found = {"ring": abs(radio.draw_channels(4, 2, paths=2, **ring)) * 1e6}
    for grouping in ("strongest-beam", "correlation", "search"):
        made = pairing.build_pairing(matrix(), snr_db=15, grouping=grouping, rf_chains=3)
        assert isinstance(made, pairing.Pairing)
        assert made.grouping_s > 0
        found[grouping] = attributes(made.problem, PROBLEM) | {"lens": made.link.lens_beams}
    return found


def studies():
    asked = {"antennas": 8, "users": 3, "snr_db": [10, 20], "sic": "adaptive", "draws": 2}
    rows = noma_opt.run_study(**asked, allocators=["global", "equal"], repair=True)
    summary = noma_opt.summarise(rows).sort_values(["setting", "allocator"])
    sweep = ["--paths", 1, 2, "--sic-residual=0.01", "--power-cap=9", "--weights", 1, 1, 2, 2, 3]
    return {
        "rows": rows,
        "summary": summary,
        "plots": dict.fromkeys(noma_opt.plot_study(rows), True),
        "flags": compare(*SMALL, *sweep, "--draws=2", "--allocators=equal"),
        "suite": noma_opt.run_study(suite="standard", draws=1, allocators="equal"),
    }


def problem_sets():
    found = {}
    for name in SETS:
        problems = noma_opt.read_problems(name)
        powers = np.array([np.full(each.users, each.budget / each.users) for each in problems])
        np.save("even.npy", powers)
        assert "even" in command("score", name, "even.npy", "--repair")
        found[name] = {
            "problems": [attributes(each, PROBLEM) | vars(each.objective) for each in problems],
            "scored": noma_opt.score_powers(name, {"even": powers}).drop(columns="run"),
            "raced": compare("--problems", name, "--allocators=equal").drop(columns="run"),
        }
    command("export", *SMALL, "--draws=2", "--out=new.npz")
    with np.load("new.npz") as stored:
        exported = {name: stored[name] for name in stored if name not in ("checksum", "power")}
    return found | {"exported": exported}


def saved_table():
    return {"summary": noma_opt.summarise(pd.read_csv("results.csv")).sort_values("allocator")}


PROGRAMS = [signatures, flags, rules_and_objectives, groupings, studies, problem_sets, saved_table]


def folder_settings():
    """Return the study that each stored run folder holds, but for its number of draws."""
    small, classes = {"antennas": 16, "users": 5, "min_rate": 0.3}, spread()
    sweep = {"snr_db": [5, 20], "sic": ["assumed", "adaptive"], "rf_chains": [None, 3]}
    ring = {"ring": [10, 50], "path_loss_exponent": 2.5, "power_dbm": 40, "noise_dbm": -90}
    held = [classes["Spread"](0.2), classes["Keeper"]()]
    return {
        "sweep": small | sweep | {"seed": 7, "allocators": ["global", "equal"], "repair": True},
        "ring": small | ring | {"objective": "energy-efficiency", "allocators": ["fast"]},
        "file": {"channels": "channels.mat", "users": 3, "allocators": ["equal"]},
        "source": small | {"allocators": ["spread.py:Spread:tilt=0.2"]},
        "instances": small | {"allocators": held},
        "blocked": {"channels": "blocked.npy", "min_rate": 0, "allocators": ["equal"]},
        "held_file": small | {"allocators": [looker()]},
        "own": {"problems": own_problems(), "allocators": ["global", "equal"]},
        "from_set": {"problems": "set.mat", "allocators": ["equal"]},
        "suite": {"suite": "standard", "allocators": ["equal"]},
    }


def write_files():
    small = {"antennas": 8, "users": 3, "draws": 2}
    noma_opt.export_problems("set.npz", **small, min_rate=[0.5, 9], weights=[1, 2, 3], power_cap=20)
    noma_opt.export_problems("set.mat", **small, sic="adaptive", objective="energy-efficiency")
    noma_opt.run_study(**small, allocators=["global", "equal"]).to_csv("results.csv", index=False)


if __name__ == "__main__":
    with contextlib.chdir(RELEASE):
        write_files()
    record(RELEASE, folder_settings, PROGRAMS)
