"""Read and write ``run.json``."""

import dataclasses
import json
import typing
from pathlib import Path
from typing import Any

from noma_opt.study.store.manifest import FORMAT_VERSION, Manifest, Version
from noma_opt.study.store.old_formats import upgrade_manifest
from noma_opt.support.atomic import write_text
from noma_opt.support.errors import InputError, check_count, check_number

_MACHINE = {"date": str, "cpu": str, "system": str, "versions": dict}
_WORDS = {
    dict: "a table in {}",
    list: "a list",
    str: "text",
    int: "a number",
    bool: "true or false",
}


def write_manifest(path: Path, manifest: Manifest) -> None:
    """Write the file whole, or not at all."""
    content = {"format_version": FORMAT_VERSION, **dataclasses.asdict(manifest)}
    write_text(path, json.dumps(content, indent=2) + "\n")


def read_manifest(path: Path) -> Manifest:
    """Return the manifest of any format so far, with the type of everything in it checked."""
    try:
        content = _checked("its content", json.loads(path.read_bytes()), dict[str, Any])
        version = check_count("format_version", content.pop("format_version"))
        if version < FORMAT_VERSION:
            content = upgrade_manifest(content, version, path.parent)
        if version <= FORMAT_VERSION:
            return _manifest(content)
    except (ValueError, RecursionError, LookupError, TypeError, AttributeError) as error:
        fault = f"it has no {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise InputError(
            f"{path} is damaged: {fault}. Correct it or restore it from a copy; the rows beside it "
            "are untouched. To start again, choose another --out."
        ) from None
    raise InputError(
        f"{path.parent} has format version {version}, and this noma_opt reads up to version "
        f"{FORMAT_VERSION}. Upgrade noma_opt."
    )


def _manifest(content: dict[str, Any]) -> Manifest:
    manifest: Manifest = _checked("its content", content, Manifest)
    _checked("source", manifest.settings["source"], str)
    for machine in manifest.environments:
        for name, kind in _MACHINE.items():
            _checked(f"an environment's {name}", machine[name], kind)
    for label, versions in manifest.methods.items():
        check_count(f"the newest version of {label}", manifest.newest[label], high=len(versions))
    if manifest.settings.get("noise_dbm") is not None:
        check_number("noise_dbm", manifest.settings["noise_dbm"])
    return manifest


def _checked(name: str, value: Any, hint: Any) -> Any:
    """Return a value from JSON as the type that it is annotated with."""
    if hint is Any:
        return value
    if hint is int and isinstance(value, float) and value.is_integer():
        return int(value)
    is_record = hint in (Manifest, Version)
    kind = dict if is_record else typing.get_origin(hint) or hint
    if not isinstance(value, kind):
        raise InputError(f"{name} must be {_WORDS[kind]}, not {json.dumps(value)[:40]}")
    if is_record:
        hints = typing.get_type_hints(hint)
        return hint(**{key: _checked(key, value[key], hints[key]) for key in hints})
    *_, item = typing.get_args(hint) or [Any]
    if isinstance(value, dict):
        return {key: _checked(f"each entry of {name}", it, item) for key, it in value.items()}
    if isinstance(value, list):
        return [_checked(f"each entry of {name}", it, item) for it in value]
    return value
