"""Read DeepMIMO's scenarios: the ``.mat`` files of v3, and the folders of v4."""

import functools
import re
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from noma_opt.files.arrays.stored import Stored, check_total_size, families
from noma_opt.files.opening import open_file, reading
from noma_opt.files.rays.names import Column
from noma_opt.files.rays.padding import extract
from noma_opt.files.rays.tables import RaySet
from noma_opt.files.rays.units import WATT_DBM, RayList
from noma_opt.support.errors import InputError, check_number
from noma_opt.support.limits import MAX_DECIBELS
from noma_opt.support.paths import without_folders

_V3_USER = re.compile(r"(.+)(\{:\}|\(:\))\.p")
_V3_ROWS = {
    "phase": Column(0, "phase", "deg"),
    "power": Column(2, "power", "dbm"),
    "azimuth": Column(5, "departure azimuth", "deg"),
    "zenith": Column(6, "departure zenith", "deg"),
}
_V3_HEIGHTS = range(7, 11)  # after the angles come line of sight and, perhaps, two of Doppler
_V4_FILE = re.compile(r"(\w+)_(t\d+_tx\d+_r\d+)\.(npz|mat|npy)")
_V4_TABLES = {
    "power": Column(0, "power", "dbw"),
    "phase": Column(0, "phase", "deg"),
    "azimuth": Column(0, "aod_az", "deg"),
    "zenith": Column(0, "aod_el", "deg"),
}


def find_v3(variables: list[Stored], file: Path) -> list[RaySet]:
    """Return each cell array such as ``channels``, whose elements hold a user's rays in ``p``."""
    if any(re.fullmatch(r"(CIR|DoD|DoA)_array_full", variable.name) for variable in variables):
        raise InputError(
            "it is part of a DeepMIMO v1 or v2 scenario, which is not read. Give the "
            "scenario's v4 folder, one of its v3 files, or channels generated from it."
        )
    found = []
    for name, users in families(v for v in variables if v.name.endswith(".p")).items():
        filled = [user for user in users if user.size]
        cell = _V3_USER.fullmatch(name)
        if cell and (filled or cell[1].startswith("channels")) and all(map(_is_v3_user, filled)):
            found.append(RaySet(cell[1], {name}, functools.partial(_read_v3, users, file)))
    return found


def _is_v3_user(user: Stored) -> bool:
    return user.kind == "real" and len(user.shape) == 2 and user.shape[0] in _V3_HEIGHTS


def _read_v3(users: list[Stored], file: Path, by_rows: bool | None) -> RayList:
    check_total_size(users)
    height = min(_V3_HEIGHTS)
    blocks = [user.read()[:height] if user.size else np.empty((height, 0)) for user in users]
    table = np.concatenate(blocks, axis=1, dtype=np.float64)
    owners = np.repeat(np.arange(len(users)), [block.shape[1] for block in blocks])
    found = RayList(
        _V3_ROWS,
        {role: table[row.place] for role, row in _V3_ROWS.items()},
        owners,
        len(users),
        lambda ray: users[owners[ray]].name,
        ["It is a DeepMIMO v3 file. Delays and arrival angles are not used."],
        sent_dbm=0.0,  # what its scenarios send
        convention_known=True,
    )
    for params in [file.with_name("params.mat"), *sorted(file.parent.glob("*.params.mat"))][:2]:
        if not found.sent_known and params.is_file():
            try:
                found.sent_dbm = _transmit_power(params)
                found.sent_known = True
                found.remarks.append(f"The power that was sent is from {params.name}.")
            except InputError as error:  # the power that was sent is then not known
                found.remarks.append(without_folders(str(error)))
    return found


def _transmit_power(params: Path) -> float:
    with reading(params) as stack:
        power = _array(params, "transmit_power", stack)
        if power.size != 1:
            raise InputError(f"{power} is not one number.")
        return check_number("transmit_power", power.read().item(), -MAX_DECIBELS, MAX_DECIBELS)


def _array(file: Path, name: str, stack: ExitStack) -> Stored:
    content = open_file(file, stack)
    for variable in content if isinstance(content, list) else ():
        if variable.kind == "real" and variable.name in (name, "array"):
            return variable
    raise InputError(f"{file.name} holds no real array called {name}.")


def is_v4(path: Path) -> bool:
    """Return whether a path is a folder, or a file that stands for the v4 scenario around it."""
    if path.is_dir():
        return True
    beside = path.name == "params.json" and any(map(_V4_FILE.fullmatch, _names(path.parent)))
    return path.is_file() and (beside or bool(_V4_FILE.fullmatch(path.name)))


def _names(folder: Path) -> list[str]:
    return sorted(path.name for path in folder.iterdir())


def read_v4(path: Path, wanted: str | None, stack: ExitStack) -> RayList:
    """Return the rays from one transmitter to one set of receivers, named as in the files."""
    folder = path if path.is_dir() else path.parent
    pairs: dict[str, dict[str, Path]] = {}
    for match in filter(None, map(_V4_FILE.fullmatch, _names(folder))):
        pairs.setdefault(match[2], {}).setdefault(match[1], folder / match[0])
    if not pairs:
        inside = [name for name in _names(folder) if not name.startswith(".")]
        raise InputError(
            "it is a folder, but not a DeepMIMO v4 scenario with files such as "
            "power_t000_tx000_r001.npz. Give one of the files or folders in it: "
            f"{', '.join(inside[:10]) or 'it is empty'}{' and more' * (len(inside) > 10)}."
        )
    own = _V4_FILE.fullmatch(path.name)
    pair = _choose_pair(pairs, wanted or (own[2] if own else None))
    missing = [column.name for column in _V4_TABLES.values() if column.name not in pairs[pair]]
    if missing:
        raise InputError(
            f"a DeepMIMO v4 scenario is a whole folder, and this one lacks {', '.join(missing)} "
            f"for {pair}."
        )
    tables = {
        role: _array(pairs[pair][column.name], column.name, stack)
        for role, column in _V4_TABLES.items()
    }
    if len({table.shape for table in tables.values()}) > 1:
        raise InputError(f"its tables differ in size: {', '.join(map(str, tables.values()))}.")
    check_total_size(tables.values())
    found = extract(dict(_V4_TABLES), {role: t.read() for role, t in tables.items()}, None, True)
    found.convention_known = True
    found.sent_dbm = WATT_DBM
    found.sent_known = True
    remark = f"It is a DeepMIMO v4 scenario; took power, phase, aod_az and aod_el of {pair}."
    others = [other for other in pairs if other != pair]
    found.remarks.insert(0, remark + f" Skipped {', '.join(others)}." * bool(others))
    return found


def _choose_pair(pairs: dict[str, dict[str, Path]], wanted: str | None) -> str:
    """Take the pair that is asked for, or else the only one that is not between base stations."""
    matching = [pair for pair in pairs if wanted is None or wanted in pair]
    if wanted is None:
        senders = {pair.split("_")[0][1:] for pair in pairs}
        matching = [pair for pair in pairs if pair.split("_r")[1] not in senders] or matching
    if len(matching) == 1:
        return matching[0]
    lead = f"it has no pair {wanted!r}, but" if not matching else "it has"
    raise InputError(
        f"{lead} these pairs of a transmitter and a set of receivers: "
        f"{', '.join(matching or pairs)}. Give --variable one of them."
    )
