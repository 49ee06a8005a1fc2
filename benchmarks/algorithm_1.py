"""``kkt-newton`` against a CVXPY and ECOS loop: K = 32, 20 dB, floor 1, 20 iterations."""

import sys

from harness import Scorecard, paper_problems, print_machine, race
from peers import ecos_loop

from noma_opt import get_allocator


def main() -> bool:
    print_machine()
    problems = paper_problems(50)
    names = ("kkt-newton", "kkt-bisection", "cvxpy-ecos")
    solvers = {name: get_allocator(name, tolerance=0).allocate for name in names}
    seconds, answers = race({**solvers, "plain ECOS loop": ecos_loop}, problems)
    pairs = zip(problems, answers["kkt-newton"], answers["plain ECOS loop"], strict=True)
    apart = max(abs(ours.history[-1] - p.rates(theirs).sum()) for p, ours, theirs in pairs)
    card = Scorecard()
    card.at_most("largest difference in sum rate", apart, 3e-3)
    for peer in ("plain ECOS loop", "cvxpy-ecos"):
        card.at_least(f"kkt-newton's speed over {peer}", seconds[peer] / seconds["kkt-newton"], 200)
    return card.missed


if __name__ == "__main__":
    sys.exit(main())
