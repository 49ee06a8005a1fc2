"""Read a study's settings from a TOML file."""

import re
import tomllib
from pathlib import Path
from typing import Any

from noma_opt.files.text.decoding import read_text
from noma_opt.study.settings import OPTIONS, PathLike, Settings, make_settings
from noma_opt.support.errors import InputError, check_choice
from noma_opt.support.paths import short_specs


def gather_settings(config: PathLike | None, overrides: dict[str, Any]) -> Settings:
    """Lay the values that are not None over those of a TOML file."""
    values = {} if config is None else read_config(Path(config))
    given = {name: value for name, value in overrides.items() if value is not None}
    displaced = {other for name in given.keys() & OPTIONS for other in OPTIONS[name].displaces}
    return make_settings({k: v for k, v in values.items() if k not in displaced} | given)


def read_config(path: Path) -> dict[str, Any]:
    """Return the file's settings. Its paths are taken from its own folder."""
    try:
        return _settings(_parse(read_text(path)), path.parent)
    except InputError as error:
        raise InputError(f"Cannot read {path}: {error}") from None


def _parse(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError("it is nested too deeply.") from None
    except ValueError as error:
        place = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1].strip() if place else ""
        hint = ""
        if "\\" in line:
            hint = " Put a Windows path in 'single quotes', or write it with /."
        elif re.search("[“”‘’]", line):
            hint = ' Use straight quotes, as in "this".'
        elif re.search(r"=\s*-?\d+,\d", line):
            hint = " Write decimals with a point, and lists in [brackets]."
        shown = f" in `{line[:80]}`" if line else ""
        raise InputError(f"it is not valid TOML: {error}{shown}.{hint}") from None


def _settings(content: dict[str, Any], folder: Path) -> dict[str, Any]:
    if list(content) == ["study"] and isinstance(content["study"], dict):
        content = content["study"]
    values: dict[str, Any] = {}
    for key, value in content.items():
        name = check_choice("setting", key.lower().replace("-", "_"), OPTIONS)
        if name in values:
            raise InputError(f"{name} is set twice.")
        if OPTIONS[name].is_path and not isinstance(value, str):
            raise InputError(f"{name} must be text in quotes, not {value!r}.")
        values[name] = _locate(folder, value) if OPTIONS[name].is_path else value
    if isinstance(values.get("weights"), str) and re.search(r"[^-+\d.,eE ]", values["weights"]):
        values["weights"] = _locate(folder, values["weights"])
    if not values:
        raise InputError("it holds no settings.")
    for name in values.keys() & {"allocators", "schemes"}:
        values[name] = _specs(name, values[name], folder)
    for name in values:
        if OPTIONS[name].takes_function and isinstance(values[name], list):
            values[name] = [_located(spec, folder) for spec in values[name]]
        elif OPTIONS[name].takes_function:
            values[name] = _located(values[name], folder)
    return values


def _locate(folder: Path, path: str) -> str:
    if any(character < " " for character in path):
        raise InputError(f"a backslash in {path!r} was read as an escape; use 'single quotes'.")
    return str(folder / Path(path.replace("\\", "/")).expanduser())


def _specs(name: str, given: Any, folder: Path) -> dict[str, str]:
    """Label each spec as it is written, so that the label does not depend on where we run from."""
    specs = list(given.values()) if isinstance(given, dict) else given
    specs = specs if isinstance(specs, list) else [specs]
    if not all(isinstance(spec, str) for spec in specs):
        raise InputError(f'{name} must be text, as in ["NAME", "mine.py:Mine:option=50"].')
    labels = (
        list(given) if isinstance(given, dict) else short_specs([spec.strip() for spec in specs])
    )
    return {label: _located(spec, folder) for label, spec in zip(labels, specs, strict=True)}


def _located(spec: Any, folder: Path) -> Any:
    """Return a spec with its file, if it names one, taken from this folder."""
    file, suffix, rest = str(spec).strip().partition(".py:")
    return f"{_locate(folder, file)}{suffix}{rest}" if suffix else spec
