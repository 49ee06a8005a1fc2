"""Save one solved problem as ``.mat``, ``.npz`` or ``.csv``."""

import csv
import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from noma_opt.support.atomic import atomic_file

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


def write_solution(path: Path, fields: Mapping[str, Any]) -> None:
    """Write the fields. Indices count from 1 in a MAT-file, as MATLAB's do, else from 0."""
    suffix = path.suffix.lower()
    with atomic_file(path) as stream:
        if suffix == ".mat":
            from_one = {name: fields[name] + 1.0 for name in _INDICES if name in fields}
            scipy.io.savemat(stream, {**fields, **from_one, "index_base": 1.0}, oned_as="column")
        elif suffix == ".npz":
            np.savez(stream, **fields, index_base=0)
        else:
            stream.write(_as_csv(fields).encode())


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
