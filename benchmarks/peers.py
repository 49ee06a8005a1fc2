"""What a careful researcher would write without this package, to measure it against."""

import warnings

import cvxpy as cp
import numpy as np
from scipy.optimize import Bounds, minimize

from noma_opt import Problem
from noma_opt.support.arrays import FloatArray, IntArray

warnings.filterwarnings("ignore", "Solution may be inaccurate")  # the plain loop carries on


def scaled_terms(
    gains: FloatArray, beam: IntArray, noise: FloatArray | float, budget: float
) -> tuple[FloatArray, FloatArray]:
    """Return g and C for unit noise, in units of the mean power a user."""
    users = np.arange(len(beam))
    heard = gains[:, beam] * (budget / len(beam) / np.reshape(noise, (-1, 1)))
    rank = np.argsort(np.argsort(-gains[users, beam], kind="stable"))
    cancelled = (beam[:, None] == beam) & (rank[:, None] <= rank)
    return heard[users, users], np.where(cancelled | (heard < 1e-12), 0.0, heard)


def ecos_loop(problem: Problem, iterations: int = 20) -> FloatArray:
    """Run Algorithm 1 on one scaled DPP model, compiled once, with no checks."""
    gain, coupling = scaled_terms(problem.gains, problem.beam, problem.noise, problem.budget)
    users, eta = problem.users, 2**problem.min_rate - 1
    variable = cp.Variable(users, nonneg=True)
    b, d = cp.Parameter(users, nonneg=True), cp.Parameter(users)
    floors = (np.eye(users) - (eta / gain)[:, None] * coupling) @ variable >= eta / gain
    model = cp.Problem(
        cp.Minimize(d @ variable - 2 * b @ cp.sqrt(variable)), [cp.sum(variable) <= users, floors]
    )
    power = np.ones(users)
    for _ in range(iterations):
        level = coupling @ power + 1
        weight = gain * power / (level * (level + gain * power))
        root = gain * np.sqrt(power) / level
        b.value, d.value = root / root.mean(), (gain * weight + weight @ coupling) / root.mean()
        model.solve(cp.ECOS)
        power = np.maximum(variable.value, 0)
    return power * problem.budget / users


def plain_slsqp(
    gains: FloatArray, beam: IntArray, noise: FloatArray | float, budget: float, floor: float
) -> FloatArray:
    """Run SLSQP from equal power, scaled, with exact gradients and its default tolerance."""
    gain, coupling = scaled_terms(gains, beam, noise, budget)
    users, eta = len(gain), 2**floor - 1
    rows = np.vstack([np.eye(users) - (eta / gain)[:, None] * coupling, -np.ones(users)])
    limits = np.append(eta / gain, -users)

    def loss(power: FloatArray) -> tuple[float, FloatArray]:
        level = coupling @ power + 1
        total = level + gain * power
        return np.log(level / total).sum(), (1 / level - 1 / total) @ coupling - gain / total

    found = minimize(
        loss,
        np.ones(users),
        jac=True,
        method="SLSQP",
        bounds=Bounds(0, np.inf),
        constraints={"type": "ineq", "fun": lambda p: rows @ p - limits, "jac": lambda p: rows},
        options={"maxiter": 500},
    )
    return found.x * budget / users


def slsqp_on(problem: Problem) -> FloatArray:
    """Apply `plain_slsqp` to a problem with one floor."""
    floor = problem.min_rate[0]
    return plain_slsqp(problem.gains, problem.beam, problem.noise, problem.budget, floor)


def scip(problem: Problem, gap: float, seconds: float) -> tuple[bool, float, float]:
    """Return whether SCIP closed the gap, and its bracket in bit/s/Hz.

    It gets the difference of logarithms with bounded levels, and no level for a shielded user.
    """
    from pyscipopt import Model, log, quicksum

    gain, coupling = scaled_terms(problem.gains, problem.beam, problem.noise, problem.budget)
    users, eta = problem.users, 2**problem.min_rate - 1
    model = Model()
    model.hideOutput()
    model.setParams({"limits/absgap": gap, "limits/time": seconds})
    power = [model.addVar(lb=eta[k] / gain[k], ub=users) for k in range(users)]
    rates = [model.addVar() for _ in range(users)]
    model.addCons(quicksum(power) <= users)
    for k in range(users):
        if not coupling[k].any():
            model.addCons(rates[k] <= log(1 + gain[k] * power[k]))
            continue
        level = model.addVar(lb=1, ub=1 + users * coupling[k].max())
        model.addCons(level == 1 + quicksum(c * p for c, p in zip(coupling[k], power, strict=True)))
        model.addCons(power[k] >= eta[k] / gain[k] * level)
        model.addCons(rates[k] <= log(level + gain[k] * power[k]) - log(level))
    model.setObjective(quicksum(rates) / np.log(2), "maximize")
    model.optimize()
    closed = model.getStatus() in ("optimal", "gaplimit")
    return closed, model.getPrimalbound(), model.getDualbound()


class PlainScript:
    """One draw of a one-off NumPy and SLSQP study: 256 antennas, 32 users, 20 dB, floor 1."""

    def __init__(self) -> None:
        self._rng = np.random.default_rng(0)
        self._index = np.arange(256) - 127.5
        self._lens = np.exp(2j * np.pi * np.outer(self._index, self._index) / 256) / 16

    def draw(self) -> tuple[float, float]:
        """Return the sum rate and the worst user's rate."""
        real, imaginary = self._rng.normal(size=(2, 32, 3)) * np.sqrt([0.5, 0.05, 0.05])
        direction = self._rng.uniform(-0.5, 0.5, (32, 3))
        steering = np.exp(-2j * np.pi * self._index[:, None, None] * direction) / 16
        beamspace = self._lens @ (steering * (real + 1j * imaginary)).sum(axis=2)
        selected, beam = np.unique(abs(beamspace).argmax(axis=0), return_inverse=True)
        reduced = beamspace[selected]
        norms = np.linalg.norm(reduced, axis=0) * (beam == np.arange(len(selected))[:, None])
        precoder = np.linalg.inv(reduced[:, norms.argmax(axis=1)].conj().T)
        gains = abs(reduced.conj().T @ precoder / np.linalg.norm(precoder, axis=0)) ** 2
        power = plain_slsqp(gains, beam, 0.01, 32.0, 1.0)
        gain, coupling = scaled_terms(gains, beam, 0.01, 32.0)
        rates = np.log2(1 + gain * power / (coupling @ power + 1))
        return rates.sum(), rates.min()
