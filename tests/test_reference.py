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


@units
def test_global_certifies_every_reference_record(gain, power):
    for record, problem in records(gain, power):
        if record["feasible"]:
            result, (low, high) = get_allocator("global").allocate(problem), record["optimum"]
            audit = audit_power(problem, result.power)
            assert result.status is Status.OPTIMAL
            assert audit.feasible
            assert result.upper_bound >= low - 1e-5
            assert low - 1e-3 <= audit.sum_rate <= high + 1e-5


@pytest.mark.parametrize("users", range(2, 10))
def test_global_certifies_the_published_optima(users):
    data = json.loads((DATA / "data/interference_channel/published_optima.json").read_text())
    for gains, low in zip(data["gains"], data["optimum"][str(users)], strict=True):
        problem = Problem(np.array(gains)[:users, :users], noise=0.01, budget=users, power_cap=1)
        result = get_allocator("global", gap=0.01).allocate(problem)
        assert result.status is Status.OPTIMAL
        assert result.upper_bound >= low - 1e-5
        assert problem.rates(result.power).sum() <= low + 0.01 + 1e-5
