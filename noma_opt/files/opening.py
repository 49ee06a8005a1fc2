"""Open a file by what it holds, and turn any failure into a message that names the file."""

import re
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from noma_opt.files.arrays.matlab import list_mat
from noma_opt.files.arrays.numpy_files import list_npy, list_npz
from noma_opt.files.arrays.stored import Stored
from noma_opt.files.text.decoding import read_text
from noma_opt.files.text.octave import is_octave, list_octave
from noma_opt.support.errors import InputError

_WHAT_IS_READ = (
    "Save arrays as .mat, .npy, .npz, .h5 or CSV, and rays as a CSV with the columns user, "
    "power_db, phase_deg and aod_deg"
)
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_BINARY_SUFFIXES = (".mat", ".npy", ".npz", ".h5", ".hdf5")
_NOT_READ = {
    b"Octave-1-": "it is in Octave's binary format. Save it with -v7 or -text.",
    b"\x1f\x8b": "it is compressed with gzip. Unpack it first.",
    b"PAR1": f"it is Parquet, which is not read. {_WHAT_IS_READ}.",
    b"version https://git-lfs": "it is a Git LFS pointer, not the data. Run git lfs pull.",
    **dict.fromkeys(
        (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"),
        f"it is a Python pickle, which could run code and is never opened. {_WHAT_IS_READ}.",
    ),
}
_JSON = re.compile(r'\s*(\[\s*)*\{\s*"|\s*\[\s*\[')


@contextmanager
def reading(path: Path | str) -> Iterator[ExitStack]:
    """Name the file in every error, and close whatever was opened on the yielded stack."""
    try:
        with ExitStack() as stack:
            yield stack
    except InputError as error:
        raise InputError(f"Cannot read {path}: {error}") from None
    except MemoryError:
        raise
    except PermissionError:
        raise InputError(f"Cannot read {path}: permission denied.") from None
    except Exception as error:
        # zipfile, zlib, NumPy and h5py each have their own errors for a damaged file.
        reason = f"{type(error).__name__}: {error}"
        raise InputError(f"Cannot read {path}: it is damaged or truncated ({reason}).") from error


def open_file(path: Path, stack: ExitStack, variable: str | None = None) -> list[Stored] | str:
    """Return a file's named arrays, or else its text, unless a ``variable`` is wanted of it.

    The first bytes decide: suffixes mislead.
    """
    if not path.is_file():
        raise InputError("it is not a file." if path.exists() else "there is no such file.")
    with path.open("rb") as stream:
        head = stream.read(520)
    suffix = path.suffix.lower()
    if not head:
        raise InputError("the file is empty.")
    if _HDF5_SIGNATURE in (head[:8], head[512:]):
        import h5py

        from noma_opt.files.arrays.hdf5 import list_hdf5

        return list_hdf5(stack.enter_context(h5py.File(path, "r")), head.startswith(b"MATLAB"))
    if head[124:128] in (b"\x00\x01IM", b"\x01\x00MI"):
        return list_mat(stack.enter_context(path.open("rb")))
    if suffix in (".xlsx", ".xls", ".ods"):
        raise InputError("it is a workbook. Save the sheet as CSV.")
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return list_npz(stack.enter_context(zipfile.ZipFile(path)))
    if head.startswith(b"\x93NUMPY"):
        return list_npy("array", lambda: path.open("rb"))
    for start, message in _NOT_READ.items():
        if head.startswith(start):
            raise InputError(message)
    # Octave's save, and MATLAB's save -ascii, write text whatever the suffix.
    text_mat = suffix == ".mat" and re.match(rb"[\xef\xbb\xbf\0\xfe\xff]*[#%]|\s*-?\d\.", head)
    if suffix in _BINARY_SUFFIXES and not text_mat:
        hint = " Save it with -v7 or -v7.3." if suffix == ".mat" else ""
        raise InputError(f"it is damaged, or not a {suffix} file of a supported version.{hint}")
    text = read_text(path)
    if _JSON.match(text):
        raise InputError(f"it is JSON or a printed list, which is not read. {_WHAT_IS_READ}.")
    if re.match(r"\s*<(!doctype )?html", text, re.IGNORECASE):
        raise InputError("it is a web page, not the data. Download the raw file.")
    if is_octave(text):
        return list_octave(text)
    if variable is not None:
        raise InputError("it is text, which has no variables for --variable to pick.")
    return text
