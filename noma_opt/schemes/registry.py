"""Find the built-in schemes by name."""

import pkgutil
from typing import Any

from noma_opt.registry import construct
from noma_opt.schemes.scheme import Scheme
from noma_opt.support.choices import SCHEMES
from noma_opt.support.errors import check_choice


def list_schemes() -> list[str]:
    """Return the name of every built-in scheme."""
    return sorted(SCHEMES)


def get_scheme(name: str, **options: Any) -> Scheme:
    """Return a new scheme.

    Parameters
    ----------
    name : str
        One of `list_schemes`.
    **options
        The scheme's own options, such as ``effort`` for ``sdma``.

    Returns
    -------
    Scheme
    """
    target = SCHEMES[check_choice("scheme", name, list_schemes())]
    factory = pkgutil.resolve_name(f"{__package__}.{target}")
    return construct(name, factory, options, "Scheme")
