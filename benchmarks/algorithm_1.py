"""``kkt-newton`` against a CVXPY and ECOS loop: K = 32, 20 dB, floor 1, 20 iterations."""

import argparse
import sys

from harness import Scorecard, paper_problems, print_machine, race
from peers import ecos_loop

from noma_opt import get_allocator


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=50)
    parser.add_argument("--rounds", type=int, default=5)
    arguments = parser.parse_args()
    print_machine()
    problems = paper_problems(arguments.draws)
    names = ("kkt-newton", "kkt-bisection", "cvxpy-ecos")
    solvers = {name: get_allocator(name, tolerance=0).allocate for name in names}
    seconds, answers = race({**solvers, "plain ECOS loop": ecos_loop}, problems, arguments.rounds)
    pairs = zip(problems, answers["kkt-newton"], answers["plain ECOS loop"], strict=True)
    apart = max(abs(ours.history[-1] - p.rates(theirs).sum()) for p, ours, theirs in pairs)
    card = Scorecard()
    card.at_most("largest difference in sum rate", apart, 3e-3)
    # A call may take 1.5 times as long as one fused kernel would, for the sake of a quick start.
    for peer, target in (("plain ECOS loop", 1000 / 1.5), ("cvxpy-ecos", 200)):
        speed = seconds[peer] / seconds["kkt-newton"]
        card.at_least(f"kkt-newton's speed over {peer}", speed, target)
    return card.missed


if __name__ == "__main__":
    sys.exit(main())
