"""Keep the folders of a user's machine out of what the user will share."""

import re
from collections.abc import Sequence

_ROOT = r"(?:[A-Za-z]:[\\/]|\\\\|/)"
# In a spec, a path starts the text or an option's value. It may hold spaces.
_IN_SPEC = re.compile(rf"(?:^|(?<=[=\"'])|(?<== )){_ROOT}[^:=\"'\n]*?(?=$|:|[\"']|,\s*\w+\s*=)")
# In a message, a space ends a path, unless that is in quotes or more folders follow at once.
_IN_MESSAGE = re.compile(
    rf"(?<=[\"']){_ROOT}[^\"'\n]+(?=[\"'])"
    rf"|(?<![^\s=(\[]){_ROOT}(?:[^\s\\/]+(?: [^\s\\/]+(?=[\\/](?!s/Hz)))?[\\/]+)+[^\s\\/]*"
)


def _tail(path: str, parts: int) -> str:
    named = [part for part in re.split(r"^[A-Za-z]:|[\\/]", path) if part]
    return "/".join(named[-parts:])


def without_folders(message: str) -> str:
    """Return a message with the name of each file in place of its absolute path."""
    return _IN_MESSAGE.sub(lambda path: _tail(path[0], 1), message)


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
