"""Run a user's channel model or precoder as a user's allocator is run: in a `Sandbox`."""

import hashlib
import json
import weakref
from typing import Any

from noma_opt.study.plugins.entrants import make_entrants
from noma_opt.study.plugins.kinds import FUNCTION
from noma_opt.study.plugins.sandbox import Sandbox
from noma_opt.study.plugins.seeding import Seed
from noma_opt.support.paths import short_spec


class SandboxedFunction:
    """The `OwnFunction` of a spec or a callable. Each process starts a sandbox of its own."""

    def __init__(self, given: Any, seed: int) -> None:
        (self._entrant,) = make_entrants([given], FUNCTION)
        self._seed = seed
        self._open()
        self.parameters = self._sandbox.parameters(self._entrant)
        code = [self._entrant.fingerprint, self._sandbox.modules(self._entrant)]
        self.digest = hashlib.sha256(json.dumps(code).encode()).hexdigest()
        # It does not depend on the folder that the study is run from.
        options = ",".join(f"{name}={value}" for name, value in self._entrant.options.items())
        self.label = short_spec(f"{self._entrant.name}:{options}".removesuffix(":"))

    def _open(self) -> None:
        self._sandbox = Sandbox(None, self._seed)
        weakref.finalize(self, self._sandbox.close)

    def load(self) -> None:
        self._sandbox.load(self._entrant)

    def call(self, arguments: dict[str, Any], seed: Seed) -> Any:
        return self._sandbox.call(self._entrant, arguments, seed)

    def close(self) -> None:
        self._sandbox.close()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_sandbox"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._open()
