"""Pick the source of problems that a study's settings name."""

import os
from dataclasses import replace
from pathlib import Path

from noma_opt.study.plan.gain_source import GAIN_SETTINGS, GainSource
from noma_opt.study.plan.identity import Identity
from noma_opt.study.plan.listed import ProblemList
from noma_opt.study.plan.radio import RadioGrid
from noma_opt.study.plan.set_source import SetSource
from noma_opt.study.plan.settings import Settings
from noma_opt.study.plan.source import Source
from noma_opt.study.plan.subproblems import SubproblemSource
from noma_opt.study.plan.suite import Suite
from noma_opt.study.plugins.functions import SandboxedFunction
from noma_opt.study.results.store import RunFolder


def make_source(settings: Settings) -> Source:
    """Return the source. Each one checks the settings that it uses, and refuses the others."""
    settings.refuse(["power_unit", "power_axes"], "is for the powers that score is given.")
    if not settings.subproblems:
        settings.refuse(["iteration", "solver_tolerances"], "needs --subproblems.")
    problems = _problems(
        replace(settings, subproblems=None, iteration=None, solver_tolerances=None)
    )
    return SubproblemSource(problems, settings) if settings.subproblems else problems


def _problems(settings: Settings) -> Source:
    if settings.gains is not None:
        return GainSource(settings, saved_identity(settings))
    settings.refuse(GAIN_SETTINGS, "needs --gains.")
    if settings.suite is not None:
        return Suite(settings)
    settings.refuse(["family"], "needs --suite.")
    if isinstance(settings.problems, str | os.PathLike):
        return SetSource(settings)
    if settings.problems is not None:
        return ProblemList(settings)
    return RadioGrid(settings, saved_identity(settings), load=SandboxedFunction)


def saved_identity(settings: Settings) -> Identity | None:
    """Return what decides the problems of the run that these settings continue, if there is one."""
    saved = None if settings.out is None else RunFolder(Path(settings.out)).saved()
    return saved.settings if saved else None
