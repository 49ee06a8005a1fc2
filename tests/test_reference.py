"""Answers of independent implementations, kept outside the repository."""

import json

import numpy as np
import pytest
from cases import ALGORITHM_1, DATA, KKT, needs_data

from noma_opt import Problem, Status, audit_power, get_allocator

pytestmark = needs_data
units = pytest.mark.parametrize(("gain", "power"), [(1, 1), (1e-11, 1e-3)])


def records(gain, power):
    for record in json.loads((DATA / "reference/cases.json").read_text()):
        problem = Problem(
            np.array(record["gains"]) * gain,
            record["beam"],
            noise=record["noise"] * gain * power,
            budget=record["budget"] * power,
            min_rate=record["min_rate"],
        )
        yield record, problem


@units
@pytest.mark.parametrize("name", ALGORITHM_1)
def test_twenty_iterations_give_the_reference_sum_rate(name, gain, power):
    tolerance = 1e-4 if name in KKT else 2e-2 if name == "cvxpy-scs" else 3e-3
    for record, problem in records(gain, power):
        result = get_allocator(name, max_iterations=20, tolerance=0).allocate(problem)
        assert (result.status is not Status.INFEASIBLE) == record["feasible"]
        if record["feasible"]:
            audit = audit_power(problem, result.power)
            assert audit.feasible
            assert audit.sum_rate == pytest.approx(record["sum_rate_after_20"], abs=tolerance)


@units
@pytest.mark.parametrize("name", KKT)
def test_the_first_step_gives_the_reference_multipliers(name, gain, power):
    for record, problem in records(gain, power):
        if step := record.get("first_step"):
            result = get_allocator(name, max_iterations=1).allocate(problem)
            assert result.power / power == pytest.approx(step["power"], rel=1e-6)
            assert result.budget_multiplier * power == pytest.approx(step["lambda"], rel=1e-3)
            assert result.rate_multipliers * gain * power == pytest.approx(step["mu"], rel=1e-3)
