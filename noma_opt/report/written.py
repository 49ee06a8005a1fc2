"""Write a report's files without losing one that its reader has changed.

The folder has a hidden list of the digests of what we wrote. A file with another digest is the
user's.
"""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from noma_opt.support.atomic import atomic_file, write_text
from noma_opt.support.terminal import Terminal

_LIST = ".written"
_LISTED = 5  # names in a message


class ReportFiles:
    """The files of one folder. Call `finish` once they are written."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._list = folder / _LIST
        self._ours: dict[str, set[str]] = {}  # by name, each content that we have given it
        text = self._list.read_text("utf-8", "replace") if self._list.exists() else ""
        for line in text.splitlines():
            digest, _, name = line.partition(" ")
            self._ours.setdefault(name, set()).add(digest)
        self._fresh: dict[str, str] = {}
        self._kept: list[str] = []

    @contextmanager
    def open(self, name: str, replace_unlisted: bool = False) -> Iterator[IO[bytes]]:
        """Yield a stream for a file, or for ``NAME.new.SUFFIX`` beside one that is the user's.

        With ``replace_unlisted``, a file that the list has never had is replaced.
        """
        is_claimed = replace_unlisted and name not in self._ours

        def choose(written: Path) -> Path:
            new = _digest(written)
            own = name
            while not is_claimed and not self._may_replace(own, new):
                own = _beside(own)
            self._kept += [name] * (own != name)
            self._fresh[own] = new
            with self._list.open("a", encoding="utf-8") as listed:  # first, in case we are killed
                listed.write(f"{new} {own}\n")
            return self._folder / own

        with atomic_file(self._folder / name, choose) as stream:
            yield stream

    def write(self, name: str, content: bytes | str, replace_unlisted: bool = False) -> None:
        """Write bytes or UTF-8 text, as `open` does."""
        with self.open(name, replace_unlisted) as stream:
            stream.write(content.encode() if isinstance(content, str) else content)

    @property
    def last(self) -> Path:
        """Where the last file went."""
        return self._folder / next(reversed(self._fresh))

    def finish(self, remove_stale: bool) -> None:
        """Say what was kept. With ``remove_stale``, delete our plots that are outdated."""
        listed = self._ours | {name: {digest} for name, digest in self._fresh.items()}
        for path in [*self._folder.glob("*.new.*"), *self._folder.glob("plots/*")] * remove_stale:
            name = path.relative_to(self._folder).as_posix()
            if name in self._ours and name not in self._fresh and self._may_replace(name, ""):
                path.unlink()
                del listed[name]
        lines = (f"{digest} {name}\n" for name in listed for digest in sorted(listed[name]))
        write_text(self._list, "".join(lines))
        if self._kept:
            more = f" and {len(self._kept) - _LISTED} more" * (len(self._kept) > _LISTED)
            Terminal().say(
                f"Kept {', '.join(self._kept[:_LISTED])}{more}, which you may have changed. A "
                "kept file has the old numbers. The new version lies beside each, as "
                f"{_beside(self._kept[0])} does. Delete a kept file to have it written again."
            )

    def _may_replace(self, name: str, new: str) -> bool:
        path = self._folder / name
        return not path.exists() or _digest(path) in {new, *self._ours.get(name, ())}


def _beside(name: str) -> str:
    stem, _, suffix = name.rpartition(".")
    return f"{stem}.new.{suffix}"


def _digest(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()
