"""Find the built-in schemes by name."""

import inspect
import pkgutil
from typing import Any

from noma_opt.schemes.scheme import Scheme
from noma_opt.support.choices import SCHEMES
from noma_opt.support.errors import InputError, check_choice


def list_schemes() -> list[str]:
    """Return the name of every built-in scheme."""
    return sorted(SCHEMES)


def get_scheme(name: str, **options: Any) -> Scheme:
    """Return a new scheme, as in ``get_scheme("noma-search")``."""
    target = SCHEMES[check_choice("scheme", name, list_schemes())]
    factory = pkgutil.resolve_name(f"{__package__}.{target}")
    signature = inspect.signature(factory)
    try:
        signature.bind(**options)
    except TypeError as error:
        known = ", ".join(signature.parameters) or "none"
        raise InputError(f"Scheme {name}: {error}. Its options: {known}.") from None
    return factory(**options)
