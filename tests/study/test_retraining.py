"""Retraining what an allocator loads never brings back its old rows."""

from pathlib import Path

import h5py
import numpy as np
import pytest

from noma_opt import InputError, load_study, run_study

SMALL = {"antennas": 8, "users": 4, "min_rate": 0, "draws": 2, "out": "run"}
SMALL |= {"allocators": "net.py:Net"}
NET = """
import os, pathlib, time
import h5py, numpy as np
from noma_opt import Allocation

def from_hdf5(name):
    with h5py.File(name + ".h5") as file:
        return file["share"][()]

class Net:
    def __init__(self):
        self.held = {held}

    def allocate(self, problem):
        {before}
        return Allocation(np.full(problem.users, {share}), "heuristic")
"""
# An unseeded generator makes the answers differ in any case, so only a digest can tell.
NOISE = " * (1 - 1e-3 * np.random.default_rng().random())"
LOADS = {
    "the file w.npy, in the constructor": {
        "held": "np.load('w.npy')",
        "share": "self.held" + NOISE,
    },
    "the file w.npy, in allocate": {"share": "np.load('w.npy')" + NOISE},
    "the numbers that it holds, by h5py": {"held": "from_hdf5('w')", "share": "self.held" + NOISE},
    "its answer to a saved draw, by h5py": {"share": "from_hdf5('w')"},
    "its answer to a saved draw, beyond its noise": {"share": "from_hdf5('w')" + NOISE},
}


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write_net(held="None", before="pass", share="1.0"):
    Path("net.py").write_text(NET.format(held=held, before=before, share=share))


def train(share, name="w"):
    np.save(f"{name}.npy", share)
    with h5py.File(f"{name}.h5", "w") as file:
        file["share"] = share


def shares(rows):
    return set((rows["total_power"] / rows["users"]).round(1))


@pytest.mark.parametrize("snr_db", [10, 20], ids=["the same setting", "another setting"])
@pytest.mark.parametrize("how", LOADS)
def test_new_weights_make_a_new_version(how, snr_db, capsys):
    write_net(**LOADS[how])
    train(1.0)
    first = run_study(**SMALL, snr_db=10)
    assert run_study(**SMALL, snr_db=10).equals(first)
    train(2.0)
    assert shares(run_study(**SMALL | {"draws": 3}, snr_db=snr_db)) == {2}
    assert f"Changed for net.py:Net: {how.partition(',')[0]}." in capsys.readouterr().err
    assert shares(load_study("run")) == {2}
    assert shares(load_study("run", superseded=True)) == {1, 2}


def test_the_weights_of_one_size_are_noticed_in_a_sweep_over_sizes():
    write_net(share="np.load(f'w{problem.users}.npy')" + NOISE)
    for users in (2, 3, 4):
        train(1.0, f"w{users}")
    run_study(**SMALL | {"users": [2, 3, 4]}, jobs=2)
    train(2.0, "w3")
    rows = run_study(**SMALL | {"users": [2, 3, 4]})
    assert shares(rows[rows["users"] == 3]) == {2}


@pytest.mark.parametrize(
    "load", ["np.load(f'w{problem.users}.npy')", "from_hdf5(f'w{problem.users}')"]
)
def test_the_weights_of_a_size_that_is_not_asked_for_again_are_noticed(load):
    write_net(share=load)
    for users in (2, 3, 4):
        train(1.0, f"w{users}")
    run_study(**SMALL | {"users": [2, 3]})
    train(2.0, "w3")
    run_study(**SMALL | {"users": [2, 4]})
    assert set(load_study("run")["users"]) == {2, 4}


def test_every_size_is_checked_although_the_time_for_checks_is_up(monkeypatch):
    monkeypatch.setattr("noma_opt.study.run.versions._CHECK_SECONDS", 0.0)
    write_net(share="from_hdf5(f'w{problem.users}')")
    for users in (2, 3):
        train(1.0, f"w{users}")
    run_study(**SMALL | {"users": [2, 3]})
    train(2.0, "w3")
    rows = run_study(**SMALL | {"users": [2, 3], "draws": 3})
    assert shares(rows[rows["users"] == 3]) == {2}


def test_a_newer_checkpoint_is_noticed_though_noise_hides_its_answers(capsys):
    write_net(
        share="np.load(max(pathlib.Path().glob('w*.npy'))) * np.random.default_rng().random()"
    )
    train(1.0, "w1")
    run_study(**SMALL)
    train(1.01, "w2")
    run_study(**SMALL)
    assert "Changed for net.py:Net: the files that it reads." in capsys.readouterr().err


def test_a_new_version_says_which_settings_leave_the_report(capsys):
    write_net()
    run_study(**SMALL, snr_db=[10, 20, 30])
    write_net(share="2.0")
    run_study(**SMALL, snr_db=[10, 40])
    assert "report leaves out 2 saved settings" in capsys.readouterr().err


def test_weights_that_change_during_a_run_stop_it_and_are_not_mixed():
    swap = "if problem.users == 4 and os.path.exists('new.npy'): os.replace('new.npy', 'w.npy')"
    write_net(before=swap, share="np.load('w.npy')")
    train(1.0)
    train(2.0, "new")
    asked = SMALL | {"users": [3, 4]}
    with pytest.raises(InputError, match=r"while the study ran: the file w\.npy"):
        run_study(**asked)
    assert shares(load_study("run")) == {1}
    assert shares(run_study(**asked)) == {2}


@pytest.mark.parametrize(
    "habit",
    [
        {"held": "time.time(), os.getpid(), np.random.default_rng()"},
        {"share": "np.random.default_rng().random()"},
        {"before": "open('log.txt', 'a').write('.'); open('log.txt').read()"},
        {"before": "os.system(f'echo {time.time()}> answer.txt'); open('answer.txt').read()"},
    ],
    ids=["a time stamp", "an unseeded generator", "a log", "an outside program"],
)
def test_what_differs_in_every_run_is_no_change(habit):
    write_net(**habit)
    first = run_study(**SMALL)
    assert run_study(**SMALL | {"draws": 3})["runtime_s"][:2].equals(first["runtime_s"])


def test_a_file_outside_the_methods_folder_leaves_no_path_in_the_run(tmp_path_factory):
    weights = tmp_path_factory.mktemp("secret") / "w"
    write_net(share=f"np.load({str(weights) + '.npy'!r})" + NOISE)
    for share in (1.0, 2.0):
        train(share, weights)
        assert shares(run_study(**SMALL)) == {share}
    assert "secret" not in Path("run/run.json").read_text()


def test_a_changed_file_of_a_channel_model_is_other_data():
    Path("model.py").write_text(
        "import numpy as np\n"
        "def model(antennas, users, rng):\n"
        "    return np.load('w.npy') * np.exp(6j * rng.random((antennas, users))) / antennas**0.5"
    )
    asked = SMALL | {"allocators": "equal", "channel_model": "model.py:model"}
    train(1.0)
    run_study(**asked)
    train(1.1)
    with pytest.raises(InputError, match=r"the data in w\.npy has changed"):
        run_study(**asked)
