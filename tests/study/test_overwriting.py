"""No file of the user's is lost, and nothing that is shared names a folder of the user's."""

import json
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
import scipy.io

from noma_opt import InputError, export_problems, plot_study, read_problems, run_study, write_report
from noma_opt.report.escape import latex
from noma_opt.study.methods import method
from noma_opt.support.paths import short_specs, without_folders

SMALL = {"antennas": 16, "users": 3, "min_rate": 0}
SOLVE = ("solve", "--antennas=16", "--users=3", "--min-rate=0")


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("name", ["s.mat", "s.npz", "s.csv"])
def test_solve_replaces_only_the_same_solution(cli, name):
    Path(name).write_text("a,b\n1,2\n")
    refused = cli(*SOLVE, "--out", name)
    assert (refused.code, refused.out, "--overwrite" in refused.err) == (2, "", True)
    assert Path(name).read_text() == "a,b\n1,2\n"
    assert cli(*SOLVE, "--out", name, "--overwrite").code == 0
    assert cli(*SOLVE, "--out", name).code == 0
    saved = Path(name).read_bytes()
    for change in ("--snr-db=5", "--draw=1", "--allocator=equal"):
        assert cli(*SOLVE, change, "--out", name).code == 2
    assert Path(name).read_bytes() == saved


def test_a_variable_that_was_added_to_a_solution_or_a_set_is_not_lost(cli):
    for command in (SOLVE, ("export", *SOLVE[1:], "--draws=2")):
        assert cli(*command, "--out=x.mat", "--overwrite").code == 0
        with Path("x.mat").open("ab") as stream:
            scipy.io.savemat(stream, {"mine": 1.0})
        assert cli(*command, "--out=x.mat").code == 2
        assert "mine" in scipy.io.loadmat("x.mat")


@pytest.mark.parametrize("name", ["set.mat", "set.npz"])
def test_export_replaces_only_the_same_problems(tmp_path, name):
    asked = SMALL | {"draws": 4, "snr_db": [10, 20], "antenna_limit": 2}
    for _ in range(2):
        export_problems(name, **asked)
    saved = Path(name).read_bytes()
    for change in ({"draws": 3}, {"seed": 1}, {"min_rate": 0.1}):
        with pytest.raises(InputError, match="overwrite=True"):
            export_problems(name, **asked | change)
    assert [path.name for path in tmp_path.iterdir()] == [name]  # no work was started
    with pytest.raises(InputError, match="other problems"):
        export_problems(name, **asked | {"snr_db": [10, 25]})
    assert Path(name).read_bytes() == saved
    assert len(read_problems(export_problems(name, **asked | {"draws": 1}, overwrite=True))) == 2


def test_a_report_keeps_changed_files_and_removes_its_own_stale_plots(capsys):
    run_study(**SMALL, draws=2, allocators="kkt-newton", out="run")
    write_report("run")
    changed = ["table.tex", "plots/convergence.pdf", "plots/sum_rate.tex", "plots/mine.pdf"]
    for name in changed:
        Path("run", name).write_text("mine")
    run_study(**SMALL, draws=2, allocators="kkt-newton", snr_db=[10, 20], out="run")
    for _ in range(2):
        assert write_report("run") == Path("run/report.html")
        assert "Kept table.tex, plots/convergence.pdf, which" in capsys.readouterr().err
    assert {Path("run", name).read_text() for name in changed} == {"mine"}
    assert "against SNR" in Path("run/table.new.tex").read_text()
    assert not Path("run/plots/sum_rate.pdf").exists()
    Path("run/table.tex").unlink()
    write_report("run")
    assert "against SNR" in Path("run/table.tex").read_text()
    assert not Path("run/table.new.tex").exists()


MINE = """
from noma_opt import PowerAllocator

class Mine(PowerAllocator):
    def __init__(self, weights=""):
        self.weights = weights

    def allocate(self, problem):
        open(self.weights)
"""


def shared_text(folder):
    files = [path for path in Path(folder).rglob("*") if path.suffix in (".tex", ".csv", ".html")]
    return "".join(path.read_text("utf-8") for path in files).replace(r"\allowbreak{}", "")


def test_no_absolute_path_reaches_a_run_folder(cli, tmp_path):
    for folder in ("secret one/a", "secret one/b"):
        (tmp_path / folder).mkdir(parents=True)
        (tmp_path / folder / "mine.py").write_text(MINE)
    secret = tmp_path / "secret one"
    specs = [f"{secret / x / 'mine.py'}:Mine:weights={secret / 'w.pt'}" for x in "ab"]
    run = cli("compare", *SOLVE[1:], "--draws=1", "--out=run", "--allocators", "equal", *specs)
    rows = pq.read_table("run/rows").to_pandas()
    assert "b/mine.py:Mine:weights=w.pt" in set(rows["allocator"])
    assert "'w.pt'" in " ".join(rows["message"])
    stored = rows.to_csv() + Path("run/run.json").read_text()
    assert "secret" not in run.out + stored + shared_text("run")


def test_the_report_of_an_older_folder_drops_its_paths_and_the_folder_resumes(tmp_path, capsys):
    (tmp_path / "secret").mkdir()
    (tmp_path / "secret/mine.py").write_text("from noma_opt.baselines.equal import Equal")
    asked = SMALL | {"allocators": f"{tmp_path / 'secret/mine.py'}:Equal", "out": "run"}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(method, "short_specs", list)  # as release 1.3.0 labelled it
        run_study(**asked, draws=1)
    run_study(**asked, draws=2)
    assert "Reusing 1 saved" in capsys.readouterr().err
    write_report("run")
    assert "secret" not in shared_text("run")
    assert pd.read_csv("run/results.csv")["allocator"].tolist() == ["mine.py:Equal"] * 2
    assert "user_rates" in plot_study("run")


def test_tables_of_powers_with_one_name_keep_only_the_folders_that_tell_them_apart(cli, tmp_path):
    files = [tmp_path / folder / "p.npy" for folder in "ab"]
    for file in files:
        file.parent.mkdir()
        np.save(file, [1.0, 1.0])
    np.save("g.npy", np.eye(2))
    run = cli("score", "g.npy", *files, "--noise=1", "--budget=2", "--format=json")
    assert {row["allocator"] for row in json.loads(run.out)} == {"global", "a/p.npy", "b/p.npy"}


@pytest.mark.parametrize(
    ("spec", "label"),
    [
        (r"C:\Users\Ana Li\m.py:Net:file=D:/my data/w.pt,depth=3", "m.py:Net:file=w.pt,depth=3"),
        (r"\\server\share\m.py:Net", "m.py:Net"),
        ("methods/m.py:Net:ratio=1/2", "methods/m.py:Net:ratio=1/2"),
        ("FTPA / equal", "FTPA / equal"),
    ],
)
def test_a_label_loses_its_absolute_folders_alone(spec, label):
    assert short_specs([spec]) == [label]


@pytest.mark.parametrize(
    ("message", "shared"),
    [
        (r"No file: 'C:\\Users\\Ana Li\\w.pt'", "No file: 'w.pt'"),
        ("Loaded file:/home/ana/w.pt at 3 bit/s/Hz", "Loaded file:w.pt at 3 bit/s/Hz"),
        (r"Read D:\nets\w.pt, see https://a.example/b/c", "Read w.pt, see https://a.example/b/c"),
        ("It needs 1 / 3 of p/P, or 2 bit/s/Hz.", "It needs 1 / 3 of p/P, or 2 bit/s/Hz."),
    ],
)
def test_a_message_loses_its_absolute_folders_alone(message, shared):
    assert without_folders(message) == shared


def test_a_message_loses_a_folder_of_this_machine_whatever_its_spaces(tmp_path):
    folder = tmp_path / "My Code (v2)" / "Ana María López"
    folder.mkdir(parents=True)
    message = f"Read {folder / 'a.pt'} and {folder / 'b.pt'} in 1/3 s"
    assert without_folders(message) == "Read a.pt and b.pt in 1/3 s"


def test_export_does_not_replace_proved_optima_by_looser_ones():
    asked = {
        "gains": np.random.default_rng(0).exponential(size=(6, 5, 5)),
        "noise": 0.1,
        "power_cap": 1,
    }
    export_problems("set.npz", **asked, allocators="global:gap=5")
    saved = export_problems("set.npz", **asked).read_bytes()
    with pytest.raises(InputError, match="better optima"):
        export_problems("set.npz", **asked, allocators="global:gap=5")
    assert Path("set.npz").read_bytes() == saved


def test_greek_letters_and_signs_become_mathematics():
    assert latex("FTPA α=0.5, Γ≤σ², Größe") == (
        r"FTPA $\alpha$=0.5, $\Gamma$$\leq$$\sigma$\textsuperscript{2}, Größe"
    )


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_any_label_compiles_in_pdflatex():
    labels = {"FTPA α=0.5": "equal", "功率 Метод 🙂": "fixed"}
    run_study(**SMALL, draws=2, allocators=labels, out="run")
    write_report("run")
    characters = " ".join(latex(chr(code)) for code in range(32, 0x2300))
    Path("paper.tex").write_text(
        r"\documentclass{article}\begin{document}\input{run/table}"
        + characters.replace(" ", "\n")
        + r"\end{document}",
        "utf-8",
    )
    done = subprocess.run(["pdflatex", "-interaction=nonstopmode", "paper"], capture_output=True)
    assert done.returncode == 0, done.stdout.decode(errors="replace")[-3000:]
