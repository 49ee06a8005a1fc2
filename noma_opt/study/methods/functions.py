"""Run a user's channel model or precoder as a user's allocator is run: in a `Sandbox`."""

import hashlib
import json
import weakref
from typing import Any

from noma_opt.study.methods.recipe import FUNCTION, make_recipe
from noma_opt.study.methods.sandbox import DEFAULT_TIME_LIMIT, Sandbox
from noma_opt.study.methods.seeding import Seed
from noma_opt.study.settings import Settings
from noma_opt.support.paths import short_spec

# A study cannot go on without these functions, so a limit that is meant for quick allocators
# must not stop them.
_LEAST_LIMIT = 10.0


class SandboxedFunction:
    """The `OwnFunction` of a spec or a callable. Each process starts a sandbox of its own."""

    def __init__(self, given: Any, settings: Settings) -> None:
        self._recipe = recipe = make_recipe(given, FUNCTION)
        self._seed = settings.seed
        self._limit = max(settings.time_limit or DEFAULT_TIME_LIMIT, _LEAST_LIMIT)
        # It does not depend on the folder that the study is run from.
        options = ",".join(f"{name}={value}" for name, value in recipe.options.items())
        self.label = short_spec(f"{recipe.name}:{options}".removesuffix(":"))
        self._open()
        self.load()
        spec = [recipe.name, recipe.shown_options] * bool(recipe.file)
        code = " ".join([FUNCTION.noun, *spec, recipe.origin])
        modules = self._sandbox.traits(self.label, recipe).modules
        self.digest = hashlib.sha256(json.dumps([code, modules]).encode()).hexdigest()
        self.parameters = self._sandbox.call(self.label, None, (self._seed,))

    def _open(self) -> None:
        self._sandbox = Sandbox(self._limit, self._seed)
        self.reads = self._sandbox.reads
        weakref.finalize(self, self._sandbox.close)

    def load(self) -> None:
        self._sandbox.load(self.label, self._recipe)

    def call(self, arguments: dict[str, Any], seed: Seed) -> Any:
        self.load()
        return self._sandbox.call(self.label, arguments, seed)

    def close(self) -> None:
        self._sandbox.close()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_sandbox"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._open()
