"""Pickles that the releases wrote: every built-in allocator, a problem and an error."""

import pickle

import pytest
from cases import ROOT

from noma_opt import InputError, get_allocator


@pytest.mark.parametrize("release", ["1.0.0", "1.1.0"])
def test_pickles_of_a_release_load_and_work(release):
    stored = pickle.loads((ROOT / f"tests/data/pickles/{release}.pickle").read_bytes())
    assert type(stored["error"]) is InputError
    assert str(stored["error"]) == "bad input"
    assert stored["allocators"]["kkt-newton"].max_iterations == 3
    assert len(stored["allocators"]) >= 13
    for name, allocator in stored["allocators"].items():
        try:
            fresh = get_allocator(name)
        except InputError:  # its solver is not installed here
            continue
        assert type(allocator) is type(fresh)
        expected = fresh.allocate(stored["problem"]).power
        assert allocator.allocate(stored["problem"]).power == pytest.approx(expected, rel=0.05)
