"""Save one solved problem as ``.mat``, ``.npz`` or ``.csv``."""

import csv
import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from noma_opt.files.named import read_arrays
from noma_opt.support.atomic import is_taken, refuse_to_replace, write_bytes
from noma_opt.support.errors import InputError

SUFFIXES = (".mat", ".npz", ".csv")
USER_FIELDS = (
    "user",
    "beam",
    "lens_beam",
    "sic_position",
    "power",
    "rate",
    "multiplier",
    "true_rate",
)
_INDICES = ("user", "beam", "lens_beam", "sic_position", "lens_beams")
# How far a search got by its time limit, which differs from run to run.
_INCIDENTAL = ("status", "message", "iterations", "upper_bound")


def require_solution_file(path: Path) -> None:
    """Refuse, before any work, to replace a file that is no saved solution."""
    if is_taken(path) and not {"user", "beam", "power", "rate"} <= _saved_fields(path).keys():
        refuse_to_replace(path, "is not a solution that solve has saved")


def write_solution(path: Path, fields: Mapping[str, Any], overwrite: bool) -> None:
    """Write the fields. Indices count from 1 in a MAT-file, as MATLAB's do, else from 0."""
    suffix = path.suffix.lower()
    stream = io.BytesIO()
    if suffix == ".mat":
        from_one = {name: fields[name] + 1.0 for name in _INDICES if name in fields}
        fields = {**fields, **from_one, "index_base": 1.0}
        scipy.io.savemat(stream, fields, oned_as="column")
    elif suffix == ".npz":
        fields = {**fields, "index_base": 0}
        np.savez(stream, **fields)
    else:
        text = _as_csv(fields)
        fields = _csv_columns(text)
        stream.write(text.encode())
    if is_taken(path) and not overwrite and not _is_same(_saved_fields(path), fields):
        refuse_to_replace(path, "holds another solution")
    write_bytes(path, stream.getvalue())


def _saved_fields(path: Path) -> Mapping[str, Any]:
    try:
        if path.suffix.lower() == ".csv":
            return _csv_columns(path.read_text("ascii"))
        return read_arrays(path, whole=True)
    except (InputError, ValueError):
        return {}


def _csv_columns(text: str) -> dict[str, Any]:
    names, *rows = (line.split(",") for line in text.splitlines())
    return dict(zip(names, np.array(rows, complex).T, strict=True))


def _is_same(saved: Mapping[str, Any], fields: Mapping[str, Any]) -> bool:
    """Return whether a saved solution has these fields, up to round-off, and no others."""
    if saved.keys() != fields.keys():
        return False
    for name in saved.keys() - _INCIDENTAL:
        old = np.ravel(saved[name])
        new = np.ravel(fields[name])
        if old.shape != new.shape or "U" in (old.dtype.kind, new.dtype.kind):
            if old.tolist() != new.tolist():
                return False
            continue
        size = np.abs(new[np.isfinite(new)] + 0.0).max(initial=0.0)
        if not np.allclose(old, new, rtol=0, atol=1e-9 * size, equal_nan=True):
            return False
    return True


def _as_csv(fields: Mapping[str, Any]) -> str:
    """Give each user a row, which ends in its beam's precoding vector, one column an antenna."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    names = [name for name in USER_FIELDS if name in fields]
    none = np.empty((0, len(fields["user"])))  # gain matrices have no precoder
    vectors = fields.get("precoder", none).T[fields["beam"]]
    # Programs find the precoder from either end of a row, so a new column needs a new flag.
    writer.writerow([*names, *(f"precoder_{i}" for i in range(vectors.shape[1]))])
    for user, vector in enumerate(vectors):
        weights = [f"{weight.real:.17g}{weight.imag:+.17g}j" for weight in vector]
        writer.writerow([*(fields[name][user].item() for name in names), *weights])
    return text.getvalue()
