"""Say when the kernels are being compiled, and put a second core to it."""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from threading import Thread

from noma_opt.study.plugins.entrants import Entrant
from noma_opt.study.plugins.sandbox import Sandbox
from noma_opt.support.compiled import announce_compilation
from noma_opt.support.errors import InputError


@contextmanager
def shared_compilation(entrants: list[Entrant], say: Callable[[str], None]) -> Iterator[None]:
    """If anything must be compiled, have a child fill the cache with the branch and bound.

    That is a third of the work, and `Runner.warm_up` reaches it last.
    """
    with closing(Sandbox(None)) as helper:

        def help_with(entrant: Entrant) -> None:
            with suppress(InputError):  # this process then compiles it too
                helper.load(entrant)

        def begin(note: str) -> None:
            say(note)
            for entrant in [entrant for entrant in entrants if entrant.certifies][:1]:
                Thread(target=help_with, args=(entrant,), daemon=True).start()

        with announce_compilation(begin):
            yield
