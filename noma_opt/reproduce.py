"""``python -m noma_opt.reproduce`` is ``noma-opt reproduce``."""

import sys

from noma_opt.commands import main

if __name__ == "__main__":
    sys.exit(main(["reproduce", *sys.argv[1:]]))
