"""Find the built-in schemes by name."""

import inspect
import pkgutil
from typing import Any

from noma_opt.schemes.scheme import Scheme
from noma_opt.support.errors import InputError, check_choice

# Each is a class in this folder, and is imported when it is first asked for.
_BUILT_IN = {
    "noma": "noma:Noma",
    "noma-search": "noma:NomaSearch",
    "oma": "rivals.orthogonal:Oma",
    "oma-search": "rivals.orthogonal:OmaSearch",
    "mimo-oma": "rivals.orthogonal:MimoOma",
    "beamspace-mimo": "rivals.linear:BeamspaceMimo",
    "beamspace-mimo-mmse": "rivals.linear:BeamspaceMimoMmse",
    "fully-digital": "rivals.linear:FullyDigital",
    "scheduled": "scheduled:Scheduled",
    "noma-scheduled": "scheduled:NomaScheduled",
    "sdma": "sdma:Sdma",
    "noma-joint": "joint:NomaJoint",
    "rsma": "joint:Rsma",
}


def list_schemes() -> list[str]:
    """Return the name of every built-in scheme."""
    return sorted(_BUILT_IN)


def get_scheme(name: str, **options: Any) -> Scheme:
    """Return a new scheme, as in ``get_scheme("noma-search")``."""
    target = _BUILT_IN[check_choice("scheme", name, list_schemes())]
    factory = pkgutil.resolve_name(f"{__package__}.{target}")
    signature = inspect.signature(factory)
    try:
        signature.bind(**options)
    except TypeError as error:
        known = ", ".join(signature.parameters) or "none"
        raise InputError(f"Scheme {name}: {error}. Its options: {known}.") from None
    return factory(**options)
