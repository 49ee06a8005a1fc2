"""Find what a file or folder has to offer as channels: an array, or rays."""

import functools
import re
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

from noma_opt.files.arrays import choice
from noma_opt.files.arrays.choice import skipped
from noma_opt.files.arrays.stored import Stored, family
from noma_opt.files.opening import open_file
from noma_opt.files.rays import deepmimo, insite
from noma_opt.files.rays.lists import find_rays
from noma_opt.files.rays.tables import RaySet, find_tables
from noma_opt.files.rays.units import RayList
from noma_opt.files.request import Request
from noma_opt.files.text.coefficients import channel_matrix
from noma_opt.files.text.table import Table
from noma_opt.support.errors import InputError


class Found(NamedTuple):
    """The array that was picked from a file, and what its user should be told."""

    stored: Stored
    remarks: list[str]
    is_upright: bool = False  # whether its labels say that the antennas come first


_RAY_AXES = {"": None, "users,rays": True, "rays,users": False}  # whether users are the rows


def find_channels(path: Path, request: Request, stack: ExitStack) -> Found | RayList:
    """Recognise the kind of a file by its content, and pick the channels from it."""
    if deepmimo.is_v4(path):
        found: Found | RayList = deepmimo.read_v4(path, request.variable, stack)
    elif isinstance(content := open_file(path, stack, request.variable), str):
        found = _in_text(content, path, request)
    else:
        return _in_arrays(content, path, request)
    if isinstance(found, RayList) and request.axes is not None:
        raise InputError("it is a ray list, which has no axes for --axes to order.")
    return found


def _in_text(text: str, path: Path, request: Request) -> Found | RayList:
    if insite.is_insite(text, path.name):
        return insite.read_insite(text, path.name)
    table = Table(text)
    found: Found | RayList | None = find_rays(table, request.array_axis is not None)
    if found is None:
        found = Found(*channel_matrix(table, request.axes_text))
    found.remarks.insert(0, f"It is text, parted by {table.delimiter_name}.")
    return found


def _in_arrays(variables: list[Stored], path: Path, request: Request) -> Found | RayList:
    sets = deepmimo.find_v3(variables, path) + find_tables(variables)
    rays = _choose_rays(sets, variables, request)
    if rays is not None:
        if request.axes_text not in _RAY_AXES:
            raise InputError("it holds tables of rays, whose --axes are users,rays or rays,users.")
        found = rays.read(_RAY_AXES[request.axes_text])
        found.remarks.insert(0, f"The rays are in {rays.name or 'its variables'}.")
        found.remarks += skipped([v for v in variables if family(v.name) not in rays.members])
        return found
    only = functools.partial(choice.only_channels, variables)
    stored, remarks, _ = choice.pick_array(variables, request.variable, only)
    remarks += ["It also holds rays, which --array-axis y takes instead."] * bool(sets)
    return Found(stored, remarks)


def _choose_rays(sets: list[RaySet], variables: list[Stored], request: Request) -> RaySet | None:
    """Return the rays that are asked for, or the only ones of a file with no channel array."""
    if request.variable is not None:
        wanted = choice.plain(request.variable)
        named = [rays for rays in sets if wanted in _spellings(rays)]
        return named[0] if named else None
    members = {member for rays in sets for member in rays.members}
    rest = choice.candidates([v for v in variables if family(v.name) not in members])
    if not sets or (any(map(choice.seems_channels, rest)) and request.array_axis is None):
        return None
    if len(sets) == 1:
        return sets[0]
    # Of four polarisations, DeepMIMO itself takes this one unless told otherwise.
    vertical = [rays for rays in sets if rays.name == "channels_VV"]
    if vertical:
        return vertical[0]
    names = ", ".join(rays.name or "'.' (its loose variables)" for rays in sets[:20])
    raise InputError(f"it has several sets of rays: {names}. Give --variable one of them.")


def _spellings(rays: RaySet) -> set[str]:
    name = choice.plain(rays.name) or "."
    return {name, re.sub(r"[{(]:[})]$", "", name), *(m for m in rays.members if ":" in m)}
