"""The convex and general methods against an independent search, kept outside the repository."""

import json

import numpy as np
import pytest
from cases import DATA, needs_data

from noma_opt import Problem, Status, audit_power, get_allocator
from noma_opt.objectives import make_objective
from noma_opt.registry import handles

pytestmark = needs_data
METHODS = {
    "kkt-newton": {"max_iterations": 20_000, "tolerance": 1e-9},
    "slsqp": {},
    "cvxpy-sca": {},
    "cvxpy-gp": {},
}


def posed(record, gain, power):
    objective = dict(record["objective"])
    if "power_factor" in objective:
        objective["power_factor"] /= power
    return Problem(
        np.array(record["gains"]) * gain,
        record["beam"],
        noise=record["noise"] * gain * power,
        budget=record["budget"] * power,
        objective=make_objective(**objective),
        **{name: record[name] for name in ("min_rate", "sic", "sic_residual")},
    )


@pytest.mark.parametrize(("gain", "power"), [(1, 1), (1e-11, 1e-3)])
@pytest.mark.parametrize("name", METHODS)
def test_nearly_every_best_known_value_is_reached(name, gain, power):
    allocator, shares = get_allocator(name, **METHODS[name]), []
    for file in ("decodable.json", "objectives.json"):
        for record in json.loads((DATA / "reference" / file).read_text()):
            problem = posed(record, gain, power)
            if handles(allocator, problem.objective):
                result = allocator.allocate(problem)
                assert (result.status is not Status.INFEASIBLE) == record["feasible"]
                if record["feasible"]:
                    audit = audit_power(problem, result.power)
                    assert audit.feasible
                    shares.append(audit.value / record["best_known"])
    # These methods are local, and can end at another summit.
    assert np.mean(np.array(shares) > 1 - 1e-4) >= 0.95
    assert min(shares) > 0.95
