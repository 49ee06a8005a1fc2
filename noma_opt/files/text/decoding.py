"""Turn a text file's bytes into text, however it was saved."""

from pathlib import Path

from charset_normalizer import from_bytes

from noma_opt.support.errors import InputError
from noma_opt.support.limits import MAX_TEXT_BYTES

# What editors and spreadsheets leave in text: marks of encoding, other line ends, and
# typographic spaces and minus signs.
_PLAINER = {"\ufeff": "", "\r\r\n": "\n", "\r\n": "\n", "\r": "\n"}
_PLAINER |= {"\xa0": " ", "\u2212": "-"}


def read_text(path: Path) -> str:
    """Return a file's text, with ``\\n`` line ends."""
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
    # A table of numbers has more punctuation than the default threshold allows in text.
    matches = from_bytes(data, threshold=1.0)
    decoded = min(matches, key=lambda match: match.encoding != "utf_8", default=None)
    if decoded is None or "\0" in (text := str(decoded)):
        raise InputError("it is neither text nor a .mat, .npy, .npz or .h5 file.")
    for old, new in _PLAINER.items():
        if old[0] in text:  # far quicker than a search for several characters
            text = text.replace(old, new)
    return text.rstrip("\x1a")  # DOS's end-of-file mark
