"""The ``noma-opt`` command. Each subcommand imports what it needs only once it runs."""

import argparse
import atexit
import gc
import io
import os
import sys
import textwrap
from collections.abc import Sequence

from noma_opt import __version__
from noma_opt.commands import check, compare, export, report, reproduce, score, solve
from noma_opt.support.errors import InputError
from noma_opt.support.terminal import Terminal

# Between two collections. With Python's own 700, they take a fifth of the imports and of a score.
_GARBAGE_OBJECTS = 50_000


class _WholeFlags(argparse.HelpFormatter):
    """Never breaks a flag at one of its hyphens, so that an example can be copied."""

    def _split_lines(self, text: str, width: int) -> list[str]:
        return textwrap.wrap(" ".join(text.split()), width, break_on_hyphens=False)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a subcommand and return its exit code."""
    parser = argparse.ArgumentParser(
        prog="noma-opt", description="Compare power allocation solvers for beamspace MIMO-NOMA."
    )
    parser.add_argument("--version", action="version", version=f"noma_opt {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for module in (compare, solve, export, score, reproduce, report, check):
        name = module.__name__.rpartition(".")[2]
        command = commands.add_parser(
            name,
            help=module.__doc__,
            description=module.__doc__,
            formatter_class=_WholeFlags,
            add_help=module is not compare,
        )
        if module is compare:
            compare.add_help(command)
        command.set_defaults(run=module.run)
        module.add_arguments(command)
    atexit.register(gc.freeze)  # the last collection would walk Numba's and pandas' objects in vain
    gc.set_threshold(_GARBAGE_OBJECTS)
    return _run(parser.parse_args(argv))


def _run(arguments: argparse.Namespace) -> int:
    """Return 2 for bad input, 1 for trouble with the machine and 130 for Ctrl-C."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a legacy console has no ± or λ
    try:
        code: int = arguments.run(arguments)
        print(end="", flush=True)  # sys.stdout is None without a console
        return code
    except InputError as error:
        message = f"error: {error}"
        code = 2
    except BrokenPipeError:  # as in `noma-opt compare | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except OSError as error:
        place = f" ({error.filename})" if error.filename else ""
        message = f"error: {str(error.strerror or error).rstrip('.')}{place}."
        code = 1
    except MemoryError:
        message = "error: Out of memory."
        code = 1
    except KeyboardInterrupt:
        message = "Interrupted."
        code = 130
    if code != 2 and arguments.command in ("compare", "export", "reproduce") and arguments.out:
        message += " Saved rows are kept; the same command resumes."
    Terminal().say(message)
    return code
