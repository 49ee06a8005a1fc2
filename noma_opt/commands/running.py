"""Turn a command's errors into messages and exit codes."""

import argparse
import io
import os
import sys

from noma_opt.support.errors import InputError
from noma_opt.support.terminal import Terminal


def run_command(arguments: argparse.Namespace) -> int:
    """Return 2 for bad input, 1 for trouble with the machine and 130 for Ctrl-C."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a legacy console has no ± or λ
    try:
        code: int = arguments.run(arguments)
        print(end="", flush=True)  # sys.stdout is None without a console
        return code
    except InputError as error:
        message, code = f"error: {error}", 2
    except BrokenPipeError:  # as in `noma-opt compare | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except OSError as error:
        place = f" ({error.filename})" if error.filename else ""
        message, code = f"error: {str(error.strerror or error).rstrip('.')}{place}.", 1
    except MemoryError:
        message, code = "error: Out of memory.", 1
    except KeyboardInterrupt:
        message, code = "Interrupted.", 130
    if code != 2 and arguments.command in ("compare", "export", "reproduce") and arguments.out:
        message += " Saved rows are kept; the same command resumes."
    Terminal().say(message)
    return code
