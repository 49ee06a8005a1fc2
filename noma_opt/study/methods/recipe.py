"""How any process can build a method or a function: by its name, from a file, or from a pickle."""

import ast
import functools
import hashlib
import importlib
import pickle
import re
import sys
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import cloudpickle

from noma_opt.registry import construct
from noma_opt.study.methods.fingerprint import inspect_instance, is_installed
from noma_opt.study.methods.modules import USER_MODULE, Imports, text_digest
from noma_opt.study.tracks import TRACKS
from noma_opt.study.tracks.track import Kind
from noma_opt.support.errors import InputError, check_choice
from noma_opt.support.paths import short_spec

# A user's channel model or precoder does not race, but is loaded and digested like a method.
FUNCTION = Kind("function", "a function", "function", "__call__")
_FILE_SPEC = re.compile(r"(?P<file>.+?\.py)(?::(?P<name>\w+)(?::(?P<options>.*))?)?", re.I | re.S)
# The source travels with the recipe, so that a cluster needs no shared folder. It is imported from
# a module like this, which a process that the method spawns can then import too.
_MODULE = "__file__ = {file!a}\nexec(compile({source!a}, __file__, 'exec'))\n"
_WORDS = {"true": True, "false": False, "none": None}


class WrongKindError(InputError):
    """A method of one kind was given as one of another."""

    @classmethod
    def of(cls, name: str, kind: Kind) -> "WrongKindError":
        """Return the error for a method that is really of this kind."""
        return cls(f"{name} is {kind.phrase}, so it goes with --{kind.setting}.")


@dataclass(frozen=True, eq=False)
class Recipe:
    """With neither a file nor a payload, ``name`` is a registered one."""

    kind: Kind
    name: str
    origin: str  # changes when its code does
    options: dict[str, Any] = field(default_factory=dict)
    file: str | None = None
    payload: bytes | None = None  # the file's source, or the pickled instance
    imports: Imports = field(default_factory=Imports)

    @property
    def built_in(self) -> bool:
        """Whether this package wrote it, so that it may run inside a study's own process."""
        return self.payload is None and self.kind.registry.is_built_in(self.name)

    @property
    def shown_options(self) -> str:
        """The options as text, or their digest if they hold a path: ``run.json`` is shared."""
        text = str(self.options)
        return text if short_spec(text) == text else _sha256(text.encode())

    def build(self, scratch: Path | None = None) -> Any:
        """Make the method. For all but built-in ones, this runs the user's code.

        One from a file needs a ``scratch`` folder, for as long as it is in use.
        """
        if self.payload is None:
            return self.kind.registry.get(self.name, self.options)
        if self.file is None:
            return pickle.loads(self.payload)
        assert scratch is not None
        copy = scratch / f"{USER_MODULE}{_sha256(self.payload)[:12]}.py"
        copy.write_text(_MODULE.format(file=self.file, source=self.payload), "ascii")
        sys.path[:0] = [str(Path(self.file).parent), str(scratch)]
        importlib.invalidate_caches()
        module = importlib.import_module(copy.stem)
        return self._function_in(module) if self.kind == FUNCTION else self._method_in(module)

    def _method_in(self, module: Any) -> Any:
        found = getattr(module, self.name, None)
        if not self.kind.fits(found):
            _refuse_other_kinds(self.name, found)
            classes = [name for name, value in vars(module).items() if self.kind.fits(value)]
            others = ", ".join(name for name in classes if name != self.kind.base) or "none"
            raise InputError(
                f"{self.file} has no {self.kind.noun} {self.name!r}. It has: {others}."
            )
        is_class = isinstance(found, type)
        return construct(self.name, found if is_class else lambda: found, self.options)

    def _function_in(self, module: Any) -> Any:
        found = getattr(module, self.name, None)
        if not callable(found):
            members = vars(module).items()
            own = [name for name, it in members if getattr(it, "__module__", "") == module.__name__]
            raise InputError(
                f"{self.file} has no function {self.name!r}. It has: {', '.join(own) or 'none'}."
            )
        return functools.partial(found, **self.options)


def make_recipe(given: Any, kind: Kind) -> Recipe:
    """Read a spec, an instance or a class."""
    if not isinstance(given, str):
        return _of_instance(given, kind)
    spec = given.strip()
    match = _FILE_SPEC.fullmatch(spec)
    if match:
        return _of_file(match, kind)
    if kind == FUNCTION:
        raise InputError(f"A function of your own is named as FILE.py:FUNCTION, not as {spec!r}.")
    name, _, options = spec.partition(":")
    registry = kind.registry
    if name not in registry.points:
        for track in TRACKS.values():
            if name in track.kind.registry.points:
                raise WrongKindError.of(name, track.kind)
    check_choice(kind.noun, name, registry.names())
    origin = "built in" if registry.is_built_in(name) else registry.origin_of(name)
    return Recipe(kind, name, origin, _options(options))


def _refuse_other_kinds(name: str, value: object) -> None:
    for track in TRACKS.values():
        if track.kind.fits(value):
            raise WrongKindError.of(name, track.kind)


def _of_instance(value: Any, kind: Kind) -> Recipe:
    if not kind.fits(value):
        _refuse_other_kinds(getattr(value, "__name__", type(value).__name__), value)
        raise InputError(f"{value!r} is neither {kind.phrase}'s name nor a {kind.base}.")
    instance = construct(value.__name__, value, {}) if isinstance(value, type) else value
    code = instance.func if isinstance(instance, functools.partial) else instance
    name = getattr(code, "__name__", None) if kind == FUNCTION else None
    name = name or type(code).__name__
    try:
        payload = _pickled(instance, code.__module__)
    except Exception as error:
        raise InputError(
            f"{name} runs in a process of its own, so it must be picklable: {error}."
        ) from error
    found = inspect_instance(instance)
    imports = Imports(names=found.imported)
    return Recipe(kind, name, f"instance {found.digest}", payload=payload, imports=imports)


def _of_file(match: re.Match[str], kind: Kind) -> Recipe:
    name = match["name"]
    if name is None:
        if kind == FUNCTION:
            raise InputError(f"Name the function too, as in {match[0]}:my_function.")
        raise InputError(f"Name the class too, as in {match[0]}:My{kind.noun.title()}.")
    options = _options(match["options"] or "")
    file = Path(match["file"])
    file = file if file.exists() else Path(match["file"].replace("\\", "/"))
    try:
        source = file.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read the {kind.noun} file {file}: {error.strerror}.") from None
    origin = f"in file {text_digest(source)}"
    return Recipe(kind, name, origin, options, str(file.resolve()), source, Imports(source))


def _sha256(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def _options(text: str) -> dict[str, Any]:
    options = {}
    for pair in filter(str.strip, text.split(",")):
        key, equals, value = (part.strip() for part in pair.partition("="))
        if not equals or not key.isidentifier() or key in options:
            raise InputError(f"Options go key=value,key=value, each once; {pair!r} does not.")
        try:
            options[key] = ast.literal_eval(value)
        except (ValueError, SyntaxError):
            options[key] = _WORDS.get(value.lower(), value)
    return dict(sorted(options.items()))


def _pickled(instance: object, module_name: str) -> bytes:
    module = sys.modules.get(module_name)
    if module is None or module.__name__ == "__main__" or is_installed(module.__name__):
        return cloudpickle.dumps(instance)
    # A cluster's workers cannot import a module that is not installed, so its code goes along.
    cloudpickle.register_pickle_by_value(module)
    try:
        return cloudpickle.dumps(instance)
    finally:
        cloudpickle.unregister_pickle_by_value(module)
