"""Solve one channel matrix, by the same path that a study's draws take."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np

from noma_opt.audit import audit_power
from noma_opt.radio.lens import to_antennas
from noma_opt.study.plan.grid import make_plan
from noma_opt.study.plan.settings import Settings
from noma_opt.study.plan.source import make_source
from noma_opt.study.plugins.entrants import make_entrants
from noma_opt.study.run.runner import Runner
from noma_opt.support.compiled import announce_compilation
from noma_opt.support.errors import InputError, check_count
from noma_opt.support.limits import MAX_USERS


def solve_one(settings: Settings, draw: int | None, say: Callable[[str], None]) -> dict[str, Any]:
    """Return a solution's fields; only ``status`` and ``message`` if there is no answer."""
    (entrant,) = make_entrants(settings.allocators)
    source = make_source(settings)
    if draw is None and (source.draw_limit or 1) > 1:
        raise InputError(f"The file holds {source.draw_limit} draws. Pick one with --draw, from 0.")
    draw = check_count("draw", draw or 0, low=0, high=(source.draw_limit or np.inf) - 1)
    if settings.users is None and source.user_limit:
        users = check_count("The number of users", source.user_limit, high=MAX_USERS)
        settings = replace(settings, users=users)
    plan = make_plan(replace(settings, draws=1), source)
    (point,) = plan.points
    for note in plan.notes:
        say(note)
    with announce_compilation(say), closing(Runner(plan, [entrant])) as runner:
        runner.admit(entrant)
        link = point.link(source, draw)
        problem = point.problem(link)
        result = runner.attempt(entrant, problem)
    fields: dict[str, Any] = {
        "allocator": entrant.label,
        "status": result.status,
        "message": f"{result.message} {link.note}".strip(),
    }
    if result.power is None:
        return fields
    audit = audit_power(problem, result.power)
    unknown = np.full(point.users, np.nan)
    return fields | {
        "user": source.columns(point.users, draw),
        "beam": link.beam,
        "lens_beam": link.lens_beams[link.beam],
        "sic_position": problem.sic_position,
        "power": result.power,
        "rate": audit.rates,
        "multiplier": unknown if result.rate_multipliers is None else result.rate_multipliers,
        "budget_multiplier": result.budget_multiplier,
        "sum_rate": audit.sum_rate,
        "upper_bound": result.upper_bound,
        "violations": " ".join(audit.violations),
        "sic_valid": audit.sic_valid,
        "precoder": to_antennas(link.precoder, link.lens_beams, source.antennas),
        "beamspace_precoder": link.precoder,
        "lens_beams": link.lens_beams,
        "channels": source.matrix(point.users, draw),
        "noise": point.noise,
        "budget": point.budget,
        "min_rate": point.min_rate,
    }
