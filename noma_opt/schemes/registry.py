"""Find schemes by name."""

from typing import Any

from noma_opt.registry import SCHEMES
from noma_opt.schemes.scheme import Scheme


def list_schemes() -> list[str]:
    """Return the name of every registered scheme."""
    return SCHEMES.names()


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
    return SCHEMES.get(name, options)
