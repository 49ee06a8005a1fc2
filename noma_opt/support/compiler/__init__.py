"""What stands behind the decorators of `noma_opt.support.compiled`.

A *route* turns a kernel into machine code, as bytes, and loads those. The quick one uses Numba's
private names. Where their meaning has changed it could crash, so it needs a tested release.
"""

import os
from importlib import import_module

import numba

TESTED_NUMBA = ("0.62.1", "0.68.1")
_is_private = numba.__version__ in TESTED_NUMBA and os.environ.get("NOMA_OPT_PUBLIC_NUMBA") != "1"
route = import_module(".internals" if _is_private else ".public", __name__)
