"""The entrants of a race: recipes that any process can build, with a label and a fingerprint."""

import ast
import functools
import hashlib
import importlib
import pickle
import posixpath
import re
import sys
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import cloudpickle

from noma_opt.registry import construct, handles, is_built_in, origin_of, require_objective
from noma_opt.study.plugins.fingerprint import inspect_instance, is_installed
from noma_opt.study.plugins.kinds import ALLOCATOR, FUNCTION, SCHEME, Kind
from noma_opt.study.plugins.modules import USER_MODULE, Imports, text_digest
from noma_opt.support.errors import InputError, check_choice
from noma_opt.support.paths import short_spec, short_specs

_FILE_SPEC = re.compile(r"(?P<file>.+?\.py)(?::(?P<name>\w+)(?::(?P<options>.*))?)?", re.I | re.S)
# The source travels with the recipe, so that a cluster needs no shared folder. It is imported from
# a module like this, which a process that the allocator spawns can then import too.
_MODULE = "__file__ = {file!a}\nexec(compile({source!a}, __file__, 'exec'))\n"
_WORDS = {"true": True, "false": False, "none": None}


@dataclass(frozen=True, eq=False)
class Entrant:
    """An allocator or a scheme: from a registry, a file's source, or a pickled instance."""

    label: str
    name: str
    fingerprint: str  # changes when the allocator's code or options do
    options: dict[str, Any] = field(default_factory=dict)
    file: str | None = None
    payload: bytes | None = None  # the file's source, or the pickled instance
    rules: tuple[dict[str, Any], ...] = ({},)  # for `warm_up`
    earlier: tuple[str, ...] = ()  # fingerprints that earlier releases gave the same allocator
    imports: Imports = field(default_factory=Imports)
    kind: Kind = ALLOCATOR
    all_chains: bool = False  # a built-in scheme for reference, which `rf_chains` does not bind
    method_version: int = 1

    @property
    def built_in(self) -> bool:
        """Whether this package wrote it, so that it may run inside a study's own process."""
        return self.payload is None and (self.kind == SCHEME or is_built_in(self.name))

    @property
    def certifies(self) -> bool:
        """Whether this is ``global``, the one allocator whose upper bounds a study trusts."""
        return self.built_in and self.name == "global"

    def spelt_as(self, labels: Collection[str]) -> "Entrant":
        """Take on one of these labels, if it is the same path as another system writes it."""
        if self.label in labels:
            return self
        same = (label for label in labels if _portable(label) == _portable(self.label))
        return replace(self, label=next(same, self.label))

    def admitted(self, built: Any, objectives: Iterable[str]) -> "Entrant":
        """Take on what a built-in one declares; raise `InputError` for an objective it lacks."""
        for name in objectives:
            if self.kind == ALLOCATOR:
                require_objective(built, name)
            elif not handles(built, name):
                raise InputError(
                    f"{self.label} does not handle the objective {name}. It handles: "
                    f"{', '.join(built.handled_objectives)}."
                )
        all_chains = "rf_chains" in getattr(built, "caveats", ())
        return replace(
            self, all_chains=all_chains, method_version=getattr(built, "method_version", 1)
        )

    def build(self, scratch: Path | None = None) -> Any:
        """Make the allocator or scheme. For all but built-in ones, this runs the user's code.

        One from a file needs a ``scratch`` folder, for as long as it is in use.
        """
        if self.payload is None:
            return self.kind.get(self.name, self.options)
        if self.file is None:
            return pickle.loads(self.payload)
        assert scratch is not None
        copy = scratch / f"{USER_MODULE}{_sha256(self.payload)[:12]}.py"
        copy.write_text(_MODULE.format(file=self.file, source=self.payload), "ascii")
        sys.path[:0] = [str(Path(self.file).parent), str(scratch)]
        importlib.invalidate_caches()
        module = importlib.import_module(copy.stem)
        if self.kind == FUNCTION:
            return self._function_in(module)
        classes = [name for name, value in vars(module).items() if self.kind.fits(value)]
        if self.name not in classes:
            if self.kind.other.fits(getattr(module, self.name, None)):
                raise InputError(f"{self.name} {self.kind.other.misplaced}")
            others = ", ".join(name for name in classes if name != self.kind.base) or "none"
            raise InputError(
                f"{self.file} has no {self.kind.noun} {self.name!r}. It has: {others}."
            )
        found = getattr(module, self.name)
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


def make_entrants(given: Any, kind: Kind = ALLOCATOR) -> list[Entrant]:
    """Read specs, instances or classes: one, a list of them, or a mapping from labels to them."""
    if isinstance(given, Mapping):
        entrants = [_entrant(value, str(label), kind) for label, value in given.items()]
    else:
        is_several = isinstance(given, Iterable) and not isinstance(given, str)
        entrants = [_entrant(value, None, kind) for value in (given if is_several else [given])]
        labels = short_specs([entrant.label for entrant in entrants])
        entrants = [replace(it, label=label) for it, label in zip(entrants, labels, strict=True)]
    if not entrants:
        raise InputError(f"The list of {kind.noun}s is empty.")
    check_labels(entrants)
    if kind == ALLOCATOR:
        return entrants
    # The mark keeps a folder from taking an allocator's rows for those of a scheme of its name.
    return [
        replace(each, kind=kind, fingerprint=f"{kind.noun} {each.fingerprint}", earlier=())
        for each in entrants
    ]


def check_labels(entrants: list[Entrant]) -> None:
    """Refuse a race with two entrants of one name."""
    labels = [entrant.label for entrant in entrants]
    for entrant in entrants:
        if labels.count(entrant.label) > 1:
            raise InputError(
                f"Two entrants are both called {entrant.label!r}; each needs its own name."
            )


def _portable(spec: str) -> str:
    spec = short_spec(spec)
    file, suffix, rest = spec.partition(".py:")
    return posixpath.normpath(file.replace("\\", "/")) + suffix + rest if suffix else spec


def _sha256(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def _entrant(value: Any, label: str | None, kind: Kind) -> Entrant:
    if isinstance(value, str):
        return _from_spec(value.strip(), label, kind)
    if not kind.fits(value):
        if kind.other.fits(value):
            name = getattr(value, "__name__", type(value).__name__)
            raise InputError(f"{name} {kind.other.misplaced}")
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
    return Entrant(
        label or name,
        name,
        f"instance {found.digest}",
        payload=payload,
        imports=Imports(names=found.imported),
    )


def _from_spec(spec: str, label: str | None, kind: Kind) -> Entrant:
    match = _FILE_SPEC.fullmatch(spec)
    if match:
        file = Path(match["file"])
        name = match["name"]
        options = _options(match["options"] or "")
        if name is None:
            if kind == FUNCTION:
                raise InputError(f"Name the function too, as in {spec}:my_function.")
            raise InputError(f"Name the class too, as in {spec}:My{kind.noun.title()}.")
        file = file if file.exists() else Path(match["file"].replace("\\", "/"))
        try:
            source = file.read_bytes()
        except OSError as error:
            raise InputError(
                f"Cannot read the {kind.noun} file {file}: {error.strerror}."
            ) from None
        windows = source.replace(b"\r\n", b"\n").replace(b"\n", b"\r\n")
        digests = (text_digest(source), _sha256(source), _sha256(windows))
        earlier = [f"{name} {options} in file {digest}" for digest in digests]
        mark = _without_paths(earlier[0], options)
        entrant = Entrant(label or spec, name, mark, options, str(file.resolve()), source)
        return replace(entrant, earlier=(*earlier,), imports=Imports(source))
    if kind == FUNCTION:
        raise InputError(f"A function of your own is named as FILE.py:FUNCTION, not as {spec!r}.")
    name, _, text = spec.partition(":")
    if name not in kind.names() and name in kind.other.names():
        raise InputError(f"{name} {kind.other.misplaced}")
    check_choice(kind.noun, name, kind.names())
    options = _options(text)
    if name == "mimo-oma":  # folders that do not name its policy hold rows of common-scale
        options.setdefault("policy", None)
    origin = "built in" if kind == SCHEME or is_built_in(name) else origin_of(name)
    mark = f"{name} {options} {origin}"
    return Entrant(label or spec, name, _without_paths(mark, options), options, earlier=(mark,))


def _without_paths(mark: str, options: dict[str, Any]) -> str:
    """Put a digest in place of options that hold an absolute path, since ``run.json`` is shared."""
    text = str(options)
    return mark if short_spec(text) == text else mark.replace(text, _sha256(text.encode()))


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
