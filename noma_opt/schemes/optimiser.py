"""Optimise every vector of a slot, whoever decodes what, by preconditioned L-BFGS."""

from collections import deque
from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import softmax

from noma_opt.schemes.decoding import Decoding
from noma_opt.schemes.scaled import UNSETTLED, Plan, ScaledDownlink, Streams
from noma_opt.support.arrays import ComplexArray, FloatArray, IntArray

_MEMORY = 8
_STEPS = 25  # between two updates of the multipliers and the preconditioner
_PRICED_STEPS = 8  # few, since the scheduler comes back to a slot with new weights
_PENALTY = 40.0  # on the logarithm of a rate, over that rate's scale
_GROWTH = 3.0  # of the penalty, in a round that misses the minimum rate
_MOST_PENALTY = 1e4
_SOFTNESS = 0.1  # of the minimum over the logarithms of the users' rates
_SETTLED = 1e-4  # a round that moves the value by less than this share of it is the last
_NEGLIGIBLE = 1e-3  # of the slot's highest weighted rate

Function = Callable[[FloatArray], tuple[float, FloatArray]]


def optimise_priced(
    channels: ComplexArray, slots: Sequence[Streams], residual: float, duals: FloatArray
) -> tuple[list[Streams], FloatArray]:
    """Raise each slot's ``Σ w r − price × power``, and return the slots and their users' rates.

    ``duals`` holds the weights and then the price. The slots have no common stream.
    """
    vectors = np.array([slot.vectors for slot in slots])
    shape, price = vectors.shape, float(duals[-1])
    weights = np.tile(np.append(duals[:-1], 0.0), (len(slots), 1))
    decoding = Decoding(channels, slots, residual)

    def function(point: FloatArray) -> tuple[float, FloatArray]:
        value = np.vdot(weights, decoding.rates(_complex(point, shape))) - price * (point @ point)
        return value, _real(decoding.gradient(weights)[0]) - 2.0 * price * point

    point = _real(vectors)
    function(point)
    decoding.update(moved=False)
    for _ in range(2):
        function(point)
        precondition = decoding.preconditioner(price)
        point = _climb(function, precondition, point, _PRICED_STEPS)
        decoding.update()
    # A user that is all but switched off would still have to decode those behind it.
    worth = weights * decoding.exact_rates()
    vectors = _complex(point, shape) * (worth > _NEGLIGIBLE * worth.max(axis=1)[:, None])[:, None]
    found = [slot._replace(vectors=v).pruned() for slot, v in zip(slots, vectors, strict=True)]
    if not vectors.any():
        return found, np.zeros((len(slots), channels.shape[1]))
    decoding = Decoding(channels, found, residual)
    decoding.rates(vectors)
    return found, decoding.exact_rates()[:, :-1]


def optimise(scaled: ScaledDownlink, start: Plan, rounds: int, rival: Plan | None = None) -> Plan:
    """Return the best point on the way from a plan of one slot, which need not be feasible.

    It gives up once it has all but stopped rising, under the value of a ``rival``.
    """
    search = _Lagrangian(scaled, start)
    goal = -np.inf if rival is None else scaled.value(rival.rates)
    for turn in range(rounds):
        before = search.value
        # Aiming a little above the minimum rates makes the iterates cross them early.
        if search.climb(margin=max(1e-2 * 0.4**turn, 3e-5)):
            return search.best()
        if turn and search.value + 5.0 * abs(search.value - before) < goal:
            break
    return search.best()._replace(note=UNSETTLED)


class _Lagrangian:
    """The augmented Lagrangian of one slot under the minimum rates.

    A point holds the vectors and then the logarithms of the common stream's split. The vectors'
    total power stands for the noise, so that the budget is spent whatever their scale.
    """

    def __init__(self, scaled: ScaledDownlink, start: Plan) -> None:
        self._scaled, self._start, (slot,) = scaled, start, start.slots
        self._shape = (1, *slot.vectors.shape)
        self._decoding = Decoding(scaled.channels[start.beams], [slot], scaled.residual)
        split = np.zeros(scaled.users) if slot.split is None else slot.split
        self._sharers = np.flatnonzero(split)
        self._point = np.append(_real(slot.vectors), np.log(split[self._sharers]))
        self._size = 2 * slot.vectors.size
        self._decoding.rates(slot.vectors[None], slot.powers.sum())
        self._decoding.update(moved=False)
        self._unit = float(self._decoding.exact_rates().sum()) / scaled.users + 1e-100
        self._penalty = _PENALTY * np.maximum(scaled.min_rate, min(self._unit, 1.0))
        self._multiplier, self._target = np.zeros(scaled.users), scaled.min_rate
        self._fairness = np.full(scaled.users, 1.0 / scaled.users)
        self._best, self.value = (-np.inf, self._point), np.inf

    def climb(self, margin: float) -> bool:
        """Take one round of steps and update the multipliers. Return whether it has settled."""
        self._target = self._scaled.min_rate * (1.0 + margin) + 1e-300
        self._function(self._point)
        apply, size = self._decoding.preconditioner(self._price), self._size
        stiffness = self._penalty if self._scaled.weights is not None else self._unit / _SOFTNESS
        curvature = (
            self._common * self._weights.mean() + stiffness * (self._common / self._rates) ** 2
        )
        curvature = curvature[self._sharers] + 1e-9 * self._unit

        def precondition(gradient: FloatArray) -> FloatArray:
            return np.append(apply(gradient[:size]), gradient[size:] / curvature)

        self._point = _climb(self._function, precondition, self._point, _STEPS)
        logits = self._point[size:]
        logits[:] = np.maximum(logits - logits.max(initial=-np.inf), -12.0)
        self._decoding.update()
        self._multiplier = self._pressure
        missed = self._rates < self._scaled.min_rate
        self._penalty = self._penalty * np.where(missed, _GROWTH, 1.0)
        self._penalty = np.minimum(self._penalty, _MOST_PENALTY * self._unit)
        self._fairness = np.maximum(self._blame, 1e-4 / len(self._blame))
        weights = self._scaled.weights
        value = float(self._exact.min() if weights is None else weights @ self._exact)
        steady = max(abs(value - self.value), abs(value - self._best[0])) <= _SETTLED * value
        self.value = value
        return steady

    def _split(self, point: FloatArray) -> FloatArray:
        split = np.zeros(self._scaled.users)
        if len(self._sharers):
            split[self._sharers] = softmax(point[self._size :])
        return split

    def _function(self, point: FloatArray) -> tuple[float, FloatArray]:
        scaled, flat, split = self._scaled, point[: self._size], self._split(point)
        streams = self._decoding.rates(_complex(flat, self._shape), float(flat @ flat))[0]
        exact = self._decoding.exact_rates()[0]
        self._exact = exact[:-1] + split * exact[-1]
        if (reached := scaled.value(self._exact)) > self._best[0]:
            self._best = reached, point.copy()
        self._common = split * streams[-1]
        self._rates = rates = np.maximum(streams[:-1] + self._common, 0.0) + 1e-12 * self._unit
        logs = np.log(rates)
        if scaled.weights is None:
            exponent = np.log(self._fairness) - logs / _SOFTNESS
            total, scale = np.logaddexp.reduce(exponent), self._unit * scaled.users
            self._blame = np.exp(exponent - total)
            value, weights = -scale * _SOFTNESS * total, scale * self._blame / rates
        else:
            value, weights, self._blame = scaled.weights @ rates, scaled.weights, self._fairness
        short = np.log(self._target) - logs
        self._pressure = np.maximum(self._multiplier + self._penalty * short, 0.0)
        value -= 0.5 * (self._pressure**2 / self._penalty).sum()
        self._weights = weights = weights + self._pressure / rates
        gradient, self._price = self._decoding.gradient(np.append(weights, weights @ split))
        by_split = (self._common * (weights - weights @ split))[self._sharers]
        return value, np.concatenate([_real(gradient) - 2.0 * self._price * flat, by_split])

    def best(self) -> Plan:
        """Return the best point so far, with the best split of its common stream."""
        point = self._best[1][: self._size]
        vectors = _complex(point / np.linalg.norm(point), self._shape)
        self._decoding.rates(vectors)
        streams = self._decoding.exact_rates()[0]
        rates, split = streams[:-1], None
        if len(self._sharers):
            split = _best_split(self._scaled, rates, streams[-1], self._sharers)
            rates = rates + split * streams[-1]
        slot = self._start.slots[0]._replace(vectors=vectors[0], split=split)
        return Plan(self._start.beams, [slot], rates)


def _best_split(
    scaled: ScaledDownlink, private: FloatArray, common: float, sharers: IntArray
) -> FloatArray:
    """Make up the minimum rates first. The rest goes to the highest weight, or the lowest rates."""
    given = np.maximum(scaled.min_rate - private, 0.0)[sharers]
    if (rest := common - given.sum()) > 0:
        if scaled.weights is None:
            base = private[sharers] + given
            level = ((rest + np.sort(base).cumsum()) / np.arange(1, len(base) + 1)).min()
            given += np.maximum(level - base, 0.0)
        else:
            given[scaled.weights[sharers].argmax()] += rest
    split = np.zeros(len(private))
    split[sharers] = given / (given.sum() or 1.0)
    return split


def _climb(
    function: Function,
    precondition: Callable[[FloatArray], FloatArray],
    point: FloatArray,
    steps: int,
) -> FloatArray:
    """Maximise by L-BFGS, and call ``function`` last at the point that is returned.

    SciPy's takes no preconditioner, without which nulls that are 20 dB deep make it crawl.
    """
    value, gradient = function(point)
    mapped, scale = precondition(gradient), 1.0
    history: deque[tuple[FloatArray, FloatArray, FloatArray, float]] = deque(maxlen=_MEMORY)
    for _ in range(steps):
        rest, direction, amounts = gradient.copy(), mapped.copy(), []
        for move, change, mapped_change, product in reversed(history):
            amounts.append(amount := float(move @ rest) / product)
            rest -= amount * change
            direction -= amount * mapped_change
        direction *= scale
        for (move, change, _, product), amount in zip(history, reversed(amounts), strict=True):
            direction += (amount - (change @ direction) / product) * move
        slope = gradient @ direction
        if not slope > 1e-10 * abs(value):
            break
        direction *= min(1.0, np.linalg.norm(point) / np.linalg.norm(direction) / 2)
        for _ in range(12):
            reached, new_gradient = function(point + direction)
            if reached >= value + 1e-4 * (gradient @ direction):
                break
            direction *= 0.3
        else:
            function(point)
            break
        new_mapped = precondition(new_gradient)
        change, mapped_change = gradient - new_gradient, mapped - new_mapped
        product, curvature = float(direction @ change), float(change @ mapped_change)
        if product > 0 and curvature > 0:
            history.append((direction, change, mapped_change, product))
            scale = product / curvature
        point, value, gradient, mapped = point + direction, reached, new_gradient, new_mapped
    return point


def _real(vectors: ComplexArray) -> FloatArray:
    return vectors.ravel().view(np.float64)


def _complex(point: FloatArray, shape: tuple[int, ...]) -> ComplexArray:
    return point.view(np.complex128).reshape(shape)
