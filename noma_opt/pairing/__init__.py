"""From channels to a `Problem`, with a search over lens beams, targets and groups."""

from noma_opt.pairing.build import Pairing, build_pairing

__all__ = ["Pairing", "build_pairing"]
