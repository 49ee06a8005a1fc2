"""Pick one of a file's arrays: by its name, or as the one that could be the channels."""

import functools
import re
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from noma_opt.files.arrays.parts import find_split
from noma_opt.files.arrays.stored import Stored, family, listing
from noma_opt.support.errors import InputError

_CHANNEL_NAME = re.compile(r"(.*[./])?(h(_\w*|\d*)|\w*(chan(nel)?s?|csi|cfr))", re.IGNORECASE)
_POSITION_NAME = re.compile(
    r"(\b|_|[rt]x|ue|user|bs)(pos(?!t)|loc(?!al)|coord|dist)", re.IGNORECASE
)


def pick_array(
    variables: list[Stored],
    wanted: str | None,
    only: Callable[[list[Stored], list[Stored]], Stored],
) -> tuple[Stored, list[str], list[Stored]]:
    """Return an array, remarks on how it was taken, and the arrays that were skipped.

    If none is ``wanted``, ``only`` chooses from those stored whole and those joined from two parts.
    """
    split = find_split(variables)
    halves = {name for parts in split for name in parts}
    whole = [v for v in variables if v.name not in halves]
    if wanted is None:
        picked = only(whole, [*split.values()])
    else:
        by_part = (split[parts] for parts in split if plain(wanted) in map(plain, parts))
        picked = next(by_part, None) or named_array([*whole, *split.values()], wanted)
    parts = next((parts for parts in split if split[parts] is picked), ())
    stacked = (
        pair for pair in split if ":" in picked.name and covers(picked.name, split[pair].name)
    )
    used = set(parts).union(*stacked)
    others = [v for v in variables if v.name not in used and not covers(picked.name, v.name)]
    remarks = [f"Joined the real and imaginary parts {' and '.join(parts)}."] * bool(parts)
    return picked, remarks + skipped(others), others


def skipped(variables: list[Stored]) -> list[str]:
    """Return a remark on the arrays that were not used, if there are any."""
    return [f"Skipped {listing(variables)}."] * bool(variables)


def plain(name: str) -> str:
    """Spell a variable's name in one way: ``/run/H`` as ``run.H``, ``c{1, 2}`` as ``c{2}``."""
    name = name.strip("/ ").replace("/", ".").replace(", ", ",").replace("(1)", "")
    return re.sub(r"(?<=[{(])1,(\d+)(?=[})])|(?<=[{(])(\d+),1(?=[})])", r"\1\2", name)


def named_array(variables: list[Stored], wanted: str) -> Stored:
    """Return the array of this name. A colon for an index stacks elements on a new last axis."""
    found = [v for v in variables if v.name == wanted.strip("/")]
    found = found or [v for v in variables if plain(v.name) == plain(wanted)]
    if found:
        if not found[0].numeric:
            raise InputError(f"{found[0]} is not an array of numbers.")
        return found[0]
    for name in (wanted, f"{wanted}{{:}}"):
        if ":" in name and (members := [v for v in variables if covers(name, v.name)]):
            return _stack(name, members)
    inside = [v for v in variables if re.match(re.escape(wanted) + r"[./{(]", v.name)]
    if inside:
        raise InputError(f"{wanted} holds {listing(inside)}. Give --variable one of these.")
    raise InputError(f"there is no variable {wanted!r}. The file holds {listing(variables)}.")


def covers(pattern: str, name: str) -> bool:
    """Return whether a name, which may have colons for indices, stands for this array."""
    return _rule(pattern).fullmatch(name) is not None


@functools.lru_cache(8)
def _rule(pattern: str) -> re.Pattern[str]:
    escaped = re.escape(pattern.replace(", ", ","))
    every = re.sub(r"(?<=[{(]):(?=\\[})])", r"[\\d,]+", escaped)  # a lone colon spans all axes
    return re.compile(every.replace(":", r"\d+"))


def _stack(name: str, members: list[Stored]) -> Stored:
    first = members[0]
    for member in members:
        if not member.numeric or member.shape != first.shape:
            raise InputError(
                f"{name} cannot be stacked, since it holds both {first} and {member}. Give "
                f"--variable one element, as in '{member.name}'."
            )
    shape = (first.size,) if len(first.long_axes) < 2 else first.shape
    kind = "complex" if any(member.kind == "complex" for member in members) else "real"

    def load() -> NDArray[Any]:
        stack = np.empty((*shape, len(members)), complex if kind == "complex" else float, "F")
        for index, member in enumerate(members):
            stack[..., index] = member.read().reshape(shape)
        return stack

    return Stored(name, (*shape, len(members)), kind, load, nested=True)


def candidates(variables: list[Stored]) -> list[Stored]:
    """Return the arrays that could be channels."""
    arrays = [v for v in variables if v.numeric and v.size > 1]
    # A real vector beside a matrix is a list of angles or SNRs; a complex one may be a channel.
    return [v for v in arrays if v.kind == "complex" or len(v.long_axes) > 1] or arrays


def only_channels(variables: list[Stored], whole: list[Stored], joined: list[Stored]) -> Stored:
    """Return the one array that could be the channels, or say how to choose."""
    # Two parts beside a complex array are a copy, and two vectors beside a matrix are a plot.
    if not any(v.kind == "complex" for v in candidates(whole)):
        rank = 2 if any(len(v.long_axes) > 1 for v in candidates(whole)) else 0
        variables = [*whole, *(v for v in joined if len(v.long_axes) >= rank)]
    plausible = candidates(variables)
    if not plausible:
        raise InputError(f"there is no channel array in it. The file holds {listing(variables)}.")
    complex_ones = [v for v in plausible if v.kind == "complex"]
    outermost = [v for v in plausible if not v.nested]
    named = [v for v in complex_ones if _CHANNEL_NAME.fullmatch(v.name)]
    if len(complex_ones) == len(named) == 1:
        return complex_ones[0]  # beside positions and the like
    if len(outermost) == 1 and (not complex_ones or outermost in (complex_ones, named)):
        plausible = outermost  # beside a struct of settings
    if len(plausible) > 1:
        if {"gains", "beam", "budget"} <= {v.name for v in variables}:
            raise InputError("it is a problem set, not channels. Give it to compare --problems.")
        advice = how_to_pick(plausible, named or complex_ones)
        raise InputError(f"several arrays could be the channels: {listing(plausible)}. {advice}")
    if not seems_channels(plausible[0]) and seems_positions(plausible[0]):
        raise InputError(
            f"there is no channel array in it: {plausible[0]} seems to hold positions. The file "
            f"holds {listing(variables)}. --variable reads an array whatever its name."
        )
    return plausible[0]


def how_to_pick(arrays: list[Stored], likely: list[Stored]) -> str:
    """Say how to name one of several arrays. One is proposed only if no other is as ``likely``."""
    families = {family(v.name) for v in likely or arrays}
    if len(families) > 1:
        return "Give --variable one of them."
    members = [v for v in arrays if family(v.name) in families]
    stacking = f", or --variable '{family(members[0].name)}' to stack all the elements"
    stackable = len(members) > 1 == len({v.shape for v in members})
    return f"Give --variable, as in --variable '{members[0].name}'{stacking * stackable}."


def seems_positions(array: Stored) -> bool:
    """Return whether an array is named as positions and distances are."""
    return bool(_POSITION_NAME.search(array.name))


def seems_channels(array: Stored) -> bool:
    """Return whether an array is complex, or is named as channels are."""
    return array.kind == "complex" or bool(_CHANNEL_NAME.fullmatch(array.name))
