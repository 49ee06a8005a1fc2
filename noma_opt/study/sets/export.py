"""Run ``global`` as a study whose rows hold their problems, and write those rows as a set.

The study's run folder lies beside the set until that is written, so an export resumes as any study
does. A problem is stored, and not posed again, because posing can cost more than solving, and
another machine's round-off could make it differ from the one that was solved.
"""

import glob
import hashlib
import json
import math
import shutil
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from noma_opt.allocator import Status
from noma_opt.files.problem_set import ProblemSet, read_exported
from noma_opt.files.problem_set_layout import (
    PADDING,
    PROBLEM_TERMS,
    USER_TERMS,
    Answer,
    Packed,
    is_same_problem,
    pack,
)
from noma_opt.files.problem_set_writer import SetWriter, UnfitError
from noma_opt.problem import Problem
from noma_opt.study.config import gather_settings
from noma_opt.study.methods.method import Method, make_methods
from noma_opt.study.run.coordinator import fill_store
from noma_opt.study.run.race import source_of
from noma_opt.study.settings import PathLike, Settings
from noma_opt.study.sources.source import Source, WorkItem
from noma_opt.study.store.columns import COLUMNS, schema_of
from noma_opt.study.store.folder import RunFolder
from noma_opt.study.store.load import latest, picked
from noma_opt.study.tracks.powers import Powers
from noma_opt.study.tracks.track import Case, Column
from noma_opt.support.atomic import check_output_file, is_taken, refuse_to_replace
from noma_opt.support.errors import InputError
from noma_opt.support.terminal import Terminal

# A `Packed` problem in a row. Its arrays are little-endian doubles.
_PROBLEM_COLUMNS = (
    Column("problem_gains", bytes),
    Column("problem_terms", bytes),
    Column("problem_sic", str),
    Column("problem_objective", str),
    *(Column(f"problem_{name}", bytes) for name in PADDING),  # null where it has none
)
_ANSWER_COLUMNS = ["problem_feasible", "rf_chains_used", "status", "feasible", "power"]
_ANSWER_COLUMNS += ["sic_position", "objective_value", "upper_bound", "hardware_power_w"]
_Placed = tuple[int, Packed, Answer]
_UNFINISHED = ".unfinished-"
_BY_CHANCE = 0.1  # a share of the proofs, which a time limit may cut short in one run of two
_LOOSER = 0.01
_OTHER_PROBLEMS = "holds other problems"


def export_problems(
    out: PathLike,
    config: PathLike | None = None,
    *,
    overwrite: bool = False,
    verbose: bool | None = None,
    **settings: Any,
) -> Path:
    """Write problems with their proved optima to a file.

    The problems of a sweep follow each other setting by setting. After an interruption, the same
    call resumes.

    Parameters
    ----------
    out : path
        A name that ends in ``.npz`` or ``.mat``.
    overwrite : bool
        Whether to replace a file that holds anything but these problems.
    config, verbose, **settings
        As in `run_study`. ``allocators="global:gap=0.01"`` passes options to ``global``.

    Returns
    -------
    Path
        The file that was written.
    """
    export(gather_settings(config, settings), Path(out), Terminal(bar=verbose), overwrite)
    return Path(out)


def export(settings: Settings, path: Path, terminal: Terminal, overwrite: bool) -> None:
    """Write the set, and say what it holds."""
    inputs = settings.given("channels", "gains", "problems", "weights")
    check_output_file(path, (".npz", ".mat"), inputs)
    settings.refuse(
        ["schemes", "subproblems"], "does not apply: a set holds problems of power allocation."
    )
    if not settings.given("outage_target"):
        settings.refuse(
            ["csi_error_db"],
            "alone does not change the problems, and a set holds no true channel. Leave it out, "
            "or add --outage-target for gains with margins.",
        )
    solver = _solver(settings, terminal)
    if settings.labels is not None:
        terminal.say("A set does not hold labels. Give them again where you race or score on it.")
    source = source_of(replace(settings, out=None))
    source.time_limit = None  # so global keeps its usual one, even on a suite
    if settings.suite and len({point["users"] for point in source.points}) > 1:
        names = ", ".join(point["family"] for point in source.points)
        raise InputError(
            f"The problems of a set must agree in users. Pick one of {names} with --family."
        )
    held = None if overwrite else _held_by(path, source)
    writer = SetWriter(source.size)
    folder = _CheckedFolder(_folder_for(path, source, settings), writer)
    study = replace(settings, allocators=solver.label, out=folder.path, retry_failed=True)
    try:
        asked = fill_store(study, source, [solver], folder, terminal)
    except UnfitError:
        shutil.rmtree(folder.path, ignore_errors=True)  # these rows could never make a set
        raise
    schema = schema_of([*map(COLUMNS.__getitem__, _ANSWER_COLUMNS), *_PROBLEM_COLUMNS])
    with folder.lock(), terminal.progress("Writing", source.size) as advance:
        loosened: set[int] = set()
        for table in picked(folder, asked, schema):  # a retry comes later, and so replaces a row
            for place, problem, answer in _put(table, source, writer):
                if held and _is_looser(path, held, place, problem, answer):
                    loosened.add(place)
            advance(len(table))
        if len(loosened) > _BY_CHANCE * source.size:
            refuse_to_replace(path, f"holds better optima for {len(loosened):,} of the problems")
        writer.write(path)
        rows = latest(folder, asked, ["problem_feasible", "feasible", "status"]).to_pandas()
    shutil.rmtree(folder.path, ignore_errors=True)
    _say_what_was_written(path, rows, terminal)


def _held_by(path: Path, source: Source) -> ProblemSet | None:
    """Return the problems that a file holds already. Refuse now what is plainly something else."""
    if not is_taken(path):
        return None
    held = read_exported(path)
    if held is None:
        refuse_to_replace(path, "is not a set as export has written it")
    if len(held.problems) != source.size:
        refuse_to_replace(path, f"holds {len(held.problems):,} problems, not {source.size:,}")
    setting = source.first_setting(0)
    (first,) = source.pose([source.item(setting, 0)])
    if not is_same_problem(pack(held.problems[0]), pack(first.problem)):
        refuse_to_replace(path, _OTHER_PROBLEMS)
    return held


def _is_looser(path: Path, held: ProblemSet, place: int, problem: Packed, answer: Answer) -> bool:
    """Return whether the file has a proved optimum with a tighter bound. Refuse other problems."""
    assert held.answers is not None
    if not is_same_problem(pack(held.problems[place]), problem):
        refuse_to_replace(path, _OTHER_PROBLEMS)
    old = held.answers[place]
    return old.certified and not answer.upper_bound < old.upper_bound + _LOOSER


def _solver(settings: Settings, terminal: Terminal) -> Method:
    track = _KeepingProblems()
    named = make_methods("global" if settings.allocators is None else settings.allocators, track)
    solver = next((it for it in named if it.certifies), make_methods("global", track)[0])
    others = [method.label for method in named if method is not solver]
    if others:
        terminal.say(f"A set holds the answers of global alone. Left out: {', '.join(others)}.")
    return solver


def _folder_for(path: Path, source: Source, settings: Settings) -> Path:
    """Name the run folder after its problems, so that an export of others starts afresh."""
    decisive = [source.identity(), source.points, settings.seed]
    digest = hashlib.sha256(json.dumps(decisive, sort_keys=True).encode())
    return path.with_name(f"{path.name}{_UNFINISHED}{digest.hexdigest()[:8]}")


def _put(table: pa.Table, source: Source, writer: SetWriter) -> Iterable[_Placed]:
    """Hand the rows to the writer, and return each with its place in the set."""
    if not len(table):
        return []
    column = {name: table[name].to_numpy() for name in ("setting", "draw", *_ANSWER_COLUMNS)}
    problems = _problems(table)
    solved = column["feasible"]
    certified = solved & (column["status"] == Status.OPTIMAL.value)
    unsolved = np.full(len(problems[0].gains), math.nan)
    powers, positions = (
        [
            entry if is_solved else unsolved
            for entry, is_solved in zip(column[name], solved, strict=True)
        ]
        for name in ("power", "sic_position")
    )
    answers = list(map(Answer, powers, column["upper_bound"], certified))
    watts = column["hardware_power_w"].astype(float)
    # A grid goes setting by setting, and a list keeps its order.
    stride = source.draws if source.setting_of is None else 0
    places = column["setting"].astype(np.int64) * stride + column["draw"]
    writer.put(
        places,
        problems,
        answers,
        sic_position=positions,
        value=np.where(solved, column["objective_value"], math.nan),
        feasible=column["problem_feasible"],
        rf_chains=np.where(np.isnan(watts), 0.0, column["rf_chains_used"].astype(float)),
        hardware_power_w=watts,
    )
    return zip(places, problems, answers, strict=True)


def _say_what_was_written(path: Path, rows: pd.DataFrame, terminal: Terminal) -> None:
    count = len(rows)
    feasible = rows["problem_feasible"].sum()
    terminal.say(f"Wrote {path}: {count:,} problems, {count - feasible:,} of them infeasible.")
    unproved = feasible - ((rows["status"] == Status.OPTIMAL) & rows["feasible"]).sum()
    if unproved:
        terminal.say(
            f"The optima of {unproved:,} feasible problems are not certified. The array "
            "`certified` marks the others, and `upper_bound` says how far off each may be."
        )
    for other in path.parent.glob(f"{glob.escape(path.name)}{_UNFINISHED}*"):
        terminal.say(f"{other} is left from another export. Delete it, unless you will resume it.")


def _columns(problem: Problem) -> dict[str, Any]:
    packed = pack(problem)
    arrays = {"gains": packed.gains, "terms": packed.terms} | packed.optional
    columns = {name: array.astype("<f8", copy=False).tobytes() for name, array in arrays.items()}
    texts = {"sic": packed.sic, "objective": packed.objective}
    return {f"problem_{name}": value for name, value in (columns | texts).items()}


def _problems(table: pa.Table) -> list[Packed]:
    problems = []
    columns = (table[column.name].to_numpy() for column in _PROBLEM_COLUMNS)
    for gains, stored, sic, objective, *rest in zip(*columns, strict=True):
        terms = np.frombuffer(stored, "<f8")
        users = (len(terms) - len(PROBLEM_TERMS)) // len(USER_TERMS)
        matrix = np.frombuffer(gains, "<f8").reshape(users, -1)
        given = zip(PADDING, rest, strict=True)
        optional = {name: np.frombuffer(data, "<f8") for name, data in given if data is not None}
        if "limit_matrix" in optional:
            optional["limit_matrix"] = optional["limit_matrix"].reshape(-1, matrix.shape[1])
        problems.append(Packed(matrix, terms, sic, objective, optional))
    return problems


@dataclass(frozen=True)
class _KeepingProblems(Powers):
    """The race of powers, with each problem in its row."""

    columns = (*Powers.columns, *_PROBLEM_COLUMNS)

    def pose(self, source: Source, items: Sequence[WorkItem]) -> list[Case]:
        cases = super().pose(source, items)
        return [case._replace(known=case.known | _columns(case.task)) for case in cases]


class _CheckedFolder(RunFolder):
    """Refuses problems that cannot share a set as they arrive, and not hours later."""

    def __init__(self, path: Path, writer: SetWriter) -> None:
        super().__init__(path)
        self._writer = writer

    def append(self, table: pa.Table) -> None:
        for problem in _problems(table):
            self._writer.admit(problem)
        super().append(table)
