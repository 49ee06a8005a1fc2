"""Instances that are, extend or hold our objects keep the digests that their release gave them."""

import hashlib
import inspect
import sys

import pytest

from noma_opt import Problem, audit_power, get_allocator, registry
from noma_opt.audit import Audit
from noma_opt.objectives import MaxMin
from noma_opt.radio import Link
from noma_opt.schemes import get_scheme
from noma_opt.study.plugins.fingerprint import inspect_instance
from noma_opt.support.choices import SCHEMES

# From its release, for each built-in class: the instance, a list that holds it, and a subclass.
# mimo-oma is left out: its default has changed, so its digest must change too.
RELEASED = {
    "kkt-newton": "3ca9cf2bf72178bb",
    "kkt-bisection": "beb3a359782b0060",
    "cvxpy-clarabel": "8932f777d6ad606b",
    "cvxpy-scs": "34f3f96aaf93185b",
    "cvxpy-ecos": "b5e0497645533a8f",
    "cvxpy-sca": "72fdc45a2a6b38b0",
    "slsqp": "81b51ca18f46ac0e",
    "fast": "b8c021478fab014c",
    "global": "21f40affc8ae6427",
    "equal": "3948461cade1324e",
    "fixed": "aae6e97461341795",
    "fractional": "e15b0edd99a51b2d",
    "scaled-floor": "f2561cecfc31652b",
    "cvxpy-gp": "2cb03a1c9c479164",
    "wmmse": "4b5365a02c36696c",
    "greedy": "bb272cdcfcdcdfe6",
    "full-power": "d23994fead0c5cc2",
    "beamspace-mimo": "d73afc6486262d48",
    "beamspace-mimo-mmse": "3022c9d2b28f404c",
    "fully-digital": "80444537f1c891ad",
    "noma": "1928f1b4cfb3de62",
    "noma-joint": "cb18f276ebd108cc",
    "noma-scheduled": "e7c21ce6676d9540",
    "noma-search": "48e023dc2d16d892",
    "oma": "8df693bda5f6d872",
    "oma-search": "53c8660d05aef0ad",
    "rsma": "a95f76367dcf3ed9",
    "scheduled": "25a84d1e2c0ce26d",
    "sdma": "83eec30d6cf57472",
}
HELD = "f443edb9a14b6433"


def fingerprint(instance):
    return inspect_instance(instance).digest


def make(name):
    if name == "cvxpy-ecos":
        pytest.importorskip("ecos")
    return get_scheme(name) if name in SCHEMES else get_allocator(name)


def digests(name):
    built_in = make(name)
    extended = type("Mine", (type(built_in),), {"__module__": "__main__", "knob": 2})()
    extended.extra = 3
    joined = "".join(map(fingerprint, (built_in, [built_in, type(built_in)], extended)))
    return hashlib.sha256(joined.encode()).hexdigest()[:16]


def held():
    problem = Problem([[3.0], [1.0]], [0, 0], noise=1.0, budget=4.0, power_cap=3.0, sic="assumed")
    answer = get_allocator("equal").allocate(problem)
    return fingerprint([problem, answer, audit_power(problem, [1, 2]), Link(*"abcdef")])[:16]


@pytest.mark.parametrize("name", RELEASED)
def test_a_built_in_class_keeps_its_digest(name):
    assert digests(name) == RELEASED[name]


@pytest.mark.skipif(sys.platform != "linux", reason="the digest holds the rates' last bits")
def test_a_problem_and_its_records_keep_their_digest():
    assert held() == HELD


@pytest.fixture
def rename(monkeypatch):
    """Give a class the name Renamed, in its module too, until the test ends."""
    renamed = {}

    def change(owner):
        renamed[owner] = owner.__name__
        owner.__name__ = owner.__qualname__ = "Renamed"
        monkeypatch.setattr(sys.modules[owner.__module__], "Renamed", owner, raising=False)

    yield change
    for owner, name in renamed.items():
        owner.__name__ = owner.__qualname__ = name


@pytest.mark.parametrize("name", ["kkt-newton", "cvxpy-gp"])
def test_a_renamed_allocator_keeps_its_digest(name, rename, monkeypatch):
    owner, point = type(make(name)), registry._entry_points()[name]
    rename(owner)
    renamed = type(point)(name, f"{owner.__module__}:Renamed", point.group)
    monkeypatch.setitem(registry._entry_points(), name, renamed)
    assert digests(name) == RELEASED[name]


def test_a_renamed_and_reworded_scheme_keeps_its_digest(rename, monkeypatch):
    owner = type(make("oma"))
    rename(owner)
    monkeypatch.setitem(SCHEMES, "oma", SCHEMES["oma"].replace(":Oma", ":Renamed"))
    monkeypatch.setattr(owner, "caveats", {"weights": "says it in other words."}, raising=False)
    assert digests("oma") == RELEASED["oma"]


def test_a_renamed_record_keeps_its_digest(rename):
    before = held()
    rename(Audit)
    assert held() == before


def test_every_argument_of_a_held_problem_counts():
    plain = {"gains": [[3.0, 1.0], [1.0, 2.0]], "beam": [0, 0], "noise": 1.0, "budget": 4.0}
    changes = {"gains": [[3.0, 1.0], [1.0, 3.0]], "beam": [0, 1], "noise": 2.0, "budget": 5.0}
    changes |= {"min_rate": 0.1, "power_cap": 3.0, "sic": "assumed", "sic_residual": 0.1}
    changes["objective"] = MaxMin()
    changes |= {"power_limits": ([[1.0, 0.0]], [2.0]), "self_interference": [0.1, 0.1]}
    assert changes.keys() == inspect.signature(Problem).parameters.keys()
    changed = {fingerprint([Problem(**plain | {name: new})]) for name, new in changes.items()}
    assert len({fingerprint([Problem(**plain)]), *changed}) == 1 + len(changes)


def test_a_new_option_counts_only_once_it_is_used(monkeypatch):
    fixed, before = type(get_allocator("fixed")), fingerprint(get_allocator("fixed"))

    def with_a_new_option(self, ratio=3.0, spread=1):
        self.ratio, self.spread = ratio, spread

    monkeypatch.setattr(fixed, "__init__", with_a_new_option)
    monkeypatch.setattr(fixed, "new_member", "anything", raising=False)
    assert fingerprint(fixed()) == before
    assert len({before, fingerprint(fixed(spread=2)), fingerprint(fixed(ratio=2.0))}) == 3
