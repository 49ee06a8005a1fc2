"""The streams' rates as smooth functions of their vectors, for any choice of who decodes what."""

from collections.abc import Callable, Sequence

import numpy as np

from noma_opt.schemes.scaled import Streams
from noma_opt.support.arrays import ComplexArray, FloatArray

_SOFTNESS = 0.01  # of the minimum over a stream's decoders: in nats, or as a share of a lower rate
_LEAST_MULTIPLIER = 1e-4


class Decoding:
    """Who decodes which stream in some slots. Vectors are slots by analog beams by streams.

    A stream's rate is the lowest among its decoders. That minimum is smoothed by the exponential
    method of multipliers, which becomes exact as `update` is repeated. Each method uses the point
    of the last call to `rates`.
    """

    def __init__(self, channels: ComplexArray, slots: Sequence[Streams], residual: float) -> None:
        users = channels.shape[1]
        self._channels, self._rows = channels, np.ascontiguousarray(channels.conj().T)
        # heard[t, j, i] is the share of stream i that is heard while stream j is decoded.
        self._heard = np.tile(1.0 - np.eye(users + 1), (len(slots), 1, 1))
        self._heard[:, :-1, -1] = residual
        decodes = np.tile(np.eye(users + 1, users, dtype=bool), (len(slots), 1, 1))
        for heard, decoders, slot in zip(self._heard, decodes, slots, strict=True):
            for group in slot.groups:
                for place, user in enumerate(group):
                    heard[user, list(group[place + 1 :])] = residual
                    decoders[user, list(group[:place])] = True
            live = slot.powers > 0
            decoders[-1] = True
            decoders &= live[:, None] & (live[:-1] | (slot.split is not None and slot.split > 0))
        t, stream, decoder = np.nonzero(decodes)
        self._pairs = (t * users + decoder) * (users + 1) + stream
        self._live, self._first, self._stream = np.unique(
            t * (users + 1) + stream, return_index=True, return_inverse=True
        )
        self._log_multiplier = -np.log(np.bincount(self._stream))[self._stream]
        self._softness = np.full(len(self._live), _SOFTNESS)

    def rates(self, vectors: ComplexArray, noise: float = 1.0) -> FloatArray:
        """Return the smoothed rates, slots by streams."""
        self._vectors, self._response = vectors, self._rows @ vectors
        self._received = self._response.real**2 + self._response.imag**2
        self._level = (self._received @ self._heard.mT).take(self._pairs) + noise
        self._signal = self._received.take(self._pairs)
        self._rates = np.log1p(self._signal / self._level)
        exponent = self._log_multiplier - self._rates / self._softness[self._stream]
        total = np.logaddexp.reduceat(exponent, self._first)
        self._blame = np.exp(exponent - total[self._stream])
        return self._by_stream(-self._softness * total)

    def exact_rates(self) -> FloatArray:
        """Return the rates that every decoder reaches."""
        return self._by_stream(np.minimum.reduceat(self._rates, self._first))

    def _by_stream(self, values: FloatArray) -> FloatArray:
        spread = np.zeros(self._heard.shape[:2])
        spread.put(self._live, values)
        return spread

    def gradient(self, weights: FloatArray) -> tuple[ComplexArray, float]:
        """Return the gradient of a weighted sum of the rates, and its loss for a unit of noise."""
        gain = weights.take(self._live)[self._stream] * self._blame / (self._level + self._signal)
        loss = gain * self._signal / self._level
        self._slope = np.zeros_like(self._received)
        self._slope.put(self._pairs, -loss)
        self._slope = self._slope @ self._heard
        self._slope.reshape(-1)[self._pairs] += gain
        return self._channels @ (2.0 * self._slope * self._response), float(loss.sum())

    def preconditioner(self, price: float) -> Callable[[FloatArray], FloatArray]:
        """Return about the inverse curvature, at the last `gradient` and this price of power.

        Stream j's is near ``price I + Σ |slope[k, j]| h_k h_kᴴ``. One matrix with each user's
        largest slope serves a whole slot, and is corrected by rank one for each user and for the
        stream's own direction. It acts on real and imaginary parts in turn.
        """
        slope, vectors = np.abs(self._slope), self._vectors
        largest = slope.max(axis=2, keepdims=True)
        curvature = self._channels @ (largest * self._rows)
        load = price + 1e-100 + 1e-13 * np.trace(curvature, axis1=1, axis2=2).real[:, None, None]
        inverse = np.linalg.inv(curvature + load * np.eye(len(self._channels)))
        mapped = inverse @ self._channels
        overlap = np.einsum("km,tmk->tk", self._rows, mapped).real[..., None]
        relief = (largest - slope) / np.maximum(1.0 - (largest - slope) * overlap, 1e-9)
        own = price * (np.abs(vectors) ** 2).sum(axis=1) + (slope * self._received).sum(axis=1)
        radial = vectors.conj() / np.maximum(own, 1e-200)[:, None]

        def apply(parts: FloatArray) -> FloatArray:
            gradient = parts.view(np.complex128).reshape(vectors.shape)
            step = inverse @ gradient
            step += mapped @ (relief * (self._rows @ step))
            step += vectors * np.einsum("tms,tms->ts", radial, gradient).real[:, None]
            return 0.25 * step.ravel().view(np.float64)

        return apply

    def update(self, moved: bool = True) -> None:
        """Fit the smoothing to the present rates and, after a climb, update the multipliers."""
        lowest = np.minimum.reduceat(self._rates, self._first)
        self._softness = _SOFTNESS * lowest.clip(0.1 * min(lowest.max(), 1.0) + 1e-100, 1.0)
        if moved:
            blame = np.maximum(self._blame, _LEAST_MULTIPLIER)
            self._log_multiplier = np.log(blame / np.add.reduceat(blame, self._first)[self._stream])
