"""A local search over analog beams, zero-forcing targets and groups.

A cheap guess ranks the moves, and the allocator ``fast`` has the last word on every grouping that
is kept. Nothing depends on a clock or a random number.
"""

import dataclasses
import functools
import math
from typing import NamedTuple

import numpy as np

from noma_opt.allocator import PowerAllocator
from noma_opt.pairing.demands import Demands
from noma_opt.pairing.estimate import IMPROVEMENT, estimate, score_moves
from noma_opt.pairing.moves import list_moves
from noma_opt.pairing.sharing import Terms
from noma_opt.pairing.table import Table, apply_move, make_table
from noma_opt.radio.beams import Grouping
from noma_opt.radio.clusters import match_beams
from noma_opt.radio.hardware.base import Beamspace
from noma_opt.radio.link import Link, group_users, precode
from noma_opt.radio.precoding import normalise_rows
from noma_opt.registry import get_allocator
from noma_opt.support.arrays import FloatArray, IntArray
from noma_opt.support.errors import check_count
from noma_opt.support.limits import MAX_SEARCH_USERS

_BEAMS_A_USER = 3  # a lens beam is a candidate if it is among some user's strongest few
_MOST_PASSES = 20
_PATIENCE = 6  # the search ends when this many of the best guesses in a row bring nothing
_MOST_CHECKS = 30


class _Checked(NamedTuple):
    """A link, and the value that ``fast`` reaches on it: -inf if the floors cannot be met."""

    link: Link
    value: float


@functools.cache
def _judge() -> PowerAllocator:
    return get_allocator("fast")


def search_link(space: Beamspace, demands: Demands, precoder: str, rf_chains: int | None) -> Link:
    """Return the best link that is found, which is the paper's unless another beats it."""
    return _Search(space, demands, precoder, rf_chains).run()


class _Search:
    def __init__(
        self, space: Beamspace, demands: Demands, precoder: str, rf_chains: int | None
    ) -> None:
        self._space = space
        self._rows = space.untied
        check_count("The number of users to search over", len(self._rows), high=MAX_SEARCH_USERS)
        self._demands = demands
        self._precoder = precoder
        start = group_users(space, "strongest-beam", rf_chains)
        self._start = self._best = self._check(start)

        directions = self._rows.copy()
        norms = normalise_rows(directions) * abs(space.factors[0])
        count = min(_BEAMS_A_USER, directions.shape[1])
        strongest = np.argpartition(-np.abs(directions), count - 1, axis=1)[:, :count]
        self._pool = np.union1d(strongest, start.lens_beams)
        lit = np.searchsorted(self._pool, start.lens_beams)
        self._table = make_table(directions[:, self._pool], lit, start.targets)
        self._terms = _terms(demands, self._start.link, norms)
        saves = rf_chains is None and not space.offer.is_fixed and self._terms.chain_power > 0
        self._chains = range(1 if saves else len(lit), len(lit) + 1)

    def run(self) -> Link:
        if self._table.on[: len(self._rows)].any():
            self._polish(self._follow_guess(self._table))
        link = self._best.link
        if self._best is self._start or self._space.offer.is_fixed:
            return link
        main = match_beams(np.abs(link.precoder.T))
        order = np.concatenate([main, np.setdiff1d(np.arange(len(link.lens_beams)), main)])
        return dataclasses.replace(
            link, lens_beams=link.lens_beams[order], precoder=link.precoder[order]
        )

    def _ranked(self, table: Table) -> tuple[IntArray, FloatArray]:
        moves = list_moves(table, self._terms.snr, self._chains)
        scores = score_moves(table, self._terms, moves, False)
        ranks = np.argsort(-scores, kind="stable")
        return moves[ranks], scores[ranks]

    def _follow_guess(self, table: Table) -> Table:
        kept = table.copy()
        for _ in range(_MOST_PASSES):
            guess = estimate(table, self._terms)[0]
            moves, scores = self._ranked(table)
            better = scores > guess + IMPROVEMENT * abs(guess)
            if not better.any():
                break
            score_moves(table, self._terms, moves[better], True)
            if self._offer(table) or self._best.value == -math.inf:
                kept = table.copy()
        return kept

    def _polish(self, table: Table) -> None:
        checks = 0
        while checks < _MOST_CHECKS:
            guess = estimate(table, self._terms)[0]
            moves, scores = self._ranked(table)
            moves = moves[(scores != guess) & (scores > -math.inf)]
            improved = False
            misses = 0
            for move in moves:
                if misses == _PATIENCE or checks == _MOST_CHECKS:
                    break
                if score_moves(table, self._terms, move[None], False)[0] == -math.inf:
                    continue
                trial = table.copy()
                apply_move(trial, move)
                checks += 1
                if self._offer(trial):
                    table = trial
                    improved = True
                    misses = 0
                else:
                    misses += 1
            if not improved:
                break

    def _offer(self, table: Table) -> bool:
        users = len(self._rows)
        beam = estimate(table, self._terms)[1]
        found = self._check(
            Grouping(self._pool[table.on[users:]], beam, np.flatnonzero(table.on[:users]))
        )
        if found.value > self._best.value * (1 + IMPROVEMENT):
            self._best = found
            return True
        return False

    def _check(self, grouping: Grouping) -> _Checked:
        demands = self._demands
        link = precode(self._space, grouping, self._precoder, demands.mean_noise, demands.budget)
        problem = demands.problem(link)
        power = _judge().allocate(problem).power if problem.is_feasible() else None
        return _Checked(link, -math.inf if power is None else problem.value(power))


def _terms(demands: Demands, link: Link, norms: FloatArray) -> Terms:
    problem = demands.problem(link)
    chains = link.rf_chains
    goal = problem.objective.goal(problem.users)
    one_more = link.offer.hardware.power(chains + 1)
    more = (demands.objective_for(one_more) or problem.objective).goal(problem.users)
    chain_power = more.fixed_power - goal.fixed_power
    caps = np.full(problem.users, np.inf) if problem.power_cap is None else problem.power_cap
    return Terms(
        snr=norms**2 * (problem.budget / problem.noise),
        floor=problem.min_rate.copy(),
        eta=np.expm1(problem.min_rate * math.log(2.0)),
        cap=caps / problem.budget,
        residual=problem.sic_residual,
        adaptive=problem.sic == "adaptive",
        goal=goal._replace(
            fixed_power=goal.fixed_power - chains * chain_power,
            power_factor=goal.power_factor * problem.budget,
        ),
        chain_power=chain_power,
    )
