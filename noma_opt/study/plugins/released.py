"""This package's own objects, as release 1.0.0 showed them to a fingerprint.

A run folder keeps only the digest of an allocator instance. The instance may be, extend or hold one
of our objects, so what those have gained since must stay out of the digest until it is put to use.
"""

import functools
import inspect
import re
from abc import ABCMeta
from typing import Any

from noma_opt.files.channels import ChannelFile
from noma_opt.problem import Problem

# Their digests of a `ChannelFile` held its words too. Release 1.1.0 doubted more arrays of three
# axes than we do, unless their order was given, which a `ChannelFile` does not record.
_DOUBTING = "1.1.0, with its doubt that the draws come first"
RELEASES = ("1.1.0", _DOUBTING, "1.0.0")

_ALLOCATE, _WEIGHTS = ("__init__", "allocate"), ("__init__", "weights")
# Each built-in allocator's base class, its constants and its methods.
_CLASSES: dict[str, tuple[str, dict[str, Any], tuple[str, ...]]] = {
    "CvxpyClarabel": ("_CvxpyStep", {"solver": "CLARABEL"}, ()),
    "CvxpyEcos": ("_CvxpyStep", {"solver": "ECOS"}, ()),
    "CvxpySca": ("ConicAllocator", {"solver": "CLARABEL"}, ("__init__", "power_step")),
    "CvxpyScs": ("_CvxpyStep", {"solver": "SCS"}, ()),
    "Equal": ("Rule", {}, ("weights",)),
    "Fast": ("PowerAllocator", {}, _ALLOCATE),
    "Fixed": ("Rule", {}, _WEIGHTS),
    "Fractional": ("Rule", {}, _WEIGHTS),
    "GlobalOptimum": ("PowerAllocator", {}, _ALLOCATE),
    "KktBisection": ("_Kkt", {"newton_first": False, "fallback": "Newton's method"}, ()),
    "KktNewton": ("_Kkt", {"newton_first": True, "fallback": "bisection"}, ()),
    "ScaledFloor": ("PowerAllocator", {}, ("allocate",)),
    "Slsqp": ("PowerAllocator", {}, _ALLOCATE),
}
# The options that they took.
_OPTIONS = {"alpha", "gap", "max_iterations", "ratio", "time_limit", "tolerance", "trace"}
_OPTIONS |= {"solver_iterations", "solver_tolerance"}
# Fields that these records have gained follow from those that they had.
_RECORDS = {
    "Allocation": "power status message iterations history budget_multiplier rate_multipliers "
    "upper_bound repair trace",
    "Audit": "rates sum_rate min_user_rate total_power non_negative within_budget within_caps "
    "meets_floors sic_valid",
    "Link": "lens_beams beam strongest precoder gains note",
}
# From today's account of a file to that of release 1.0.0.
_READING_1_0 = (
    (r" Channels that are all zero: [\d,]+ of [\d,]+\.", ""),
    (r" Skipped (?!as |column |\d).*?\.(?= [A-Z]|$)", ""),  # the file's other arrays
    (
        r"ray list as (\d+) antennas by (\d+) users",
        r"ray list (\1 x \2 complex) as \1 antennas by \2 users",
    ),
    (r"( [\d,]+ rays, for .*? vectors\.)( It is text in .*?\.)(?= [A-Z])", r"\2\1"),
    (r"for 30 dBm sent( \(assumed; --sent-dbm changes it\))?", "for 1 W sent"),
    (r" The file has no elevations, so every ray was taken as horizontal\.", ""),
)


def released_members(owner: type) -> list[Any] | None:
    """Return stand-ins for the members that a built-in allocator had; None for any other class."""
    if not _is_ours(owner) or owner.__name__ not in _CLASSES:
        return None
    base, constants, methods = _CLASSES[owner.__name__]
    functions = [(name, _function(f"{owner.__name__}.{name}")) for name in methods]
    return [ABCMeta(base, (), {"__module__": __name__}), *constants.items(), *functions]


def released_recipe(value: object, recipe: tuple[Any, ...], release: str | None) -> tuple[Any, ...]:
    """Return how ``value`` pickles, less what our classes have gained and it does not use."""
    if type(value) is ChannelFile:
        return (*recipe[:2], _channel_file_state(value, release), *recipe[3:])
    if type(value) is Problem:
        limits = {key: getattr(value, key) for key in ("noise", "budget", "min_rate", "power_cap")}
        plain = Problem(value.gains, value.beam, **limits)
        for name in inspect.signature(Problem).parameters.keys() - {"gains", "beam", *limits}:
            if getattr(value, name) != getattr(plain, name):
                return recipe
        return functools.partial(Problem, **limits), (value.gains, value.beam)
    ours = next((owner for owner in type(value).__mro__ if _is_ours(owner)), None)
    if ours is None or len(recipe) < 3 or not isinstance(state := recipe[2], dict):
        return recipe
    if ours is type(value) and ours.__name__ in _RECORDS:
        added = state.keys() - _RECORDS[ours.__name__].split()
    elif ours.__name__ in _CLASSES:
        options = inspect.signature(ours).parameters
        new = state.keys() & options.keys() - _OPTIONS
        added = {name for name in new if repr(state[name]) == repr(options[name].default)}
    else:
        return recipe
    kept = {name: item for name, item in state.items() if name not in added}
    return (*recipe[:2], kept or None, *recipe[3:]) if added else recipe


def _channel_file_state(file: ChannelFile, release: str | None) -> dict[str, Any]:
    if release is None:
        return {"channels": file.channels, "absolute": file.absolute}
    if release != "1.0.0":
        names = ("channels", "reading", "absolute", "doubts", "level_doubts", "rays")
        doubts = [_doubt_1_1(doubt, file.channels.ndim) for doubt in file.doubts]
        if release == _DOUBTING:
            doubts = [*(d for d in doubts if "its true order" not in d), _draws_first_1_1(file)]
        return {name: getattr(file, name) for name in names} | {"doubts": (*filter(None, doubts),)}
    text = file.reading
    for today, then in _READING_1_0:
        text = re.sub(today, then, text)
    return {"channels": file.channels, "reading": text, "absolute": file.absolute}


def _doubt_1_1(doubt: str, axes: int) -> str:
    """Word a doubt as release 1.1.0 did; empty if it had none such."""
    order = "users,antennas" if axes == 2 else "draws,antennas,users"
    doubt = re.sub(r"(or its true order).*", rf"\1, such as --axes {order}.", doubt)
    return "" if "far more users" in doubt else doubt.removesuffix(" Gain matrices go to --gains.")


def _draws_first_1_1(file: ChannelFile) -> str:
    if file.channels.ndim < 3 or not (read := re.match(r"Read (.*?): (.*?\)) as ", file.reading)):
        return ""
    name = f"The {read[2]} in {read[1]}" if read[2].startswith("array (") else read[2]
    layout = "{:,} antennas by {:,} users by {:,} draws".format(*file.channels.shape)
    return (
        f"{name} was read as {layout}, but data sets often put the draws first. Give --axes "
        "antennas,users,draws to confirm that, or its true order, such as --axes "
        "draws,antennas,users."
    )


def _is_ours(owner: type) -> bool:
    return str(owner.__module__).startswith("noma_opt.")


def _function(name: str) -> Any:
    def stand_in() -> None: ...

    stand_in.__qualname__ = name
    return stand_in
