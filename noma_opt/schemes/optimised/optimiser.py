"""Optimise every vector of a slot, whoever decodes what."""

import numpy as np

from noma_opt.model.water import even_level
from noma_opt.schemes.optimised.climb import climb
from noma_opt.schemes.optimised.decoding import Decoding, find_rates, make_decoding, update
from noma_opt.schemes.optimised.lagrangian import Lagrangian
from noma_opt.schemes.optimised.scaled import UNSETTLED, Plan, ScaledDownlink, Streams
from noma_opt.support.arrays import ComplexArray, FloatArray, IntArray

_STEPS = 25  # in a round, after which the multipliers and the preconditioner are updated
_PRICED_STEPS = 8  # few, since the scheduler comes back to a slot with new weights
_PENALTY = 40.0  # on the logarithm of a rate, over that rate's scale
_GROWTH = 3.0  # of the penalty, in a round that misses the minimum rate
_MOST_PENALTY = 1e4
_SETTLED = 1e-4  # a round that moves the value by less than this share of it is the last
_NEGLIGIBLE = 1e-3  # of the slot's highest weighted rate
_LEAST_LOG_SPLIT = -12.0  # from which a share can still grow


def optimise_priced(
    scaled: ScaledDownlink, start: Streams, duals: FloatArray
) -> tuple[Streams, FloatArray]:
    """Raise ``Σ w r − price × power``, and return the slot and its users' rates.

    ``duals`` holds the weights and then the price. The slot has no common stream.
    """
    channels = scaled.channels[start.beams]
    decoding = _decoding(scaled, start, 1.0)
    point = _real(start.vectors).ravel()
    goal = _lagrangian(point, np.zeros(scaled.users), duals[:-1], price=float(duals[-1]))
    for _ in range(2):
        climb(goal, decoding, channels, point, _PRICED_STEPS)
        update(decoding, True)
    # A user that is all but switched off would still have to decode those behind it.
    worth = np.append(duals[:-1], 0.0) * decoding.exact
    vectors = _complex(point, start) * (worth > _NEGLIGIBLE * worth.max())
    slot = start._replace(vectors=vectors).pruned()
    return slot, slot_rates(scaled, slot)


def slot_rates(scaled: ScaledDownlink, slot: Streams) -> FloatArray:
    """Return the users' rates while a slot without a common stream lasts."""
    return _decoding(scaled, slot, 1.0).exact[:-1]


def optimise(
    scaled: ScaledDownlink, start: Streams, rounds: int, rival: float = -np.inf
) -> tuple[Plan, FloatArray]:
    """Return the best plan on the way from a slot, which need not be feasible.

    Return the users' weights too, with their multipliers in them. It gives up once it has all but
    stopped rising, under the value of a ``rival``.
    """
    if not start.vectors.any():
        return Plan([start._replace(split=None)], np.zeros(scaled.users)), np.ones(scaled.users)
    channels = scaled.channels[start.beams]
    decoding = _decoding(scaled, start, float(start.powers.sum()))
    split = np.zeros(scaled.users) if start.split is None else start.split
    sharers = np.flatnonzero(split)
    point = np.append(_real(start.vectors), np.log(split[sharers]))
    unit = float(decoding.exact.sum()) / scaled.users + 1e-100
    goal = _lagrangian(point, scaled.least_rate, scaled.weights, unit=unit, sharers=sharers)
    note = UNSETTLED
    value = np.inf
    for turn in range(rounds):
        # Aiming a little above the minimum rates makes the iterates cross them early.
        goal.target[:] = scaled.min_rate * (1.0 + max(1e-2 * 0.4**turn, 3e-5))
        climb(goal, decoding, channels, point, _STEPS)
        logarithms = point[len(point) - len(sharers) :]
        logarithms[:] = np.maximum(logarithms - logarithms.max(initial=-np.inf), _LEAST_LOG_SPLIT)
        update(decoding, True)
        _update_multipliers(goal, scaled.min_rate)
        before = value
        value = float(goal.exact.min() if goal.is_max_min else goal.weights @ goal.exact)
        if max(abs(value - before), abs(value - goal.best_value[0])) <= _SETTLED * value:
            note = ""
            break
        if value + 5.0 * abs(value - before) < rival:
            break
    return _best_plan(scaled, start, goal, decoding).noted(note), goal.slope[:-1]


def _decoding(scaled: ScaledDownlink, slot: Streams, noise: float) -> Decoding:
    decoding = make_decoding(scaled.channels[slot.beams], slot, scaled.residual)
    find_rates(decoding, _real(slot.vectors), noise)
    update(decoding, False)
    return decoding


def _lagrangian(
    point: FloatArray,
    floor: FloatArray,
    weights: FloatArray | None,
    price: float = 0.0,
    unit: float = 1.0,
    sharers: IntArray | None = None,
) -> Lagrangian:
    users = len(floor)
    return Lagrangian(
        weights=np.ones(users) if weights is None else weights,
        is_max_min=weights is None,
        price=price,
        unit=unit,
        sharers=np.empty(0, np.int64) if sharers is None else sharers,
        floor=floor,
        target=np.zeros(users),
        penalty=_PENALTY * np.maximum(floor, min(unit, 1.0)),
        multiplier=np.zeros(users),
        fairness=np.full(users, 1.0 / users),
        split=np.zeros(users),
        exact=np.zeros(users),
        smooth=np.zeros(users),
        pressure=np.zeros(users),
        blame=np.zeros(users),
        slope=np.zeros(users + 1),
        paid=np.zeros(1),
        best_value=np.full(1, -np.inf),
        best_point=point.copy(),
    )


def _update_multipliers(goal: Lagrangian, min_rate: FloatArray) -> None:
    goal.multiplier[:] = goal.pressure
    goal.penalty[goal.smooth < min_rate] *= _GROWTH
    goal.penalty[:] = np.minimum(goal.penalty, _MOST_PENALTY * goal.unit)
    goal.fairness[:] = np.maximum(goal.blame, 1e-4 / len(goal.blame))


def _best_plan(
    scaled: ScaledDownlink, start: Streams, goal: Lagrangian, decoding: Decoding
) -> Plan:
    """Return the best point so far, with the best split of its common stream."""
    vectors = _complex(goal.best_point, start)
    vectors /= np.linalg.norm(vectors)
    find_rates(decoding, _real(vectors), 1.0)
    rates = decoding.exact[:-1].copy()
    split = None
    if len(goal.sharers):
        split = _best_split(scaled, rates, decoding.exact[-1], goal.sharers)
        rates += split * decoding.exact[-1]
    return Plan([start._replace(vectors=vectors, split=split)], rates)


def _best_split(
    scaled: ScaledDownlink, private: FloatArray, common: float, sharers: IntArray
) -> FloatArray:
    """Make up the minimum rates first. The rest goes to the highest weight, or the lowest rates."""
    given = np.maximum(scaled.min_rate - private, 0.0)[sharers]
    rest = common - given.sum()
    if rest > 0:
        if scaled.weights is None:
            base = private[sharers] + given
            given += np.maximum(even_level(base, rest) - base, 0.0)
        else:
            given[scaled.weights[sharers].argmax()] += rest
    split = np.zeros(len(private))
    split[sharers] = given / (given.sum() or 1.0)
    return split


def _real(vectors: ComplexArray) -> FloatArray:
    return np.ascontiguousarray(np.vstack([vectors.real, vectors.imag]))


def _complex(point: FloatArray, like: Streams) -> ComplexArray:
    real, imag = point[: 2 * like.vectors.size].reshape(2, *like.vectors.shape)
    return real + 1j * imag
