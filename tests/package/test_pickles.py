"""Pickles that the releases wrote: every built-in allocator and scheme, and their records."""

import dataclasses
import pickle

import pytest
from cases import ROOT

from noma_opt import InputError, audit_power, get_allocator
from noma_opt.schemes import audit_slots, get_scheme


@pytest.mark.parametrize("release", ["1.0.0", "1.1.0", "1.2.0"])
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


def test_pickled_answers_and_schemes_of_release_1_2_load_and_work():
    stored = pickle.loads((ROOT / "tests/data/pickles/1.2.0.pickle").read_bytes())
    answer, audit = stored["answer"], stored["audit"]
    assert "2 allocations" in repr(answer)
    assert dataclasses.replace(answer, message="new").history == answer.history
    assert audit.feasible
    assert audit.rates == pytest.approx(audit_power(stored["problem"], answer.power).rates)
    assert len(stored["schemes"]) == 13
    for name, scheme in stored["schemes"].items():
        assert type(scheme) is type(get_scheme(name))
        assert audit_slots(stored["downlink"], scheme.transmit(stored["downlink"])).feasible
