"""A user's channel model and precoders: what they are given, and what they must return."""

from collections.abc import Callable, Mapping
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from noma_opt.radio.channel import PRECODER_STREAM, channel_matrix, draw_generator
from noma_opt.radio.link import Link
from noma_opt.radio.planar import check_planar
from noma_opt.study.options import is_function
from noma_opt.study.settings import Settings
from noma_opt.study.sources.grid import sweep
from noma_opt.study.sources.source import CODE_OF, DATA_IN, Identity, Point
from noma_opt.support.arrays import ComplexArray
from noma_opt.support.choices import CHANNEL_MODELS, PRECODERS
from noma_opt.support.errors import InputError

_REPEATS = 3
_SAME = 1e-5  # of the largest entry; single precision on several threads differs by less
# A function gets each of these that it names. The first ones may have any name.
_MODEL_ARGUMENTS = ("antennas", "users", "rng"), ("paths", "planar", "draw")
_PRECODER_ARGUMENTS = (
    ("channels",),
    (
        "rf_chains",
        "noise",
        "budget",
        "min_rate",
        "planar",
        "front_end",
        "phase_bits",
        "rng",
        "draw",
    ),
)


class OwnFunction(Protocol):
    """A user's function, wherever it runs."""

    label: str
    digest: str  # changes when its code, its options or the user's modules that it imports do
    parameters: dict[str, bool]  # whether each one needs a value
    reads: dict[str, str]  # the digest of each file that it has read so far

    def load(self) -> None:
        """Get ready, so that the first call takes no longer than the others."""

    def call(self, arguments: dict[str, Any], seed: tuple[int, ...]) -> Any:
        """Return its answer, with the global generators seeded; or raise `InputError`."""

    def close(self) -> None:
        """End its process, until it is next called."""


Loader = Callable[[Any, Settings], OwnFunction]  # takes a spec or a callable


class _Bound:
    """A function, and which of our arguments each of its parameters gets."""

    def __init__(
        self, function: OwnFunction, noun: str, arguments: tuple[tuple[str, ...], tuple[str, ...]]
    ) -> None:
        self.function = function
        self.title = f"The {noun} {function.label}"
        leading, further = arguments
        self.given: dict[str, str] = {}
        for place, (name, is_needed) in enumerate(function.parameters.items()):
            if name in (*leading, *further):
                self.given[name] = name
            elif is_needed and place < len(leading) and leading[place] not in function.parameters:
                self.given[name] = leading[place]
            elif is_needed:
                raise InputError(
                    f"{self.title} needs a value for {name}. Give that a default. A {noun} may "
                    f"ask for {', '.join([*leading, *further])}."
                )

    def call(self, values: Mapping[str, Any], seed: tuple[int, ...]) -> Any:
        arguments = {
            name: values[ours]
            for name, ours in self.given.items()
            if values[ours] is not None or self.function.parameters[name]  # else its own default
        }
        try:
            return self.function.call(arguments, seed)
        except InputError as error:
            raise InputError(f"{self.title} failed in draw {values['draw']}. {error}") from None

    def require_repeating(self, result: Callable[[], NDArray[Any]], settings: Settings) -> None:
        """Refuse a function whose ``result`` changes when it is asked for the same draw again."""
        first = result()
        size = np.abs(first).max()
        if settings.out or settings.jobs > 1 or settings.scheduler:
            self.function.close()  # other processes will run it too
        for _ in range(_REPEATS):
            again = result()
            if again.shape != first.shape or np.abs(again - first).max() > _SAME * size:
                raise InputError(
                    f"{self.title} gives another answer when it is asked for the same draw again, "
                    "so the methods would not be compared on the same problems. Take its random "
                    "numbers from a parameter called rng. To pick stored data, use a parameter "
                    "called draw."
                )


class OwnCode:
    """The user's functions in a study's settings; often there are none."""

    def __init__(self, settings: Settings, load: Loader | None) -> None:
        self._seed = settings.seed
        self.model: _Bound | None = None
        self.precoders: dict[str, _Bound] = {}
        if is_function(settings.channel_model):
            assert load is not None
            function = load(settings.channel_model, settings)
            _check_label(function, CHANNEL_MODELS)
            self.model = _Bound(function, "channel model", _MODEL_ARGUMENTS)
        given = settings.swept.get("precoder", [])
        listed = list(given) if isinstance(given, list | tuple) else [given]
        for spec in filter(is_function, listed):
            assert load is not None
            function = load(spec, settings)
            _check_label(function, [*PRECODERS, *self.precoders])
            self.precoders[function.label] = _Bound(function, "precoder", _PRECODER_ARGUMENTS)
        self._named = [name for name in listed if not is_function(name)]

    @property
    def functions(self) -> list[OwnFunction]:
        """The model, if there is one, and the precoders."""
        return [bound.function for bound in (self.model, *self.precoders.values()) if bound]

    def precoder_values(self) -> list[str]:
        """Return the values of the variable ``precoder``: ours that are named, and the user's."""
        return sorted([*(sweep("precoder", self._named) if self._named else ()), *self.precoders])

    def identity(self) -> Identity:
        """Return the digest of each function, and of the files that they have read."""
        digests: Identity = {}
        for function in self.functions:  # the model and a precoder may have one name
            name = CODE_OF + function.label
            digests[name] = digests.get(name, "") + function.digest
            digests |= {DATA_IN + file: digest for file, digest in function.reads.items()}
        return digests

    def channels(self, point: Point, draw: int) -> ComplexArray:
        """Return the model's antennas-by-users matrix."""
        assert self.model is not None
        values = _values(point, draw) | {"rng": draw_generator(self._seed, draw)}
        answer = self.model.call(values, (self._seed, draw))
        wanted = point["antennas"], point["users"]
        try:
            matrix = _numbers(answer)
            if matrix.shape != wanted:
                raise InputError(f"its shape is {matrix.shape}, not {wanted}: antennas by users.")
            return channel_matrix(matrix)
        except InputError as error:
            raise _malformed(self.model, answer, draw, error) from None

    def needs_paths(self) -> bool:
        """Return whether the model takes a number of paths, and has no default of its own."""
        return self.model is not None and self.model.function.parameters.get("paths", False)

    def link(
        self, point: Point, draw: int, channels: ComplexArray, build: Callable[[Any, Any], Link]
    ) -> Link:
        """Return what ``build`` makes of the precoder's weights and its grouping."""
        precoder = self.precoders[point["precoder"]]
        rng = draw_generator(self._seed, draw, PRECODER_STREAM)
        values = _values(point, draw) | {"channels": channels, "rng": rng}
        answer = precoder.call(values, (self._seed, draw, PRECODER_STREAM))
        is_pair = isinstance(answer, tuple) and len(answer) == 2
        weights, grouping = answer if is_pair else (answer, "strongest-beam")
        try:
            return build(_numbers(weights), grouping)
        except InputError as error:
            raise _malformed(precoder, weights, draw, error) from None


def _values(point: Point, draw: int) -> dict[str, Any]:
    return {**point, "planar": check_planar(point["planar"]), "draw": draw}


def _check_label(function: OwnFunction, taken: Any) -> None:
    if function.label in taken:
        raise InputError(f"The name {function.label} is in use already; rename your function.")


def _numbers(answer: Any) -> ComplexArray:
    if not isinstance(answer, np.ndarray):
        raise InputError("it must return a NumPy array of numbers.")
    return answer


def _malformed(bound: _Bound, answer: Any, draw: int, error: InputError) -> InputError:
    """``answer`` is an array, a tuple, or else the words that describe it."""
    what = f"a tuple of {len(answer)}" if isinstance(answer, tuple) else answer
    if isinstance(answer, np.ndarray):
        what = f"an array of shape {answer.shape}"
    return InputError(f"{bound.title} returned {what} in draw {draw}, but {error}")
