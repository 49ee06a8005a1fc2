"""A new kind of race takes one new file, and a line or two in each of two others."""

import io
import subprocess
import sys

import pandas as pd
import pytest
from cases import edited_package
from printed import page_text

from noma_opt import build_problem
from noma_opt.radio import draw_channels

TOY = '''
"""Each method guesses the least total power of a problem."""

from dataclasses import dataclass

from noma_opt.study.tracks.attempt import Attempt
from noma_opt.study.tracks.metric import Metric, median, where_feasible
from noma_opt.study.tracks.powers import case_of
from noma_opt.study.tracks.track import Column, Judged, Kind, Layout, Track


@dataclass(frozen=True)
class Guesses(Track):
    name = "guesses"
    title = "Guesses of the least power"
    noun = "guesser"
    kind = Kind("allocator", "a guesser", "Guesser", "guess")
    switch = "guesses"
    rank_by = ("objective_value",)
    columns = (Column("guess", float),)

    def pose(self, source, items):
        return list(map(case_of, items, source.pose(items)))

    def claim(self, method, task, result):
        return Attempt("heuristic", answer=float(result), claims={"guess": float(result)})

    def judge(self, cases, attempts):
        least = (case.task.minimum_power().sum() for case in cases)
        misses = [abs(x.answer - total) for x, total in zip(attempts, least)]
        found = {"objective_value": misses, "feasible": [True] * len(cases)}
        return [Judged(range(len(cases)), found)]

    @classmethod
    def metrics(cls):
        misses = where_feasible("objective_value")
        times = where_feasible("runtime_s")
        return [
            Metric("objective_value", "miss", misses, "", "mW", lowest_is_best=True, stem="miss"),
            Metric("runtime_s", "run time", times, "Median time.", "ms", median, "time"),
        ]

    @classmethod
    def layout(cls, scored):
        shown = ["objective_value", "runtime_s"]
        return Layout(shown, [], shown, shown, {}, [], [])
'''
EDITS = {
    "study/settings.py": (
        "    subproblems: bool | None = _setting(",
        '    guesses: bool | None = _setting(SUBPROBLEMS, "guess the least power", kind=bool)\n',
    ),
    "study/tracks/__init__.py": (
        "\n\ndef entered_tracks(",
        "from noma_opt.study.tracks.guesses import Guesses\nTRACKS['guesses'] = Guesses\n",
    ),
}
GUESSERS = """
class Nothing:
    def guess(self, problem): return 0
class Exact:
    def guess(self, problem): return problem.minimum_power().sum()
"""


def test_a_toy_track_runs_resumes_and_reports(tmp_path):
    (edited_package(tmp_path, EDITS) / "study/tracks/guesses.py").write_text(TOY)
    (tmp_path / "mine.py").write_text(GUESSERS)

    def compare(*flags):
        command = [sys.executable, "-m", "noma_opt.compare", "--guesses", "--out=run", "--draws=3"]
        command += [
            "--antennas=64",
            "--users=3",
            "--allocators",
            "mine.py:Nothing",
            "mine.py:Exact",
        ]
        run = subprocess.run([*command, *flags], cwd=tmp_path, capture_output=True, text=True)
        assert run.returncode == 0, run.stderr
        return run

    assert "guesser" in compare("--snr-db=20").stdout
    run = compare("--snr-db", "10", "20", "--format=csv", "--jobs=2")
    assert "Reusing 6 saved rows of 12" in run.stderr
    summary = pd.read_csv(io.StringIO(run.stdout)).query("snr_db == 20")
    problems = [
        build_problem(draw_channels(64, 3, draw=n), snr_db=20, min_rate=1) for n in range(3)
    ]
    least = sum(problem.minimum_power().sum() for problem in problems) / 3
    assert summary["allocator"].tolist() == ["mine.py:Exact", "mine.py:Nothing"]
    assert summary["objective_value"].tolist() == pytest.approx([0, least])
    assert "Miss (mW)" in page_text(tmp_path / "run")
    assert (tmp_path / "run/plots/miss_vs_snr_db.pdf").exists()
