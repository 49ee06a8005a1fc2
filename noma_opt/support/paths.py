"""Keep the folders of a user's machine out of what the user will share."""

import os
import re
from collections.abc import Sequence

_ROOT = r"(?:[A-Za-z]:[\\/]|\\\\|/)"
# In a spec, a path starts the text or an option's value. It may hold spaces.
_IN_SPEC = re.compile(rf"(?:^|(?<=[=\"'])|(?<== )){_ROOT}[^:=\"'\n]*?(?=$|:|[\"']|,\s*\w+\s*=)")
_START = r"(?<![^\s=:,(\[\"'])"
_QUOTED = re.compile(rf"(?<=[\"']){_ROOT}[^\"'\n]+(?=[\"'])")
_TO_END_OF_LINE = re.compile(rf"{_START}{_ROOT}\S.*")
_FOLDERS = re.compile(r"(?:[^\s\\/]+[\\/]+)*")


def _tail(path: str, parts: int) -> str:
    named = [part for part in re.split(r"^[A-Za-z]:|[\\/]", path) if part]
    return "/".join(named[-parts:])


def without_folders(message: str) -> str:
    """Return a message with the name of each file in place of its absolute path."""
    return _TO_END_OF_LINE.sub(_from_file, _QUOTED.sub(lambda path: _tail(path[0], 1), message))


def _from_file(match: re.Match[str]) -> str:
    """Cut the folders from text that starts with a path. Only those that exist may hold spaces."""
    text = match[0]
    ends = [mark.end() for mark in re.finditer(r"[\\/]+", text)]
    is_local = ends[0] != 2  # two slashes start the name of another machine
    existing = (end for end in reversed(ends) if is_local and os.path.isdir(text[:end]))
    known = max(ends[0], next(existing, 0))
    folders = _FOLDERS.match(text, known)
    assert folders is not None
    is_path = folders.end() > ends[0] and not text.startswith("//")  # unlike a lone slash, or a URL
    start = folders.end() if is_path else ends[0]
    return text[:start] * (not is_path) + _TO_END_OF_LINE.sub(_from_file, text[start:])


def short_spec(spec: str, others: Sequence[str] = ()) -> str:
    """Return a spec such as ``FILE.py:CLASS:key=FILE`` with only the ends of absolute paths.

    Each keeps as many folders as tell it from the paths in the ``others``.
    """
    paths = {path for other in others for path in _IN_SPEC.findall(other)}

    def shortest(match: re.Match[str]) -> str:
        path = match[0]
        for parts in range(1, len(path)):
            if all(_tail(other, parts) != _tail(path, parts) for other in paths - {path}):
                return _tail(path, parts)
        return _tail(path, 1)

    return _IN_SPEC.sub(shortest, spec)


def short_specs(specs: Sequence[str]) -> list[str]:
    """Return each `short_spec`, with the folders that keep two from being alike."""
    alike: dict[str, list[str]] = {}
    for spec in specs:
        alike.setdefault(short_spec(spec), []).append(spec)
    return [short_spec(spec, alike[short_spec(spec)]) for spec in specs]
