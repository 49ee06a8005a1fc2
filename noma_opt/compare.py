"""``python -m noma_opt.compare`` is ``noma-opt compare``."""

import sys

from noma_opt.commands import main

if __name__ == "__main__":
    sys.exit(main(["compare", *sys.argv[1:]]))
