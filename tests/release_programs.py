"""Programs that a user could have written against release 1.0.0. They use public names only.

Each runs in a copy of tests/data/release and returns what it saw. Run with the release installed,
this file records those values and writes the run folders; they are never recorded with later code.
"""

import contextlib
import dataclasses
import inspect
import io
import json
import runpy
import shutil
import sys
import tempfile
from importlib.metadata import entry_points
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import scipy.io

import noma_opt
from noma_opt import paper, radio

RELEASE = Path(__file__).resolve().parent / "data/release"
SMALL = ["--antennas=16", "--users=5", "--min-rate=0.3"]
# These are there, but their values are free to change.
UNPINNED = ["runtime_s", "message", "note", "iterations", "history", "repair", "power", "rates"]
UNPINNED += ["grouping_s", "shifted_time_s", "solver_s"]
OPTIONS = {
    "equal": {},
    "fixed": {"ratio": 2},
    "fractional": {"alpha": 0.3},
    "scaled-floor": {},
    "fast": {"max_iterations": 500, "tolerance": 1e-9},
    "global": {"gap": 1e-5, "time_limit": 60},
    "slsqp": {"max_iterations": 400, "tolerance": 1e-9},
    "kkt-newton": {"max_iterations": 3, "tolerance": 0, "trace": True},
    "kkt-bisection": {"max_iterations": 3, "tolerance": 0, "trace": True},
}
_CONIC = OPTIONS["kkt-newton"] | {"solver_tolerance": 1e-7, "solver_iterations": 20_000}
OPTIONS |= dict.fromkeys(["cvxpy-clarabel", "cvxpy-scs", "cvxpy-sca"], _CONIC)


def plain(value):
    """Return a value as JSON holds it."""
    if isinstance(value, pd.DataFrame):
        cells = value.drop(columns=UNPINNED, errors="ignore").to_dict("list")
        return {"in order": list(value.columns), **plain(cells)}
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, complex):
        return plain([value.real, value.imag])
    if pd.isna(value):
        return None
    return float(f"{value:.10g}") if isinstance(value, float) else value


def attributes(thing, names):
    return {name: getattr(thing, name) for name in names.split()}


def command(*arguments, code=0):
    (script,) = entry_points(group="console_scripts", name="noma-opt")
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        try:
            ended = script.load()([str(argument) for argument in arguments])
        except SystemExit as stop:
            ended = stop.code
    assert ended == code, err.getvalue()
    return out.getvalue() if code == 0 else err.getvalue()


def compare(*flags):
    return pd.DataFrame(json.loads(command("compare", "--format=json", *flags)))


def mine():
    return runpy.run_path("mine.py", run_name="__main__")


def looker():
    return runpy.run_path("looker.py", run_name="__main__")["Looker"]()


def matrix():
    return radio.draw_channels(8, 4, seed=3, draw=1, model="paper")


def signatures():
    found = {}
    for module in (noma_opt, radio, paper):
        for name in set(module.__all__) - {"InputError", "InputWarning", "Status"}:
            given = inspect.signature(getattr(module, name)).parameters.values()
            found[name] = {
                "starts with": [p.name for p in given if p.kind is p.POSITIONAL_OR_KEYWORD],
                "required": [p.name for p in given if p.default is p.empty],
                "keywords": {p.name: True for p in given if p.kind is p.KEYWORD_ONLY},
            }
    assert issubclass(noma_opt.InputError, ValueError)
    return dict(sorted(found.items())) | {
        "statuses": {status.name: status.value for status in noma_opt.Status},
        "allocators": dict.fromkeys(noma_opt.list_allocators(), True),
    }


def problems():
    limits = {"noise": [0.1, 0.2, 0.1], "budget": 3, "min_rate": 0.5, "power_cap": [2, 2, 1]}
    problem = noma_opt.Problem([[1, 0.2], [2, 0.3], [0.1, 1]], [0, 0, 1], **limits)
    poor = dataclasses.replace(problem, budget=0.01)
    fields = "gains beam noise budget min_rate power_cap users own_gain sic_position"
    findings = "rates sum_rate min_user_rate total_power feasible violations sic_valid"
    findings += " non_negative within_budget within_caps meets_floors"
    physical = noma_opt.build_problem(
        matrix(), noise=0.5, budget=10, min_rate=0.2, power_cap=4, precoder="svd"
    )
    return {
        "problem": attributes(problem, fields),
        "rates": problem.rates([1.5, 0.5, 1]),
        "least": problem.minimum_power(),
        "feasible": [problem.is_feasible(), poor.is_feasible()],
        "refusal": noma_opt.get_allocator("fast").allocate(poor).status,
        "good": attributes(noma_opt.audit_power(problem, [1.5, 0.5, 1]), findings),
        "bad": attributes(noma_opt.audit_power(problem, [-1, 4, 1]), findings),
        "no beam": noma_opt.Problem([[1, 0.8], [0.9, 1.2]], noise=1, budget=2).rates([1, 1]),
        "by noise": attributes(physical, fields),
        "by snr": attributes(noma_opt.build_problem(matrix(), snr_db=10), fields),
    }


def allocators():
    channels = radio.draw_channels(16, 8, seed=11)
    problem, found = noma_opt.build_problem(channels, snr_db=20, min_rate=1), {}
    for name, options in OPTIONS.items():
        allocator = noma_opt.get_allocator(name, **options)
        assert isinstance(allocator, noma_opt.PowerAllocator)
        result = allocator.allocate(problem)
        found[name] = attributes(result, "status upper_bound")
        found[name]["sum rate"] = problem.rates(result.power).sum()
        if options.get("trace"):
            found[name] |= attributes(result, "iterations history") | {"trace": len(result.trace)}
        if name.startswith("kkt") or name == "fast":
            found[name] |= attributes(result, "power budget_multiplier rate_multipliers")
    noma_opt.check_allocator(mine()["Leftovers"](0.3), time_limit=60)
    return found


def radio_and_paper():
    channels, sent = matrix(), "rates power rf_chains budget sum_rate energy_efficiency"
    found = {
        "channels": [channels, radio.draw_channels(4, 2, model="unit-los")],
        "default": abs(radio.draw_channels()).sum(),
        "lens": radio.to_beamspace(channels),
        "energy": [radio.energy_efficiency(100, 24), radio.energy_efficiency(100, 24, 500)],
    }
    for precoder in ("strongest", "svd", "mmse", "mmse-svd"):
        link = radio.build_link(channels, precoder, noise=0.1, budget=16)
        assert isinstance(link, radio.Link)
        found[precoder] = attributes(link, "lens_beams beam strongest gains note")
        found[precoder]["precoder"] = abs(link.precoder)
    for scheme in (paper.fully_digital, paper.beamspace_mimo, paper.mimo_oma):
        # The release's default loading, which was wrong in any unit but the channel model's.
        fixed = {"loading": 0.1} if scheme is paper.beamspace_mimo else {}
        results = [scheme(channels, snr_db=10, **fixed)]
        results += [
            scheme(channels, noise=1, budget=9, policy=p, **fixed)
            for p in ("equal", "water-filling")
        ]
        found[scheme.__name__] = [attributes(result, sent) for result in results]
    found["loading"] = paper.beamspace_mimo(channels, snr_db=10, loading=0.5).rates
    default = paper.beamspace_noma(channels, snr_db=10)
    options = {"precoder": "svd", "min_rate": 0.1, "allocator": "scaled-floor"}
    chosen = paper.beamspace_noma(channels, noise=0.1, budget=16, **options)
    assert isinstance(chosen, paper.Transmission)
    return found | {
        "noma": [attributes(default, sent), default.allocation.iterations, chosen.rates]
    }


def channel_files():
    turned = noma_opt.read_channels("channels.mat", variable="H", axes="users,antennas")
    rays = noma_opt.read_channels("rays.csv", antennas=4, array_axis="x", seed=1)
    assert "channels.mat" in turned.reading
    return {"mat": turned.channels[:, :3], "rays": rays.channels}


def studies():
    Path("study.toml").write_text('users = [3, 4]\nallocators = ["equal", "global"]\ndraws = 9')
    options = {"antennas": 8, "min_rate": [0, 1], "draws": 2, "seed": 4, "out": "run"}
    rows = noma_opt.run_study("study.toml", arrays=True, verbose=True, **options)
    given = noma_opt.run_study(channels=matrix().T, axes=("users", "antennas"), allocators="fast")
    assert noma_opt.write_report("run", page=False) == Path("run/results.csv")
    return {
        "rows": rows,
        "arrays": [rows["power"][0], rows["rates"][0]],
        "summary": noma_opt.summarise(rows).sort_values(["setting", "allocator"]),
        "loaded": noma_opt.load_study("run", arrays=False),
        "csv": pd.read_csv("run/results.csv").drop(columns=["violations", "channel_note"]),
        "array": [len(given), given["sum_rate"][0]],
    }


def compare_flags():
    equal = ["--draws=2", "--allocators", "equal"]
    sweep = ["--antennas=16", "--users", 3, 4, "--snr-db", 10, 20, "--min-rate", 0, 0.2]
    sweep += ["--precoder", "svd", "mmse", "--channel-model=unit-los", "--seed=2"]
    mat = ["--channels=channels.mat", "--variable=H", "--axes=antennas,users", "--users=3"]
    rays = ["--channels=rays.csv", "--antennas=16", "--array-axis=y", "--power-dbm", 10, 20]
    Path("study.toml").write_text("antennas = 16\nusers = 4\nsnr-db = 15\nmin_rate = 0")
    found = {
        "default": compare(*equal),
        "sweep": compare(*equal, *sweep)[["users", "snr_db", "min_rate", "precoder", "sum_rate"]],
        "mat": compare(*equal, *mat),
        "noise": compare(*equal, *rays, "--noise-dbm", -90),
        "bandwidth": compare(*equal, *rays, "--bandwidth-hz=1e8", "--noise-figure-db=7"),
        "config": compare(*equal, "--config=study.toml"),
        "jobs": compare(*equal, *SMALL, "--jobs=2", "--out=bare", "--no-report"),
        "limit": compare(*SMALL, "--allocators=mine.py:Leftovers:share=2", "--time-limit=60"),
        "csv": pd.read_csv(io.StringIO(command("compare", *equal, *SMALL, "--format=csv"))),
        "no page": [Path("bare", name).exists() for name in ("results.csv", "report.html")],
    }
    for layout in ("table", "markdown", "latex"):
        assert "equal" in command("compare", *equal, *SMALL, "--format", layout)
    command("compare", "--snr-db=nan", code=2)
    return found


def cluster():
    from distributed import LocalCluster

    local = {"n_workers": 1, "processes": False, "protocol": "tcp://", "host": "127.0.0.1"}
    unwatched = {"dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with LocalCluster(**local, **unwatched) as workers:
        flags = ["--draws=2", "--allocators=equal", "--scheduler", workers.scheduler_address]
        return {"summary": compare(*SMALL, *flags)}


def other_commands():
    assert command("--version").startswith("noma_opt ")
    assert "FAIL" not in command("check", "mine.py:Leftovers", "--time-limit=60")
    assert Path(command("report", "file").strip()) == Path("file/report.html")
    flags = ["--draws=1", "--seed=1", "--jobs=1", "--channel-model=paper", "--power-policy=equal"]
    # The paper's own tests draw its figures, which is slow. Here it stops once it has its flags.
    assert "as an output folder" in command("reproduce", "--out=mine.py", *flags, code=2)
    return {name: Path(name).stat().st_size > 0 for name in ("file/report.html", "file/table.tex")}


def solutions():
    model = [*SMALL, "--snr-db=15", "--precoder=svd", "--channel-model=unit-los", "--seed=1"]
    for name in ("new.npz", "new.mat", "new.csv"):
        command("solve", *model, "--draw=2", "--allocator=kkt-newton", "--out", name)
    physical = ["--power-dbm=20", "--bandwidth-hz=1e8", "--noise-figure-db=4", "--antennas=8"]
    command("solve", "--channels=rays.csv", "--array-axis=y", *physical, "--min-rate=0")
    mat = ["channels.mat", "--variable=H", "--axes=antennas,users", "--power-dbm=20"]
    command("solve", *mat, "--noise-dbm=-90", "--min-rate=50", code=1)
    with np.load("new.npz") as stored:
        files = {"npz": dict(stored), "mat": scipy.io.loadmat("new.mat", squeeze_me=True)}
    for fields in files.values():
        for name in ("message", "__header__", "__version__", "__globals__", "violations"):
            fields.pop(name, None)
        for name in ("precoder", "beamspace_precoder", "channels"):  # an SVD's phase is arbitrary
            fields[name] = abs(fields[name]).sum(axis=0)
    table = pd.read_csv("new.csv")
    return files | {"csv": table.iloc[:, :7], "csv header": {"starts with": list(table.columns)}}


PROGRAMS = [signatures, problems, allocators, radio_and_paper, channel_files, studies]
PROGRAMS += [compare_flags, cluster, other_commands, solutions]


def folder_settings():
    """Return the study that each stored run folder holds, but for its number of draws."""
    small, classes = {"antennas": 16, "users": 5, "min_rate": 0.3}, mine()
    sweep = {"users": [3, 4], "snr_db": [5, 20], "precoder": ["svd", "mmse"], "min_rate": 1}
    rays = {"channels": "rays.csv", "antennas": 16, "users": 3, "power_dbm": 20, "noise_dbm": -90}
    held = [classes["Leftovers"](0.2), classes["Holder"](), noma_opt.get_allocator("fast")]
    return {
        "sweep": small | sweep | {"seed": 7, "allocators": ["global", "fixed:ratio=2"]},
        "file": {"channels": "channels.mat", "users": 3, "allocators": ["equal", "global"]},
        "rays": rays | {"allocators": ["fast"]},
        "source": small | {"allocators": ["mine.py:Leftovers:share=0.2"]},
        "instances": small | {"allocators": held},
        "blocked": {"channels": "blocked.npy", "users": 4, "min_rate": 0, "allocators": ["equal"]},
        "all_blocked": {"channels": "blocked.npy", "min_rate": 0, "allocators": ["equal"]},
        "held_file": small | {"allocators": [looker()]},
    }


@contextlib.contextmanager
def inside(folder):
    """Work as a script in this folder does, which can import the modules beside it."""
    with contextlib.chdir(folder), mock.patch.object(sys, "path", [str(folder), *sys.path]):
        yield


@contextlib.contextmanager
def scratch_copy(release=RELEASE):
    with tempfile.TemporaryDirectory() as scratch:
        shutil.copytree(release, Path(scratch, "release"))
        with inside(Path(scratch, "release")):
            yield


def record(release, folders, programs):
    values = {}
    with inside(release):
        for name, settings in folders().items():
            noma_opt.run_study(**settings, draws=1, out=name)
            Path(name, ".lock").unlink(missing_ok=True)
            values[f"folder {name}"] = plain(noma_opt.run_study(**settings, draws=2))
    for program in programs:
        with scratch_copy(release):
            values[program.__name__] = plain(program())
    lines = [f"{json.dumps(name)}: {json.dumps(value)}" for name, value in values.items()]
    (release / "values.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    record(RELEASE, folder_settings, PROGRAMS)
