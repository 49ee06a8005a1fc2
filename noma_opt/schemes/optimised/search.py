"""One search over analog beams, for every optimised scheme.

A *design* is a scheme's answer on some beams. A *move* adds a beam, solves again, and then removes
the beam that has become cheapest; or it varies the answer on the same beams. Each scheme solves
with its own method, so each move is judged by that scheme's own objective. A worse design is
sometimes accepted, as in simulated annealing.
"""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Self, TypeVar

import numpy as np

from noma_opt.schemes.optimised.beams import Usage, beam_effects
from noma_opt.schemes.optimised.scaled import ScaledDownlink
from noma_opt.support.arrays import FloatArray, IntArray

_REMOVALS = 3  # that are tried after each addition
_STARTS = 3
_COOLING = 0.7  # the share of its heat that the search has lost at the end
_SMALL_GAIN = 1e-4  # of the value; a move that changes less is no move
# How far an order strays from the ranking, in ranks.
_ADDITION_SPREAD = 4.0
_REMOVAL_SPREAD = 1.0


class Design(ABC):
    """A scheme's answer on some analog beams."""

    scaled: ScaledDownlink
    beams: IntArray
    value: float  # as `ScaledDownlink.value` gives it: negative if the minimum rates are missed

    @abstractmethod
    def usage(self) -> Usage:
        """Describe the answer as linear slots, by which the beams are ranked."""

    @abstractmethod
    def toggled(self, beam: int, rng: np.random.Generator) -> Self:
        """Solve again from this answer, with this beam added or removed."""

    def variations(self, rng: np.random.Generator) -> Iterator[Self]:
        """Yield other answers on the same beams, the likeliest first."""
        return iter(())

    def beams_toggled(self, beam: int) -> IntArray:
        """Return the beams, with this one added or removed."""
        kept = self.beams[self.beams != beam]
        return kept if len(kept) < len(self.beams) else np.append(kept, beam)


AnyDesign = TypeVar("AnyDesign", bound=Design)


def search(
    start: AnyDesign, moves: float, rng: np.random.Generator, heat: float = 0.0
) -> AnyDesign:
    """Return the best design that this many moves find.

    At first, a move that loses the share ``heat`` of the value is accepted with the probability
    1/e. A design from which every move has failed is left for a good neighbour. Without heat,
    the search ends there.
    """
    best = current = start
    trials = _trials(current, rng)
    refused: list[AnyDesign] = []
    for move in range(math.ceil(moves)):
        trial = next(trials, None)
        is_stuck = trial is None
        if trial is None:
            if not heat or not refused:
                break
            values = np.array([design.value for design in refused])
            trial = refused[roughly_best_first(values, _ADDITION_SPREAD, rng)[0]]
        size = current.value if current.value >= 0 else 1.0 + current.value
        allowed_loss = size * heat * (1.0 - _COOLING * move / moves) * rng.exponential()
        gain = trial.value - current.value
        if abs(gain) <= _SMALL_GAIN * size and not is_stuck:
            continue
        if gain < -allowed_loss and not is_stuck:
            refused.append(trial)
            continue
        current = trial
        trials = _trials(current, rng)
        refused = []
        if current.value > best.value + _SMALL_GAIN * size:
            best = current
    return best


def search_from(
    starts: list[AnyDesign], moves: float, rng: np.random.Generator, heat: float
) -> AnyDesign:
    """Give half of the moves to the best few starts, and the rest to the best of their results."""
    ranked = sorted(starts, key=lambda design: -design.value)
    distinct = {frozenset(design.beams.tolist()): design for design in reversed(ranked)}
    first = sorted(distinct.values(), key=lambda design: -design.value)[:_STARTS]
    found = [search(start, moves / 2 / len(first), rng, heat) for start in first]
    return search(max(found, key=lambda design: design.value), moves / 2, rng, heat)


def _trials(design: AnyDesign, rng: np.random.Generator) -> Iterator[AnyDesign]:
    """Yield a variation and a swap in turn, for as long as there are any."""
    pairs = itertools.zip_longest(design.variations(rng), _swaps(design, rng))
    return (trial for pair in pairs for trial in pair if trial is not None)


def _swaps(design: AnyDesign, rng: np.random.Generator) -> Iterator[AnyDesign]:
    scaled = design.scaled
    is_unused = np.ones(len(scaled.channels), bool)
    is_unused[design.beams] = False
    unused = scaled.candidates[is_unused[scaled.candidates]]
    if not len(unused):
        return
    gains = beam_effects(scaled.channels, design.beams, unused, design.usage(), adding=True)
    for new in unused[roughly_best_first(gains, _ADDITION_SPREAD, rng)]:
        grown = design.toggled(new, rng)
        left = beam_effects(scaled.channels, grown.beams, design.beams, grown.usage(), adding=False)
        for old in design.beams[roughly_best_first(left, _REMOVAL_SPREAD, rng)[:_REMOVALS]]:
            yield grown.toggled(old, rng)


def roughly_best_first(scores: FloatArray, spread: float, rng: np.random.Generator) -> IntArray:
    """Return an order in which each next item's rank among the rest is drawn geometrically."""
    # Rounding keeps round-off from deciding between equal scores.
    ranked = np.argsort(-scores.astype(np.float32), kind="stable")
    return ranked[np.argsort(np.arange(len(ranked)) - rng.gumbel(0.0, spread, len(ranked)))]


def drawn(odds: FloatArray, rng: np.random.Generator) -> int:
    """Return an index, with a probability in proportion to its odds."""
    return int((odds / rng.exponential(size=len(odds))).argmax())
