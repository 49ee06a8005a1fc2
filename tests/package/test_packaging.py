"""What a laptop is asked to install."""

import os
import shutil
import subprocess
import tomllib

import pytest
from cases import ROOT
from packaging.requirements import Requirement

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))
PINS = [line for line in (ROOT / "constraints.txt").read_text().splitlines() if line[0] != "#"]
LAPTOPS = [("darwin", "arm64"), ("darwin", "x86_64"), ("win32", "AMD64")]


def allows(lines, name, version, system, machine):
    """Return whether a version may be installed there, or None if the package is not named."""
    place = {"sys_platform": system, "platform_machine": machine, "python_version": "3.11"}
    named = [need for need in map(Requirement, lines) if need.name == name]
    held = [need for need in named if not need.marker or need.marker.evaluate(place)]
    return all(version in need.specifier for need in held) if held else None


def test_a_laptop_is_asked_only_for_what_works_and_has_a_wheel():
    needs = PROJECT["project"]["dependencies"]
    assert allows(needs, "ecos", "2.0.14", "darwin", "arm64") is None
    assert allows(needs, "ecos", "2.0.14", "win32", "AMD64")
    assert allows(needs, "filelock", "3.13.4", "win32", "AMD64") is False
    assert allows(needs, "numba", "0.63", "darwin", "x86_64") is False
    assert allows(PINS, "numba", "0.62.1", "darwin", "x86_64")


@pytest.mark.parametrize("laptop", LAPTOPS)
def test_every_pin_is_within_its_declared_range(laptop):
    place = dict(zip(("sys_platform", "platform_machine"), laptop, strict=True))
    for pin in map(Requirement, PINS):
        if not pin.marker or pin.marker.evaluate(place):
            (exact,) = pin.specifier
            needs = PROJECT["project"]["dependencies"]
            assert allows(needs, pin.name, exact.version, *laptop) is not False, pin


@pytest.mark.skipif(not shutil.which("make"), reason="needs make")
def test_the_makefile_finds_the_scripts_of_a_windows_environment():
    command = ["make", "--dry-run", "test", "OS=Windows_NT", "VENV=env"]
    steps = subprocess.check_output(command, cwd=ROOT, env={"PATH": os.environ["PATH"]}, text=True)
    assert '"env/Scripts/python" -m pytest' in steps
    assert "bin/" not in steps
