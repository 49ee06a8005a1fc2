"""This package's own objects, as the releases showed them to a fingerprint.

A run folder keeps only the digest of an allocator instance. The instance may be, extend or hold one
of our objects. So the digest takes our classes from the frozen tables here, and never from today's
code: a class may be renamed, reworded or given new members, and old folders still resume.

Nothing in these tables may change. Add a line for each built-in class when it is released.
"""

import functools
import inspect
from abc import ABCMeta
from typing import Any, NamedTuple

from noma_opt.allocator import Allocation
from noma_opt.audit import Audit
from noma_opt.files.channels import ChannelFile
from noma_opt.files.problem_set_layout import optional_terms
from noma_opt.problem import Problem
from noma_opt.radio.link import Link
from noma_opt.registry import name_of
from noma_opt.support.choices import SCHEMES

_METHOD = object()  # stands for the code of a method, of which only the name was digested


class _Class(NamedTuple):
    """A built-in class at its release: its name, its base's name, and its members in order."""

    name: str
    base: str
    members: dict[str, Any]


def _methods(*names: str) -> dict[str, Any]:
    return dict.fromkeys(names, _METHOD)


def _handles(*objectives: str) -> dict[str, Any]:
    return {"handled_objectives": objectives}


_ALLOCATE = _methods("__init__", "allocate")
_CLARABEL = {"solver": "CLARABEL"}
_ALLOCATORS = {
    "cvxpy-clarabel": _Class("CvxpyClarabel", "_CvxpyStep", _CLARABEL),
    "cvxpy-ecos": _Class("CvxpyEcos", "_CvxpyStep", {"solver": "ECOS"}),
    "cvxpy-scs": _Class("CvxpyScs", "_CvxpyStep", {"solver": "SCS"}),
    "cvxpy-sca": _Class(
        "CvxpySca", "ConicAllocator", _CLARABEL | _methods("__init__", "power_step")
    ),
    "cvxpy-gp": _Class(
        "CvxpyGp",
        "ConicAllocator",
        _CLARABEL | _handles("sum-rate", "max-min") | _methods("power_step"),
    ),
    "equal": _Class("Equal", "Rule", _methods("weights")),
    "fast": _Class("Fast", "PowerAllocator", _ALLOCATE),
    "fixed": _Class("Fixed", "Rule", _methods("__init__", "weights")),
    "fractional": _Class("Fractional", "Rule", _methods("__init__", "weights")),
    "full-power": _Class("FullPower", "Rule", _methods("weights")),
    "global": _Class("GlobalOptimum", "PowerAllocator", _ALLOCATE),
    "greedy": _Class(
        "Greedy", "PowerAllocator", _handles("sum-rate", "energy-efficiency") | _methods("allocate")
    ),
    "kkt-bisection": _Class(
        "KktBisection", "_Kkt", {"newton_first": False, "fallback": "Newton's method"}
    ),
    "kkt-newton": _Class("KktNewton", "_Kkt", {"newton_first": True, "fallback": "bisection"}),
    "scaled-floor": _Class("ScaledFloor", "PowerAllocator", _methods("allocate")),
    "slsqp": _Class("Slsqp", "PowerAllocator", _ALLOCATE),
    "wmmse": _Class(
        "Wmmse",
        "KktNewton",
        _handles("sum-rate") | {"starts_at_full_power": True} | _methods("__init__"),
    ),
}

_CHAINS_CAVEAT = "is there for reference: it has an RF chain an antenna, whatever --rf-chains."
_WEIGHTS_CAVEAT = "maximises the plain sum rate, and is then scored with the weights."
_PLAN = _methods("plan")
_SCHEMES = {
    "beamspace-mimo": _Class("BeamspaceMimo", "_Linear", _methods("vectors", "precode")),
    "beamspace-mimo-mmse": _Class("BeamspaceMimoMmse", "BeamspaceMimo", _methods("precode")),
    "fully-digital": _Class(
        "FullyDigital", "_Linear", {"caveats": {"rf_chains": _CHAINS_CAVEAT}, "vectors": _METHOD}
    ),
    "mimo-oma": _Class("MimoOma", "Scheme", _methods("__init__", "transmit")),
    "noma": _Class(
        "Noma",
        "Scheme",
        {"name": "noma"}
        | _handles("sum-rate", "max-min", "proportional-fair", "energy-efficiency")
        | {"grouping": "strongest-beam", "transmit": _METHOD},
    ),
    "noma-joint": _Class("NomaJoint", "OptimisedScheme", {"name": "noma-joint"} | _PLAN),
    "noma-scheduled": _Class(
        "NomaScheduled", "OptimisedScheme", {"name": "noma-scheduled"} | _PLAN
    ),
    "noma-search": _Class("NomaSearch", "Noma", {"name": "noma-search", "grouping": "search"}),
    "oma": _Class(
        "Oma",
        "Scheme",
        {"name": "oma"}
        | _handles("sum-rate")
        | {"grouping": "strongest-beam", "caveats": {"weights": _WEIGHTS_CAVEAT}}
        | _methods("transmit"),
    ),
    "oma-search": _Class("OmaSearch", "Oma", {"name": "oma-search", "grouping": "search"}),
    "rsma": _Class("Rsma", "OptimisedScheme", {"name": "rsma"} | _PLAN),
    "scheduled": _Class("Scheduled", "OptimisedScheme", {"name": "scheduled"} | _PLAN),
    "sdma": _Class("Sdma", "OptimisedScheme", {"name": "sdma"} | _PLAN),
}
# The options that they kept as attributes. A later one counts only once it is put to use.
_OPTIONS = {"alpha", "gap", "max_iterations", "policy", "ratio", "time_limit", "tolerance", "trace"}

# The fields that count. Any other is a time, or words, or follows from these.
_RECORDS: dict[type, str] = {
    Allocation: "power status message iterations history budget_multiplier rate_multipliers "
    "upper_bound repair trace",
    Audit: "rates sum_rate min_user_rate total_power non_negative within_budget within_caps "
    "meets_floors sic_valid",
    ChannelFile: "channels absolute",
    Link: "lens_beams beam strongest precoder gains note",
}
# A field that a record of the schemes has gained. It counts if it is public and in use.
_LATER_FIELDS = {"Slot": "analog", "SlotAudit": "_analog"}
# Records that public functions return, but whose own names are not public.
_RECORD_NAMES: dict[type, str] = {Audit: "Audit", ChannelFile: "ChannelFile"}
_PROBLEM_LIMITS = ("noise", "budget", "min_rate", "power_cap")
_PROBLEM_RULES = ("sic", "sic_residual", "objective")  # they count unless all are the paper's


def released_name(owner: Any) -> str | None:
    """Return the name that one of our classes was released under; None for anything else."""
    if not _is_ours(owner):
        return None
    released = _released_class(owner)
    if released:
        return released.name
    if owner.__module__.startswith("noma_opt.schemes."):
        from noma_opt.schemes.audit import SlotAudit  # a study of allocators never loads it

        return "SlotAudit" if owner is SlotAudit else None
    return _RECORD_NAMES.get(owner)


def released_members(owner: type) -> list[Any] | None:
    """Return stand-ins for the members that a built-in class had; None for any other class."""
    released = _released_class(owner)
    if released is None:
        return None
    members: list[Any] = [ABCMeta(released.base, (), {"__module__": "abc"})]
    for name, value in released.members.items():
        members.append((name, _function(f"{released.name}.{name}") if value is _METHOD else value))
    return members


def released_recipe(value: object, recipe: tuple[Any, ...]) -> tuple[Any, ...]:
    """Return how ``value`` pickles, less what our classes have gained and it does not use."""
    if type(value) is Problem:
        return _problem_recipe(value)
    ours = next((owner for owner in type(value).__mro__ if _is_ours(owner)), None)
    if ours is None or len(recipe) < 3 or not isinstance(recipe[2], dict):
        return recipe
    state = recipe[2]
    if type(value) in _RECORDS:
        left_out = state.keys() - _RECORDS[ours].split()
    elif ours.__name__ in _LATER_FIELDS:
        name = _LATER_FIELDS[ours.__name__]
        left_out = {name} if name.startswith("_") or state.get(name) is None else set()
    elif _released_class(ours):
        options = inspect.signature(ours).parameters
        new = state.keys() & options.keys() - _OPTIONS
        left_out = {name for name in new if repr(state[name]) == repr(options[name].default)}
    else:
        return recipe
    kept = {name: item for name, item in state.items() if name not in left_out}
    return (*recipe[:2], kept or None, *recipe[3:]) if left_out else recipe


def _problem_recipe(problem: Problem) -> tuple[Any, ...]:
    keywords = {name: getattr(problem, name) for name in _PROBLEM_LIMITS}
    plain = Problem(problem.gains, problem.beam, **keywords, sic="assumed")
    if any(getattr(problem, name) != getattr(plain, name) for name in _PROBLEM_RULES):
        keywords |= {name: getattr(problem, name) for name in _PROBLEM_RULES}
    keywords |= optional_terms(problem)
    return functools.partial(Problem, **keywords), (problem.gains, problem.beam)


def _released_class(owner: Any) -> _Class | None:
    """Find a class by the name that it is registered under, which can never change."""
    if not _is_ours(owner):
        return None
    for name, target in SCHEMES.items():
        if f"noma_opt.schemes.{target}" == f"{owner.__module__}:{owner.__qualname__}":
            return _SCHEMES.get(name)
    return _ALLOCATORS.get(name_of(owner) or "")


def _is_ours(owner: Any) -> bool:
    return str(owner.__module__).startswith("noma_opt.")


def _function(name: str) -> Any:
    def stand_in() -> None: ...

    stand_in.__qualname__ = name
    return stand_in
