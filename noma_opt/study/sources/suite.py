"""A suite as a source: one setting a family, whose draws are its problems in turn."""

from collections.abc import Iterator, Sequence
from typing import Any

from noma_opt.objectives import SumRate
from noma_opt.study.settings import Settings
from noma_opt.study.sources.grid import sweep
from noma_opt.study.sources.objective import described
from noma_opt.study.sources.source import Identity, Posed, Source, WorkItem
from noma_opt.study.sources.suite_families import SUITES, Family
from noma_opt.study.variables import VARIABLES
from noma_opt.support.choices import OBJECTIVES
from noma_opt.support.errors import InputError, check_choice

_DRAWS = 20  # of each family, so that a default run takes under three minutes
_RULES = {"sic": "assumed", "sic_residual": 0.0}  # under which the families were published


class Suite(Source):
    """A suite's families, under one SIC rule and one objective."""

    title = "--suite"
    accepts = ("suite", "family", "objective", *_RULES)
    axes = ("family",)
    time_limit = 2.0  # or one solver that crawls on one family would take most of the run

    def __init__(self, settings: Settings) -> None:
        self._name = settings.suite
        self._families = _chosen(SUITES[str(settings.suite)], settings.family)
        self.separate_links = settings.suite == "learning"
        objective = check_choice("objective", settings.objective or SumRate.name, OBJECTIVES)
        self._rules: dict[str, Any] = {"objective": objective}
        for name, default in _RULES.items():
            self._rules[name], *more = sweep(name, settings.swept.get(name, default))
            if more:
                raise InputError(f"--suite takes one {VARIABLES[name].flag} a run.")
        self.draws = settings.count_draws(_DRAWS)
        shared = self._rules | described(objective, "suite", in_milliwatts=True)
        self.points = [family.point | shared for family in self._families]
        if settings.seed:
            self.notes = ("The suite's problems are fixed; --seed seeds the allocators alone.",)

    def identity(self) -> Identity:
        return {"source": "suite", "suite": self._name, **self._rules}

    def pose(self, items: Sequence[WorkItem]) -> Iterator[Posed]:
        for item in items:
            yield Posed(self._families[item.setting].problem(item.draw, **self._rules))


def _chosen(families: Sequence[Family], asked: Any) -> Sequence[Family]:
    """Return the families that are asked for, with or without their version."""
    if asked is None:
        return families
    names = {family.label: family.name for family in families}
    given = [str(each) for each in (asked if isinstance(asked, list | tuple) else [asked])]
    wanted = {check_choice("family", names.get(each, each), list(names.values())) for each in given}
    if not wanted:
        raise InputError("The list of families is empty.")
    return [family for family in families if family.name in wanted]
