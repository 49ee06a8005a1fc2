"""Instances that are, extend or hold our objects keep the digests that release 1.0.0 gave them."""

import hashlib
import sys

import numpy as np
import pytest
from cases import BASELINES, OPTIMISERS

from noma_opt import Problem, audit_power, get_allocator
from noma_opt.files.channels import load_channels
from noma_opt.files.finding import Request
from noma_opt.radio import Link
from noma_opt.study.plugins.fingerprint import inspect_instance

# From the release, for each allocator: the instance, a list that holds it, and a subclass.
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
    "held": "f443edb9a14b6433",
}


def fingerprint(instance):
    return inspect_instance(instance)[0][0]


def digests(name):
    built_in = get_allocator(name)
    extended = type("Mine", (type(built_in),), {"__module__": "__main__", "knob": 2})()
    extended.extra = 3
    joined = "".join(map(fingerprint, (built_in, [built_in, type(built_in)], extended)))
    return hashlib.sha256(joined.encode()).hexdigest()[:16]


def held():
    problem = Problem([[3.0], [1.0]], [0, 0], noise=1.0, budget=4.0, power_cap=3.0)
    answer = get_allocator("equal").allocate(problem)
    return fingerprint([problem, answer, audit_power(problem, [1, 2]), Link(*"abcdef")])[:16]


@pytest.mark.parametrize("name", [*OPTIMISERS, *BASELINES])
def test_a_built_in_allocator_keeps_its_digest(name):
    assert digests(name) == RELEASED[name]


@pytest.mark.skipif(sys.platform != "linux", reason="the digest holds the rates' last bits")
def test_a_problem_and_its_records_keep_their_digest():
    assert held() == RELEASED["held"]


@pytest.mark.parametrize(
    ("shape", "ending"),
    [((100, 4, 64), "9c12af49"), ((4, 8, 100), "8d5c32ef"), ((4, 64), "df51260a")],
    ids=["other advice", "no doubt now", "no doubt then"],
)
def test_a_doubted_file_still_has_the_digest_of_release_1_1(tmp_path, shape, ending):
    count = np.arange(np.prod(shape), dtype=np.int64).reshape(shape)
    np.save(tmp_path / "h.npy", count**2 % 7 - 3 + 1j * (count**3 % 11 - 5))
    known, _ = inspect_instance(load_channels(tmp_path / "h.npy", Request()))
    assert any(digest.endswith(ending) for digest in known)


def test_a_new_option_counts_only_once_it_is_used(monkeypatch):
    fixed, before = type(get_allocator("fixed")), fingerprint(get_allocator("fixed"))

    def with_a_new_option(self, ratio=3.0, spread=1):
        self.ratio, self.spread = ratio, spread

    monkeypatch.setattr(fixed, "__init__", with_a_new_option)
    monkeypatch.setattr(fixed, "new_member", "anything", raising=False)
    assert fingerprint(fixed()) == before
    assert len({before, fingerprint(fixed(spread=2)), fingerprint(fixed(ratio=2.0))}) == 3
