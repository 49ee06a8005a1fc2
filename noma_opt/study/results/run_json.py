"""Read ``run.json``, of any format so far, and check the type of everything in it."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

from noma_opt.study.plan.settings import OPTIONS, checked
from noma_opt.study.plan.variables import VARIABLES
from noma_opt.study.results.manifest import FORMAT_VERSION, Manifest
from noma_opt.study.results.migration import upgrade_settings
from noma_opt.support.errors import InputError, check_count, check_number
from noma_opt.support.limits import MAX_DRAWS

# Each entry's type, and that of its items.
_ENTRIES: dict[str, tuple[type, type]] = {
    "settings": (dict, object),
    "allocators": (dict, str),
    "certifiers": (list, str),
    "notes": (list, str),
    "environments": (list, dict),
}
_MACHINE = {"date": str, "cpu": str, "system": str, "versions": dict}
_WORDS: dict[type, str] = {dict: "a table in {}", list: "a list", str: "text"}


def read_manifest(path: Path) -> Manifest:
    """Return the manifest with today's settings; ``format_version`` stays the stored one."""
    try:
        content = json.loads(path.read_bytes())
        _expect("its content", content, dict)
        version = check_count("format_version", content["format_version"])
        if version <= FORMAT_VERSION:
            return _checked(content, version)
    except (ValueError, RecursionError, KeyError) as error:
        fault = f"it has no {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise InputError(
            f"{path} is damaged: {fault}. Correct it or restore it from a copy; the rows beside it "
            "are untouched. To start again, choose another --out."
        ) from None
    raise InputError(
        f"{path.parent} has format version {version}, and this noma_opt reads up to version "
        f"{FORMAT_VERSION}. Upgrade noma_opt."
    )


def _expect(name: str, value: Any, kind: type) -> None:
    if not isinstance(value, kind):
        raise InputError(f"{name} must be {_WORDS[kind]}, not {str(json.dumps(value))[:40]}")


def _checked(content: dict[str, Any], version: int) -> Manifest:
    for name, (kind, item_kind) in _ENTRIES.items():
        _expect(name, entry := content[name], kind)
        for item in entry.values() if kind is dict else entry:
            _expect(f"each entry of {name}", item, item_kind)
    for machine in content["environments"]:
        for name, kind in _MACHINE.items():
            _expect(f"an environment's {name}", machine[name], kind)
    draws = check_count("draws", content["draws"], high=MAX_DRAWS)
    manifest = Manifest(version, draws=draws, **{name: content[name] for name in _ENTRIES})
    if version == 1:
        manifest = replace(manifest, settings=upgrade_settings(manifest.settings))
    for name, values in manifest.settings.items():
        if name in VARIABLES:
            _expect(name, values, list)
            check_count(f"The number of {name} values", len(values))
            for value in filter(lambda value: value is not None, values):
                VARIABLES[name].check(value)
        elif name in OPTIONS and values is not None and name != "noise_dbm":
            manifest.settings[name] = checked(name, values)
        elif name == "noise_dbm" and values is not None:  # from a bandwidth, it may pass the limits
            check_number(name, values)
    return manifest
