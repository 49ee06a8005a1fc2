"""Rank powers that were computed elsewhere against a set's certified optima."""

import os
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from noma_opt.files.gains import names_gains
from noma_opt.problem import Problem
from noma_opt.study.methods.method import Method, make_methods
from noma_opt.study.run.race import source_of
from noma_opt.study.run.study import results_of
from noma_opt.study.sets.given import GivenPowers, StoredOptima
from noma_opt.study.sets.powers import Wanted, gather_powers
from noma_opt.study.settings import Settings, make_settings
from noma_opt.study.sources.gains import GAIN_SETTINGS, GainSource
from noma_opt.study.sources.listed import ProblemList
from noma_opt.study.store.load import Results
from noma_opt.study.tracks.powers import Powers
from noma_opt.support.terminal import Terminal

_OPTIMUM = "global"


def score_powers(
    problems: Any,
    powers: Any,
    *,
    arrays: bool = False,
    verbose: bool | None = None,
    **settings: Any,
) -> pd.DataFrame:
    """Audit outside powers on a set or on gain matrices, and return rows as `run_study` does.

    Parameters
    ----------
    problems : path, list of Problem, or array
        A set, as `export_problems` writes it; a list of problems; or gain matrices, with ``noise``
        and ``power_cap`` or ``budget``. The optima appear in the rows as ``global``.
    powers : array of shape (problems, users), DataFrame or path
        In the budget's unit, unless ``power_unit`` names another. Several go in a list, or in a
        dict that labels them. Where the problems differ in size, give a list of vectors, or fill
        the shorter rows with NaN or 0.
    arrays, verbose : bool
        As in `run_study`.
    **settings
        The flags of ``noma-opt score``, with underscores, such as ``repair=True`` and ``out``.

    Returns
    -------
    DataFrame
        One row for each problem and method.
    """
    asked = make_settings(settings | {"problems": problems})
    return score(asked, powers, Terminal(bar=verbose), arrays).rows


def score(settings: Settings, powers: Any, terminal: Terminal, arrays: bool = False) -> Results:
    """Run a study in which the optima and the given powers are methods like any other."""
    settings.refuse(["schemes", "subproblems"], "does not apply to powers that are given.")
    methods = [] if settings.allocators is None else make_methods(settings.allocators, Powers())
    asked, variable = _for_source(replace(settings, power_unit=None, power_axes=None))
    source = source_of(asked)
    assert isinstance(source, GainSource | ProblemList)
    problem = partial(source.problem, 0)
    wanted = Wanted(source.shape, source.draws_last, source.in_milliwatts, problem)
    gathered = gather_powers(powers, wanted, replace(settings, variable=variable))
    source.notes += tuple(note for given in gathered for note in given.notes)
    if not any(method.certifies for method in methods):
        methods[:0] = _optimum(source)
    # Only the powers that were given are repaired, so the baselines stay what they are.
    track = Powers(settings.repair)
    methods += [Method(label, track, answers=GivenPowers(table)) for label, table, _ in gathered]
    return results_of(asked, terminal, arrays, source, methods)


def _optimum(source: GainSource | ProblemList) -> list[Method]:
    optima = getattr(source, "optima", None)
    if optima is not None:
        return [Method(_OPTIMUM, Powers(), answers=StoredOptima(optima), certifies=True)]
    source.notes += ("No optima are stored for these problems, so global computes them.",)
    return make_methods(_OPTIMUM, Powers())


def _for_source(settings: Settings) -> tuple[Settings, str | None]:
    """Return the settings of the problems, and --variable unless it names the gains."""
    given = settings.problems
    variable = settings.variable
    if isinstance(given, Iterator):
        given = list(given)
    if isinstance(given, str | os.PathLike):
        holds_problems = not settings.given(*GAIN_SETTINGS, "power_cap", "axes")
    else:
        holds_problems = _holds_problems(given)
    if holds_problems:
        return replace(settings, problems=given, variable=None), variable
    own = variable if variable and names_gains(given, variable, settings.axes) else None
    return replace(settings, problems=None, gains=given, variable=own), None if own else variable


def _holds_problems(given: Any) -> bool:
    if isinstance(given, np.ndarray):
        return given.dtype == object and _holds_problems(given.tolist())
    items = given if isinstance(given, Iterable) else [given]
    return any(isinstance(item, Problem) for item in items)
