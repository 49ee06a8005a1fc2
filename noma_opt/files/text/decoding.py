"""Turn a text file's bytes into text, however it was saved."""

import codecs
from pathlib import Path
from typing import NamedTuple

from noma_opt.support.errors import InputError
from noma_opt.support.limits import MAX_TEXT_BYTES

# UTF-32's mark starts with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class Decoded(NamedTuple):
    """Text with ``\\n`` line ends, and the encoding that it came in."""

    text: str
    encoding: str


def read_text(path: Path) -> Decoded:
    """Decode UTF-8, UTF-16 or UTF-32, with or without a mark, or else a legacy code page."""
    try:
        if not path.is_file():
            raise InputError("it is not a file." if path.exists() else "there is no such file.")
        size = path.stat().st_size
        if size > MAX_TEXT_BYTES:
            raise InputError(
                f"it has {size / 2**20:,.0f} MiB, past the limit of {MAX_TEXT_BYTES // 2**20} MiB "
                "for text."
            )
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{error.strerror}.") from None
    encoding = _encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise InputError(f"it is truncated or damaged {encoding.upper()} text.") from None
        # Code pages agree on ASCII, and nothing else in these files carries a number.
        encoding = "a legacy code page"
        text = data.decode("cp1252", errors="replace")
    text = text.rstrip("\x1a")  # DOS's end-of-file mark
    if "\0" in text:
        raise InputError("it is neither text nor a .mat, .npy, .npz or .h5 file.")
    for old, new in (("\ufeff", ""), ("\r\r\n", "\n"), ("\r\n", "\n"), ("\r", "\n"), ("\xa0", " ")):
        text = text.replace(old, new)
    return Decoded(text, encoding)


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 of mostly ASCII has a zero in every other byte.
    even = data[0:2000:2]
    odd = data[1:2000:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 > odd.count(0):
        return "utf-16-be"
    return "utf-8"
