"""A set's file as a source of problems."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from noma_opt.files.problem_set import read_set
from noma_opt.objectives import EnergyEfficiency, Objective
from noma_opt.problem import Problem
from noma_opt.radio.energy import MILLIWATT
from noma_opt.study.settings import Settings
from noma_opt.study.sources.grid import sweep
from noma_opt.study.sources.listed import ProblemList
from noma_opt.study.sources.objective import objective_of
from noma_opt.study.sources.source import Posed
from noma_opt.support.errors import InputError

_RULES = ("sic", "sic_residual")


class SetSource(ProblemList):
    """The problems of a file, under the file's own objective and SIC rule unless told another.

    ``optima`` are the file's answers, if they are answers to the problems as they are posed.
    """

    title = "a set"
    accepts = ("problems", "labels", "objective", "weights", *_RULES)

    def __init__(self, settings: Settings) -> None:
        path = Path(settings.problems)
        content = read_set(path)
        stored = content.problems
        notes = content.notes
        self.optima = content.answers
        self.draws_last = content.draws_last
        self._chains = content.rf_chains
        self._watts = content.hardware_power
        self.in_milliwatts = all(self._chains)  # as problems that were made from channels are
        problems = _posed_as_asked(stored, self._watts, settings)
        super().__init__(Settings(problems=problems, draws=settings.draws, labels=settings.labels))
        if any(new is not old for new, old in zip(problems, stored, strict=True)):
            self.optima = None
            notes.append(f"It was made for {_rules(stored)}; the flags change that.")
        reading = f"Read {path.name}: {len(problems):,} problems of {self.shape[1]} users"
        self.notes = (" ".join([f"{reading}, for {_rules(problems)}.", *notes]),)

    def fetch(self, setting: int, draw: int) -> Any:
        known = {
            "rf_chains_used": self._chains[draw] or None,
            "hardware_power_w": self._watts[draw],
        }
        return Posed(self._problems[draw], known)

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"optima": None, "_chains": [], "_watts": []}


def _rules(problems: list[Problem]) -> str:
    first = problems[0]
    residuals = [problem.sic_residual for problem in problems]
    low = min(residuals)
    high = max(residuals)
    span = f"a residual of {high:g}" if low == high else f"residuals from {low:g} to {high:g}"
    return f"the {first.objective.label} under {first.sic} SIC" + f" with {span}" * bool(high)


def _posed_as_asked(
    stored: list[Problem], watts: list[float | None], settings: Settings
) -> list[Problem]:
    """Return the problems with the flags' rules. One that they do not change is itself."""
    asked: dict[str, Any] = {}
    for name, given in settings.given(*_RULES).items():
        asked[name], *others = sweep(name, given)
        if others:
            raise InputError(f"On a set, --{name.replace('_', '-')} takes one value.")
    objective = objective_of(settings) if settings.given("objective", "weights") else None
    problems = []
    for problem, drawn in zip(stored, watts, strict=True):
        wanted: dict[str, Any] = asked | {"objective": _objective(objective, problem, drawn)}
        changes = {name: new for name, new in wanted.items() if new != getattr(problem, name)}
        problems.append(replace(problem, **changes) if changes else problem)
    return problems


def _objective(asked: Objective | str | None, problem: Problem, watts: float | None) -> Objective:
    if isinstance(asked, Objective):
        return asked
    if asked in (None, problem.objective.name):
        return problem.objective
    if watts is None:
        raise InputError(
            "Energy efficiency needs the power that the circuits draw, and this set has no "
            "rf_chains. From Python, give objective=EnergyEfficiency(fixed_power)."
        )
    return EnergyEfficiency(watts, MILLIWATT)
