"""``python -m noma_opt`` is ``noma-opt``."""

import sys

from noma_opt.commands import main

if __name__ == "__main__":
    sys.exit(main())
