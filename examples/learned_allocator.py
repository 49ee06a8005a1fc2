"""Learn powers from one set's optima, and predict them for another.

noma-opt export --draws 1000 --seed 1 --out train.npz
noma-opt export --draws 100 --seed 2 --out test.npz
python examples/learned_allocator.py train.npz test.npz learned.npy
noma-opt score test.npz learned.npy --repair
"""

import sys

import numpy as np

from noma_opt import Allocation, PowerAllocator, Problem, Status, audit_power, read_problems


def features(problem: Problem) -> np.ndarray:
    """Describe each user by numbers that depend on no unit."""
    share = problem.budget / problem.users
    snr = np.log1p(problem.own_gain * share / problem.noise)
    equal = audit_power(problem, np.full(problem.users, share))
    need = np.log(problem.minimum_power() / share + 1e-3)
    crowd = np.bincount(problem.beam)[problem.beam]
    return np.column_stack([snr / 5, equal.rates / 5, need / 3, crowd - 1, equal.sic_position == 0])


class Learned(PowerAllocator):
    """A network of one random hidden layer, whose last layer is fitted by least squares."""

    def __init__(self, train: str = "train.npz", hidden: int = 48) -> None:
        self.first = np.random.default_rng(0).normal(scale=0.5, size=(6, hidden))
        with np.load(train) as arrays:
            solved, power = np.flatnonzero(arrays["certified"]), arrays["power"]
        problems = read_problems(train)
        inputs = np.vstack([self.layer(problems[i]) for i in solved])
        wanted = np.concatenate([power[i] / power[i].mean() for i in solved])
        self.last = np.linalg.solve(inputs.T @ inputs + 1e-3 * np.eye(hidden), inputs.T @ wanted)

    def layer(self, problem: Problem) -> np.ndarray:
        return np.tanh(features(problem) @ self.first[1:] + self.first[0])

    def allocate(self, problem: Problem) -> Allocation:
        if not problem.is_feasible():
            return Allocation(None, Status.INFEASIBLE)
        power = np.maximum(self.layer(problem) @ self.last, 1e-6)
        return Allocation(power * problem.budget / power.sum(), Status.HEURISTIC)


if __name__ == "__main__":
    train, test, out = sys.argv[1:]
    network, problems = Learned(train), read_problems(test)
    powers = np.full((len(problems), problems[0].users), np.nan, np.float32)
    for row, problem in zip(powers, problems, strict=True):
        if (power := network.allocate(problem).power) is not None:
            row[:] = power
    np.save(out, powers)
