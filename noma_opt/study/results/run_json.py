"""Read ``run.json``, of any format so far, and check the type of everything in it."""

import json
from pathlib import Path
from typing import Any

from noma_opt.study.plan.identity import CODE_OF, axes_of, implied, places_in
from noma_opt.study.plan.settings import OPTIONS, checked
from noma_opt.study.plan.variables import VARIABLES
from noma_opt.study.results.manifest import FORMAT_VERSION, Manifest
from noma_opt.study.results.migration import added_entries, upgrade_settings
from noma_opt.support.errors import InputError, check_count, check_number
from noma_opt.support.limits import MAX_DRAWS

# Each entry's type, and that of its items.
_ENTRIES: dict[str, tuple[type, type]] = {
    "allocators": (dict, str),
    "certifiers": (list, str),
    "notes": (list, str),
    "environments": (list, dict),
    "points": (list, dict),
    "modules": (dict, dict),
}
_MACHINE = {"date": str, "cpu": str, "system": str, "versions": dict}
_WORDS: dict[type, str] = {dict: "a table in {}", list: "a list", str: "text"}


class _NewerError(Exception):
    """What a later version wrote."""


def read_manifest(path: Path) -> Manifest:
    """Return the manifest with today's settings; ``format_version`` stays the stored one."""
    try:
        content = json.loads(path.read_bytes())
        _expect("its content", content, dict)
        version = check_count("format_version", content["format_version"])
        if version > FORMAT_VERSION:
            raise _NewerError(
                f"has format version {version}, and this noma_opt reads up to version "
                f"{FORMAT_VERSION}"
            )
        return _checked(content, version)
    except _NewerError as error:
        raise InputError(f"{path.parent} {error}. Upgrade noma_opt.") from None
    except (ValueError, RecursionError, KeyError) as error:
        fault = f"it has no {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise InputError(
            f"{path} is damaged: {fault}. Correct it or restore it from a copy; the rows beside it "
            "are untouched. To start again, choose another --out."
        ) from None


def _expect(name: str, value: Any, kind: type) -> None:
    if not isinstance(value, kind):
        raise InputError(f"{name} must be {_WORDS[kind]}, not {str(json.dumps(value))[:40]}")


def _checked(content: dict[str, Any], version: int) -> Manifest:
    _expect("settings", content["settings"], dict)
    settings = _checked_settings(upgrade_settings(content["settings"], version))
    content |= added_entries(settings, version)
    for name, (kind, item_kind) in _ENTRIES.items():
        _expect(name, entry := content[name], kind)
        for item in entry.values() if kind is dict else entry:
            _expect(f"each entry of {name}", item, item_kind)
    for machine in content["environments"]:
        for name, kind in _MACHINE.items():
            _expect(f"an environment's {name}", machine[name], kind)
    draws = check_count("draws", content["draws"], high=MAX_DRAWS)
    manifest = Manifest(version, settings, draws, **{name: content[name] for name in _ENTRIES})
    _check_points(manifest)
    return manifest


def _checked_settings(settings: dict[str, Any]) -> dict[str, Any]:
    _expect("labels", settings.get("labels", {}), dict)
    axes = axes_of(settings)
    for name, values in axes.items():
        _expect(name, values, list)
        check_count(f"The number of {name} values", len(values))
        if any(isinstance(value, list | dict) for value in values):
            raise InputError(f"each value of {name} must be a number or text")
    own = [name.removeprefix(CODE_OF) for name in settings if name.startswith(CODE_OF)]
    for name, value in settings.items():
        if name in VARIABLES:
            settings[name] = [x if x in (None, *own) else VARIABLES[name].check(x) for x in value]
        elif name == "noise_dbm" and value is not None:  # from a bandwidth, it may pass the limits
            check_number(name, value)
        elif name in OPTIONS and value not in (None, *own):
            settings[name] = checked(name, value)
    return settings


def _check_points(manifest: Manifest) -> None:
    axes = axes_of(manifest.settings)
    points = manifest.points
    for key in points:
        unknown = sorted(key.keys() & manifest.settings.keys() - axes.keys())
        if unknown:
            raise _NewerError(f"sweeps {', '.join(unknown)}, which this noma_opt does not have")
        if any(key.get(name, implied(name)) not in axes.get(name, ()) for name in {*key, *axes}):
            raise InputError(f"the point {json.dumps(key)[:80]} is not among its settings")
    if not points or places_in(points, points) != list(range(len(points))):
        raise InputError("points must list each setting once")
