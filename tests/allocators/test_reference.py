"""Answers of independent implementations, kept outside the repository."""

import json

import numpy as np
import pytest
from cases import ALGORITHM_1, DATA, KKT, needs_data

from noma_opt import Problem, Status, audit_power, get_allocator
from noma_opt.objectives import EnergyEfficiency, make_objective
from noma_opt.registry import handles

pytestmark = needs_data
units = pytest.mark.parametrize(("gain", "power"), [(1, 1), (1e-11, 1e-3)])
LOCAL_METHODS = {
    "kkt-newton": {"max_iterations": 20_000, "tolerance": 1e-9},
    "slsqp": {},
    "cvxpy-sca": {},
    "cvxpy-gp": {},
}


def records(name, gain, power):
    """Yield each record of a file, with its problem in other units of gain and of power."""
    for record in json.loads((DATA / f"reference/{name}.json").read_text()):
        objective = dict(record.get("objective", {"name": "sum-rate"}))
        if "power_factor" in objective:
            objective["power_factor"] /= power  # so that the value stays the record's
        problem = Problem(
            np.array(record["gains"]) * gain,
            record["beam"],
            noise=record["noise"] * gain * power,
            budget=record["budget"] * power,
            objective=make_objective(**objective),
            sic=record.get("sic", "assumed"),
            **{key: record[key] for key in ("min_rate", "sic_residual") if key in record},
        )
        yield record, problem


@units
@pytest.mark.parametrize("name", ALGORITHM_1)
def test_twenty_iterations_give_the_reference_sum_rate(name, gain, power):
    tolerance = 1e-4 if name in KKT else 2e-2 if name == "cvxpy-scs" else 3e-3
    for record, problem in records("cases", gain, power):
        result = get_allocator(name, max_iterations=20, tolerance=0).allocate(problem)
        assert (result.status is not Status.INFEASIBLE) == record["feasible"]
        if record["feasible"]:
            audit = audit_power(problem, result.power)
            assert audit.feasible
            assert audit.sum_rate == pytest.approx(record["sum_rate_after_20"], abs=tolerance)


@units
@pytest.mark.parametrize("name", KKT)
def test_the_first_step_gives_the_reference_multipliers(name, gain, power):
    for record, problem in records("cases", gain, power):
        if step := record.get("first_step"):
            result = get_allocator(name, max_iterations=1).allocate(problem)
            assert result.power / power == pytest.approx(step["power"], rel=1e-6)
            assert result.budget_multiplier * power == pytest.approx(step["lambda"], rel=1e-3)
            assert result.rate_multipliers * gain * power == pytest.approx(step["mu"], rel=1e-3)


@units
def test_global_certifies_every_reference_record(gain, power):
    for record, problem in records("cases", gain, power):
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


@units
@pytest.mark.parametrize("name", ["decodable", "objectives"])
def test_both_rules_and_all_objectives_reach_the_best_known_value(name, gain, power):
    for record, problem in records(name, gain, power):
        assert problem.is_feasible() == record["feasible"]
        if record["feasible"]:
            assert problem.rates(np.array(record["power"]) * power) == pytest.approx(
                record["rates"]
            )
            best = record["best_known"]
            gap = 1e-3 * (best if problem.objective.relative_gap else 1)
            proven, local = (get_allocator(key).allocate(problem) for key in ("global", "fast"))
            assert proven.status is Status.OPTIMAL
            assert proven.upper_bound >= best
            for audit in (audit_power(problem, found.power) for found in (proven, local)):
                assert audit.feasible
                assert audit.value >= best - gap


@units
@pytest.mark.parametrize("name", LOCAL_METHODS)
def test_local_methods_reach_nearly_every_best_known_value(name, gain, power):
    allocator, shares = get_allocator(name, **LOCAL_METHODS[name]), []
    for file in ("decodable", "objectives"):
        for record, problem in records(file, gain, power):
            if handles(allocator, problem.objective):
                result = allocator.allocate(problem)
                assert (result.status is not Status.INFEASIBLE) == record["feasible"]
                if record["feasible"]:
                    audit = audit_power(problem, result.power)
                    assert audit.feasible
                    shares.append(audit.value / record["best_known"])
    # These methods can end at another summit.
    assert np.mean(np.array(shares) > 1 - 1e-4) >= 0.95
    assert min(shares) > 0.95


@pytest.mark.parametrize("users", range(2, 11))
def test_global_certifies_the_published_energy_optima(users):
    folder = DATA / "data/interference_channel"
    channels = json.loads((folder / "published_optima.json").read_text())["gains"]
    optima = json.loads((folder / "published_energy.json").read_text())[str(users)]
    options = {"noise": 1, "budget": users, "power_cap": 1, "objective": EnergyEfficiency(1, 15)}
    for gains, low in zip(channels, optima, strict=True):
        problem = Problem(np.array(gains)[:users, :users], **options)
        result = get_allocator("global").allocate(problem)
        assert result.status is Status.OPTIMAL
        assert result.upper_bound >= low - 1e-6
        assert problem.value(result.power) <= low + 0.01
